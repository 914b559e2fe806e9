"""When a ramp comes back to its locked level."""

import math
from dataclasses import dataclass

import numpy as np

from synbench.analysis.intervals import t95
from synbench.core.arrays import Floats
from synbench.core.estimate import Z95, Estimate
from synbench.core.readings import Accuracy

_FEWEST_POINTS = 6
_NEAR = 0.4
# How far a triangle wave reaches, in standard deviations.
_TRIANGLE_PEAK = math.sqrt(3)


@dataclass(frozen=True)
class Lock:
    time: Estimate
    level: Estimate


def lock_time(times: Floats, values: Floats, locked: Floats) -> Lock | None:
    """Where the last stretch of a ramp meets the mean of `locked`, the values after it.

    Both are read by one meter, so its offset and gain do not move the meeting point. The interval
    covers the noise, and the ripple of a loop in lock, at whose unknown phase the ramp began.
    None if the ramp is too short to fit.
    """
    level = float(np.mean(locked)) if len(locked) >= _FEWEST_POINTS else 0.0
    if level <= 0 or not len(values):
        return None
    scatter = float(np.std(locked, ddof=1)) / level
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.log(values / level)
    arrived = np.flatnonzero(np.abs(distance) < 5 * scatter)
    last = _before_tail(times, np.abs(distance[: arrived[0] if len(arrived) else None]))
    # The nearest few points count even if the ramp is too steep to have that many near the end.
    first = min(int(np.argmax(np.abs(distance) < _NEAR)), last - _FEWEST_POINTS)
    if first < 0 or not np.isfinite(distance[first:last]).all():
        return None
    times, distance = times[first:last], distance[first:last]

    # A quadratic, since a meter's offset bends the logarithm of an exponential.
    design = np.vander(distance, 3)
    fit = np.linalg.lstsq(design, times, rcond=None)[0]
    freedom, pace = len(times) - 3, abs(float(fit[1]))
    # Noise is constant in the value, so it shrinks in the logarithm as the value grows.
    weights = np.exp(distance)
    noise = math.sqrt(np.sum(((times - design @ fit) * weights) ** 2) / freedom)
    of_fit = noise * float(np.linalg.norm(np.linalg.pinv(design)[2] / weights))
    of_level = pace * scatter / math.sqrt(len(locked))
    ripple = math.sqrt(max((pace * scatter) ** 2 - noise**2, 0.0))
    t_locked = t95(len(locked) - 1)
    of_phase = _TRIANGLE_PEAK * ripple * t_locked / Z95  # The ripple's size is itself an estimate.
    half_width = math.hypot(t95(freedom) * of_fit, t_locked * of_level, of_phase)
    of_mean = t_locked * level * scatter / math.sqrt(len(locked))
    return Lock(Estimate.around(fit[2], half_width, "s"), Estimate.around(level, of_mean))


def _before_tail(times: Floats, distance: Floats) -> int:
    """How many points come before the ramp eases into its level, as a loop with no ripple does."""
    if len(distance) < _FEWEST_POINTS or not np.isfinite(distance).all():
        return len(distance)
    speeds = -np.diff(distance) / np.diff(times[: len(distance)])
    usual = np.median(speeds[distance[:-1] >= distance[:-1].max() / 2])
    quick = np.flatnonzero(speeds > usual / 2)
    if not len(quick) or quick[-1] == len(speeds) - 1:
        return len(distance)
    # An exponential tail has half the ramp's speed at half the distance where it began.
    return int(np.argmax(distance <= 3 * distance[quick[-1] + 1]))


def measured_ratio(read: Estimate, meter: Accuracy, asked: float, source: Accuracy) -> Estimate:
    """A reading over a source's level, with what either instrument may be off by."""
    ratio, least = read.value / asked, asked - source.bound(asked)
    lowest = (read.value - meter.bound(read.value)) / (asked + source.bound(asked))
    highest = (read.value + meter.bound(read.value)) / least if least > 0 else math.inf
    return Estimate.around(ratio, read.half_width / asked).widened(ratio - lowest, highest - ratio)


def allow_for_step(time: Estimate, low: float, high: float, source: Accuracy) -> Estimate:
    """Widen a lock time, which goes as ln(high/low), by what the source may make of that step."""
    low_error, high_error = source.bound(low), source.bound(high)
    asked = math.log(high / low)
    smallest = math.log(max(high - high_error, low) / (low + low_error))
    largest = math.log((high + high_error) / (low - low_error)) if low > low_error else math.inf
    above = asked / smallest - 1 if smallest > 0 else math.inf
    return time.widened(time.value * (1 - asked / largest), time.value * above)
