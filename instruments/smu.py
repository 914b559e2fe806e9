"""A channel of a source-measure unit, whoever made it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar, Literal

from synbench.core.capabilities import MeterSetup, SourceSetup
from synbench.core.errors import InstrumentError, LinkError, Refused
from synbench.core.quantities import format_quantity
from synbench.core.readings import Accuracy, Flag, Range, Reading
from synbench.instruments import scpi
from synbench.instruments.channel import LevelChannel
from synbench.instruments.driver import Driver
from synbench.instruments.exchange import Check, Group, Part, Question
from synbench.instruments.scpi import ScpiSetting

Function = Literal["VOLT", "CURR"]
Ranges = Mapping[Function, tuple[Range, ...]]

OTHER: Mapping[Function, Function] = {"VOLT": "CURR", "CURR": "VOLT"}
_VOLTS_NOISE = 0.1
MAINS = 50.0
"""Taken for every grid: whole cycles stay whole at 60 Hz, and only get shorter."""

_UNITS = {"VOLT": "V", "CURR": "A"}
_FUNCTIONS: Mapping[str, Function] = {"V": "VOLT", "A": "CURR"}
_OVERRANGE = 1.05


def ranges(*rows: tuple[float, float, float, float], glitch: float = 0.0) -> tuple[Range, ...]:
    """From a data sheet's rows: range, step, and accuracy as per cent plus offset."""
    return tuple(
        Range(-size * _OVERRANGE, size * _OVERRANGE, step, Accuracy(percent / 100, offset), glitch)
        for size, step, percent, offset in rows
    )


def nominal(chosen: Range) -> float:
    return chosen.high / _OVERRANGE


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
    source_ranges: ClassVar[Ranges]
    meter_ranges: ClassVar[Ranges]
    lowest_compliance: ClassVar[Mapping[Function, float]]
    cycles: ClassVar[tuple[float, float]]
    """The shortest and longest integration, in mains cycles."""
    cycle_digits: ClassVar[int] = 6
    """The decimals to which it keeps that."""
    pulse_widths: ClassVar[tuple[float, float]]
    compliance_bits: ClassVar[int]
    overflow_bits: ClassVar[int]

    # Headers and commands that differ by maker, or by channel.
    _source: str
    _sense: str
    _function: str
    _initiate: str
    _fetch: str

    def __init__(self, driver: Driver, number: int) -> None:
        super().__init__(driver, number)
        self._meter = f"meter {number}"
        self._sourcing: Sourcing | None = None
        self._pulse: Pulse | None = None

    def voltage_range(self, span: float) -> Range:
        return self._source_range("VOLT", span)

    def current_range(self, span: float) -> Range:
        return self._source_range("CURR", span)

    def voltage_meter_range(self, span: float) -> Range:
        return self._meter_range("VOLT", span)

    def current_meter_range(self, span: float) -> Range:
        return self._meter_range("CURR", span)

    def least_compliance(self, unit: str) -> float:
        return self.lowest_compliance["VOLT" if unit == "V" else "CURR"]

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
                self.driver.prepare_start()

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
            volts = (fetched := self.driver.ask(self._fetch, fields))[0]
            return self._reading("CURR", fetched, state.compliance)

        with self.link.lock:
            reading = self._valid_reading(fetch) if self.driver.await_completion() else None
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

    def _setup(self, function: Function, setup: SourceSetup) -> list[Part]:
        """The maker's settings for a steady source, sent with the output off."""
        raise NotImplementedError

    def _protection(self, function: Function, setup: SourceSetup) -> list[ScpiSetting]:
        return []

    def _meter_settings(
        self, function: Function, state: Sourcing, span: float
    ) -> list[ScpiSetting]:
        raise NotImplementedError

    def _measure(self, wait: float) -> list[Part]:
        """Ends in the question that gives `fields`. It must not switch on an output that is off."""
        raise NotImplementedError

    def _prepare_pulse(self, state: Sourcing, wide: Range, volts: float, seconds: float) -> None:
        raise NotImplementedError

    def _launch_pulse(self) -> None:
        self.driver.start(self._initiate)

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
        compliance = max(setup.compliance, self.lowest_compliance[other])
        compliance = min(compliance, self.source_ranges[other][-1].high)
        state = Sourcing(function, abs(setup.span), compliance, None)
        self.expect(_UNITS[function], setup)
        limits = [
            ScpiSetting(self._function, function),
            ScpiSetting(f"{self._sense}:{other}:PROT", compliance, within=compliance * 1e-3),
            *self._protection(function, setup),
        ]

        def once() -> None:
            self._sourcing = self._pulse = state.range = None
            self.driver.forget(self._limits, self._meter)
            self.link.write((off := self.how_to_switch_off().commands)[0])  # It may be in a pulse.
            self.driver.exchange(*off[1:], Check(self._output(False)))
            self.driver.exchange(
                *self._setup(function, setup),
                ScpiSetting(f"{self._source}:{function}:MODE", "FIX"),
                ScpiSetting(f"{self._source}:{function}", 0.0),
                ScpiSetting(f"{self._source}:{function}:RANG:AUTO", False),
                # A fixed measuring range left behind could stand in the compliance's way.
                ScpiSetting(f"{self._sense}:{other}:RANG:AUTO", True),
                range_setting(f"{self._source}:{function}:RANG", chosen),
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
        function = self.driver.ask(f"{self._function}?", _function)
        span = self.driver.ask(f"{self._source}:{function}:RANG?", scpi.number)
        compliance = self.driver.ask(f"{self._sense}:{OTHER[function]}:PROT?", scpi.number)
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
            size = self.driver.ask(f"{self._source}:{state.function}:RANG?", scpi.number)
            state.range = self._source_range(state.function, size)
        present = state.range
        if needed.high > present.high:
            self._set_range(state, present := needed)
        self.driver.send(self._level(state.function, level, present))
        if needed != present:
            self._set_range(state, needed)
            self.driver.send(self._level(state.function, level, needed))

    def _level(self, function: Function, level: float, on: Range) -> ScpiSetting:
        return ScpiSetting(f"{self._source}:{function}", level, within=0.6 * on.step)

    def _level_query(self, unit: str) -> str:
        function = _FUNCTIONS[unit]
        return self._level(function, 0.0, self.source_ranges[function][0]).query

    def _set_range(self, state: Sourcing, chosen: Range) -> None:
        if state.range != chosen:
            state.range = None
            self.driver.send(range_setting(f"{self._source}:{state.function}:RANG", chosen))
            state.range = chosen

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
                ScpiSetting(f"{self._sense}:{function}:NPLC", cycles, within=cycles / 20)
            )
            if not self.driver.is_configured(self._meter, settings):
                parts += [Group(self._meter, tuple(settings)), *self.driver.checks_of(self._limits)]
            (read,) = self.driver.exchange(*parts, self._is_on, *self._measure(4 * cycles / MAINS))
            return self._reading(function, read, span)

        return self._valid_reading(once)

    def _reading(self, function: Function, read: tuple[float, float, int], span: float) -> Reading:
        volts, amps, status = read
        value = volts if function == "VOLT" else amps
        if math.isnan(value) or status & self.overflow_bits:
            return Reading(math.nan, self._meter_range(function, span).accuracy, "overflow")
        widest = self.meter_ranges[function][-1].high
        used = self._meter_range(function, min(max(span, abs(value)), widest))
        flag: Flag = "compliance" if status & self.compliance_bits else ""
        return Reading(value, used.accuracy, flag)


def range_setting(header: str, chosen: Range) -> ScpiSetting:
    """One maker reads a range back by its name, the other by its full scale."""
    return ScpiSetting(header, nominal(chosen), within=0.1 * chosen.high)


def fields(reply: str) -> tuple[float, float, int]:
    volts, amps, status = reply.split(",")
    return scpi.measured(volts), scpi.measured(amps), scpi.integer(status)


def _function(reply: str) -> Function:
    for function in OTHER:
        if reply == function:
            return function
    raise ValueError(reply)
