"""A response seen through one pole, such as a slow buffer's. Times count from its onset.

The response itself is taken to rise at once and then ever more slowly, as a sum of logarithms.
"""

import math
from dataclasses import dataclass

import numpy as np

from synbench.analysis.intervals import Mean
from synbench.analysis.responses import line_at_onset
from synbench.core.arrays import Floats

_KNEES = (1e-5, 1e-4, 1.5e-3)
_EARLY = (8e-5, 1.6e-4)
_SLOW_RISE = 0.3
"""A response without a pole has made twice this share of its height in the early stretch."""
_PROMPT_FROM, _PROMPT_RISE = 5e-5, 0.47
"""With no pole, a response has over this share of what it has six times later."""
_LAGS, _CORNERS = np.geomspace(0.01, 0.8, 14), np.linspace(0, 1.4, 15)
"""In units of the time that a response takes to fall."""
_PAST_PEAK = 1.2
_GRID = 600
_FALL, _FALLS_SEEN, _TAIL_BINS = (0.75, 0.15), 4, 80


@dataclass(frozen=True, eq=False)
class Lag:
    seconds: float
    doubt: float
    """Half its 95 % interval, as a share."""
    times: Floats
    left: Floats
    """What the fit leaves."""


def rises_slowly(times: Floats, rise: Floats) -> bool:
    """`rise` counts from the level at the onset."""
    early = rise[(times > _EARLY[0]) & (times < _EARLY[1])]
    if len(early) > 0 and early.mean() < _SLOW_RISE * _top(times, rise)[1]:
        return True
    # A shorter pole still rounds off the narrow peaks of a depressed synapse.
    start = max(_PROMPT_FROM, times[0])
    first, later = (rise[(times >= n * start) & (times < 2 * n * start)] for n in (1, 6))
    if len(first) < 2 or len(later) < 4 * len(first):
        return False
    noise = float(np.std(np.diff(later))) / math.sqrt(2 * len(first))
    return bool(first.mean() + 4 * noise < _PROMPT_RISE * later.mean())


def fit_lag(times: Floats, above_rest: Floats) -> Lag | None:
    """The pole, from the fall of a train's last response. None if that does not come to rest.

    The response itself meets its floor in a corner, and from there on the pole alone decays. The
    rise would not do, since a slower synapse behind a faster pole rises almost alike.
    """
    from scipy.optimize import least_squares

    peak_at, peak = _top(times, above_rest)
    width = max(len(times) // 400, int(np.searchsorted(times, peak_at)) // 20, 1)
    coarse, levels = _binned(times, width), _binned(above_rest, width)
    below = [coarse[(coarse > peak_at) & (levels < share * peak)] for share in _FALL]
    if not len(below[1]) or (fall := below[1][0] - below[0][0]) <= 0:
        return None
    used = (times >= (start := below[0][0])) & (times < start + _FALLS_SEEN * fall)
    if (width := int(used.sum()) // _TAIL_BINS) < 1 or times[-1] < start + 1.5 * fall:
        return None
    since, values = (_binned(times[used], width) - start) / fall, _binned(above_rest[used], width)

    def misses(trial: Floats) -> Floats:
        lag, ahead = math.exp(trial[0]), np.maximum(trial[1] - since, 0.0)
        after = np.exp(-np.maximum(since - trial[1], 0.0) / lag)
        # A straight and a bent fall, each as it comes out of the pole.
        straight = ahead + lag * after
        shapes = straight, ahead**2 / 2 + lag * straight, np.exp(-since / lag), np.ones(len(since))
        design = np.column_stack(shapes)
        return np.asarray(values - design @ np.linalg.lstsq(design, values, rcond=1e-9)[0])

    def best_corner(log_lag: float) -> tuple[float, float, float]:
        costs = [float(np.sum(misses(np.array([log_lag, corner])) ** 2)) for corner in _CORNERS]
        return min(costs), log_lag, float(_CORNERS[np.argmin(costs)])

    rough = min(map(best_corner, np.log(_LAGS)))[1:]
    fit = least_squares(misses, rough, bounds=((math.log(_LAGS[0]) - 1, -1), (1, _FALLS_SEEN)))
    noise = math.sqrt(2 * fit.cost / (len(since) - 6))
    doubt = 2 * noise * float(np.linalg.norm(np.linalg.pinv(np.asarray(fit.jac), 1e-3)[0]))
    return Lag(math.exp(fit.x[0]) * fall, doubt, start + since * fall, fit.fun)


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


def _binned(values: Floats, width: int) -> Floats:
    return np.asarray(values[: len(values) // width * width].reshape(-1, width).mean(axis=1))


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
