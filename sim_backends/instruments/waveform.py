"""One cycle of a generator's output. A `Cycle` has it squared off, as a pulse input sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synbench.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Cycle:
    """Levels from -1 to 1 of the peak, and times as shares of the period."""

    low: float
    high: float
    rises: Floats
    falls: Floats
    first: float
    """The level at which it starts, and so rests between bursts."""

    @classmethod
    def pulse(cls, duty: float, phase: float, first: float = -1.0) -> "Cycle":
        shift = phase / 360 % 1
        if not shift:
            return cls(-1.0, 1.0, np.zeros(1), np.array([duty]), first)
        rises = np.array([0.0, 1 - shift])
        falls = np.minimum(np.array([duty - shift, 1 - shift + duty]), 1.0)
        kept = falls > rises
        return cls(-1.0, 1.0, rises[kept], falls[kept], 1.0 if kept[0] else -1.0)

    @classmethod
    def sampled(cls, samples: Floats) -> "Cycle":
        low, high = float(samples.min()), float(samples.max())
        is_high = samples > (low + high) / 2
        edges = np.flatnonzero(np.diff(is_high, prepend=False, append=False)) / len(samples)
        return cls(low, high, edges[::2], edges[1::2], float(samples[0]))


@dataclass(frozen=True, eq=False)
class Arb:
    points: int
    cycle: Cycle
    samples: Floats | None = None
    """If they have more than two levels."""

    @classmethod
    def of(cls, samples: Floats) -> "Arb":
        cycle = Cycle.sampled(samples)
        is_analog = np.any((samples != cycle.low) & (samples != cycle.high))
        return cls(len(samples), cycle, samples.astype(float) if is_analog else None)

    @cached_property
    def outline(self) -> tuple[Floats, Floats]:
        """The phases and levels of its corners, with each sample held until the next."""
        assert self.samples is not None
        return np.repeat(np.linspace(0, 1, self.points + 1), 2)[1:-1], np.repeat(self.samples, 2)


BUILT_IN_ARB = Arb(250, Cycle.pulse(0.5, 180))
