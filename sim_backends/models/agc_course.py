"""The voltage of the gain control loop's capacitor, and its comparator's output, in closed form."""

import math
from dataclasses import dataclass

import numpy as np

from synbench.core.arrays import Floats
from synbench.sim_backends.signals import Curve, Pulses, Schedule, Signal


@dataclass(frozen=True)
class Resting:
    """With an analog comparator: a ramp, then an exponential into the level where no leak is left.

    Within `band` of `balance`, the comparator and the leak both go linearly from end to end.
    """

    start: float
    voltage: float
    balance: float
    band: float
    rise: float
    fall: float
    rails: tuple[float, float]
    switch_error: float
    """How much higher the comparator must stand for the same leak, as a share of its swing."""

    @property
    def turn(self) -> float:
        """When it enters the band."""
        away = self._middle - self.voltage
        return self.start + max(abs(away) - self.band, 0.0) / (self.rise if away > 0 else self.fall)

    @property
    def _middle(self) -> float:
        return self.balance - 2 * self.band * self.switch_error

    def at(self, times: Floats) -> Floats:
        slope, turn = self.rise if self._middle > self.voltage else -self.fall, self.turn
        voltage = self.voltage + slope * (np.minimum(times, turn) - self.start)
        if turn < math.inf:
            pace = (self.rise + self.fall) / (2 * self.band)
            rest = self._middle + (self.rise - self.fall) / (2 * pace)
            voltage += (voltage - rest) * np.expm1(pace * np.minimum(turn - times, 0.0))
        return np.clip(voltage, *self.rails)

    def comparator(self, high: float) -> Signal:
        def level(times: Floats) -> Floats:
            return high * np.clip(0.5 + (self.balance - self.at(times)) / (2 * self.band), 0, 1)

        return Curve(level, np.array([self.turn]))


@dataclass(frozen=True)
class Cycling:
    """With a comparator that is only ever high or low: a ramp, then a triangle."""

    start: float
    voltage: float
    rising: bool
    slope: float
    back_slope: float
    rails: tuple[float, float]
    turn: float = math.inf
    """When the comparator first flips, or the ramp stops if there is no way back."""
    way_back: float = math.inf
    """Seconds from a flip to the next. Infinite where a rail comes first."""

    @property
    def period(self) -> float:
        return self.way_back * (1 - self.back_slope / self.slope)

    def at(self, times: Floats) -> Floats:
        voltage = self.voltage + self.slope * (np.minimum(times, self.turn) - self.start)
        if self.turn < math.inf and self.way_back > 0:
            phase = np.maximum(times - self.turn, 0.0) % self.period
            back = np.minimum(phase, self.way_back)
            voltage += self.back_slope * back + self.slope * (phase - back)
        return np.clip(voltage, *self.rails)

    def comparator(self, high: float) -> Signal:
        return _Switching(self, high)

    def reversals(self, start: float, stop: float) -> tuple[Floats, Floats]:
        """The stretches in which the comparator is not as it was at first."""
        if self.turn == math.inf or self.way_back == 0:
            return np.empty(0), np.empty(0)
        if self.way_back == math.inf:
            return np.array([self.turn]), np.array([math.inf])
        cycle = Schedule(self.turn, np.zeros(1), np.array([self.way_back]), self.period, math.inf)
        return cycle.edges(start, math.nextafter(stop, math.inf))


@dataclass(frozen=True, eq=False)
class _Switching(Signal):
    """Its edges never end, so it lists only those that are asked for."""

    course: Cycling
    high: float

    def at(self, times: Floats) -> Floats:
        return self._between(times[0], times[-1]).at(times) if len(times) else times

    def mean(self, start: float, stop: float) -> float:
        return self._between(start, stop).mean(start, stop)

    def crossing(self, level: float, rising: bool, start: float, stop: float) -> float | None:
        if self.course.turn < math.inf:
            stop = min(stop, max(start, self.course.turn) + 2 * self.course.period)
        pulses = self._between(math.nextafter(start, -math.inf), stop)
        return pulses.crossing(level, rising, start, stop)

    def scaled(self, factor: float) -> Signal:
        return _Switching(self.course, self.high * factor)

    def render(self, start: float, step: float, count: int) -> Floats:
        return self._between(start, start + step * count).render(start, step, count)

    def _between(self, start: float, stop: float) -> Pulses:
        base, peak = (self.high, 0.0) if self.course.rising else (0.0, self.high)
        return Pulses(base, peak, *self.course.reversals(start, stop))
