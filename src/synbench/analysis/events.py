"""Spikes in a trace of which nothing is known beforehand, and the statistics of their times."""

import math

import numpy as np

from synbench.analysis.intervals import series_mean
from synbench.analysis.repeated import mean_of
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate
from synbench.core.spikes import Spikes as Spikes

FEWEST_SPIKES = 3

_HYSTERESIS = 0.2
"""After a spike, the trace must go back by this share of its range before another counts."""
_ABOVE_NOISE = 12
_FEWEST_FOR_CORRELATION = 200


def sharper_edge(values: Floats) -> int:
    """+1 or −1: the direction of the faster edges or, if both are as fast, of leaving rest."""
    values = values[np.isfinite(values)]
    cubes = np.diff(values) ** 3
    if abs(cubes.sum()) > 0.2 * np.abs(cubes).sum() and not _is_logic(values):
        return 1 if cubes.sum() > 0 else -1
    rest = values[0] if _is_logic(values) else np.median(values)
    return 1 if values.max() - rest >= rest - values.min() else -1


def find_spikes(
    times: Floats, values: Floats, edge: int = 1, threshold: float | None = None
) -> Spikes:
    """The times at which a trace rises through a threshold, or falls through it if `edge` is -1.

    The threshold is by default halfway up the trace; a trace of noise alone then has no spikes.
    """
    times, values = np.asarray(times, float), np.asarray(values, float)
    known = np.isfinite(times) & np.isfinite(values)
    times, values = times[known], values[known]
    if len(values) < 3:
        return Spikes(np.empty(0), math.nan, 0.0)
    level = float(values.min() + values.max()) / 2 if threshold is None else threshold
    if threshold is None and _is_noise(values):
        return Spikes(np.empty(0), level, 0.0)
    above = edge * (values - level)
    rearmed = min(_HYSTERESIS * np.ptp(values), -above.min() / 2)
    decided = np.flatnonzero((above > 0) | (above < -rearmed))
    high = above[decided] > 0
    after = decided[1:][high[1:] > high[:-1]]
    if _is_logic(values):
        steps = np.diff(times)
        sampled = np.ptp(steps) < 0.01 * steps.mean()
        return Spikes(times[after], level, float(steps.mean()) if sampled else 0.0)
    steps = times[after] - times[after - 1]
    early = steps * above[after] / (above[after] - above[after - 1])
    return Spikes(times[after] - early, level, float(np.mean(np.diff(times))))


def mean_interval(spikes: Spikes) -> Estimate:
    intervals = np.diff(spikes.times)
    count = len(intervals)
    mean = series_mean(intervals) if count >= _FEWEST_FOR_CORRELATION else mean_of(intervals)
    return mean.estimate("s").widened(spikes.resolution / count)


def rate_of(interval: Estimate) -> Estimate:
    fastest = 1 / interval.low if interval.low > 0 else math.inf
    return Estimate(1 / interval.value, 1 / interval.high, fastest, "Hz")


def _is_logic(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _is_noise(values: Floats) -> bool:
    if _is_logic(values):
        return False
    # A quiet input flickers between a few neighbouring codes.
    levels = np.unique(values)
    codes = (levels - levels[0]) / np.diff(levels).min(initial=np.inf)
    flickers = len(levels) > 2 and codes[-1] < 8 and np.allclose(codes, codes.round(), atol=0.25)
    noise = np.quantile(np.abs(np.diff(values, 2)), 0.68) / math.sqrt(6)
    # Pulses of a few samples each are as rough as noise, but hardly ever halfway up.
    halfway = np.mean(np.abs(values - (levels[0] + levels[-1]) / 2) <= np.ptp(levels) / 4)
    return bool(flickers or (halfway > 0.5 and np.ptp(levels) <= _ABOVE_NOISE * noise))
