"""Keithley 2450 SourceMeter in its SCPI command set, with one buffer and four kinds of block."""

import math
from collections.abc import Callable
from contextlib import closing

from synbench.sim_backends.board import Drive
from synbench.sim_backends.instruments.base import SimulatedInstrument
from synbench.sim_backends.instruments.process import Steps
from synbench.sim_backends.instruments.smu import Function, SmuChannel, ranges
from synbench.sim_backends.scpi import Reply, Wait, command, setting
from synbench.sim_backends.scpi_syntax import ScpiError
from synbench.sim_backends.scpi_values import BOOLEAN, Choice, Dialect, Many, Number

_BLOCK = Number(1, 63, whole=True)
_BLOCK_TIME = 0.5e-3  # Assumed, as is the automatic delay.
_AUTO_DELAY = 1e-3
_BUFFER = Choice("DEFBUFFER1", quoted=True)
_ELEMENTS = Many(Choice("READing SOURce SOURSTATus RELative"), 14)
_PROTECTIONS = " ".join(f"PROT{volts}" for volts in (2, 5, 10, *range(20, 200, 20)))


class _Function(Function):
    implied = "SENSe#"
    channel: "_Channel"

    cycles = setting("SENSe#:{}[:DC]:NPLCycles", Number(0.01, 10), 1.0)
    autozero = setting("SENSe#:{}[:DC]:AZERo[:STATe]", BOOLEAN, True)
    averages = setting("SENSe#:{}[:DC]:AVERage[:STATe]", BOOLEAN, False)
    relative = setting("SENSe#:{}[:DC]:RELative:STATe", BOOLEAN, False)
    four_wire = setting("SENSe#:{}[:DC]:RSENse", BOOLEAN, False)
    delay = setting("SOURce#:{}:DELay", Number(0, 10_000), 0.0)
    auto_delay = setting("SOURce#:{}:DELay:AUTO", BOOLEAN, True)
    reads_back = setting("SOURce#:{}:READ:BACK", BOOLEAN, True)
    off_mode = setting("OUTPut#:{}:SMODe", Choice("NORMal HIMPedance ZERO GUARd"), "NORM")

    def reset(self) -> None:
        super().reset()
        self.meter_floor = self.ranges[0].nominal

    def set_delay(self, seconds: float) -> None:
        self.delay, self.auto_delay = seconds, False

    def set_source_span(self, span: float) -> None:
        if abs(self.level) > self.fit(span).top:
            raise ScpiError(-221, "the level does not fit that range")
        super().set_source_span(span)

    def set_limit(self, limit: float) -> None:
        if not self.meter_auto and limit < self.fit(self.meter_span).nominal * 0.999e-3:
            raise ScpiError(-222)
        self.limit = limit


class _Volts(_Function):
    node, unit = "VOLTage", "V"
    least_limit, default_limit, default_range = 0.02, 21.0, 0.02
    ranges = ranges(
        (0.02, 0.5e-6, 0.1, 200e-6, 6e-6, 10e-9, 0.1, 150e-6),
        (0.2, 5e-6, 0.015, 200e-6, 6e-6, 100e-9, 0.012, 200e-6),
        (2, 50e-6, 0.02, 300e-6, 60e-6, 1e-6, 0.012, 300e-6),
        (20, 500e-6, 0.015, 2.4e-3, 600e-6, 10e-6, 0.015, 1e-3),
        (200, 5e-3, 0.015, 24e-3, 6e-3, 100e-6, 0.015, 10e-3),
    )
    limit = setting("SOURce#:CURRent:VLIMit[:LEVel]", Number(0.02, 210), 21.0)
    shown_as = setting("SENSe#:VOLTage[:DC]:UNIT", Choice("VOLT"), "VOLT")

    @command("SOURce#:CURRent:VLIMit[:LEVel]:TRIPped?")
    def tripped(self) -> bool:
        return super().tripped()


class _Amps(_Function):
    node, unit = "CURRent", "A"
    least_limit, default_limit, default_range = 1e-9, 105e-6, 1e-8
    ranges = ranges(
        (1e-8, 0.5e-12, 0.1, 100e-12, 3e-12, 10e-15, 0.1, 50e-12),
        (1e-7, 5e-12, 0.06, 150e-12, 3e-12, 100e-15, 0.06, 100e-12),
        (1e-6, 50e-12, 0.025, 400e-12, 30e-12, 1e-12, 0.025, 300e-12),
        (1e-5, 500e-12, 0.025, 1.5e-9, 240e-12, 10e-12, 0.025, 700e-12),
        (1e-4, 5e-9, 0.02, 15e-9, 2.4e-9, 100e-12, 0.02, 6e-9),
        (1e-3, 50e-9, 0.02, 150e-9, 30e-9, 1e-9, 0.02, 60e-9),
        (1e-2, 500e-9, 0.02, 1.5e-6, 240e-9, 10e-9, 0.02, 600e-9),
        (0.1, 5e-6, 0.025, 15e-6, 600e-9, 100e-9, 0.025, 6e-6),
        (1, 50e-6, 0.067, 900e-6, 18e-6, 1e-6, 0.03, 500e-6),
    )
    limit = setting("SOURce#:VOLTage:ILIMit[:LEVel]", Number(1e-9, 1.05), 105e-6)
    shown_as = setting("SENSe#:CURRent[:DC]:UNIT", Choice("AMP"), "AMP")

    @command("SOURce#:VOLTage:ILIMit[:LEVel]:TRIPped?")
    def tripped(self) -> bool:
        return super().tripped()


class _Channel(SmuChannel):
    implied = "SENSe#"
    volts: _Function
    amps: _Function

    count = setting("SENSe#:COUNt", Number(1, 1, whole=True), 1.0)
    terminals = setting("ROUTe:TERMinals", Choice("FRONt REAR"), "FRON")
    protection = setting(
        "SOURce#:VOLTage:PROTection[:LEVel]", Choice(f"{_PROTECTIONS} NONE"), "NONE"
    )

    def reset(self) -> None:
        super().reset()
        self._blocks: dict[int, Callable[[], Steps]] = {}
        self._last: dict[str, float] = {}

    @property
    def _source(self) -> _Function:
        return self.volts if self.function == "VOLT" else self.amps

    def changed(self) -> None:
        if self.on:
            most = float(self.protection.removeprefix("PROT").replace("NONE", "inf"))
            level = self._source.output(min(max(self.level, -most), most), self.source_range())
            self.terminal.drive(Drive(self._source.unit, level, limit=self.compliance()))
        else:
            self.terminal.drive(None if self._source.off_mode == "HIMP" else Drive("V", 0.0))

    def compliance(self) -> float:
        meter = self.limited
        return min(meter.limit, math.inf if meter.meter_auto else meter.fit(meter.meter_span).top)

    def measure_also(self, functions: tuple[str, ...]) -> None:
        if len(functions) > 1:
            raise ScpiError(-108)
        self.measured = set(functions)

    def measured_functions(self) -> str:
        return super().measured_functions().replace("VOLT", "VOLT:DC").replace("CURR", "CURR:DC")

    @command("TRIGger:LOAD", Choice("EMPTY", quoted=True))
    def load(self, template: str) -> None:
        self._blocks = {}

    @command("TRIGger:BLOCk:SOURce:STATe", _BLOCK, BOOLEAN)
    def add_switch(self, number: float, on: bool) -> None:
        def switch() -> Steps:
            self.on = on
            self.changed()
            yield (_AUTO_DELAY if self._source.auto_delay else self._source.delay) * on

        self._add(number, switch)

    @command("TRIGger:BLOCk:DELay:CONStant", _BLOCK, Number(0, 10_000))
    def add_delay(self, number: float, seconds: float) -> None:
        def wait() -> Steps:
            yield seconds

        self._add(number, wait)

    @command("TRIGger:BLOCk:MEASure|TRIGger:BLOCk:MDIGitize", _BLOCK, _BUFFER, optional=1)
    def add_reading(self, number: float, buffer: str = "") -> None:
        self._add(number, self._measure)

    def _add(self, number: float, block: Callable[[], Steps]) -> None:
        if self.run.running or number > len(self._blocks) + 1:
            raise ScpiError(-221)
        self._blocks[int(number)] = block

    @command("INITiate[:IMMediate]")
    def initiate(self) -> None:
        def play() -> Steps:
            for number in sorted(self._blocks):
                yield _BLOCK_TIME
                yield from self._blocks[number]()

        if self.run.running:
            raise ScpiError(-213)
        self.run.start(play())

    @command("ABORt")
    def abort(self) -> None:
        """The output stays as it is."""
        self.run.cancel()

    @command("READ?|MEASure?", _BUFFER, _ELEMENTS, optional=2)
    def read(self, buffer: str = "", elements: tuple[str, ...] = ("READ",)) -> Reply:
        """No source says whether it switches the output on, and this is the harder case."""
        if self.run.running:
            raise ScpiError(-213)
        self.on = True
        self.changed()
        self.run.start(self._measure(_AUTO_DELAY))
        return Wait(lambda: not self.run.running, lambda: self.fetch(buffer, elements))

    @command("FETCh?", _BUFFER, _ELEMENTS, optional=2)
    def fetch(self, buffer: str = "", elements: tuple[str, ...] = ("READ",)) -> str:
        if not self._last:
            raise ScpiError(-230)
        spell = self.dialect.spell
        return ",".join(spell(self._last[each], ".0f" * (each == "SOURSTAT")) for each in elements)

    def _measure(self, delay: float = 0.0) -> Steps:
        meter = self.volts if self.measured == {"VOLT"} else self.amps
        aperture = meter.cycles / self.mains
        yield delay + aperture * self._source.reads_back
        with closing(self.terminal.record(self.limited.unit)) as load:
            yield aperture
        sample, clamped = self.sample(load.mean(), meter.cycles)
        readings = {"VOLT": sample.volts, "CURR": sample.amps, "RES": sample.ohms}
        applied = self.terminal.applied.level if self.terminal.applied else 0.0
        read_back = self._source.read(applied, self.source_range(), meter.cycles)
        self._last = {
            "READ": readings[min(self.measured)],
            "SOUR": read_back if self._source.reads_back else self.level,
            "SOURSTAT": clamped << 5 | self.on << 7,
            "REL": self.instrument.now,
        }
        yield 2 * aperture * meter.autozero


class Keithley2450(SimulatedInstrument):
    name = "keithley-2450"
    identity = "KEITHLEY INSTRUMENTS,MODEL 2450,0{},1.7.12b"
    dialect = Dialect(".6E", "d", takes_units=False)

    data_format = setting("FORMat[:DATA]", Choice("ASCii"), "ASC")
    language = setting("*LANG", Choice("SCPI"), "SCPI")

    def build(self) -> None:
        self.channel = _Channel(self, 1)
        self.channel.volts, self.channel.amps = _Volts(self.channel), _Amps(self.channel)

    def is_idle(self) -> bool:
        return not self.channel.run.running

    def next_error(self) -> str:
        """Its text ends in the event's kind and time."""
        entry = super().next_error().removesuffix('"')
        return entry + (';0;0 0"' if entry.startswith("0") else ';1;2000/01/01 00:00:00.000"')

    @command("STATus:PRESet|STATus:CLEar")
    def preset_status(self) -> None:
        """Its filters are not simulated."""
