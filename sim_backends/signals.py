"""Voltages and currents as functions of bench time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from synbench.core.arrays import Floats

_SEARCH_POINTS = 512


class Signal(ABC):
    """Immutable: a scope may sample it long after the model has moved on."""

    is_logic = False
    """Whether it moves only in the `steps` that it lists."""

    @abstractmethod
    def at(self, times: Floats) -> Floats:
        """Values at ascending times."""

    @abstractmethod
    def mean(self, start: float, stop: float) -> float: ...

    @abstractmethod
    def crossing(self, level: float, rising: bool, start: float, stop: float) -> float | None:
        """The first time from `start` to `stop` at which the signal goes through `level`."""

    @abstractmethod
    def scaled(self, factor: float) -> "Signal": ...

    def corners(self) -> Floats:
        """The times at which a brief extreme may hide from a grid."""
        return np.empty(0)

    def bends(self, start: float, stop: float) -> Floats:
        """Times from `start` on between which a smooth signal is straight. They may end early."""
        return np.empty(0)

    def steps(self, start: float, stop: float) -> tuple[Floats, Floats]:
        """The times and sizes of a logic signal's edges, from `start` until just before `stop`."""
        return np.empty(0), np.empty(0)

    def render(self, start: float, step: float, count: int) -> Floats:
        return self.at(start + step * np.arange(count))

    def value(self, time: float) -> float:
        return float(self.at(np.array([time]))[0])


@dataclass(frozen=True)
class Steady(Signal):
    """A signal that stays at one `level`."""

    level: float

    def at(self, times: Floats) -> Floats:
        return np.full(len(times), self.level)

    def mean(self, start: float, stop: float) -> float:
        return self.level

    def crossing(self, level: float, rising: bool, start: float, stop: float) -> float | None:
        return None

    def scaled(self, factor: float) -> Signal:
        return Steady(self.level * factor)

    def render(self, start: float, step: float, count: int) -> Floats:
        return np.full(count, self.level, np.float32)

    def value(self, time: float) -> float:
        return self.level


@dataclass(frozen=True, eq=False)
class Pulses(Signal):
    """A signal that is at `peak` from each rise until its fall, and at `base` otherwise.

    `rises` and `falls` are arrays of the bench's times, in seconds.
    """

    base: float
    peak: float
    rises: Floats
    falls: Floats
    is_logic = True

    def at(self, times: Floats) -> Floats:
        begun = np.searchsorted(self.rises, times, "right")
        ended = np.searchsorted(self.falls, times, "right")
        return np.where(begun > ended, self.peak, self.base)

    def mean(self, start: float, stop: float) -> float:
        if stop <= start:
            return self.value(start)
        high = np.sum(np.clip(self.falls, start, stop) - np.clip(self.rises, start, stop))
        return self.base + (self.peak - self.base) * float(high) / (stop - start)

    def crossing(self, level: float, rising: bool, start: float, stop: float) -> float | None:
        if not min(self.base, self.peak) < level < max(self.base, self.peak):
            return None
        edges = self.rises if rising == (self.peak > self.base) else self.falls
        first = np.searchsorted(edges, start)
        return float(edges[first]) if first < len(edges) and edges[first] <= stop else None

    def scaled(self, factor: float) -> Signal:
        return Pulses(self.base * factor, self.peak * factor, self.rises, self.falls)

    def corners(self) -> Floats:
        return np.concatenate((self.rises, self.falls))

    def steps(self, start: float, stop: float) -> tuple[Floats, Floats]:
        times = self.corners()
        sizes = np.repeat([self.peak - self.base, self.base - self.peak], len(self.rises))
        inside = (times >= start) & (times < stop)
        return times[inside], sizes[inside]

    def render(self, start: float, step: float, count: int) -> Floats:
        # Run lengths, because a capture has far more samples than edges.
        edges = np.column_stack((self.rises, self.falls)).ravel()
        bounds = np.clip(np.ceil((edges - start) / step), 0, count).astype(np.int64)
        levels = np.full(len(edges) + 1, self.base, np.float32)
        levels[1::2] = self.peak
        return np.repeat(levels, np.diff(bounds, prepend=0, append=count))


@dataclass(frozen=True, eq=False)
class Curve(Signal):
    """A signal of any shape, whose `function` maps an array of times to their values.

    `marks` are the times of its corners, which a plain grid would miss.
    """

    function: Callable[[Floats], Floats]
    marks: Floats = field(default_factory=lambda: np.empty(0))

    def at(self, times: Floats) -> Floats:
        return self.function(times)

    def mean(self, start: float, stop: float) -> float:
        if stop <= start:
            return self.value(start)
        bounds = self._grid(start, stop, 33)
        middles = (bounds[1:] + bounds[:-1]) / 2
        return float(np.dot(self.at(middles), np.diff(bounds))) / (stop - start)

    def crossing(self, level: float, rising: bool, start: float, stop: float) -> float | None:
        for _ in range(4):
            times = self._grid(start, stop, _SEARCH_POINTS)
            past = (self.at(times) > level) == rising
            found = np.flatnonzero(past[1:] & ~past[:-1])
            if not len(found):
                return None
            start, stop = float(times[found[0]]), float(times[found[0] + 1])
        return stop

    def scaled(self, factor: float) -> Signal:
        return Curve(lambda times: self.function(times) * factor, self.marks)

    def corners(self) -> Floats:
        return self.marks

    def _grid(self, start: float, stop: float, points: int) -> Floats:
        marks = self.marks[(self.marks > start) & (self.marks < stop)]
        grid = np.linspace(start, stop, points)
        return np.union1d(grid, marks) if len(marks) else grid


@dataclass(frozen=True)
class Shifted(Signal):
    """Another signal, plus a constant."""

    signal: Signal
    shift: float

    def at(self, times: Floats) -> Floats:
        return self.signal.at(times) + self.shift

    def mean(self, start: float, stop: float) -> float:
        return self.signal.mean(start, stop) + self.shift

    def crossing(self, level: float, rising: bool, start: float, stop: float) -> float | None:
        return self.signal.crossing(level - self.shift, rising, start, stop)

    def scaled(self, factor: float) -> Signal:
        return Shifted(self.signal.scaled(factor), self.shift * factor)

    def corners(self) -> Floats:
        return self.signal.corners()


@dataclass(frozen=True, eq=False)
class Schedule:
    """When a generator's pulses come: one cycle's edges, repeated `cycles` times from `start`."""

    start: float
    rises: Floats
    falls: Floats
    period: float
    cycles: float
    """May be infinite."""

    @property
    def end(self) -> float:
        return self.start + self.period * self.cycles

    def edges(self, start: float, stop: float) -> tuple[Floats, Floats]:
        """Rises and falls of the pulses that end after `start` and begin before `stop`."""
        first = max(0, math.floor((start - self.start) / self.period) - 1)
        last = min(self.cycles, math.floor((stop - self.start) / self.period) + 1)
        origins = self.start + self.period * np.arange(first, max(first, last))[:, None]
        rises, falls = (origins + self.rises).ravel(), (origins + self.falls).ravel()
        inside = (falls > start) & (rises < stop)
        return rises[inside], falls[inside]


@dataclass(frozen=True)
class Drive:
    """What an instrument's output really applies, its own errors included."""

    unit: str
    level: float
    """Open-circuit, for a source with `resistance`."""
    peak: float = 0.0
    schedule: Schedule | None = None
    """When the output is at `peak` in place of `level`."""
    resistance: float = 0.0
    limit: float = math.inf
    """Its compliance, in the other unit."""
    setting: float | None = None
    """What `level` would be, if the instrument has lowered it to keep to `limit`."""
    wave: Signal | None = None
    """Its true shape while `schedule` runs, which then has it squared off for a pulse input."""
