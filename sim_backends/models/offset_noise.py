"""The slow noise of a comparator's offset, as a function of the bench's time."""

import numpy as np

from synbench.core.arrays import Floats

_STEP = 0.02
_POINTS = 1 << 16


class OffsetNoise:
    """1/f noise from 1 mHz to 25 Hz, and jumps between two levels. It repeats after 22 minutes."""

    def __init__(
        self, flicker: float, jump: float, dwell: float, random: np.random.Generator
    ) -> None:
        self._values = np.zeros(_POINTS)
        if flicker:
            draws = random.standard_normal((2, _POINTS // 2))
            lines = (draws[0] + 1j * draws[1]) / np.sqrt(np.arange(1, _POINTS // 2 + 1))
            noise = np.fft.irfft(np.append(0, lines))
            self._values += flicker * noise / noise.std()
        if jump:
            flips = random.random(_POINTS) < -np.expm1(-2 * _STEP / dwell) / 2
            self._values += jump * ((np.cumsum(flips) + random.integers(2)) % 2 - 0.5)

    def at(self, times: Floats) -> Floats:
        return self._values[(times / _STEP).astype(np.int64) % _POINTS]
