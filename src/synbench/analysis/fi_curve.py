"""The law of an integrate-and-fire neuron, fitted to its rates at several inputs.

With a leak that is partly constant and partly in proportion to the membrane's voltage, the time
between spikes is refractory + tau · ln((I − I0) / (I − threshold)). `share` is 1 − I0 / threshold:
1 for the textbook's leaky neuron, and 0 where the leak is constant.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from synbench.analysis.intervals import t95
from synbench.core.arrays import Floats, Integers
from synbench.core.estimate import Z95, Estimate

FEWEST_FIRING = 4
_SIMPLE_SHARES = (1.0, 0.0)
_BENEFIT = 9.0
"""The chi-square by which another law must beat the textbook's, if that agrees too."""
_WORST_MISS = 0.03
"""The rms share by which a law may miss the intervals, and still be used."""


@dataclass(frozen=True, eq=False)
class Points:
    """The levels at which a neuron fired. Errors are standard deviations."""

    levels: Floats
    intervals: Floats
    errors: Floats
    level_errors: Floats
    ranges: Integers
    """The levels that one range of the source makes share their error."""


@dataclass(frozen=True)
class Law:
    threshold: Estimate
    refractory: Estimate
    climb: Estimate
    """The leaky neuron's time constant, where `share` is 1."""
    share: float
    miss: float
    agrees: bool
    chi_square: float

    def rates(self, levels: Floats) -> Floats:
        above = np.maximum(levels / self.threshold.value - 1, 1e-12)
        return 1 / (self.refractory.value + self.climb.value * _shape(above, self.share))


def fit_law(points: Points, unit: str) -> Law | None:
    """The simplest law that the points agree with, or None if none comes near them."""
    if len(np.unique(points.levels)) < FEWEST_FIRING:
        return None
    laws = [_fit(points, unit, share) for share in _SIMPLE_SHARES]
    if not any(law.agrees for law in laws) and len(points.levels) > FEWEST_FIRING:
        laws = [_fit(points, unit, None)]
    best = min(laws, key=lambda law: law.chi_square - _BENEFIT * (law.agrees and law.share == 1))
    if best.miss > _WORST_MISS and not best.agrees:
        return None
    rivals = [best, *(law for law in laws if law.agrees)]
    chosen = best
    if best.agrees and best.share in _SIMPLE_SHARES and points.level_errors.any():
        # Where the ranges show no error, taking them as exact gives the surer values.
        exact = _fit(replace(points, level_errors=0 * points.levels), unit, best.share)
        chosen = exact if exact.agrees else best
    return replace(
        chosen,
        threshold=_spanning(chosen.threshold, [law.threshold for law in rivals]),
        refractory=_spanning(chosen.refractory, [law.refractory for law in rivals]),
        climb=_spanning(chosen.climb, [best.climb]),
    )


def _spanning(best: Estimate, each: list[Estimate]) -> Estimate:
    lows, highs = zip(*((e.low, e.high) for e in (best, *each)), strict=True)
    return Estimate(best.value, min(lows), max(highs), best.unit)


def _shape(above: Floats, share: float) -> Floats:
    """The time to climb, in time constants, at an input of threshold · (1 + above)."""
    return np.asarray(np.log1p(share / above) / share if share else 1 / above)


def _fit(points: Points, unit: str, share: float | None) -> Law:
    """The error of each range of the source is fitted too, and held to its stated size."""
    from scipy.optimize import least_squares
    from scipy.special import chdtrc

    least, shortest = float(points.levels.min()), float(points.intervals.min())
    ranges = np.unique(points.ranges, return_inverse=True)[1]
    count, extra = len(ranges), int(ranges.max()) + 1

    def misses(x: Floats) -> Floats:
        levels = points.levels + points.level_errors * x[3 : 3 + extra][ranges]
        above = np.maximum(levels / (x[0] * least) - 1, 1e-9)
        climb = x[2] * _shape(above, x[-1] if share is None else share)
        return np.asarray(shortest * (x[1] + climb) - points.intervals)

    def residuals(x: Floats) -> Floats:
        return np.concatenate((misses(x) / points.errors, x[3 : 3 + extra]))

    def guess(threshold: float) -> Floats:
        shape = _shape(points.levels / (threshold * least) - 1, 0.5 if share is None else share)
        line = np.polyfit(shape, points.intervals / shortest, 1, w=1 / points.errors)
        return np.array([threshold, line[1], line[0], *[0.0] * extra, *[0.5] * (share is None)])

    guesses = [guess(each) for each in (0.02, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.999)]
    start = min(guesses, key=lambda x: float(np.sum(residuals(x) ** 2)))
    lowest = np.full(len(start), -np.inf)
    lowest[0] = 1e-6
    if share is None:
        lowest[-1] = 1e-6
    fit = least_squares(residuals, start, bounds=(lowest, np.inf), x_scale="jac")
    spare, power = count + extra - len(start), float(fit.fun @ fit.fun)
    agrees = bool(chdtrc(spare, power) > 0.002)
    # What the law misses beyond the points' own errors widens every interval.
    factor = max(
        Z95 * math.sqrt(max(power / spare, 1)), t95(spare) * math.sqrt(power / spare) * (not agrees)
    )
    jacobian = np.asarray(fit.jac)
    reach = factor * np.sqrt(np.diag(np.linalg.pinv(jacobian.T @ jacobian, 1e-14)))
    threshold, refractory, climb = (
        Estimate.around(fit.x[n] * size, reach[n] * size, each)
        for n, (size, each) in enumerate([(least, unit), (shortest, "s"), (shortest, "s")])
    )
    miss = float(np.sqrt(np.mean((misses(fit.x) / points.intervals) ** 2)))
    return Law(
        threshold, refractory, climb, fit.x[-1] if share is None else share, miss, agrees, power
    )
