"""The periodic signals that a generator puts on an analog input."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synbench.core.arrays import Floats
from synbench.sim_backends.signals import Signal

_STAIRS_PER_CYCLE = 64
MOST_BENDS = 1000


@dataclass(frozen=True, eq=False)
class Wave(Signal):
    """`middle` plus `peak` times a shape, whose cycles of `period` seconds begin at `start`."""

    middle: float
    peak: float
    period: float
    start: float

    @abstractmethod
    def shape(self, phases: Floats) -> Floats:
        """From -1 to 1, at shares of the period."""

    @abstractmethod
    def area(self, phase: float) -> float:
        """Under the shape, from the beginning of a cycle."""

    @property
    @abstractmethod
    def turns(self) -> Floats:
        """The phases, from 0 to 1, between which the shape goes one way."""

    @cached_property
    def stairs(self) -> Floats:
        """The phases at which a staircase that stands for it takes a step."""
        return np.union1d(self.turns, np.linspace(0, 1, _STAIRS_PER_CYCLE + 1))

    def at(self, times: Floats) -> Floats:
        return self.middle + self.peak * self.shape((times - self.start) / self.period % 1)

    def mean(self, start: float, stop: float) -> float:
        if stop - start <= 1e-6 * self.period:
            return self.value((start + stop) / 2)
        (first, begin), (last, end) = (self._place(time) for time in (start, stop))
        area = (last - first) * self.area(1.0) + self.area(end) - self.area(begin)
        return self.middle + self.peak * area * self.period / (stop - start)

    def crossing(self, level: float, rising: bool, start: float, stop: float) -> float | None:
        stop = min(stop, start + 1.5 * self.period)
        cycles = self._place(start)[0] + np.arange(3)[:, None]
        turns = self.start + self.period * (cycles + self.turns).ravel()
        times = np.r_[start, turns[(turns > start) & (turns < stop)], stop]
        for _ in range(5):
            past = (self.at(times) > level) == rising
            if not len(found := np.flatnonzero(past[1:] & ~past[:-1])):
                return None
            times = np.linspace(times[found[0]], times[found[0] + 1], 64)
        return float(times[-1])

    def scaled(self, factor: float) -> "Wave":
        if factor == 1:
            return self
        return replace(self, middle=self.middle * factor, peak=self.peak * factor)

    def bends(self, start: float, stop: float) -> Floats:
        cycle, phase = self._place(start)
        steps = len(self.stairs) - 1
        first = np.searchsorted(self.stairs, phase, "right")
        cycles, places = np.divmod(first + np.arange(MOST_BENDS), steps)
        times = self.start + self.period * (cycle + cycles + self.stairs[places])
        return np.asarray(times[times < stop])

    def stair(self, time: float) -> tuple[float, float]:
        """The level of the staircase at a time, and when it takes its next step."""
        cycle, phase = self._place(time + 1e-6 * self.period / len(self.stairs))
        after = min(int(np.searchsorted(self.stairs, phase, "right")), len(self.stairs) - 1)
        begin, end = self.start + self.period * (cycle + self.stairs[after - 1 : after + 1])
        return self.value((begin + end) / 2), max(float(end), math.nextafter(time, math.inf))

    def _place(self, time: float) -> tuple[float, float]:
        return divmod((time - self.start) / self.period, 1)


@dataclass(frozen=True, eq=False)
class SineWave(Wave):
    def shape(self, phases: Floats) -> Floats:
        return np.asarray(np.sin(math.tau * phases))

    def area(self, phase: float) -> float:
        return (1 - math.cos(math.tau * phase)) / math.tau

    @property
    def turns(self) -> Floats:
        return np.array([0.0, 0.25, 0.75, 1.0])


@dataclass(frozen=True, eq=False)
class Polyline(Wave):
    """Straight lines through `levels` at `phases`, which run from 0 to 1."""

    phases: Floats
    levels: Floats

    @classmethod
    def ramp(
        cls, middle: float, peak: float, period: float, start: float, rising: float
    ) -> "Polyline":
        phases = np.array([0, rising / 2, 1 - rising / 2, 1])
        return cls(middle, peak, period, start, phases, np.array([0.0, 1, -1, 0]))

    def shape(self, phases: Floats) -> Floats:
        return np.asarray(np.interp(phases, self.phases, self.levels))

    def area(self, phase: float) -> float:
        last = max(int(np.searchsorted(self.phases, phase)) - 1, 0)
        height = (self.levels[last] + np.interp(phase, self.phases, self.levels)) / 2
        return float(self._areas[last] + height * (phase - self.phases[last]))

    @property
    def turns(self) -> Floats:
        return self.phases

    @cached_property
    def stairs(self) -> Floats:
        is_held = not np.any(np.diff(self.phases) * np.diff(self.levels))
        return np.unique(self.phases) if is_held else super().stairs

    @cached_property
    def _areas(self) -> Floats:
        return np.cumsum(np.r_[0, (self.levels[1:] + self.levels[:-1]) / 2 * np.diff(self.phases)])
