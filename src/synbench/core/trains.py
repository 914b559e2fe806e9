"""Pulse trains, as a procedure asks for them and a generator plays them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synbench.core.arrays import Bits, Floats
from synbench.core.errors import Refused
from synbench.core.quantities import parse_quantity


@dataclass(frozen=True)
class Burst:
    """`count` pulses, one every `period` seconds, each `width` seconds long."""

    count: int
    period: float
    width: float

    def __post_init__(self) -> None:
        count = parse_quantity(self.count, "")
        if not count.is_integer():
            raise Refused(f"a burst cannot have {self.count!r} pulses. Give a whole number.")
        period, width = (parse_quantity(each, "s") for each in (self.period, self.width))
        vars(self).update(count=int(count), period=period, width=width)

    @property
    def onsets(self) -> Floats:
        return np.arange(self.count) * self.period

    @property
    def duration(self) -> float:
        return self.count * self.period

    @property
    def finest(self) -> float:
        """The shortest pulse or gap, which a capture has to resolve."""
        return min(self.width, self.period - self.width)


@dataclass(frozen=True, eq=False)
class Pattern:
    """Pulses at any times on a grid: one sample per `grid` seconds, the first and last low."""

    high: Bits
    grid: float

    @classmethod
    def of(cls, onsets: Floats, widths: Floats | float, grid: float) -> "Pattern":
        """Pulses at the grid points nearest to `onsets`, counted from the first of them."""
        rises = np.rint((onsets - onsets[0]) / grid).astype(np.int64) + 1
        falls = rises + np.rint(np.asarray(widths) / grid).astype(np.int64)
        if np.any(falls <= rises) or np.any(rises[1:] <= falls[:-1]):
            raise ValueError("pulses must be at least one grid step wide, and as far apart")
        steps = np.zeros(falls[-1] + 8, np.int8)  # Generators want at least eight samples.
        steps[rises], steps[falls] = 1, -1
        return cls(np.cumsum(steps, dtype=np.int8) > 0, grid)

    @cached_property
    def _edges(self) -> Floats:
        return (np.flatnonzero(self.high[1:] != self.high[:-1]) + 1) * self.grid

    @property
    def onsets(self) -> Floats:
        """Seconds after the first onset."""
        return self._edges[::2] - float(self._edges[0])

    @property
    def count(self) -> int:
        return len(self._edges) // 2

    @property
    def duration(self) -> float:
        return len(self.high) * self.grid

    @property
    def finest(self) -> float:
        """The shortest pulse or gap, which a capture has to resolve."""
        return float(np.diff(self._edges).min())


Train = Burst | Pattern
