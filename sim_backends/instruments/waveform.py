"""One cycle of a generator's output. Nets carry two levels, so every shape is squared off."""

from dataclasses import dataclass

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

    @classmethod
    def of(cls, samples: Floats) -> "Arb":
        return cls(len(samples), Cycle.sampled(samples))


BUILT_IN_ARB = Arb(250, Cycle.pulse(0.5, 180))
