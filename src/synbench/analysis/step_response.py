"""How long a trace takes to come to rest after one step or disturbance."""

import math
from dataclasses import dataclass

import numpy as np

from synbench.analysis.intervals import series_mean, t95
from synbench.analysis.settling import lock_time
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate

_FEWEST_AT_REST = 6
_FEWEST_POINTS = 20
_QUIET = 0.1
"""Samples are averaged until their noise is this share of the band."""


@dataclass(frozen=True)
class Settling:
    step: float
    """When the trace left its first level."""
    time: Estimate
    level: Estimate
    band: float
    """How far from the level counts as settled."""
    lock: Estimate | None
    """For a ramp that ends in a corner, as a control loop's does: when it meets the level."""


def settle(times: Floats, values: Floats, share: float, step: float | None) -> Settling | str:
    """The last exit from a band of `share` of the largest excursion, or why there is none."""
    known = np.isfinite(times) & np.isfinite(values)
    times, values = times[known], values[known]
    if len(times) < _FEWEST_POINTS:
        return f"{len(times)} samples are too few; {_FEWEST_POINTS} are needed."
    resting = max(len(times) // 20, _FEWEST_AT_REST)
    rest = values[-resting:]
    level = _mean(rest)
    noise, width = float(np.std(np.diff(rest))) / math.sqrt(2), 1
    while True:
        t, away = _averaged(times, width), _averaged(values, width) - level.value
        peak = float(np.abs(away).max())
        if noise / math.sqrt(width) < _QUIET * share * peak:
            break
        width *= 2
        if len(times) // width < _FEWEST_POINTS:
            return "no step stands clear of the scatter at the end. Widen the band, or set stop."
    band, blur = share * peak, 3 * noise / math.sqrt(width)
    if np.abs(away[-max(resting // width, 1) :]).max() > band - blur:
        return "the trace has not come to rest by its end. Record for longer, or set stop."
    if _has_second_step(np.abs(away), band):
        return "the trace has more than one step. Choose one with the settings start and stop."
    doubt = 0.0
    if step is None:
        step, doubt = _departure(t, away, max(2 * blur, band / 50), band)
    settled = _last_exit(t, away, band)
    if settled <= step:
        return "the trace is at rest from the step on. Check the setting step."
    slope, covariance = np.polyfit(times[-resting:] - times[-1], rest, 1, cov=True)
    drift = max(abs(float(slope[0])) - 3 * math.sqrt(covariance[0, 0]), 0.0) * (settled - step)
    if drift > band / 2:
        return "the trace is still drifting at its end. Record for longer, or set stop."
    # An exponential has about a third of that drift still to go.
    level = level.widened(drift / 2)
    margin = min(math.hypot(blur, level.half_width), 0.9 * band)
    early, late = (_last_exit(t, away, band + sign * margin) for sign in (1, -1))
    spacing = float(np.interp(settled, t[1:], np.diff(t)))
    time = Estimate(settled - step, early - step, late - step, "s")
    first, second, third = (_last_exit(t, away, part * peak) for part in (0.2, 0.1, 0.05))
    lock = None
    # An exponential takes as long over each halving, and a ramp half as long.
    if third - second < 0.75 * (second - first) and (ramp := times > step + doubt).any():
        ramp[-resting:] = False
        sign = math.copysign(1, level.value)
        found = lock_time(times[ramp] - step, sign * values[ramp], sign * rest)
        lock = found.time.widened(doubt) if found and found.time.value > time.low else None
    return Settling(step, time.widened(math.hypot(doubt, spacing / 2)), level, band, lock)


def _mean(values: Floats) -> Estimate:
    if len(values) >= 200:
        return series_mean(values).estimate()
    half_width = t95(len(values) - 1) * np.std(values, ddof=1) / math.sqrt(len(values))
    return Estimate.around(float(np.mean(values)), half_width)


def _averaged(values: Floats, width: int) -> Floats:
    return np.asarray(values[len(values) % width :].reshape(-1, width).mean(axis=1))


def _departure(t: Floats, away: Floats, least: float, band: float) -> tuple[float, float]:
    """When the trace left its first level, and how far off that may be."""
    before = away[: max(int(np.argmax(np.abs(away - away[0]) > 2 * band)), 1)]
    # A record may open on the end of something else, and rest only after that.
    rests = np.abs(before - np.median(before)) <= least
    first = int(rests.argmax()) if rests.mean() > 0.7 else 0
    t, moved = t[first:], np.abs(away[first:] - (np.median(before) if first else away[0]))
    clear = int(np.argmax(moved >= min(5 * least, moved.max())))
    last = max(np.flatnonzero(moved[:clear] <= least), default=0)
    if last == 0:
        return float(t[0]), float(t[1] - t[0])
    return float(t[last] + t[last + 1]) / 2, float(t[clear] - t[last - 1]) / 2


def _last_exit(t: Floats, away: Floats, band: float) -> float:
    last = max(np.flatnonzero(np.abs(away[:-1]) > band)[-1:], default=None)
    if last is None:
        return float(t[0])
    edge = math.copysign(band, away[last])
    share = (away[last] - edge) / ((away[last] - away[last + 1]) or math.inf)
    return float(t[last] + np.clip(share, 0, 1) * (t[last + 1] - t[last]))


def _has_second_step(distance: Floats, band: float) -> bool:
    """Whether it rests between two excursions. Ringing only passes through the band."""
    far = np.flatnonzero(distance > 2 * band)
    inside = np.cumsum(distance <= band)
    rests, gaps = np.diff(inside[far]), np.diff(far)
    jumps = np.abs(np.diff(distance))[far[1:] - 1] > band
    return bool(((rests >= _FEWEST_AT_REST) & (jumps | (rests > 0.7 * gaps))).any())
