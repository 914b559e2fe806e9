"""A signal that is known at the times at which ngspice solved the circuit."""

from dataclasses import dataclass

import numpy as np

from synbench.core.arrays import Floats
from synbench.sim_backends.signals import Signal


@dataclass(frozen=True, eq=False)
class Sampled(Signal):
    """It goes straight from each point to the next."""

    times: Floats
    values: Floats

    def at(self, times: Floats) -> Floats:
        return np.asarray(np.interp(times, self.times, self.values))

    def mean(self, start: float, stop: float) -> float:
        if stop <= start:
            return self.value(start)
        times, values = self._between(start, stop)
        return float(np.dot(values[1:] + values[:-1], np.diff(times))) / (2 * (stop - start))

    def crossing(self, level: float, rising: bool, start: float, stop: float) -> float | None:
        times, values = self._between(start, stop)
        past = (values > level) == rising
        for n in np.flatnonzero(past[1:] & ~past[:-1])[:1]:
            share = (level - values[n]) / (values[n + 1] - values[n])
            return float(times[n] + share * (times[n + 1] - times[n]))
        return None

    def scaled(self, factor: float) -> Signal:
        return self if factor == 1 else Sampled(self.times, self.values * factor)

    def corners(self) -> Floats:
        return self.times

    def _between(self, start: float, stop: float) -> tuple[Floats, Floats]:
        inside = self.times[(self.times > start) & (self.times < stop)]
        times = np.concatenate(([start], inside, [stop]))
        return times, self.at(times)
