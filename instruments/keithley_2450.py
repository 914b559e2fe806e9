"""Keithley 2450 SourceMeter, in its own SCPI command set."""

import math
from typing import ClassVar

from synbench.core.capabilities import SourceSetup
from synbench.core.readings import Range
from synbench.instruments import scpi
from synbench.instruments.driver import Driver
from synbench.instruments.exchange import Part, Question, scpi_message
from synbench.instruments.keithley_smu import SwitchedPulseChannel
from synbench.instruments.link import LinkDown
from synbench.instruments.scpi import ScpiSetting
from synbench.instruments.smu import OTHER, Fields, Sourcing, range_setting
from synbench.instruments.smu_ratings import MAINS, Function, Ratings, ranges

_RATINGS = Ratings(
    source={
        "VOLT": ranges(
            (0.02, 0.5e-6, 0.1, 200e-6),
            (0.2, 5e-6, 0.015, 200e-6),
            (2, 50e-6, 0.02, 300e-6),
            (20, 500e-6, 0.015, 2.4e-3),
            (200, 5e-3, 0.015, 24e-3),
            glitch=0.25,
        ),
        "CURR": ranges(
            (1e-8, 0.5e-12, 0.1, 100e-12),
            (1e-7, 5e-12, 0.06, 150e-12),
            (1e-6, 50e-12, 0.025, 400e-12),
            (1e-5, 500e-12, 0.025, 1.5e-9),
            (1e-4, 5e-9, 0.02, 15e-9),
            (1e-3, 50e-9, 0.02, 150e-9),
            (1e-2, 500e-9, 0.02, 1.5e-6),
            (0.1, 5e-6, 0.025, 15e-6),
            (1, 50e-6, 0.067, 900e-6),
        ),
    },
    meter={
        "VOLT": ranges(
            (0.02, 10e-9, 0.1, 150e-6),
            (0.2, 100e-9, 0.012, 200e-6),
            (2, 1e-6, 0.012, 300e-6),
            (20, 10e-6, 0.015, 1e-3),
            (200, 100e-6, 0.015, 10e-3),
        ),
        "CURR": ranges(
            (1e-8, 10e-15, 0.1, 50e-12),
            (1e-7, 100e-15, 0.06, 100e-12),
            (1e-6, 1e-12, 0.025, 300e-12),
            (1e-5, 10e-12, 0.025, 700e-12),
            (1e-4, 100e-12, 0.02, 6e-9),
            (1e-3, 1e-9, 0.02, 60e-9),
            (1e-2, 10e-9, 0.02, 600e-9),
            (0.1, 100e-9, 0.025, 6e-6),
            (1, 1e-6, 0.03, 500e-6),
        ),
    },
    lowest_compliance={"VOLT": 0.02, "CURR": 1e-9},
)
_PROTECTION_LEVELS = (2, 5, 10, 20, 40, 60, 80)
_PROTECTION_TOLERANCE = 0.05
_ELEMENTS = '"defbuffer1",SOUR,READ,SOURSTAT'
_PULSE_CYCLES = 0.1
_PULSE_READING = _PULSE_CYCLES / MAINS + 3e-3
"""The reading, which the pulse lasts through, and an assumed 3 ms for the blocks around it."""


class Keithley2450Channel(SwitchedPulseChannel):
    ratings: ClassVar[dict[str, Ratings]] = {"2450": _RATINGS}
    cycles = (0.01, 10.0)
    pulse_widths = (0.02, 1e4)
    compliance_bits = 1 << 4 | 1 << 5  # Heat, limit.
    overflow_bits = 0
    may_switch_on_to_read = True

    def _header(self, what: str, function: Function) -> str:
        if what == "limit":
            return ":SOUR:VOLT:ILIM" if function == "CURR" else ":SOUR:CURR:VLIM"
        return super()._header(what, function)

    def _setup(self, function: Function, setup: SourceSetup) -> list[Part]:
        other = OTHER[function]
        return [
            self._sources(function),
            # With resistance as its function, it could take the source over.
            ScpiSetting(":SENS:FUNC", f'"{other}"'),
            ScpiSetting(f":SENS:{other}:RSEN", False),
            ScpiSetting(f":SENS:{function}:RSEN", False),
            ScpiSetting(f":SENS:{other}:RANG:AUTO", True),
            # The compliance is the highest range, and an old lowest one must not lie above it.
            range_setting(f":SENS:{other}:RANG:AUTO:LLIM", self.meter_ranges[other][0]),
            ScpiSetting(f":OUTP:{function}:SMOD", "HIMP" if setup.open_when_off else "ZERO"),
            ScpiSetting(f":SOUR:{function}:READ:BACK", False),
            ScpiSetting(f":SOUR:{function}:RANG:AUTO", False),
            ScpiSetting(":SOUR:VOLT:PROT", "NONE"),  # An old one could cap the compliance.
        ]

    def _protection(self, function: Function, setup: SourceSetup) -> list[ScpiSetting]:
        volts = setup.ceiling if function == "VOLT" else setup.compliance
        clear = (each for each in _PROTECTION_LEVELS if each * (1 - _PROTECTION_TOLERANCE) >= volts)
        return [ScpiSetting(":SOUR:VOLT:PROT", next((f"PROT{each}" for each in clear), "NONE"))]

    def _meter_settings(
        self, function: Function, state: Sourcing, span: float
    ) -> list[ScpiSetting]:
        settings = [
            *_one_reading(function, autozero=True),
            ScpiSetting(f":SOUR:{state.function}:DEL:AUTO", True),
        ]
        if function != state.function:  # A fixed range would bound the compliance.
            header = f":SENS:{function}:RANG:AUTO"
            lowest = range_setting(f"{header}:LLIM", self._meter_range(function, span))
            settings += [ScpiSetting(header, True), lowest]
        return settings

    def _measure(self, function: Function, wait: float) -> list[Part]:
        parse = _with_amps_read if function == "CURR" else _with_volts_read
        return [Question(f":READ? {_ELEMENTS}", parse, wait)]

    def _fetch(self, state: Sourcing) -> Question:
        return Question(f":FETC? {_ELEMENTS}", _with_amps_read)

    def _prepare_pulse(self, state: Sourcing, wide: Range, volts: float, seconds: float) -> None:
        self.driver.exchange(self._output(False), ScpiSetting(":OUTP:VOLT:SMOD", "ZERO"))
        self._set_range(state, wide)
        self.driver.forget(self._meter)
        # Blocks cannot be read back, and without the last the pulse has no end. So they always go
        # in one message, whose answer shows that all were taken.
        blocks = (
            ':TRIG:LOAD "Empty"',
            ":TRIG:BLOC:SOUR:STAT 1,ON",
            f":TRIG:BLOC:DEL:CONS 2,{scpi.written(seconds - _PULSE_READING)}",
            ":TRIG:BLOC:MEAS 3",
            ":TRIG:BLOC:SOUR:STAT 4,OFF",
            "*OPC?",
        )
        self.driver.exchange(
            # Autozero, autoranging or a source delay would stretch the pulse.
            *_one_reading("CURR", autozero=False),
            range_setting(":SENS:CURR:RANG", self.current_meter_range(state.compliance)),
            ScpiSetting(":SENS:CURR:NPLC", _PULSE_CYCLES),
            ScpiSetting(":SOUR:VOLT:DEL:AUTO", False),
            ScpiSetting(":SOUR:VOLT:DEL", 0),
            ScpiSetting(":SOUR:VOLT:READ:BACK", False),
            Question(scpi_message(blocks), scpi.flag),
            self._level("VOLT", volts, wide),
        )


def _one_reading(function: Function, autozero: bool) -> list[ScpiSetting]:
    return [
        ScpiSetting(":SENS:FUNC", f'"{function}"'),
        ScpiSetting(f":SENS:{function}:UNIT", "VOLT" if function == "VOLT" else "AMP"),
        ScpiSetting(f":SENS:{function}:AVER", False),
        ScpiSetting(f":SENS:{function}:REL:STAT", False),
        ScpiSetting(f":SENS:{function}:AZER", autozero),
        ScpiSetting(":SENS:COUN", 1),
        ScpiSetting(":FORM:DATA", "ASC"),
    ]


def _with_amps_read(reply: str) -> Fields:
    source, reading, status = reply.split(",")
    return scpi.measured(source), scpi.measured(reading), scpi.integer(status)


def _with_volts_read(reply: str) -> Fields:
    _, reading, status = _with_amps_read(reply)
    return reading, math.nan, status


class Keithley2450(Driver):
    name = "keithley-2450"
    title = "Keithley 2450 SMU"
    channels = 1
    identity = r"KEITHLEY.*,MODEL 2450,"
    longest_message = 500

    def connect(self) -> str:
        try:
            return super().connect()
        except LinkDown as error:
            if self.error_query not in str(error):
                raise
            raise LinkDown(
                f"{self.link} gives its name, but does not speak SCPI. Set its command set to "
                "SCPI on its panel, or send '*LANG SCPI', and restart it."
            ) from error

    def make_channel(self, number: int) -> Keithley2450Channel:
        return Keithley2450Channel(self, number)
