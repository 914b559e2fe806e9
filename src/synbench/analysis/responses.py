"""The height of a response whose shape is known. Times count from its onset.

Knowing the shape makes the most of a coarse converter. `amplitudes` is for unknown shapes.
"""

import math

import numpy as np

from synbench.analysis.intervals import Mean
from synbench.core.arrays import Floats
from synbench.core.errors import CaptureError

_BINS_PER_E_FOLD = 4
_AROUND_PEAK = (1 / 3, 2.5)
_FEWEST = 12
_SAMPLES_PER_DECAY = 10
_AVERAGED, _EARLIEST, _SURE = (3, 12, 48), 4, 5.0


def line_at_onset(times: Floats, values: Floats) -> Mean:
    """Where a straight line through the samples is at time zero."""
    return _highest_of_polynomial(times / np.abs(times).max(), values, 1, np.zeros(1))


def rounded_peak(times: Floats, values: Floats) -> Mean:
    """The top of a response that rises ever more slowly, as an integrated 1/t current does.

    Against the logarithm of time such a peak is so smooth that a quartic has no bias to speak of.
    """
    logs = np.log(times)
    bins = ((logs - logs[0]) * _BINS_PER_E_FOLD).astype(int)
    smooth = (np.bincount(bins, values) / np.maximum(np.bincount(bins), 1))[bins]
    top = int(smooth.argmax())
    first, last = np.searchsorted(times, times[bins == bins[top]].mean() * np.array(_AROUND_PEAK))
    # A small response is soon back at its floor, and that corner must stay out of the fit.
    fallen = np.flatnonzero(smooth[top:last] < (smooth[top] + smooth[top:].min()) / 2)
    last = top + fallen[0] if len(fallen) else last
    part = slice(min(first, len(times) - _FEWEST), max(last, first + _FEWEST))
    x = logs[part] - logs[part].mean()
    return _highest_of_polynomial(x, values[part], 4, np.linspace(x[0], x[-1], 101))


def least_peak(times: Floats, values: Floats, noise: float) -> float:
    """A level that a response of any shape has surely reached. `noise` is that of one sample."""
    sums = np.cumsum(np.append(0, values))
    means = (
        float((sums[n:] - sums[:-n]).max(initial=-np.inf)) / n - _SURE * noise / math.sqrt(n)
        for n in _AVERAGED
    )
    # One that falls from its first sample on was higher before it.
    weights = np.linalg.pinv(np.vander(times[:_EARLIEST] / times[0], 2))[1]
    start = weights @ values[:_EARLIEST] - _SURE * noise * np.linalg.norm(weights)
    return max(*means, float(start))


def fit_decays(times: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Each row's value at time zero, and what the fit leaves of the first row.

    The rows decay with one time constant to their own floors.
    """
    from scipy.optimize import minimize_scalar

    means = rows.mean(axis=1, dtype=float)
    centred = rows - means[:, None]

    def fit(log_tau: float) -> tuple[float, Floats]:
        shape = np.exp(-np.minimum(times / math.exp(log_tau), 50.0))
        at_zero, shape = 1 - shape.mean(), shape - shape.mean()
        heights = centred @ shape / (shape @ shape)
        return -float(heights @ heights * (shape @ shape)), means + heights * at_zero

    grid = np.linspace(math.log(times[3]), math.log(20 * times[-1]), 12)
    best = min(range(1, len(grid) - 1), key=lambda index: fit(float(grid[index]))[0])
    found = minimize_scalar(
        lambda log_tau: fit(log_tau)[0],
        bounds=(grid[best - 1], grid[best + 1]),
        method="bounded",
        options={"xatol": 1e-4},
    )
    gained, onsets = fit(found.x)
    noise = (float(np.sum(centred**2)) + gained) / rows.size
    if math.exp(found.x) < _SAMPLES_PER_DECAY * (times[1] - times[0]) and -gained > 50 * noise:
        raise CaptureError(
            f"the response decays within {_SAMPLES_PER_DECAY} samples, so its height is unknown. "
            "Shorten the interval, or lower the pulses."
        )
    shape = np.exp(-np.minimum(times / math.exp(found.x), 50.0))
    height = (onsets[0] - means[0]) / (1 - shape.mean())
    return onsets, centred[0] - height * (shape - shape.mean())


def hyperbola_onset(times: Floats, values: Floats) -> float:
    """The value at time zero of a decay whose inverse grows linearly, as a diode's current does."""
    from scipy.optimize import minimize_scalar

    def fit(log_halving: float) -> tuple[float, float]:
        shape = 1 / (1 + times / math.exp(log_halving))
        height = float(values @ shape / (shape @ shape))
        return -height * float(values @ shape), height

    bounds = math.log(times.min()), math.log(1e3 * times.max())
    return fit(minimize_scalar(lambda x: fit(x)[0], bounds=bounds, method="bounded").x)[1]


def _highest_of_polynomial(x: Floats, y: Floats, degree: int, among: Floats) -> Mean:
    design, candidates = np.vander(x, degree + 1), np.vander(among, degree + 1)
    inverse = np.linalg.inv(design.T @ design)
    terms = inverse @ (design.T @ y)
    at = candidates[np.argmax(candidates @ terms)]
    freedom = len(y) - degree - 1
    scatter = float(np.sum((design @ terms - y) ** 2)) / freedom
    return Mean(float(at @ terms), scatter * float(at @ inverse @ at), freedom)
