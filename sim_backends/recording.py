"""The history of one net, kept for as long as a meter or a scope needs it."""

import math

import numpy as np

from synbench.core.arrays import Floats
from synbench.sim_backends.signals import Signal


class Recording:
    """Covers `start` to `stop`. Outside of that, it repeats its first or last value."""

    def __init__(self, start: float) -> None:
        self.start = self.stop = start
        self.is_open = True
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
        self._spans = [span for span in self._spans[:-1] if span[1] >= time] + self._spans[-1:]
        self.start = self._spans[0][0]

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
        for begin, end, signal in self._spans:
            if begin >= after and not was_past and (signal.value(begin) > level) == rising:
                return begin
            if end >= after:
                found = signal.crossing(level, rising, max(begin, after), end)
                if found is not None:
                    return found
            was_past = (signal.value(end) > level) == rising
        return None

    def render(self, start: float, step: float, count: int) -> Floats:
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
