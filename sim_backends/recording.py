"""The history of one net, kept for as long as a meter or a scope needs it."""

import copy
import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Self

import numpy as np

from synbench.core.arrays import Floats
from synbench.sim_backends.signals import Signal


class Recording:
    """Covers `start` to `stop`. Outside of that, it repeats its first or last value."""

    def __init__(self, start: float) -> None:
        self.start = self.stop = start
        self.is_open = True
        self.watcher: Callable[[], None] | None = None
        """Called whenever the board has moved on. It must not drive or record."""
        self._spans: list[tuple[float, float, Signal]] = []

    def extend(self, stop: float, signal: Signal) -> None:
        begin = self.stop
        if self._spans and self._spans[-1][2] == signal:
            begin = self._spans.pop()[0]
        self._spans.append((begin, stop, signal))
        self.stop = stop

    def close(self) -> None:
        self.is_open = False

    def forget_before(self, time: float) -> None:
        del self._spans[: self._span_at(time)]
        self.start = self._spans[0][0]

    def excerpt(self, start: float, stop: float) -> Self:
        """A closed copy that covers at least that much, if this one does."""
        spans = self._spans[self._span_at(start) : self._span_at(stop) + 1]
        kept = copy.copy(self)
        kept.start, kept.stop, kept._spans = spans[0][0], spans[-1][1], spans  # noqa: SLF001
        kept.is_open, kept.watcher = False, None
        return kept

    def _span_at(self, time: float) -> int:
        return min(bisect_left(self._spans, time, key=lambda span: span[1]), len(self._spans) - 1)

    def latest(self) -> float:
        return self._spans[-1][2].value(self.stop)

    def mean(self) -> float:
        if self.stop <= self.start:
            return self.latest()
        area = sum(
            signal.mean(begin, end) * (end - begin)
            for begin, end, signal in self._spans
            if end > begin
        )
        return area / (self.stop - self.start)

    def crossing(self, level: float, rising: bool, after: float) -> float | None:
        """The first time, from `after` on, at which the net goes through `level`."""
        was_past = True
        for begin, end, signal in self._spans[self._span_at(after) :]:
            if begin >= after and not was_past and (signal.value(begin) > level) == rising:
                return begin
            if end >= after:
                found = signal.crossing(level, rising, max(begin, after), end)
                if found is not None:
                    return found
            was_past = (signal.value(end) > level) == rising
        return None

    def steps(self, start: float, stop: float) -> tuple[Floats, Floats]:
        """The times and sizes of the logic edges in that time."""
        spans = self._spans[self._span_at(start) : self._span_at(stop) + 1]
        found = [signal.steps(max(begin, start), min(end, stop)) for begin, end, signal in spans]
        times, sizes = (np.concatenate(each) for each in zip(*found, strict=True))
        return times, sizes

    def render(self, start: float, step: float, count: int) -> Floats:
        """`count` samples, `step` seconds apart, from the time `start`."""

        def index(time: float) -> int:
            return min(max(math.ceil((time - start) / step), 0), count)

        samples = np.empty(count, np.float32)
        samples[: index(self.start)] = self._spans[0][2].value(self.start)
        samples[index(self.stop) :] = self.latest()
        for begin, end, signal in self._spans:
            first, last = index(begin), index(end)
            if last > first:
                samples[first:last] = signal.render(start + first * step, step, last - first)
        return samples

    def envelope(self, start: float, step: float, count: int) -> tuple[Floats, Floats]:
        """The lowest and highest value in each of `count` steps, however briefly it was held."""
        ends = self.render(start, step, count + 1)
        lows, highs = np.minimum(ends[:-1], ends[1:]), np.maximum(ends[:-1], ends[1:])
        for begin, end, signal in self._spans:
            times = np.append(signal.corners(), begin)
            times = np.sort(times[(times >= max(begin, start)) & (times < end)])
            steps = ((times - start) / step).astype(np.int64)
            values = signal.at(times)[steps < count]
            np.minimum.at(lows, steps[steps < count], values)
            np.maximum.at(highs, steps[steps < count], values)
        return lows, highs
