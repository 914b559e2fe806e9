"""The trains that tell Δv, τ and the curvature of recovery apart.

A strong burst that starts from rest shows Δv in how many spikes pass before the drive is used up,
and Δv·τ in how often they pass after that. A weak, steady train shows Δv·τ again at half the
depression, and so how recovery bends.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from synbench.core.arrays import Integers
from synbench.procedures.stochastic.search import TRUSTED

# In τ. The information per second is greatest near these lengths, and changes slowly with them.
REST, CYCLE = 4.5, 8.0
_WEAK = 1.1
"""In δ. A lower drive would measure the offset more than the recovery."""


def strong_drive(delta: float) -> float:
    """It leaves room for the error of μ."""
    return max(TRUSTED - 0.15 * delta, TRUSTED / 4)


def weak_drive(delta: float, strong: float) -> float:
    return min(_WEAK * delta, strong / 4)


def cycles_in(seconds: float, tau: float) -> list[float]:
    """The lengths of whole cycles that fill the time."""
    cycles = max(1, round(seconds / (CYCLE * tau)))
    return [seconds / cycles] * cycles


def burst_slots(cycles: Sequence[float], period: float, longest: float) -> Iterator[Integers]:
    """A rest and a burst for each cycle, in periods, in trains that last no more than `longest`."""
    room = int(longest / period)
    # A lone spike starts each train, so that the generator times the first rest.
    slots, end = [np.zeros(1, int)], 0
    for seconds in cycles:
        cycle = max(2, min(int(seconds / period), room))
        if end + cycle > room:
            yield np.concatenate(slots)
            slots, end = slots[:1], 0
        slots.append(end + 1 + np.arange(int(cycle * REST / CYCLE), cycle))
        end += cycle
    yield np.concatenate(slots)


def steady_slots(seconds: float, period: float, longest: float) -> list[Integers]:
    room, count = int(longest / period), int(seconds / period)
    return [np.arange(min(room, count - start)) for start in range(0, count, room)]
