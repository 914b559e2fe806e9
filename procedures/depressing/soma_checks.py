"""What the readings of the soma rest on, judged from the facts that `Network` leaves."""

import math
from dataclasses import replace

import numpy as np

from synbench.analysis.intervals import Mean
from synbench.analysis.repeated import Gauged, difference, mean_of
from synbench.core.checks import Check, Residuals
from synbench.core.quantities import format_quantity
from synbench.records.step import StepData

READINGS = 3
"""Of each point, and as many of its null."""
TIE = 0.005
"""The share of the threshold within which the soma is on neither side."""

_HARMLESS_MOVE = 1e-3
_SURE = 2.0
"""Times its 95 % interval, for a change to stand out."""


def soma_level(vsoma: float, error: float, gain: float) -> Gauged:
    return Gauged(Mean(vsoma, error**2, 2 * (READINGS - 1)), gain)


def with_drift(threshold: Gauged, kind: str, data: StepData) -> Gauged:
    """Whatever is compared with it was measured at another time."""
    return replace(threshold, gain=math.hypot(threshold.gain, _drift(kind, data)))


def soma_checks(data: StepData) -> list[Check]:
    """A run of an earlier release has none."""
    if "moved" not in data.facts:
        return []
    found = "vsoma shows no mains hum."
    if hum := data.facts["hum"]:
        found = f"vsoma has {format_quantity(hum, 'V', 2)} of hum, so readings span whole cycles."
    null = "The level of vsoma at rest, just before each train, is taken off."
    checks = [Check("hum", True, found), Check("null", True, null), _settling(data)]
    if "again" in data.facts and (kinds := data.facts.get("thresholds")):
        drift = max(_drift(kind, data) for kind in kinds)
        found = f"the threshold moved by {drift:.2%} during the step." if drift else ""
        advice = " Let the chip and the generator warm up." * (drift > TIE)
        checks.append(Check("drift", not advice, found + advice or "The threshold has not moved."))
    return checks


def _settling(data: StepData) -> Check:
    levels, moves = np.array(data.facts["moved"]).T
    moved, level = mean_of(moves).estimate(), float(np.abs(levels).mean())
    is_moving = abs(moved.value) > max(_HARMLESS_MOVE * level, moved.half_width)
    found = "vsoma stands still during the readings of a point."
    if is_moving:
        size = format_quantity(moved.value, "V", 2)
        found = f"vsoma moves by {size} during the readings of a point. Lengthen settle."
    left = Residuals(np.arange(1, len(moves) + 1), moves, "V", ("point", ""))
    return Check("settling", not is_moving, found, left)


def _drift(kind: str, data: StepData) -> float:
    """The share by which the threshold has surely moved between its two readings."""
    both = [data.facts.get(key, {}).get(kind) for key in ("thresholds", "again")]
    if not all(both):
        return 0.0
    first, again = (soma_level(*each).mean for each in both)
    change = difference(again, first).estimate()
    is_sure = first.value > 0 and abs(change.value) > _SURE * change.half_width
    return abs(change.value / first.value) if is_sure else 0.0
