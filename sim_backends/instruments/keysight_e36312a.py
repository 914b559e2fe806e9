"""Keysight E36312A triple supply."""

import itertools
import math
from collections.abc import Sequence

from synbench.core.readings import Accuracy
from synbench.sim_backends.instruments.base import SimulatedInstrument
from synbench.sim_backends.instruments.process import Process, Steps
from synbench.sim_backends.instruments.supply import AMPS, VOLTS, Rail, Rating
from synbench.sim_backends.scpi import Reply, Wait, command, setting
from synbench.sim_backends.scpi_syntax import Argument, ScpiError
from synbench.sim_backends.scpi_values import (
    BOOLEAN,
    TEXT,
    Choice,
    Dialect,
    Many,
    Number,
    channel_list,
)

_AMMETER = Accuracy(0.0025, 80e-6)  # Of the low range, where a chip's supply current lies.
_SIX_VOLTS = Rating(
    6.18, 0.002, 5.15, 5.0, 0.5, 6.6, 1e-3, Accuracy(3e-4, 2e-3), Accuracy(4e-4, 2e-3), _AMMETER
)
_TWENTY_FIVE_VOLTS = Rating(
    25.75, 0.001, 1.03, 1.0, 0.5, 27.5, 1e-3, Accuracy(3e-4, 5e-3), Accuracy(4e-4, 5e-3), _AMMETER
)
_READING_TIME = 0.02
_MODE = Choice("FIXed STEP LIST")
_OUTPUT = Choice("CH1 CH2 CH3 P6V=CH1 P25V=CH2 N25V=CH3")


class _Output(Rail):
    instrument: "KeysightE36312A"

    ocp_delay = setting("[SOURce]:CURRent:PROTection:DELay[:TIME]", Number(0, 3600), 0.05)
    volts_mode = setting("[SOURce]:VOLTage:MODE", _MODE, "FIX")
    amps_mode = setting("[SOURce]:CURRent:MODE", _MODE, "FIX")
    step_volts = setting("[SOURce]:VOLTage[:LEVel]:TRIGgered[:AMPLitude]", VOLTS, 0.0)
    step_amps = setting(
        "[SOURce]:CURRent[:LEVel]:TRIGgered[:AMPLitude]", AMPS, lambda rail: rail.rating.least_amps
    )
    sense = setting("[SOURce]:VOLTage:SENSe[:SOURce]", Choice("INTernal EXTernal"), "INT")
    list_volts = setting("[SOURce]:LIST:VOLTage[:LEVel]", Many(VOLTS, 100), (0.0,))
    list_amps = setting(
        "[SOURce]:LIST:CURRent[:LEVel]", Many(AMPS, 100), lambda rail: (rail.rating.least_amps,)
    )
    dwells = setting("[SOURce]:LIST:DWELl", Many(Number(0.01, 3600), 100), (0.01,))
    repeats = setting("[SOURce]:LIST:COUNt", Number(1, 9999, whole=True, infinite=True), 1.0)
    pace = setting("[SOURce]:LIST:STEP", Choice("AUTO ONCE"), "AUTO")
    keeps_last = setting("[SOURce]:LIST:TERMinate:LAST", BOOLEAN, False)
    source = setting("TRIGger[:SEQuence]:SOURce", Choice("BUS IMMediate EXTernal"), "BUS")
    delay = setting("TRIGger[:SEQuence]:DELay", Number(0, 3600), 0.0)

    def __init__(self, instrument: SimulatedInstrument, number: int, rating: Rating) -> None:
        super().__init__(instrument, number, rating)
        self._ocp_timer = Process(instrument)

    def set_on(self, on: bool) -> None:
        coupled = [
            output
            for output in self.instrument.outputs
            if {"ALL", f"CH{output.number}"} & set(self.instrument.coupled)
        ]
        for output in coupled if self in coupled else [self]:
            output.on = on
            output.changed()

    def set_volts(self, volts: float) -> None:
        tracks = self.instrument.tracking and self.number > 1
        for output in self.instrument.outputs[1:] if tracks else [self]:
            output.volts = volts
            output.changed()

    def protect(self, volts: float, amps: float) -> None:
        self.over_voltage |= volts > self.ovp
        if self.limiting and self.ocp_armed and not self._ocp_timer.running:
            self._ocp_timer.delay(self.ocp_delay, self._trip)

    def _trip(self) -> None:
        self.over_current |= self.limiting and self.ocp_armed
        self.changed()

    @command("OUTPut:PROTection:CLEar")
    def clear_trips(self) -> None:
        self.over_voltage = self.over_current = False
        self.changed()

    @command("[SOURce]:VOLTage:PROTection:CLEar")
    def clear_over_voltage(self) -> None:
        self.over_voltage = False
        self.changed()

    @command("[SOURce]:CURRent:PROTection:CLEar")
    def clear_over_current(self) -> None:
        self.over_current = False
        self.changed()

    @command("STATus:QUEStionable:INSTrument:ISUMmary#:CONDition?")
    def condition(self) -> int:
        self.changed()
        if self.over_voltage or self.over_current:
            return 3
        return 0 if not self.on else 1 if self.limiting else 2

    @command("MEASure[:SCALar][:VOLTage][:DC]?")
    def measure_volts(self) -> Reply:
        return self._measure("V")

    @command("MEASure[:SCALar]:CURRent[:DC]?")
    def measure_amps(self) -> Reply:
        return self._measure("A")

    def _measure(self, unit: str) -> Reply:
        timer = Process(self.instrument)
        timer.delay(_READING_TIME, lambda: None)
        return Wait(
            lambda: not timer.running, lambda: self.dialect.spell(round(self.reading(unit), 6))
        )

    @command("INITiate[:IMMediate]")
    def initiate(self) -> None:
        if self.program.running:
            raise ScpiError(-213)
        volts = self.list_volts if self.volts_mode == "LIST" else (self.volts,)
        amps = self.list_amps if self.amps_mode == "LIST" else (self.amps,)
        lengths = {len(volts), len(amps), len(self.dwells)}
        if len(lengths - {1}) > 1:
            raise ScpiError(-221, "list lengths are not equivalent")
        rows = zip(*map(itertools.cycle, (volts, amps, self.dwells)), strict=True)
        self.program.start(self._play(list(itertools.islice(rows, max(lengths)))))

    def _play(self, rows: list[tuple[float, ...]]) -> Steps:
        if self.source != "IMM":
            yield math.inf
        if self.delay:
            yield self.delay
        self.volts = self.step_volts if self.volts_mode == "STEP" else self.volts
        self.amps = self.step_amps if self.amps_mode == "STEP" else self.amps
        done = 0
        while "LIST" in (self.volts_mode, self.amps_mode) and done < self.repeats * len(rows):
            if done and self.pace == "ONCE" and self.source != "IMM":
                yield math.inf
            volts, amps, dwell = rows[done % len(rows)]
            self.programmed = volts, amps
            self.changed()
            yield dwell
            done += 1
        if self.keeps_last and self.programmed:
            self.volts, self.amps = self.programmed
        self.programmed = None
        self.changed()

    @command("ABORt")
    def abort(self) -> None:
        self.program.cancel()
        self.programmed = None
        self.changed()


class KeysightE36312A(SimulatedInstrument):
    name = "keysight-e36312a"
    identity = "Keysight Technologies,E36312A,MY5{},2.1.0-1.0.4-1.12"
    dialect = Dialect("+.8E")

    selected = setting("INSTrument:NSELect", Number(1, 3, whole=True), 1.0)
    selected_name = setting("INSTrument[:SELect]", _OUTPUT, "CH1")
    pairing = setting("OUTPut:PAIR", Choice("OFF"), "OFF")
    tracking = setting("OUTPut:TRACk[:STATe]", BOOLEAN, False)
    coupled = setting(
        "OUTPut[:STATe]:COUPle:CHANnel", Many(Choice("ALL NONE CH1 CH2 CH3"), 3), ("NONE",)
    )
    display = setting("DISPlay[:WINDow][:STATe]", BOOLEAN, True)
    text = setting("DISPlay[:WINDow]:TEXT[:DATA]", TEXT, "")

    def build(self) -> None:
        ratings = (_SIX_VOLTS, _TWENTY_FIVE_VOLTS, _TWENTY_FIVE_VOLTS)
        self.outputs = [_Output(self, n, rating) for n, rating in enumerate(ratings, 1)]

    def address(
        self, suffix: int | None, arguments: tuple[Argument, ...]
    ) -> tuple[Sequence[int], tuple[Argument, ...]]:
        if arguments and (numbers := channel_list(arguments[-1], 3)):
            return numbers, arguments[:-1]
        if arguments and arguments[-1][:4].upper() in ("CH1", "CH2", "CH3"):
            return (int(arguments[-1][2:]),), arguments[:-1]
        return (suffix or int(self.selected),), arguments

    def is_idle(self) -> bool:
        return not any(output.program.running for output in self.outputs)

    def set_coupled(self, channels: tuple[str, ...]) -> None:
        """Assumed from the N6700, where it switches every output off, even to the same value."""
        self.coupled = channels
        for output in self.outputs:
            output.on = False
            output.changed()

    def set_selected_name(self, name: str) -> None:
        self.selected = int(name[2])

    def get_selected_name(self) -> str:
        return f"CH{self.selected:.0f}"

    @command("APPLy", _OUTPUT, TEXT, TEXT, optional=2)
    def apply(self, name: str, volts: str | None = None, amps: str | None = None) -> None:
        output = self.outputs[int(name[2]) - 1]
        output.volts, output.amps = (
            output.volts if volts is None else VOLTS.parse(volts, output),
            output.amps if amps is None else AMPS.parse(amps, output),
        )
        self.selected = output.number
        output.changed()

    @command("APPLy?", _OUTPUT, optional=1)
    def applied(self, name: str = "") -> str:
        output = self.outputs[int(name[2:] or self.selected) - 1]
        return f'"{output.volts:.6f},{output.amps:.6f}"'

    @command("*TRG")
    def trigger(self) -> None:
        waiting = [out for out in self.outputs if out.program.paused and out.source == "BUS"]
        if not waiting:
            raise ScpiError(-211)
        for output in waiting:
            output.program.resume()

    @command("SYSTem:BEEPer[:IMMediate]|SYSTem:LOCal|SYSTem:REMote|STATus:PRESet")
    def front_panel(self) -> None:
        """Changes nothing at the terminals."""
