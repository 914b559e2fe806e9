"""Keysight 33522B two-channel waveform generator."""

import re
from dataclasses import replace

import numpy as np

from synbench.core.readings import Accuracy
from synbench.sim_backends.instruments.base import SimulatedInstrument
from synbench.sim_backends.instruments.generator import (
    AMPLITUDE,
    LEVEL,
    PHASE,
    GeneratorChannel,
)
from synbench.sim_backends.instruments.waveform import BUILT_IN_ARB, Arb
from synbench.sim_backends.scpi import command, setting
from synbench.sim_backends.scpi_syntax import Argument, ScpiError
from synbench.sim_backends.scpi_values import BOOLEAN, RAW, TEXT, Choice, Dialect, Many, Number

_MEMORY = 1_000_000
_BUILT_IN = r"INT:\BUILTIN\EXP_RISE.ARB"
_SHORTER = "+.13E"
_LEVEL = replace(LEVEL, form=_SHORTER)
_POINTS = Many(RAW, 65_536)


class _Channel(GeneratorChannel):
    instrument: "Keysight33500B"
    accuracy = Accuracy(0.01, 2e-3)
    shortest_period = 1 / 30e6
    default_swing = 0.2

    function = setting(
        "[SOURce#]:FUNCtion",
        Choice("SINusoid SQUare TRIangle RAMP PULSe PRBS NOISe ARBitrary DC"),
        "SIN",
    )
    frequency_mode = setting("[SOURce#]:FREQuency:MODE", Choice("CW FIXed=CW"), "CW")
    holds = setting("[SOURce#]:FUNCtion:PULSe:HOLD", Choice("WIDTh DCYCle"), "WIDT")
    amplitude = setting("[SOURce#]:VOLTage", replace(AMPLITUDE, form=_SHORTER), 0.1)
    offset = setting("[SOURce#]:VOLTage:OFFSet", _LEVEL, 0.0)
    phase = setting("[SOURce#]:PHASe", replace(PHASE, form=_SHORTER), 0.0)
    ceiling = setting("[SOURce#]:VOLTage:LIMit:HIGH", _LEVEL, 5.0)
    floor = setting("[SOURce#]:VOLTage:LIMit:LOW", _LEVEL, -5.0)
    limited = setting("[SOURce#]:VOLTage:LIMit:STATe", BOOLEAN, False)
    output_mode = setting("OUTPut#:MODE", Choice("NORMal"), "NORM")
    burst_mode = setting("[SOURce#]:BURSt:MODE", Choice("TRIGgered GATed"), "TRIG")
    count = setting(
        "[SOURce#]:BURSt:NCYCles",
        Number(1, 1e8, whole=True, clamps=True, infinite=True, form="+.15E"),
        1.0,
    )
    source = setting("TRIGger#:SOURce", Choice("IMMediate EXTernal TIMer BUS"), "IMM")
    slope = setting("TRIGger#:SLOPe", Choice("POSitive NEGative"), "POS")
    delay = setting("TRIGger#:DELay", Number(0, 1000, clamps=True), 0.0)
    timer = setting("TRIGger#:TIMer", Number(1e-6, 8000, clamps=True), 1.0)
    triggers = setting("TRIGger#:COUNt", Number(1, 1e6, True, clamps=True, form="+.15E"), 1.0)
    arb_name = setting("[SOURce#]:FUNCtion:ARBitrary", TEXT, _BUILT_IN)
    sample_rate = setting(
        "[SOURce#]:FUNCtion:ARBitrary:SRATe",
        Number(1e-6, lambda c: 62.5e6 if c.arb_filter == "OFF" else 250e6, clamps=True),
        40e3,
    )
    arb_filter = setting("[SOURce#]:FUNCtion:ARBitrary:FILTer", Choice("NORMal STEP OFF"), "STEP")
    advance = setting("[SOURce#]:FUNCtion:ARBitrary:ADVance", Choice("SRATe"), "SRAT")

    def reset(self) -> None:
        super().reset()
        self.clear_memory()

    @property
    def plays_arb(self) -> bool:
        return self.function == "ARB"

    def repeat_period(self) -> float | None:
        return {"IMM": self.burst_period, "TIM": self.timer}.get(self.source)

    def bounds(self) -> tuple[float, float]:
        if not self.limited:
            return super().bounds()
        return self.floor / self.divider, self.ceiling / self.divider

    def _extremes(self) -> tuple[float, float]:
        if self.function == "DC":
            return self.get_offset(), self.get_offset()
        return self.get_low(), self.get_high()

    def set_load(self, ohms: float) -> None:
        if self.limited and ohms != self.load:
            raise ScpiError(-221, "not able to change output load with limits enabled")
        before = self.divider
        super().set_load(ohms)
        self.floor *= self.divider / before
        self.ceiling *= self.divider / before

    def set_limited(self, limited: bool) -> None:
        low, high = self._extremes()
        if limited and (low < self.floor - 1e-9 or high > self.ceiling + 1e-9):
            raise ScpiError(-221, "limits not enabled, since the signal exceeds them")
        self.limited = limited

    def set_ceiling(self, volts: float) -> None:
        self.ceiling = max(volts, self._extremes()[1]) if self.limited else volts
        if self.ceiling > volts + 1e-9:
            self.report(ScpiError(-221, "high limit set to the signal's high level"))

    def set_floor(self, volts: float) -> None:
        self.floor = min(volts, self._extremes()[0]) if self.limited else volts
        if self.floor < volts - 1e-9:
            self.report(ScpiError(-221, "low limit set to the signal's low level"))

    def set_arb_name(self, name: str) -> None:
        if name.upper() not in self._arbs:
            raise ScpiError(785, "Specified arb waveform does not exist")
        self.arb_name, self.arb = name.upper(), self._arbs[name.upper()]

    @command("[SOURce#]:DATA:VOLatile:CLEar")
    def clear_memory(self) -> None:
        self._arbs = {_BUILT_IN: BUILT_IN_ARB}
        self.set_arb_name(_BUILT_IN)
        self.changed()

    @command("[SOURce#]:DATA:VOLatile:FREE?")
    def free_points(self) -> int:
        uploaded = (arb for arb in self._arbs.values() if arb is not BUILT_IN_ARB)
        return _MEMORY - sum(arb.points for arb in uploaded)

    @command("[SOURce#]:DATA:VOLatile:CATalog?")
    def catalog(self) -> str:
        return ",".join(f'"{name}"' for name in self._arbs)

    @command("[SOURce#]:FUNCtion:ARBitrary:POINts?")
    def arb_points(self) -> int:
        return self.arb.points

    @command("[SOURce#]:DATA:ATTRibute:POINts?", TEXT, optional=1)
    def points_of(self, name: str = "") -> int:
        if name and name.upper() not in self._arbs:
            raise ScpiError(785, "Specified arb waveform does not exist")
        return self._arbs.get(name.upper(), self.arb).points

    @command("[SOURce#]:DATA:ARBitrary:DAC", TEXT, _POINTS)
    def upload_codes(self, name: str, data: tuple[Argument, ...]) -> None:
        self._upload(name, data, "i2", 32767)

    @command("[SOURce#]:DATA:ARBitrary", TEXT, _POINTS)
    def upload_fractions(self, name: str, data: tuple[Argument, ...]) -> None:
        self._upload(name, data, "f4", 1)

    def _upload(self, name: str, data: tuple[Argument, ...], code: str, full_scale: int) -> None:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,11}", name):
            raise ScpiError(-224, "a name has up to 12 letters and digits")
        if name.upper() in self._arbs:
            raise ScpiError(786, "Specified arb waveform already exists")
        if len(data) == 1 and isinstance(data[0], bytes):
            kind = np.dtype((">" if self.instrument.byte_order == "NORM" else "<") + code)
            if len(data[0]) % kind.itemsize:
                raise ScpiError(-161)
            with np.errstate(invalid="ignore"):
                values = np.frombuffer(data[0], kind).astype(np.float32)
        else:
            number = Number(-full_scale, full_scale)
            values = np.array([number.parse(item, self) for item in data], np.float32)
        if len(values) < 8 or not np.all(np.abs(values) <= full_scale):
            raise ScpiError(-222)
        if len(values) > self.free_points():
            raise ScpiError(781, "Not enough memory to store new arb waveform")
        self._arbs[name.upper()] = Arb.of(values / full_scale)

    def apply(self, function: str, arguments: tuple[str, ...]) -> None:
        if len(arguments) > 3:
            raise ScpiError(-108)
        self.source, self.on = "IMM", True
        super().apply(function, arguments)

    @command("[SOURce#]:APPLy?")
    def applied(self) -> str:
        values = (self.get_frequency(), self.get_amplitude(), self.get_offset())
        return f'"{self.function} {",".join(map(self.dialect.spell, values))}"'

    @command("TRIGger#")
    def trigger(self) -> None:
        if self.repeat_period() is None:
            self.fire(self.delay)


class Keysight33500B(SimulatedInstrument):
    name = "keysight-33500b"
    identity = "Agilent Technologies,33522B,MY5{},5.00-1.19-2.00-58-00"
    dialect = Dialect("+.15E")

    byte_order = setting("FORMat:BORDer", Choice("NORMal SWAPped"), "NORM")
    sync = setting("OUTPut:SYNC", BOOLEAN, True)
    sync_source = setting("OUTPut:SYNC:SOURce", Choice("CH1 CH2"), "CH1")
    trigger_output = setting("OUTPut:TRIGger", BOOLEAN, False)
    angle = setting("UNIT:ANGLe", Choice("DEGree"), "DEG")
    display = setting("DISPlay", BOOLEAN, True)
    text = setting("DISPlay:TEXT", TEXT, "")

    def build(self) -> None:
        self.channels = [_Channel(self, 1), _Channel(self, 2)]

    def is_idle(self) -> bool:
        return not any(channel.burst.running for channel in self.channels)

    @command("*TRG")
    def trigger(self) -> None:
        listening = [channel for channel in self.channels if channel.source == "BUS"]
        if not listening:
            raise ScpiError(-211)
        for channel in listening:
            channel.trigger()

    @command("ABORt")
    def abort(self) -> None:
        for channel in self.channels:
            if channel.burst.running:
                channel.halt()

    @command("DISPlay:TEXT:CLEar")
    def clear_text(self) -> None:
        self.text = ""

    @command("SYSTem:BEEPer[:IMMediate]|[SOURce]:PHASe:SYNChronize|STATus:PRESet")
    def front_panel(self) -> None:
        """Changes nothing that the nets carry."""
