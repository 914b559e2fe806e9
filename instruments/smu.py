"""A channel of a source-measure unit, whoever made it."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

from synbench.core.capabilities import MeterSetup, SourceSetup
from synbench.core.errors import InstrumentError, LinkError, Refused
from synbench.core.quantities import format_quantity
from synbench.core.readings import Flag, Range, Reading
from synbench.instruments import scpi
from synbench.instruments.channel import LevelChannel
from synbench.instruments.driver import Driver
from synbench.instruments.exchange import Check, Group, Part, Question
from synbench.instruments.scpi import ScpiSetting
from synbench.instruments.smu_ratings import MAINS, Function, Ranges, Ratings, nominal

Fields = tuple[float, float, int]
"""Of a reading: its volts, its amps and its status bits."""

OTHER: Mapping[Function, Function] = {"VOLT": "CURR", "CURR": "VOLT"}
_VOLTS_NOISE = 0.1
_UNITS = {"VOLT": "V", "CURR": "A"}
_FUNCTIONS: Mapping[str, Function] = {"V": "VOLT", "A": "CURR"}


@dataclass
class Sourcing:
    function: Function
    span: float
    compliance: float
    range: Range | None
    """None while a change of range is in doubt."""


@dataclass(frozen=True)
class Pulse:
    base: float
    peak: float
    ends: float


class SmuChannel(LevelChannel):
    ratings: ClassVar[Mapping[str, Ratings]]
    """By a pattern of the model's name. The first holds until the instrument has given that."""
    cycles: ClassVar[tuple[float, float]]
    """The shortest and longest integration, in mains cycles."""
    cycle_digits: ClassVar[int] = 6
    """The decimals to which it keeps that."""
    pulse_widths: ClassVar[tuple[float, float]]
    compliance_bits: ClassVar[int]
    overflow_bits: ClassVar[int]
    may_switch_on_to_read: ClassVar[bool] = False
    """If so, a message of its own first shows that the output is on."""

    # Headers and commands that differ by maker, or by channel.
    _source: str
    _sense: str
    _function: str
    _initiate: str
    _setting: ClassVar[type[ScpiSetting]] = ScpiSetting

    def __init__(self, driver: Driver, number: int) -> None:
        super().__init__(driver, number)
        self._meter = f"meter {number}"
        self._sourcing: Sourcing | None = None
        self._pulse: Pulse | None = None

    @property
    def source_ranges(self) -> Ranges:
        return self._rated.source

    @property
    def meter_ranges(self) -> Ranges:
        return self._rated.meter

    @property
    def _rated(self) -> Ratings:
        found = (
            rated for name, rated in self.ratings.items() if re.search(name, self.driver.model)
        )
        return next(found, None) or next(iter(self.ratings.values()))

    def voltage_range(self, span: float) -> Range:
        return self._source_range("VOLT", span)

    def current_range(self, span: float) -> Range:
        return self._source_range("CURR", span)

    def voltage_meter_range(self, span: float) -> Range:
        return self._meter_range("VOLT", span)

    def current_meter_range(self, span: float) -> Range:
        return self._meter_range("CURR", span)

    def least_compliance(self, unit: str) -> float:
        return self._rated.lowest_compliance[_FUNCTIONS[unit]]

    def source_voltage(self, setup: SourceSetup) -> None:
        self._start_sourcing("VOLT", setup)

    def source_current(self, setup: SourceSetup) -> None:
        self._start_sourcing("CURR", setup)

    def set_voltage(self, volts: float) -> None:
        self._set("VOLT", volts)

    def set_current(self, amps: float) -> None:
        self._set("CURR", amps)

    def voltage_setting(self) -> float:
        return self.driver.ask(self._level_query("V"), scpi.number)

    def current_setting(self) -> float:
        return self.driver.ask(self._level_query("A"), scpi.number)

    def read_voltage(self, setup: MeterSetup) -> Reading:
        return self._read("VOLT", setup)

    def read_current(self, setup: MeterSetup) -> Reading:
        return self._read("CURR", setup)

    def set_and_read(self, unit: str, level: float, setup: MeterSetup) -> Reading:
        self._source_range(_FUNCTIONS[unit], level)
        self._state(_FUNCTIONS[unit])
        return self._read(_FUNCTIONS[unit], setup, level)

    def check_pulse(self, base: float, volts: float, seconds: float) -> None:
        self.voltage_range(base)
        self.voltage_range(volts)
        shortest, longest = self.pulse_widths
        if not shortest <= seconds <= longest:
            raise self._cannot(
                f"time a pulse of {format_quantity(seconds, 's')}",
                f"Use {format_quantity(shortest, 's')} to {format_quantity(longest, 's')}",
            )

    def start_pulse(self, volts: float, seconds: float) -> None:
        self.check_pulse(0.0, volts, seconds)
        with self.link.lock:
            state = self._state("VOLT")
            level = Question(self._level_query("V"), scpi.number)
            (base,) = self.driver.exchange(self._is_on, level)
            self.check_pulse(base, volts, seconds)
            wide = self.voltage_range(max(state.span, abs(base), abs(volts)))

            def prepare() -> None:
                self.driver.recheck(self._limits)
                self._prepare_pulse(state, wide, volts, seconds)
                self._prepare_start()

            self.driver.attempt(prepare)
            with suppress(LinkError):  # It may have begun all the same; finish_pulse finds out.
                self._launch_pulse()
            self._pulse = Pulse(base, volts, self.link.clock.now() + seconds)

    def finish_pulse(self) -> Reading:
        pulse, state = self._pulse, self._state("VOLT")
        if pulse is None:
            raise Refused(f"{self}: no pulse is under way. Call start_pulse first.")
        self.link.clock.sleep(pulse.ends - self.link.clock.now())

        volts = math.nan

        def fetch() -> Reading:
            nonlocal volts
            volts = (fetched := self.driver.exchange(self._fetch(state))[0])[0]
            return self._reading("CURR", fetched, state.compliance)

        with self.link.lock:
            reading = self._valid_reading(fetch) if self._has_pulsed() else None
            self._pulse = None
            self.driver.attempt(lambda: self._end_pulse(state, pulse.base))
        # After an abort, the fetch gives the reading from before the pulse.
        is_old = abs(volts - pulse.base) < abs(volts - pulse.peak) - _VOLTS_NOISE
        if reading is None or (is_old and reading.flag != "compliance"):
            raise InstrumentError(
                f"{self} did not confirm its pulse, which was lost or cut short and has not been "
                "repeated. Check the cable, and the die, before another."
            )
        return reading

    def _header(self, what: str, function: Function) -> str:
        """Of a function's source `level` or `range`, its `limit`, or its meter's `cycles`."""
        source, sense = f"{self._source}:{function}", f"{self._sense}:{function}"
        return {
            "level": source,
            "range": f"{source}:RANG",
            "limit": f"{sense}:PROT",
            "cycles": f"{sense}:NPLC",
        }[what]

    def _sources(self, function: Function) -> ScpiSetting:
        return ScpiSetting(self._function, function)

    def _steady(self, function: Function) -> list[Part]:
        """For the makers whose sources have modes."""
        return [
            ScpiSetting(f"{self._source}:{function}:MODE", "FIX"),
            ScpiSetting(f"{self._source}:{function}:RANG:AUTO", False),
            # A fixed measuring range left behind could stand in the compliance's way.
            ScpiSetting(f"{self._sense}:{OTHER[function]}:RANG:AUTO", True),
        ]

    def _switch_off_first(self) -> None:
        self.link.write((off := self.how_to_switch_off().commands)[0])  # It may be in a pulse.
        self.driver.exchange(*off[1:], Check(self._output(False)))

    def _setup(self, function: Function, setup: SourceSetup) -> list[Part]:
        """The maker's settings for a steady source, sent with the output off."""
        raise NotImplementedError

    def _protection(self, function: Function, setup: SourceSetup) -> list[ScpiSetting]:
        return []

    def _meter_settings(
        self, function: Function, state: Sourcing, span: float
    ) -> list[ScpiSetting]:
        raise NotImplementedError

    def _measure(self, function: Function, wait: float) -> list[Part]:
        """Ends in the question that gives the `Fields`."""
        raise NotImplementedError

    def _fetch(self, state: Sourcing) -> Question:
        """The `Fields` of a pulse."""
        raise NotImplementedError

    def _prepare_pulse(self, state: Sourcing, wide: Range, volts: float, seconds: float) -> None:
        raise NotImplementedError

    def _prepare_start(self) -> None:
        self.driver.prepare_start()

    def _launch_pulse(self) -> None:
        self.driver.start(self._initiate)

    def _has_pulsed(self) -> bool:
        return self.driver.await_completion()

    def _end_pulse(self, state: Sourcing, base: float) -> None:
        raise NotImplementedError

    def _source_range(self, function: Function, span: float) -> Range:
        return self._smallest(self.source_ranges[function], span, _UNITS[function])

    def _meter_range(self, function: Function, span: float) -> Range:
        return self._smallest(self.meter_ranges[function], span, _UNITS[function])

    def _start_sourcing(self, function: Function, setup: SourceSetup) -> None:
        other = OTHER[function]
        chosen = self._source_range(function, setup.span)
        self._check_positive(setup.compliance, "a compliance")
        compliance = max(setup.compliance, self._rated.lowest_compliance[other])
        compliance = min(compliance, self.source_ranges[other][-1].high)
        state = Sourcing(function, abs(setup.span), compliance, None)
        self.expect(_UNITS[function], setup)
        limits = [
            self._sources(function),
            self._setting(self._header("limit", other), compliance, within=compliance * 1e-3),
            *self._protection(function, setup),
        ]

        def once() -> None:
            self._sourcing = self._pulse = state.range = None
            self.driver.forget(self._limits, self._meter)
            self._switch_off_first()
            self.driver.exchange(
                *self._setup(function, setup),
                self._level(function, 0.0, chosen),
                self._range(function, chosen),
                Group(self._limits, tuple(limits)),
            )
            state.range = chosen
            self._switch_on()
            self._sourcing = state

        self.driver.attempt(once)

    def _state(self, function: Function | None = None) -> Sourcing:
        """What is being sourced. An output that someone else set up is asked."""
        state = self._sourcing or self.driver.attempt(self._found_state)
        if function not in (None, state.function):
            wanted = "source_voltage" if function == "VOLT" else "source_current"
            raise Refused(f"{self} is sourcing the other quantity. Call {wanted} first.")
        return state

    def _found_state(self) -> Sourcing:
        function: Function = "VOLT" if self.driver.holds(self._sources("VOLT")) else "CURR"
        span, compliance = self._number("range", function), self._number("limit", OTHER[function])
        return Sourcing(function, span, abs(compliance), self._source_range(function, span))

    def _set(self, function: Function, level: float) -> None:
        self._source_range(function, level)
        state = self._state(function)

        def once() -> None:
            self.driver.recheck(self._limits)
            self._move(state, level)

        self.driver.attempt(once)

    def _move(self, state: Sourcing, level: float) -> None:
        """The range holds the level throughout: it widens before, and narrows after."""
        needed = self._source_range(state.function, max(state.span, abs(level)))
        if state.range is None:
            size = self._number("range", state.function)
            state.range = self._source_range(state.function, size)
        present = state.range
        if needed.high > present.high:
            self._set_range(state, present := needed)
        self.driver.send(self._level(state.function, level, present))
        if needed != present:
            self._set_range(state, needed)
            self.driver.send(self._level(state.function, level, needed))

    def _level(self, function: Function, level: float, on: Range) -> ScpiSetting:
        return self._setting(self._header("level", function), level, within=0.6 * on.step)

    def _level_query(self, unit: str) -> str:
        function = _FUNCTIONS[unit]
        return self._level(function, 0.0, self.source_ranges[function][0]).query

    def _set_range(self, state: Sourcing, chosen: Range) -> None:
        if state.range != chosen:
            state.range = None
            self.driver.send(self._range(state.function, chosen))
            state.range = chosen

    def _range(self, function: Function, chosen: Range) -> ScpiSetting:
        return range_setting(self._header("range", function), chosen, self._setting)

    def _number(self, what: str, function: Function) -> float:
        return self.driver.ask(self._setting(self._header(what, function), 0.0).query, scpi.number)

    @property
    def _is_on(self) -> Check:
        return Check(
            self._output(True),
            f"{self} is off, and an SMU measures or pulses only while on. "
            "Source a level first, or find out what switched it off.",
        )

    def _read(self, function: Function, setup: MeterSetup, level: float | None = None) -> Reading:
        self._meter_range(function, setup.span)
        self._check_positive(setup.integration, "an integration time")
        cycles = min(max(setup.integration * MAINS, self.cycles[0]), self.cycles[1])
        cycles = round(cycles, self.cycle_digits)

        def once() -> Reading:
            state = self._state()
            self.driver.recheck(self._limits)
            parts: list[Part] = []
            if level is not None:
                needed = self._source_range(function, max(state.span, abs(level)))
                if needed == state.range:
                    parts.append(self._level(function, level, needed))
                else:
                    self._move(state, level)
            if function == state.function:  # It is measured on the range that sources it.
                span = nominal(state.range or self.source_ranges[function][-1])
            else:
                span = min(abs(setup.span), state.compliance)
            settings = self._meter_settings(function, state, span)
            settings.append(
                self._setting(self._header("cycles", function), cycles, within=cycles / 20)
            )
            if not self.driver.is_configured(self._meter, settings):
                parts += [Group(self._meter, tuple(settings)), *self.driver.checks_of(self._limits)]
            parts.append(self._is_on)
            if self.may_switch_on_to_read:
                self.driver.exchange(*parts)
                parts = []
            (read,) = self.driver.exchange(*parts, *self._measure(function, 4 * cycles / MAINS))
            return self._reading(function, read, span)

        return self._valid_reading(once)

    def _reading(self, function: Function, read: Fields, span: float) -> Reading:
        volts, amps, status = read
        value = volts if function == "VOLT" else amps
        if math.isnan(value) or status & self.overflow_bits:
            return Reading(math.nan, self._meter_range(function, span).accuracy, "overflow")
        widest = self.meter_ranges[function][-1].high
        used = self._meter_range(function, min(max(span, abs(value)), widest))
        flag: Flag = "compliance" if status & self.compliance_bits else ""
        return Reading(value, used.accuracy, flag)


def range_setting(header: str, chosen: Range, kind: type[ScpiSetting] = ScpiSetting) -> ScpiSetting:
    """One maker reads a range back by its name, the other by its full scale."""
    return kind(header, nominal(chosen), within=0.1 * chosen.high)


def fields(reply: str) -> Fields:
    volts, amps, status = reply.split(",")
    return scpi.measured(volts), scpi.measured(amps), scpi.integer(status)
