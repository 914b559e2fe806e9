"""A response seen through one pole, such as a slow buffer's. Times count from its onset.

The response itself is taken to rise at once and then ever more slowly, as a sum of logarithms.
"""

import math

import numpy as np

from synbench.analysis.intervals import Mean
from synbench.analysis.responses import line_at_onset
from synbench.core.arrays import Floats

_KNEES = (1e-5, 1e-4, 1.5e-3)
_EARLY = (8e-5, 1.6e-4)
_SLOW_RISE = 0.3
"""A response without a pole has made twice this share of its height in the early stretch."""
_LAGS = np.geomspace(1e-4, 1e-2, 15)
_PAST_PEAK = 1.2
_GRID = 600
_LEAST_TAIL = 6
"""Halves of a time constant."""


def rises_slowly(times: Floats, rise: Floats) -> bool:
    """`rise` counts from the level at the onset."""
    early = rise[(times > _EARLY[0]) & (times < _EARLY[1])]
    return len(early) > 0 and bool(early.mean() < _SLOW_RISE * _top(times, rise)[1])


def fit_lag(times: Floats, rise: Floats) -> tuple[float, Floats]:
    """The pole's time constant, from a response that starts at rest, and the first residuals."""
    from scipy.optimize import minimize_scalar

    used = times < 2 * _top(times, rise)[0]

    def misses(log_lag: float) -> Floats:
        design = _through(times[used], math.exp(log_lag))
        return np.asarray(rise[used] - design @ np.linalg.lstsq(design, rise[used], rcond=None)[0])

    def cost(log_lag: float) -> float:
        return float(np.sum(misses(log_lag) ** 2))

    rough, step = min(np.log(_LAGS), key=cost), math.log(_LAGS[1] / _LAGS[0])
    found = minimize_scalar(cost, bounds=(rough - step, rough + step), method="bounded").x
    return math.exp(found), misses(found)


def lag_from_tail(times: Floats, above_rest: Floats, rough: float) -> float:
    """Once the response is back at rest, what is left decays by the pole alone. Else `rough`."""
    from scipy.optimize import minimize_scalar

    width = max(round(rough / 2 / (times[1] - times[0])), 1)
    means = above_rest[: len(times) // width * width].reshape(-1, width).mean(axis=1)
    if len(means) < _LEAST_TAIL:
        return rough
    # The pole trails a fall by its time constant, so that much is left when the fall ends.
    top, trailing = int(means.argmax()), 2 * float(-np.diff(means).min())
    ended = np.flatnonzero(means[top:] < 0.6 * trailing) + top
    if not len(ended) or len(means) - ended[0] < _LEAST_TAIL:
        return rough
    tail = slice(ended[0] * width, (ended[0] + 3 * _LEAST_TAIL) * width)
    since, values = times[tail] - times[tail][0], above_rest[tail] - above_rest[tail].mean()

    def unexplained(share: float) -> float:
        shape = np.exp(-since / (share * rough))
        shape -= shape.mean()
        return float(values @ values - (values @ shape) ** 2 / (shape @ shape))

    found = minimize_scalar(unexplained, bounds=(0.7, 1.4), method="bounded")
    return float(found.x) * rough if 2 * found.fun < values @ values else rough


def height_behind(before: tuple[Floats, Floats], after: tuple[Floats, Floats], lag: float) -> Mean:
    """How far the response rose ahead of the pole, from the samples before and after its onset."""
    times, values = after
    seen = line_at_onset(*before).value
    foot = seen + lag * float(np.polyfit(*before, 1)[0])
    rise = values - foot - (seen - foot) * np.exp(-times / lag)
    # Up to the delayed peak, the response cannot have fallen back to its floor.
    used = times < max(_PAST_PEAK * _top(times, rise)[0], times[min(40, len(times) - 1)])
    design = _through(times[used], lag)
    weights = np.linalg.pinv(design)
    terms = weights @ rise[used]
    shapes = _shapes(np.linspace(0, times[used][-1] / _PAST_PEAK, 200))
    at, freedom = shapes[np.argmax(shapes @ terms)], int(used.sum()) - len(terms)
    scatter = float(np.sum((design @ terms - rise[used]) ** 2)) / freedom
    return Mean(float(at @ terms), scatter * float(np.sum((at @ weights) ** 2)), freedom)


def _shapes(times: Floats) -> Floats:
    return np.column_stack([*(np.log1p(times / knee) for knee in _KNEES), times / _KNEES[-1]])


def _through(times: Floats, lag: float) -> Floats:
    from scipy.signal import lfilter

    grid, step = np.linspace(0, times[-1], _GRID + 1, retstep=True)
    kept = math.exp(-step / lag)
    lagging = lfilter([1 - kept], [1, -kept], _shapes(grid[1:] - step / 2), axis=0)
    return np.column_stack([np.interp(times, grid, np.append(0, each)) for each in lagging.T])


def _top(times: Floats, values: Floats) -> tuple[float, float]:
    bins = (np.log(times / times[0]) * 8).astype(int)
    counts = np.maximum(np.bincount(bins), 1)
    means = np.bincount(bins, values) / counts
    return float((np.bincount(bins, times) / counts)[means.argmax()]), float(means.max())
