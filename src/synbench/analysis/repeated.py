"""Means of repeated readings, and ratios of them, with the instrument's gain error kept apart."""

import math
from dataclasses import dataclass

import numpy as np

from synbench.analysis.intervals import Mean, weighted_sum
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate


@dataclass(frozen=True)
class Gauged:
    """A mean that is free of the instrument's offset, though not of its gain error."""

    mean: Mean
    gain: float
    """The stated gain error, as a share."""
    range: float = math.nan
    """Any number that tells the instrument's ranges apart. NaN is like no other range."""

    def estimate(self, unit: str = "") -> Estimate:
        return self.mean.estimate(unit).widened(abs(self.gain * self.mean.value))

    def over(self, other: "Gauged") -> Estimate:
        """On one range, the gain error cancels."""
        if not other.mean.value:
            return Estimate.around(math.nan, math.nan)
        ratio = self.mean.value / other.mean.value
        spread = weighted_sum(np.array([1, -ratio]) / other.mean.value, [self.mean, other.mean])
        gain = 0.0 if self.range == other.range else math.hypot(self.gain, other.gain)
        return Estimate.around(ratio, spread.estimate().half_width).widened(abs(gain * ratio))


def mean_of(values: Floats) -> Mean:
    """Of two or more independent readings."""
    return Mean(
        float(np.mean(values)), float(np.var(values, ddof=1)) / len(values), len(values) - 1
    )


def difference(after: Mean, before: Mean) -> Mean:
    return weighted_sum(np.array([1.0, -1.0]), [after, before])
