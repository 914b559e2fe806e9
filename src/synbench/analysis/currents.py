"""Intervals for repeated readings of a meter, and for what is built from them."""

import math
from dataclasses import dataclass

import numpy as np

from synbench.analysis.covariance import covariance95
from synbench.analysis.intervals import t95
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate
from synbench.core.readings import Accuracy


@dataclass(frozen=True)
class Metered:
    """The mean of several readings on one range."""

    value: float
    noise: float
    """The 95 % half-width of their scatter alone."""
    accuracy: Accuracy

    @classmethod
    def of(cls, values: list[float], accuracy: Accuracy) -> "Metered":
        error = float(np.std(values, ddof=1)) / math.sqrt(len(values))
        return cls(float(np.mean(values)), t95(len(values) - 1) * error, accuracy)

    def estimate(self, unit: str) -> Estimate:
        half_width = math.hypot(self.noise, self.accuracy.bound(self.value))
        return Estimate.around(self.value, half_width, unit)


@dataclass(frozen=True)
class Drift:
    start: Estimate
    """The fitted line at the first time."""
    slope: Estimate
    change: Estimate
    """From the first time to the last, as a share of `start`."""


def meter_error(weights: Floats, points: list[Metered]) -> float:
    """The most that the stated accuracy does to a weighted sum. A range's error is shared."""
    by_range: dict[Accuracy, Floats] = {}
    for weight, point in zip(weights, points, strict=True):
        sums = by_range.setdefault(point.accuracy, np.zeros(2))
        sums += weight, weight * point.value
    return float(sum(a.offset * abs(s[0]) + a.gain * abs(s[1]) for a, s in by_range.items()))


def log_ratio(first: Metered, last: Metered) -> Estimate | None:
    """ln(last / first). None if either cannot be told from zero."""
    lows = [each.estimate("").low for each in (first, last)]
    if not min(lows) > 0:
        return None
    # The logarithm is steepest at an interval's low end, so the slope is taken there.
    steepest = max(first.value / lows[0], last.value / lows[1])
    stated = steepest * meter_error(np.array([-1 / first.value, 1 / last.value]), [first, last])
    half_width = math.hypot(first.noise / first.value, last.noise / last.value, stated)
    return Estimate.around(math.log(last.value / first.value), half_width)


def fit_drift(times: Floats, points: list[Metered], unit: str) -> Drift:
    """A least-squares line. Slow wander in the residuals widens its intervals."""
    values, span = np.array([point.value for point in points]), float(np.ptp(times))
    design = np.column_stack((np.ones(len(times)), times - times[0]))
    weights = np.linalg.pinv(design)
    start, slope = fit = weights @ values
    spread = covariance95(design, values - design @ fit)

    def estimate(value: float, gradient: list[float], unit: str) -> Estimate:
        along = np.array(gradient)
        noise = math.sqrt(along @ spread @ along)
        return Estimate.around(value, noise, unit).widened(meter_error(along @ weights, points))

    first = estimate(start, [1, 0], unit)
    change = Estimate.around(math.nan, math.nan)
    if first.low > 0:
        change = estimate(slope * span / start, [-slope * span / start**2, span / first.low], "")
    return Drift(first, estimate(slope, [0, 1], f"{unit}/s"), change)
