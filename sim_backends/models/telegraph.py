"""One trap that fills and empties at random, and moves a current as it does."""

import numpy as np

from synbench.core.arrays import Floats
from synbench.sim_backends.models.die import Parameter

DWELL = Parameter("s", 3.0, 1e-3, 1e6)
_FLIPS = 4096


class Telegraph:
    """A factor of 1 ± `size` / 2. Its pattern repeats after some thousands of jumps."""

    def __init__(self, size: float, dwell: float, noise: np.random.Generator) -> None:
        self._half = size / 2
        self._flips = np.cumsum(noise.exponential(dwell, _FLIPS)) if size else np.ones(1)

    def at(self, times: Floats) -> Floats:
        jumps = np.searchsorted(self._flips, times % self._flips[-1])
        return np.asarray(1 + self._half * (1 - 2 * (jumps % 2)))
