"""What level each code of a register field stands for."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Linear:
    zero: float = 0.0
    step: float = 1.0

    def level(self, code: int) -> float:
        return self.zero + code * self.step

    def code(self, level: float) -> int:
        return round((level - self.zero) / self.step)


@dataclass(frozen=True)
class CoarseFine:
    """A code has its coarse bits above its fine ones."""

    ranges: tuple[float, ...]
    """The level at the highest fine code, for each coarse one."""
    fine_codes: int

    def level(self, code: int) -> float:
        coarse, fine = divmod(code, self.fine_codes)
        return self.ranges[min(coarse, len(self.ranges) - 1)] * fine / (self.fine_codes - 1)

    def code(self, level: float) -> int:
        """On the lowest range that reaches the level, which has the finest steps."""
        top = self.fine_codes - 1
        coarse = min(bisect_left(self.ranges, level * (1 - 1e-9)), len(self.ranges) - 1)
        return coarse * self.fine_codes + min(max(round(level / self.ranges[coarse] * top), 0), top)


@dataclass(frozen=True)
class Measured:
    """A level for each code from `first`. They need not rise steadily, as a real DAC's do not."""

    first: int
    levels: tuple[float, ...]

    def level(self, code: int) -> float:
        return self.levels[min(max(code - self.first, 0), len(self.levels) - 1)]

    def code(self, level: float) -> int:
        return self.first + int(np.argmin(np.abs(np.subtract(self.levels, level))))


Dac = Linear | CoarseFine | Measured
