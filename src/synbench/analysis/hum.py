"""Mains hum in sampled values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.core.wiring import MAINS

_FARTHEST = 0.2
"""Hertz by which the mains may be off."""
_BIN = 1e-3
_SURE = 5.0
_FEWEST = 10
_GRID_LOSS = 0.15


@dataclass(frozen=True)
class Hum:
    """A sine of `amplitude` at `frequency`. The amplitude is 0 where none stands out."""

    amplitude: float
    frequency: float
    phase: float = 0.0
    error: float = 0.0
    """The standard error of `at`, where it is largest within the record."""

    def at(self, times: ArrayLike) -> Floats:
        """Its values, to subtract from what was measured."""
        angles = math.tau * self.frequency * np.asarray(times, float) + self.phase
        return np.asarray(self.amplitude * np.cos(angles))


def fit_hum(times: ArrayLike, values: ArrayLike, mains: Sequence[float] = MAINS) -> Hum:
    """The strongest hum near one of `mains`, in values that should be constant. Pass `data.mains`.

    The times may have gaps, so the quiet stretches around a signal give the hum during it.
    """
    times, values = np.asarray(times, float), np.asarray(values, float)
    if times.shape != values.shape or times.ndim != 1 or not np.isfinite(times + values).all():
        raise Refused("the times and the values must be two lists of numbers, of one length.")
    _, bins, counts = np.unique(times // _BIN, return_inverse=True, return_counts=True)
    if len(counts) < _FEWEST or (span := float(np.ptp(times))) * min(mains) < 1:
        raise Refused(f"hum shows only in {_FEWEST} values or more, over a whole mains period.")
    times, values = (np.bincount(bins, each) / counts for each in (times, values))

    def fit(frequency: float) -> tuple[float, float, Floats]:
        angles = math.tau * frequency * times
        design = np.column_stack((np.cos(angles), np.sin(angles), np.ones(len(times))))
        terms = np.linalg.lstsq(design, values, rcond=None)[0]
        return float(np.sum((design @ terms - values) ** 2)), frequency, terms

    def refined(frequency: float) -> tuple[float, float, Floats]:
        # Across a gap of seconds, a millihertz moves the phase by a hundredth of a radian.
        for reach in _FARTHEST / count / 4.0 ** np.arange(5):
            tried = frequency + np.linspace(-reach, reach, 9)
            found = min(map(fit, tried.tolist()), key=lambda each: each[0])
            frequency = found[1]
        return found

    count, whole = math.ceil(8 * _FARTHEST * span), float(np.var(values)) * len(values)
    grid = np.add.outer(mains, np.linspace(-_FARTHEST, _FARTHEST, 2 * count + 1)).ravel()
    gains = np.array([whole - fit(each)[0] for each in grid.tolist()])
    # One cycle more or less in a gap fits almost as well, so the grid cannot choose between peaks.
    around = np.pad(gains, 1, constant_values=-np.inf)
    is_peak = (gains > around[:-2]) & (gains >= around[2:])
    peaks = grid[is_peak & (gains >= gains.max() - _GRID_LOSS * abs(gains.max()))]
    left, frequency, (cosine, sine, _) = min(map(refined, peaks.tolist()), key=lambda each: each[0])
    explained = whole - left
    if not explained > _SURE**2 * left / (len(values) - 4):
        return Hum(0.0, frequency)
    # A bin's mean is a little less than the value in its middle.
    shrunk = float(np.sinc(frequency * _BIN * math.sqrt(1 - np.median(counts) ** -2.0)))
    phase, scatter = math.atan2(-sine, cosine), math.sqrt(left / (len(values) - 4))
    error = scatter * _leverage(times, math.tau * frequency * times + phase)
    return Hum(math.hypot(cosine, sine) / shrunk, frequency, phase, error)


def _leverage(times: Floats, angles: Floats) -> float:
    """The largest error of a sine of fitted height, phase and frequency, in noise of size 1."""
    along = np.sin(angles)
    design = np.column_stack((np.cos(angles), along, along * (times - times.mean())))
    return float(np.linalg.norm(np.linalg.qr(design)[0], axis=1).max())
