"""Keithley 2400, 2401 and 2410 SourceMeters, over GPIB or RS-232."""

from dataclasses import replace
from typing import ClassVar

from synbench.core.capabilities import SourceSetup
from synbench.core.readings import Range
from synbench.instruments import scpi
from synbench.instruments.driver import Driver
from synbench.instruments.exchange import Part, Question
from synbench.instruments.keithley_smu import SwitchedPulseChannel
from synbench.instruments.scpi import ScpiSetting
from synbench.instruments.smu import Sourcing, fields, range_setting
from synbench.instruments.smu_ratings import MAINS, Function, Ranges, Ratings, ranges

_2400 = Ratings(
    source={
        "VOLT": ranges(
            (0.2, 5e-6, 0.02, 600e-6),
            (2, 50e-6, 0.02, 600e-6),
            (20, 500e-6, 0.02, 2.4e-3),
            (200, 5e-3, 0.02, 24e-3),
        ),
        "CURR": ranges(
            (1e-6, 50e-12, 0.035, 600e-12),
            (1e-5, 500e-12, 0.033, 2e-9),
            (1e-4, 5e-9, 0.031, 20e-9),
            (1e-3, 50e-9, 0.034, 200e-9),
            (1e-2, 500e-9, 0.045, 2e-6),
            (0.1, 5e-6, 0.066, 20e-6),
            (1, 50e-6, 0.27, 900e-6),
        ),
    },
    meter={
        "VOLT": ranges(
            (0.2, 1e-6, 0.012, 300e-6),
            (2, 10e-6, 0.012, 300e-6),
            (20, 100e-6, 0.015, 1.5e-3),
            (200, 1e-3, 0.015, 10e-3),
        ),
        "CURR": ranges(
            (1e-6, 10e-12, 0.029, 300e-12),
            (1e-5, 100e-12, 0.027, 700e-12),
            (1e-4, 1e-9, 0.025, 6e-9),
            (1e-3, 10e-9, 0.027, 60e-9),
            (1e-2, 100e-9, 0.035, 600e-9),
            (0.1, 1e-6, 0.055, 6e-6),
            (1, 10e-6, 0.22, 570e-6),
        ),
    },
    lowest_compliance={"VOLT": 0.2e-3, "CURR": 1e-9},
)


def _up_to_20_volts(of: Ranges, milliamps: tuple[Range, ...] = ()) -> Ranges:
    """`milliamps` takes the place of the 10 mA range."""
    amps = of["CURR"]
    return {"VOLT": of["VOLT"][:3], "CURR": amps[:4] + (milliamps or amps[4:5]) + amps[5:]}


_2401 = replace(_2400, source=_up_to_20_volts(_2400.source), meter=_up_to_20_volts(_2400.meter))
# Its next range is 1000 V, which has no place near a chip.
_2410 = replace(
    _2400,
    source=_up_to_20_volts(_2400.source, ranges((0.02, 500e-9, 0.045, 4e-6))),
    meter=_up_to_20_volts(_2400.meter, ranges((0.02, 100e-9, 0.035, 1.2e-6))),
)
_PROTECTION_LEVELS = (20, 40, 60, 80, 100, 120, 160)
_PULSE_CYCLES = 0.1
_PULSE_READING = 3 * (_PULSE_CYCLES / MAINS + 185e-6) + 2e-3 + 1e-3
"""The manual's time for an autozeroed reading, which the pulse lasts through, and 1 ms to spare."""
_SETTLING = 0.003


class Keithley2400Channel(SwitchedPulseChannel):
    ratings: ClassVar[dict[str, Ratings]] = {"2400": _2400, "2401": _2401, "2410": _2410}
    cycles = (0.01, 10.0)
    cycle_digits = 2
    pulse_widths = (0.02, 999.0)
    compliance_bits = 1 << 3 | 1 << 4 | 1 << 16  # Compliance, overvoltage, range compliance.
    overflow_bits = 1

    _after_a_pulse = (ScpiSetting(":SOUR:CLE:AUTO", False),)

    def _setup(self, function: Function, setup: SourceSetup) -> list[Part]:
        return [
            ScpiSetting(":OUTP:SMOD", "HIMP" if setup.open_when_off else "ZERO"),
            ScpiSetting(":SYST:RSEN", False),
            # One function at a time, so that a leftover ohms reading cannot take the source over.
            ScpiSetting(":SENS:FUNC:CONC", False),
            self._sources(function),
            *self._steady(function),
        ]

    def _protection(self, function: Function, setup: SourceSetup) -> list[ScpiSetting]:
        volts = setup.ceiling if function == "VOLT" else setup.compliance
        level = next((level for level in _PROTECTION_LEVELS if level >= volts), 210)
        if self._rated is not _2400 and level > _PROTECTION_LEVELS[0]:
            return []  # The siblings' higher levels differ, and lie beyond their ranges here.
        return [ScpiSetting(":SOUR:VOLT:PROT", level)]

    def _meter_settings(
        self, function: Function, state: Sourcing, span: float
    ) -> list[ScpiSetting]:
        settings = [ScpiSetting(":SOUR:CLE:AUTO", False), *_one_reading(function, _SETTLING)]
        if function != state.function:
            # A fixed range below the compliance would clamp the output in its place.
            settings.append(ScpiSetting(f":SENS:{function}:RANG:AUTO", True))
        return settings

    def _measure(self, function: Function, wait: float) -> list[Part]:
        return [Question(":READ?", fields, wait)]  # :MEAS? would reset the compliance.

    def _fetch(self, state: Sourcing) -> Question:
        return Question(":FETC?", fields)

    def _prepare_pulse(self, state: Sourcing, wide: Range, volts: float, seconds: float) -> None:
        self.driver.exchange(self._output(False), ScpiSetting(":OUTP:SMOD", "ZERO"))
        self._set_range(state, wide)
        settings = [
            *_one_reading("CURR", seconds - _PULSE_READING),
            # Autoranging would stretch the pulse.
            range_setting(":SENS:CURR:RANG", self.current_meter_range(state.compliance)),
            ScpiSetting(":SENS:CURR:NPLC", _PULSE_CYCLES),
            ScpiSetting(":SOUR:CLE:AUTO", True),
        ]
        self.driver.forget(self._meter)
        self.driver.exchange(*settings, ScpiSetting(":SOUR:VOLT", volts, within=wide.step))


def _one_reading(function: Function, delay: float) -> list[ScpiSetting]:
    return [
        ScpiSetting(":SENS:FUNC:CONC", False),
        ScpiSetting(":SENS:FUNC", f'"{function}"'),
        ScpiSetting(":SENS:AVER", False),
        ScpiSetting(":SYST:AZER:STAT", True),
        ScpiSetting(":FORM:DATA", "ASC"),
        ScpiSetting(":FORM:ELEM", "VOLT,CURR,STAT"),
        ScpiSetting(":ARM:SOUR", "IMM"),
        ScpiSetting(":ARM:COUN", 1),
        ScpiSetting(":TRIG:SOUR", "IMM"),
        ScpiSetting(":TRIG:COUN", 1),
        ScpiSetting(":TRIG:DEL", 0),
        ScpiSetting(":SOUR:DEL:AUTO", False),
        ScpiSetting(":SOUR:DEL", delay, within=1e-4),
    ]


class Keithley2400(Driver):
    name = "keithley-2400"
    title = "Keithley 2400 SMU"
    channels = 1
    identity = r"KEITHLEY.*,MODEL 24(00|01|10),"
    longest_message = 250  # Kept short for its serial port, which may have no flow control.

    def connect(self) -> str:
        clears = self.link.clears
        reply = super().connect()
        if self.link.clears != clears and self.ask(":SOUR:CLE:AUTO?", scpi.flag):
            self.link.note("it may have been in a pulse, which a clear leaves on; switching off")
            self.send(ScpiSetting(":OUTP", False))
        return reply

    def make_channel(self, number: int) -> Keithley2400Channel:
        return Keithley2400Channel(self, number)
