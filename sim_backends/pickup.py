"""A net as an instrument sees it on an imperfect bench: humming, rounded and cross-talking."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from synbench.core.arrays import Floats
from synbench.sim_backends.recording import Recording
from synbench.sim_backends.surroundings import Surroundings

_TEN_TO_NINETY = math.log(9)
_RING_DECAY, _RING_PERIOD = 3e-6, 2e-6
_MEMORY = 10
"""Time constants, after which a tail is gone."""
_HISTORY_POINTS = 200


@dataclass(frozen=True)
class Path:
    """From a pin to its instrument."""

    surroundings: Surroundings
    hum: float
    is_voltage: bool = False
    lag: float = 0.0
    """The time constant of a pole."""

    @property
    def memory(self) -> float:
        conditions = self.surroundings.conditions
        return _MEMORY * max(self.lag + conditions.edges, conditions.crosstalk_decay, _RING_DECAY)


class Pickup(Recording):
    """`neighbours` are the pulse inputs that talk into it. A trigger sees the bare net."""

    def __init__(self, start: float, path: Path, neighbours: Sequence[Recording] = ()) -> None:
        super().__init__(start)
        self._path, self.neighbours = path, neighbours

    def close(self) -> None:
        super().close()
        for each in self.neighbours:
            each.close()

    def forget_before(self, time: float) -> None:
        super().forget_before(time - self._path.memory)
        for each in self.neighbours:
            each.forget_before(time - self._path.memory)

    def excerpt(self, start: float, stop: float) -> Self:
        start -= self._path.memory
        kept = super().excerpt(start, stop)
        kept.neighbours = [each.excerpt(start, stop) for each in self.neighbours]
        return kept

    def mean(self) -> float:
        hum = self._path.surroundings.mains.mean(self.start, self.stop)
        return super().mean() + self._path.hum * hum

    def render(self, start: float, step: float, count: int) -> Floats:
        samples, path = super().render(start, step, count), self._path
        if path.is_voltage and count:
            self._shape(samples, start, step)
        if path.hum:
            samples += path.hum * path.surroundings.mains.at(start + step * np.arange(count))
        return samples

    def _shape(self, samples: Floats, start: float, step: float) -> None:
        path, conditions, count = self._path, self._path.surroundings.conditions, len(samples)
        span = start - path.memory, start + step * count
        if len((own := self.steps(*span))[0]):
            if lag := path.lag + conditions.edges / _TEN_TO_NINETY:
                samples -= _tails(*own, 1 / lag, start, step, count)
            if conditions.ringing:
                pole = 1 / _RING_DECAY + 1j * math.tau / _RING_PERIOD
                rings = _tails(own[0], 1j * own[1], pole, start, step, count)
                samples += conditions.ringing * rings
        elif path.lag * _MEMORY > step:
            samples[:] = self._lagging(samples, start, step)
        for neighbour in self.neighbours:
            tails = _tails(
                *neighbour.steps(*span), 1 / conditions.crosstalk_decay, start, step, count
            )
            samples += conditions.crosstalk * tails

    def _lagging(self, samples: Floats, start: float, step: float) -> Floats:
        """Through the pole, as if the net went straight from each sample to the next."""
        from scipy.signal import lfilter

        lag = self._path.lag
        pace = _MEMORY * lag / _HISTORY_POINTS
        past = super().render(start - pace * (_HISTORY_POINTS - 0.5), pace, _HISTORY_POINTS)
        first = np.average(past, weights=np.exp(np.arange(_HISTORY_POINTS) * pace / lag))
        kept = math.exp(-step / lag)
        newest = 1 + lag / step * math.expm1(-step / lag)
        state = [first - newest * samples[0]]
        return np.asarray(lfilter([newest, 1 - kept - newest], [1, -kept], samples, zi=state)[0])


def _tails(
    times: Floats, sizes: NDArray[Any], pole: complex, start: float, step: float, count: int
) -> Floats:
    """Samples of the sum of size × exp(−pole × age), over all steps that have happened."""
    from scipy.signal import lfilter

    first = np.maximum(np.ceil((times - start) / step), 0).astype(np.int64)
    seen = first < count
    kicks = sizes[seen] * np.exp(-pole * (start + first[seen] * step - times[seen]))
    if pole.real * step > _MEMORY:  # Each tail is over before the next sample.
        return np.asarray(np.bincount(first[seen], kicks.real, count), float)
    impulses = np.zeros(count, kicks.dtype)
    np.add.at(impulses, first[seen], kicks)
    return np.asarray(lfilter([1], [1, -np.exp(-pole * step)], impulses).real)
