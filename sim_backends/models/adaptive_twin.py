"""The parameters with which an adaptive synapse gives the EPSPs of one step."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from synbench.sim_backends.models.mirror_integrators import (
    PARAMETERS,
    History,
    pulses_at,
    synapse_of,
)
from synbench.sim_backends.models.true_epsps import true_epsp

_STEADY = 10
_DEEPEST = 30.0
"""The most by which the depressing weight may exceed its nominal value."""


def fit_epsps(
    results: Mapping[str, float], levels: Mapping[str, float], settings: Mapping[str, Any]
) -> dict[str, float]:
    """A ratio of two EPSPs fixes the depressing weight, and their size the membrane's capacitor."""
    from scipy.optimize import brentq

    # Each of the two is a rate, and the pulses of a train from rest that are averaged.
    if "steady_ratio" in results:
        rate, count = settings["rate"], settings["pulses"]
        size, ratio = results["first"], results["steady_ratio"]
        larger, smaller = (rate, range(1)), (rate, range(count - _STEADY, count))
    elif "fast_over_slow" in results:
        size = next(value for name, value in results.items() if name.startswith("epsp_"))
        ratio, rates = results["fast_over_slow"], settings["rates"]
        steady = range(settings["pulses"], settings["pulses"] + _STEADY)
        larger, smaller = (min(rates), steady), (max(rates), steady)
    else:
        return {}
    nominal = {name: each.nominal for name, each in PARAMETERS.items()}

    def epsp(log_weight: float, rate: float, pulses: range) -> float:
        # On so large a capacitor no EPSP meets the rail, so each is in proportion to its inverse.
        values = nominal | {"iwd0": math.exp(log_weight), "cm": 1.0}
        events = pulses_at(np.arange(pulses.stop) / rate, values, levels)
        history = History.following(None, synapse_of(values), events)
        return float(np.mean([true_epsp(history, n / rate, 1 / rate) for n in pulses]))

    def excess(log_weight: float) -> float:
        return epsp(log_weight, *smaller) - ratio * epsp(log_weight, *larger)

    weak, strong = math.log(PARAMETERS["iwd0"].low), math.log(_DEEPEST * nominal["iwd0"])
    # The first crossing: beyond it even the larger EPSP may vanish.
    tried = np.linspace(weak, strong, 31)
    past = next((n for n, each in enumerate(tried) if excess(each) < 0), None)
    if not past:
        return {}
    found = brentq(excess, tried[past - 1], tried[past], xtol=1e-5)
    return {"iwd0": math.exp(found), "cm": epsp(found, *larger) / size}
