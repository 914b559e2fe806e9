"""A channel of a function generator, whoever made it."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.capabilities import PulseSetup
from synbench.core.errors import CaptureError, InstrumentError, LinkError, Refused
from synbench.core.quantities import format_quantity
from synbench.core.readings import Accuracy, Range
from synbench.core.trains import Burst, Pattern, Train
from synbench.instruments import scpi
from synbench.instruments.channel import OutputChannel
from synbench.instruments.driver import Driver
from synbench.instruments.exchange import Check, Question
from synbench.instruments.scpi import ScpiSetting

_SOURCE_OHMS = 50.0
_LARGEST_LOAD = 1e4
_OPEN_CIRCUIT_VOLTS = 10.0
_SMALLEST_SWING = 0.01
_SHORTEST_PULSE = 20e-9
_LONGEST_PERIOD = 1e6
_FEWEST_SAMPLES = 8
_FINEST_GRID = 1 / 60e6


@dataclass(frozen=True)
class _Loaded:
    train: Train
    low: float
    high: float
    clears: int


class GeneratorChannel(OutputChannel):
    most_pulses: ClassVar[int]
    most_samples: ClassVar[int]
    accuracy: ClassVar[Accuracy]
    """Of a level into an open circuit."""
    smallest_duty: ClassVar[float] = 0.0
    """The share of a burst's period that each pulse and each gap must last."""

    def __init__(self, driver: Driver, number: int) -> None:
        super().__init__(driver, number)
        self._source = f":SOUR{number}"
        self._setup: PulseSetup | None = None
        self._loaded: _Loaded | None = None
        self._ends: float | None = None
        self._fired = False

    def pulse_range(self, load: float) -> Range:
        if not load >= 1:
            raise self._cannot(f"drive a load of {load:g} Ω", "Declare 1 Ω or more, or high-z")
        limit = _OPEN_CIRCUIT_VOLTS / (1 + _SOURCE_OHMS / load)
        # A load too large to declare is driven as an open circuit, and gets a little less.
        shortfall = _SOURCE_OHMS / load if load > _LARGEST_LOAD else 0.0
        accuracy = Accuracy(self.accuracy.gain + shortfall, self.accuracy.offset)
        return Range(-limit, limit, 1e-3, accuracy)

    def check_train(self, train: Train) -> None:
        if isinstance(train, Pattern):
            self._check_pattern(train)
        else:
            self._check_burst(train)

    def source_pulses(self, setup: PulseSetup) -> None:
        levels = self.pulse_range(setup.load)
        floor, ceiling = max(setup.floor, levels.low), min(setup.ceiling, levels.high)
        if not ceiling - floor >= _SMALLEST_SWING:
            raise self._cannot(
                f"pulse between {setup.floor:g} V and {setup.ceiling:g} V",
                f"It reaches ±{levels.high:.3g} V across this load",
            )
        reachable = PulseSetup(setup.load, floor, ceiling)
        self._setup = self._loaded = self._ends = None
        self.driver.attempt(lambda: self._declare(reachable))
        self._setup = reachable

    def load_train(self, train: Train, low: float, high: float) -> None:
        self.check_train(train)
        if (setup := self._setup) is None:
            raise Refused(f"{self}: its load is not declared. Call source_pulses first.")
        floor, ceiling = setup.floor, setup.ceiling
        if not (floor <= low and high <= ceiling and high - low >= _SMALLEST_SWING):
            raise self._cannot(
                f"pulse from {low:g} V to {high:g} V here",
                f"Rise by 10 mV or more, between {floor:g} V and {ceiling:g} V",
            )

        def once() -> None:
            if self._holds(train, low, high) and self.is_on():
                return
            self._loaded = self._ends = None
            self.driver.send(self._output(False), self._burst(False))
            try:
                self.driver.recheck(self._limits, always=True)
            except InstrumentError as changed:
                self.link.note(f"declaring the load again after: {changed}")
                self._declare(setup)
            shape = self._load_pattern(train) if isinstance(train, Pattern) else self._time(train)
            levels = self._send_levels(low, high)
            burst = [
                ScpiSetting(f"{self._source}:BURS:MODE", "TRIG"),
                *self._trigger_settings(),
                ScpiSetting(
                    f"{self._source}:BURS:NCYC", train.count if isinstance(train, Burst) else 1
                ),
                ScpiSetting(f"{self._source}:BURS:PHAS", 0),
                self._burst(True),
            ]
            # A generator bends one setting to fit another, so only the end result counts.
            self.driver.exchange(*burst, *map(Check, (*shape, *levels, *burst)))
            self._switch_on()
            self._loaded = _Loaded(train, low, high, self.link.clears)

        self.driver.attempt(once)

    def fire(self) -> None:
        with self.link.lock:
            if self._loaded is None:
                raise Refused(f"{self}: no train is loaded. Call load_train first.")
            self.driver.attempt(self._prepare_to_fire)
            try:
                self._trigger()
                self._fired = True
            except LinkError:  # It may have fired all the same, so finish_train waits it out.
                self._fired = False
            self._ends = self.link.clock.now() + self._loaded.train.duration

    def finish_train(self) -> None:
        if self._ends is None:
            return
        self.link.clock.sleep(self._ends - self.link.clock.now())
        self._ends = None
        if not (self._has_played() and self._fired):
            self.link.note("the train is not confirmed")
            raise CaptureError(
                f"{self} did not confirm its train, which has not been repeated. Check its cable."
            )

    def _declare(self, setup: PulseSetup) -> None:
        ohms = setup.load if setup.load <= _LARGEST_LOAD else math.inf
        declared = [
            ScpiSetting(f":OUTP{self.number}:LOAD", ohms, within=0.5),
            ScpiSetting(f":OUTP{self.number}:POL", "NORM"),
            ScpiSetting(f"{self._source}:VOLT:UNIT", "VPP"),
        ]
        protection = self._protection(setup.floor, setup.ceiling)
        rest = min(max(0.0, setup.floor), setup.ceiling - _SMALLEST_SWING)
        self.driver.send(self._output(False))
        # The load comes before the levels, since it rescales them.
        shape = self._function("PULS")
        self.driver.exchange(*self._no_protection(), self._burst(False), shape, *declared)
        self._send_levels(rest, rest + _SMALLEST_SWING)
        self.driver.exchange(*protection)
        self.driver.hold(self._limits, declared + protection)

    def _no_protection(self) -> list[ScpiSetting]:
        return []

    def _protection(self, floor: float, ceiling: float) -> list[ScpiSetting]:
        return []

    def _trigger_settings(self) -> list[ScpiSetting]:
        raise NotImplementedError

    def _load_pattern(self, pattern: Pattern) -> list[ScpiSetting]:
        return self._upload(pattern.high.astype(np.float32), pattern.grid)

    def _upload(self, shares: Floats, interval: float) -> list[ScpiSetting]:
        """Upload and select samples from 0 to 1. Gives the settings that must stand in the end."""
        raise NotImplementedError

    def _prepare_to_fire(self) -> None:
        self.driver.recheck(self._limits)
        if not self.is_on():
            raise InstrumentError(f"{self} has been switched off. Load the train again.")

    def _trigger(self) -> None:
        raise NotImplementedError

    def _has_played(self) -> bool:
        raise NotImplementedError

    def _output(self, on: bool) -> ScpiSetting:
        return ScpiSetting(f":OUTP{self.number}", on)

    def _function(self, name: str) -> ScpiSetting:
        return ScpiSetting(f"{self._source}:FUNC", name)

    def _burst(self, on: bool) -> ScpiSetting:
        return ScpiSetting(f"{self._source}:BURS:STAT", on)

    def _holds(self, train: Train, low: float, high: float) -> bool:
        held = self._loaded
        if held is None or (held.low, held.high, held.clears) != (low, high, self.link.clears):
            return False
        if isinstance(train, Pattern) and isinstance(held.train, Pattern):
            return train.grid == held.train.grid and np.array_equal(train.high, held.train.high)
        return train == held.train

    def _time(self, burst: Burst) -> list[ScpiSetting]:
        shape = self._function("PULS")
        pulse = f"{self._source}:FUNC:PULS"
        period = ScpiSetting(f"{pulse}:PER", burst.period, within=1e-10)
        width = ScpiSetting(f"{pulse}:WIDT", burst.width, within=1e-10 + 1e-4 * burst.width)
        hold = ScpiSetting(f"{pulse}:HOLD", "WIDT")
        (present,) = self.driver.exchange(shape, hold, Question(period.query, scpi.number))
        # The width must fit the period at every step.
        growing = burst.period >= present
        self.driver.send(*((period, width) if growing else (width, period)))
        return [shape, period, width]

    def _send_levels(self, low: float, high: float) -> list[ScpiSetting]:
        """In the order in which neither drags the other along."""
        rounding = 1e-3 + 5e-4 * max(abs(low), abs(high))
        levels = [
            ScpiSetting(f"{self._source}:VOLT:HIGH", high, rounding),
            ScpiSetting(f"{self._source}:VOLT:LOW", low, rounding),
        ]
        if high < self.driver.ask(levels[1].query, scpi.number) + _SMALLEST_SWING / 2:
            levels.reverse()
        self.driver.send(*levels)
        return levels

    def _check_burst(self, burst: Burst) -> None:
        if not 1 <= burst.count <= self.most_pulses:
            raise self._cannot(
                f"play a burst of {burst.count:,} pulses", f"Use 1 to {self.most_pulses:,}"
            )
        shortest = max(_SHORTEST_PULSE, self.smallest_duty * burst.period)
        if not (burst.period <= _LONGEST_PERIOD and burst.finest >= shortest):
            raise self._cannot(
                f"play pulses of {format_quantity(burst.width, 's')} "
                f"every {format_quantity(burst.period, 's')}",
                f"Make each pulse and each gap at least {format_quantity(shortest, 's')} long",
            )

    def _check_samples(self, count: int, interval: float) -> None:
        if not _FEWEST_SAMPLES <= count <= self.most_samples:
            raise self._cannot(
                f"hold a pattern of {count:,} samples",
                f"Use {_FEWEST_SAMPLES} to {self.most_samples:,}",
            )
        if not _FINEST_GRID <= interval <= _LONGEST_PERIOD:
            raise self._cannot(
                f"play a sample every {format_quantity(interval, 's')}",
                f"Use a grid of {format_quantity(_FINEST_GRID, 's')} or more",
            )

    def _check_pattern(self, pattern: Pattern) -> None:
        self._check_samples(len(pattern.high), pattern.grid)
        if pattern.high[0] or pattern.high[-1] or not pattern.high.any():
            raise self._cannot(
                "rest low with this pattern", "Begin and end it low, with a pulse between"
            )
