"""Laws that several models share."""

import math

import numpy as np

from synbench.core.arrays import Floats

THERMAL_VOLTAGE = 25.85e-3
KAPPA = 0.7
TUNNELING_ONSET = 6.0
"""Below this voltage on the tunneling pin, a gate would move by less than 1 nV in a year."""

_WORKING_POINT = 2.5
_FOWLER_NORDHEIM_VOLTS = 360.0
_LOG_TUNNELING_RATE = 30 - math.log(10)


def tunnel(gate: Floats | float, vtun: float, seconds: Floats | float) -> Floats:
    """A floating gate's level after Fowler–Nordheim tunneling. The constants are assumed."""
    oxide = np.maximum(vtun - _WORKING_POINT - gate, 1e-3)
    with np.errstate(divide="ignore"):
        dose = _LOG_TUNNELING_RATE + np.log(seconds)
    remaining = _FOWLER_NORDHEIM_VOLTS / np.logaddexp(_FOWLER_NORDHEIM_VOLTS / oxide, dose)
    return np.asarray(gate + (oxide - remaining))


def log_normal(sigma: Floats | float, deviates: Floats) -> Floats:
    """Mismatch factors with a mean of 1."""
    return np.exp(sigma * deviates - np.square(sigma) / 2)


def diode_voltage(current: float) -> float:
    """Across the diode-connected transistor behind a pin that is fed a current (assumed)."""
    return THERMAL_VOLTAGE / KAPPA * math.log1p(max(current, 0.0) / 25e-15)
