"""An exponential ramp of gain: its rate, and whether it scales all inputs alike."""

import math
from dataclasses import dataclass

import numpy as np

from synbench.analysis.intervals import t95
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate

_FEWEST_POINTS = 6
# A ramp is bent if its rate changes by more than this share, and by far more than noise explains.
_BEND = 0.02
_BEYOND_NOISE = 2.5


@dataclass(frozen=True)
class Ramp:
    rate: Estimate
    """E-folds per second."""
    start: float
    bent: bool

    def at(self, times: Floats) -> Floats:
        return np.asarray(self.start * np.exp(self.rate.value * times))


@dataclass(frozen=True)
class Scaling:
    ratio: Estimate
    change: Estimate
    """Of the ratio, from the first gain to the last."""


def fit_ramp(times: Floats, values: Floats, offset: float) -> Ramp | None:
    """The rate's interval allows for a meter's `offset`; its gain error cancels.

    None if there are too few points, or some are within that offset of zero.
    """
    if len(times) < _FEWEST_POINTS or not values.min() > offset:
        return None
    # Noise is constant in the value, so it shrinks in the logarithm as the value grows.
    rate, level = _polynomial(times, np.log(values), values, 1)
    shifted = [_polynomial(times, np.log(values + by), values, 1)[0] for by in (offset, -offset)]
    moves = [each.value - rate.value for each in shifted]
    curvature = _polynomial(times, np.log(values), values, 2)[0]
    change, doubt = 2 * np.ptp(times) * np.array([abs(curvature.value), curvature.half_width])
    of_offset = abs(rate.value) * offset * float(np.ptp(1 / (values - offset)))
    bent = change > max(_BEND * abs(rate.value), _BEYOND_NOISE * doubt) + of_offset
    return Ramp(rate.widened(-min(moves), max(moves)), math.exp(level.value), bool(bent))


def fit_scaling(base: Floats, probed: Floats, offset: float, source_error: float) -> Scaling:
    """From outputs before and during probes that multiply the input.

    `offset` is the meter's, and `source_error` the source's as a share of the base input.
    """
    along = np.log(base / base[0]) / math.log(base[-1] / base[0])
    along -= np.average(along, weights=base**2)
    change, ratio = _polynomial(along, probed / base, base, 1)
    # The nearer to zero a reading is, the more an offset does to it.
    worst = (probed - offset) / np.maximum(base - offset, base * 1e-9)
    worst_change, worst_ratio = _polynomial(along, worst, base, 1)
    of_source = abs(ratio.value - 1) * source_error / max(1 - source_error, 1e-9)
    return Scaling(
        ratio.widened(abs(worst_ratio.value - ratio.value) + of_source),
        change.widened(abs(worst_change.value - change.value)),
    )


def _polynomial(x: Floats, y: Floats, weights: Floats, degree: int) -> list[Estimate]:
    """Highest power first, with intervals from the scatter."""
    fit, covariance = np.polyfit(x, y, degree, w=weights / weights.max(), cov=True)
    half_widths = t95(len(x) - degree - 1) * np.sqrt(np.diag(covariance))
    return list(map(Estimate.around, fit, half_widths))
