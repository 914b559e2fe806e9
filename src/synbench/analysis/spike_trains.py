"""The statistics of one cell's spikes, and the signs that some were lost or are another's."""

import math

import numpy as np

from synbench.analysis.events import FEWEST_SPIKES, mean_interval, rate_of
from synbench.analysis.intervals import t95
from synbench.analysis.mismatch import variation_factor
from synbench.core.arrays import Floats, Integers
from synbench.core.estimate import Estimate
from synbench.core.spikes import Spikes

_FEWEST_FOR_CV = 8
_LONGEST_PAUSE = 5.0
"""At an end of the record, as a multiple of the longest interval within it."""
_REGULAR = 0.06
_STRAY = 6.0


def rate_in(spikes: Spikes) -> Estimate:
    """From the intervals or, if they are too few or do not fill the record, from the count."""
    from scipy.special import gammaincinv

    if fills(spikes):
        rate = rate_of(mean_interval(spikes))
        return rate.widened(math.hypot(spikes.clock_error, drift(spikes)) * rate.value)
    count, duration = len(spikes.times), spikes.duration
    low, high = gammaincinv(count, 0.025) if count else 0.0, gammaincinv(count + 1, 0.975)
    return Estimate(count / duration, float(low) / duration, float(high) / duration, "Hz")


def fills(spikes: Spikes) -> bool:
    """Whether the cell fired from the start of a record to its end."""
    times = spikes.times
    if len(times) < FEWEST_SPIKES or not np.ptp(times):
        return False
    return bool(spikes.duration - np.ptp(times) <= 2 * _LONGEST_PAUSE * np.diff(times).max())


def drift(spikes: Spikes) -> float:
    """The share by which the intervals surely change between the halves of a record."""
    intervals = np.diff(spikes.times)
    if len(intervals) < _FEWEST_FOR_CV:
        return 0.0
    first, second = np.array_split(intervals, 2)
    change = abs(float(first.mean() - second.mean()))
    scatter = float(np.std(np.diff(intervals))) / math.sqrt(2)
    is_sure = change > 2.5 * t95(len(intervals) // 2) * 2 * scatter / math.sqrt(len(intervals))
    return change / float(intervals.mean()) * is_sure


def interval_cv(spikes: Spikes) -> Estimate | None:
    """The intervals' deviation over their mean, less what the sampling adds to it."""
    intervals = np.diff(spikes.times)
    if len(intervals) < _FEWEST_FOR_CV or not (mean := float(intervals.mean())):
        return None
    if not (variance := float(intervals.var(ddof=1))):
        return Estimate(0.0, 0.0, spikes.resolution / mean)
    factor = variation_factor(intervals)
    blur = spikes.resolution**2
    low, value = variance / factor**2 - blur / 2, variance - blur / 6
    value, low, high = np.sqrt(np.maximum([value, low, variance * factor**2], 0.0)) / mean
    return Estimate(float(value), float(low), float(high))


def widths_between(rises: Floats, falls: Floats) -> Floats:
    """Of the spikes that begin and end within a record."""
    ends = np.searchsorted(falls, rises)
    whole = ends < len(falls)
    return np.asarray(falls[ends[whole]] - rises[whole])


def misplaced(spikes: Spikes) -> int:
    """How often a regular train skips a beat, or has a spike between two beats.

    Events that were lost, or that came under a wrong address, leave these marks.
    """
    intervals = np.diff(spikes.times)
    if len(intervals) < _FEWEST_FOR_CV:
        return 0
    # The beat is the tightest third of the intervals, which outlasts the loss of half the spikes.
    logs, third = np.sort(np.log(np.maximum(intervals, 1e-12))), max(len(intervals) // 3, 4)
    spans = logs[third - 1 :] - logs[: len(logs) - third + 1]
    first = int(spans.argmin())
    beat = math.exp(float(logs[first : first + third].mean()))
    near = np.abs(intervals / beat - 1) < 3 * _REGULAR
    scatter = max(float(intervals[near].std()) if near.any() else beat, spikes.resolution)
    if spans[first] > _REGULAR or scatter > _REGULAR * beat:
        return 0
    slack = min(max(_STRAY * scatter, 0.05 * beat), 0.3 * beat)
    beats = np.rint(intervals / beat)
    skipped = (beats >= 2) & (beats <= 4) & (np.abs(intervals - beats * beat) < slack)
    pairs = intervals[1:] + intervals[:-1]
    is_short = np.minimum(intervals[1:], intervals[:-1]) < beat - slack
    return int(skipped.sum() + (is_short & (np.abs(pairs - beat) < slack)).sum())


def stuck_line(addresses: Integers, cells: int) -> int | None:
    """The address line that never moved, although nearly all that it leaves possible was heard."""
    heard, every = np.unique(addresses), np.arange(cells)
    for line in range((cells - 1).bit_length() if len(heard) >= 4 else 0):
        states = np.unique(heard >> line & 1)
        possible = int(np.sum((every >> line & 1) == states[0]))
        if len(states) == 1 and 0.75 * possible <= len(heard) and possible <= 0.75 * cells:
            return line
    return None
