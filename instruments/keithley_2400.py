"""Keithley 2400 SourceMeter, over GPIB or RS-232."""

from typing import ClassVar

from synbench.core.capabilities import SourceSetup, SwitchOff
from synbench.core.readings import Range
from synbench.instruments import scpi
from synbench.instruments.driver import Driver
from synbench.instruments.exchange import Part, Question
from synbench.instruments.scpi import ScpiSetting
from synbench.instruments.smu import (
    MAINS,
    Function,
    Ranges,
    SmuChannel,
    Sourcing,
    fields,
    range_setting,
    ranges,
)

# During a pulse everything but an abort waits in a queue, and an abort leaves the output on.
_STOP = (":ABOR", ":OUTP OFF")
_PROTECTION_LEVELS = (20, 40, 60, 80, 100, 120, 160)
_PULSE_CYCLES = 0.1
_PULSE_READING = 3 * (_PULSE_CYCLES / MAINS + 185e-6) + 2e-3 + 1e-3
"""The manual's time for an autozeroed reading, which the pulse lasts through, and 1 ms to spare."""
_SETTLING = 0.003


class Keithley2400Channel(SmuChannel):
    source_ranges: ClassVar[Ranges] = {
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
    }
    meter_ranges: ClassVar[Ranges] = {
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
    }
    lowest_compliance: ClassVar[dict[Function, float]] = {"VOLT": 0.2e-3, "CURR": 1e-9}
    cycles = (0.01, 10.0)
    cycle_digits = 2
    pulse_widths = (0.02, 999.0)
    compliance_bits = 1 << 3 | 1 << 4 | 1 << 16  # Compliance, overvoltage, range compliance.
    overflow_bits = 1

    _source, _sense, _function = ":SOUR", ":SENS", ":SOUR:FUNC"
    _initiate, _fetch = ":INIT", ":FETC?"

    def how_to_switch_off(self) -> SwitchOff:
        commands = (*_STOP, ":SOUR:VOLT 0", ":SOUR:CLE:AUTO OFF")
        return SwitchOff(commands, ":OUTP?", ("0",), settle=0.01)

    def check_pulse(self, base: float, volts: float, seconds: float) -> None:
        super().check_pulse(base, volts, seconds)
        if base != 0:
            raise self._cannot(
                f"pulse from {base:g} V, since it ends a pulse by switching off",
                "Start from 0 V, or use a B2900",
            )

    def _output(self, on: bool) -> ScpiSetting:
        return ScpiSetting(":OUTP", on)

    def _setup(self, function: Function, setup: SourceSetup) -> list[Part]:
        self.link.after_clear = ()
        return [
            ScpiSetting(":OUTP:SMOD", "HIMP" if setup.open_when_off else "ZERO"),
            ScpiSetting(":SYST:RSEN", False),
            # One function at a time, so that a leftover ohms reading cannot take the source over.
            ScpiSetting(":SENS:FUNC:CONC", False),
            ScpiSetting(self._function, function),
        ]

    def _protection(self, function: Function, setup: SourceSetup) -> list[ScpiSetting]:
        volts = setup.ceiling if function == "VOLT" else setup.compliance
        level = next((level for level in _PROTECTION_LEVELS if level >= volts), 210)
        return [ScpiSetting(":SOUR:VOLT:PROT", level)]

    def _meter_settings(
        self, function: Function, state: Sourcing, span: float
    ) -> list[ScpiSetting]:
        settings = [ScpiSetting(":SOUR:CLE:AUTO", False), *_one_reading(function, _SETTLING)]
        if function != state.function:
            # A fixed range below the compliance would clamp the output in its place.
            settings.append(ScpiSetting(f":SENS:{function}:RANG:AUTO", True))
        return settings

    def _measure(self, wait: float) -> list[Part]:
        return [Question(":READ?", fields, wait)]  # :MEAS? would reset the compliance.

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

    def _launch_pulse(self) -> None:
        self.link.after_clear = _STOP
        super()._launch_pulse()

    def _end_pulse(self, state: Sourcing, base: float) -> None:
        self.link.write(":ABOR")
        self.driver.exchange(self._output(False), ScpiSetting(":SOUR:CLE:AUTO", False))
        self.link.after_clear = ()
        self._move(state, base)
        self._switch_on()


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
    identity = r"KEITHLEY.*,MODEL 2400,"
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
