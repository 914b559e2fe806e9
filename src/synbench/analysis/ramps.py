"""An exponential ramp of gain: its rate, and whether it scales all inputs alike."""

import math
from dataclasses import dataclass

import numpy as np

from synbench.analysis.covariance import covariance95
from synbench.analysis.intervals import t95
from synbench.core.arrays import Floats, Integers
from synbench.core.estimate import Estimate

_FEWEST_POINTS = 6
# A ramp is bent if its rate changes by more than this share, and by far more than noise explains.
_BEND, _BEND_PER_E_FOLD = 0.02, 0.2
_BEYOND_NOISE = 2.5
_MOST_NET_JUMPS = 3.0
_JUMP = 4.0
"""Standard deviations of the steps between points."""


@dataclass(frozen=True)
class Ramp:
    rate: Estimate
    """E-folds per second."""
    start: float
    bent: bool
    middle: float
    """The value at which `rate` holds."""
    jumps: int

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
    logs, centred = np.log(values), times - times.mean()
    # Each stretch between two jumps, as a trap makes them, gets a level of its own.
    stretches = _stretches(times, logs)
    levels = np.equal.outer(stretches, np.arange(stretches[-1] + 1))

    def highest(logs: Floats, *columns: Floats) -> Estimate:
        # Noise is constant in the value, so it shrinks in the logarithm as the value grows.
        weights = values / values.max()
        design = np.column_stack((*columns, levels)) * weights[:, None]
        fit = np.linalg.lstsq(design, logs * weights, rcond=None)[0]
        spread = covariance95(design, logs * weights - design @ fit)
        return Estimate.around(fit[0], math.sqrt(spread[0, 0]))

    rate = highest(logs, centred)
    moves = [highest(np.log(values + by), centred).value - rate.value for by in (offset, -offset)]
    # A sharp bend leaves slow residuals, which must not excuse it.
    curvature = _polynomial(times, logs, values, 2)[0]
    if stretches[-1]:
        curvature = highest(logs, centred**2, centred)
    change, doubt = 2 * np.ptp(times) * np.array([abs(curvature.value), curvature.half_width])
    share = offset * float(np.ptp(1 / (values - offset))) + _BEND + _BEND_PER_E_FOLD * np.ptp(logs)
    bent = bool(change > max(share * abs(rate.value), _BEYOND_NOISE * doubt))
    start = math.exp(float(np.mean(logs - rate.value * times)))
    rate = rate.widened(-min(moves), max(moves))
    return Ramp(rate, start, bent, math.exp(logs.mean()), int(stretches[-1]))


def _stretches(times: Floats, logs: Floats) -> Integers:
    """The number of jumps before each point."""
    steps, gaps = np.diff(logs), np.diff(times)
    moves = steps - np.median(steps / gaps) * gaps
    excess = np.abs(moves)
    # A small change of pace is no jump, however exact the meter.
    least = max(_JUMP * float(np.median(excess)) / 0.6745, abs(float(np.median(steps))) / 3)
    jumps = excess > least
    # A trap fills and empties in turn. Jumps that add up are a bend.
    jumps &= abs(moves[jumps].sum()) <= _MOST_NET_JUMPS * excess.max()
    return np.cumsum(np.append(False, jumps))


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
