"""Keysight InfiniiVision DSOX3024T oscilloscope."""

import math
from typing import NamedTuple

import numpy as np

from synbench.sim_backends.instruments.capture import Capture, Scale
from synbench.sim_backends.instruments.scope_commands import CHANNELS, CommonInput, CommonScope
from synbench.sim_backends.scpi import Reply, Wait, command, setting
from synbench.sim_backends.scpi_syntax import ScpiError, block
from synbench.sim_backends.scpi_values import BOOLEAN, TEXT, Choice, Dialect, Many, Number

_MEMORY = 4_000_000
_MEASUREMENT_RECORD = 62_500
_FASTEST = 5e9
_CODES_ON_SCREEN = 200
_REFERENCES = {"LEFT": 0.1, "CENT": 0.5, "RIGH": 0.9}
_FORMATS = {"BYTE": 0, "WORD": 1, "ASC": 4}
_KINDS = ("NORM", "PEAK", "AVER", "HRES")
_CHANNEL = Choice(CHANNELS)


def _most_offset(channel: "_Input") -> float:
    return channel.ratio * (2 if channel.scale / channel.ratio <= 0.2 else 50)


class _Input(CommonInput):
    gain_error = 0.02

    ratio = setting("CHANnel#:PROBe", Number(0.1, 10_000), 10.0)
    scale = setting(
        "CHANnel#:SCALe", Number(lambda c: 1e-3 * c.ratio, lambda c: 5 * c.ratio, clamps=True), 5.0
    )
    span = setting(
        "CHANnel#:RANGe", Number(lambda c: 8e-3 * c.ratio, lambda c: 40 * c.ratio, clamps=True), 40
    )
    offset = setting("CHANnel#:OFFSet", Number(), 0.0)
    impedance = setting("CHANnel#:IMPedance", Choice("ONEMeg FIFTy"), "ONEM")
    coupling = setting("CHANnel#:COUPling", Choice("AC DC"), "DC")
    filtered = setting("CHANnel#:BWLimit", BOOLEAN, False)
    units = setting("CHANnel#:UNITs", Choice("VOLT AMPere"), "VOLT")
    label = setting("CHANnel#:LABel", TEXT, lambda channel: str(channel.number))
    skew = setting("CHANnel#:PROBe:SKEW", Number(-1e-7, 1e-7), 0.0)

    def changed(self) -> None:
        self.offset = min(max(self.offset, -_most_offset(self)), _most_offset(self))
        super().changed()

    @command("CHANnel#?")
    def summary(self) -> str:
        spell = self.dialect.spell
        return (
            f":CHAN{self.number}:RANG {spell(self.get_span())};OFFS {spell(self.offset)};"
            f"COUP {self.coupling};IMP {self.impedance};DISP {self.shown:d};BWL {self.filtered:d};"
            f"INV {self.inverted:d};UNIT {self.units};PROB {spell(self.ratio)};"
            f"PROB:SKEW {spell(self.skew)};STYP SING"
        )


class _Transfer(NamedTuple):
    """The part of a record that a waveform query is about."""

    capture: Capture
    channel: int
    start: float
    step: float
    points: int


class KeysightDsox3000(CommonScope):
    name = "keysight-dsox3000"
    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,MY5{},07.30.2019051434"
    dialect = Dialect("+.8E")
    error_depth = 30
    arming_time = 0.02

    timebase_mode = setting("TIMebase:MODE", Choice("MAIN WINDow XY ROLL"), "MAIN")
    window = setting("TIMebase[:MAIN]:RANGe", Number(2e-8, 500, clamps=True), 1e-3)
    division = setting("TIMebase[:MAIN]:SCALe", Number(2e-9, 50, clamps=True), 1e-4)
    reference = setting("TIMebase:REFerence", Choice("LEFT CENTer RIGHt"), "CENT")
    position = setting("TIMebase:POSition|TIMebase:DELay", Number(-500, 500, clamps=True), 0.0)
    fine_timebase = setting("TIMebase:VERNier", BOOLEAN, False)
    sweep = setting("TRIGger:SWEep", Choice("AUTO NORMal"), "AUTO")
    trigger_source = setting("TRIGger[:EDGE]:SOURce", Choice(CHANNELS + " EXTernal"), "CHAN1")
    slope = setting("TRIGger[:EDGE]:SLOPe", Choice("POSitive NEGative EITHer ALTernate"), "POS")
    trigger_coupling = setting("TRIGger[:EDGE]:COUPling", Choice("DC"), "DC")
    trigger_reject = setting("TRIGger[:EDGE]:REJect", Choice("OFF HFReject"), "OFF")
    reject_fast = setting("TRIGger:HFReject", BOOLEAN, False)
    holdoff = setting("TRIGger:HOLDoff", Number(40e-9, 10), 40e-9)
    kind = setting("ACQuire:TYPE", Choice("NORMal PEAK AVERage HRESolution"), "NORM")
    acquire_mode = setting("ACQuire:MODE", Choice("RTIMe SEGMented"), "RTIM")
    segments = setting("ACQuire:SEGMented:COUNt", Number(2, 1000, whole=True, clamps=True), 2.0)
    averages = setting("ACQuire:COUNt", Number(2, 65_536, whole=True), 8.0)
    digital_shown = setting("POD#:DISPlay", BOOLEAN, False)
    reference_shown = setting("WMEMory#:DISPlay", BOOLEAN, False)
    completion = setting("ACQuire:COMPlete", Number(100, 100, whole=True), 100.0)
    source = setting("WAVeform:SOURce", _CHANNEL, "CHAN1")
    encoding = setting("WAVeform:FORMat", Choice("BYTE WORD ASCii"), "BYTE")
    unsigned = setting("WAVeform:UNSigned", BOOLEAN, True)
    byte_order = setting("WAVeform:BYTeorder", Choice("MSBFirst LSBFirst"), "MSBF")
    record = setting("WAVeform:POINts:MODE", Choice("NORMal MAXimum RAW"), "NORM")
    points = setting("WAVeform:POINts", Number(100, 8_000_001, whole=True), 1000.0)

    def build(self) -> None:
        super().build()
        self.inputs = [_Input(self, number) for number in range(1, 5)]

    def reset(self) -> None:
        self.trigger_level = 0.0
        super().reset()

    def set_division(self, seconds: float) -> None:
        self.window = seconds * 10

    def get_division(self) -> float:
        return self.window / 10

    def set_points(self, points: float) -> None:
        self.points = points
        if points > 8_000_000:  # MAXimum
            self.record = "MAX"

    def get_points(self) -> float:
        return self._transfer().points if self._has_data() else min(self.points, _MEMORY)

    def _screen_start(self) -> float:
        return self.position - _REFERENCES[self.reference] * self.window

    def timing(self) -> tuple[float, float, float]:
        shown = [channel.shown for channel in self.inputs]
        sharing = 2 if all(shown[:2]) or all(shown[2:]) else 1
        memory = _MEMORY / sharing / (1 if self.single else 2)
        if self.digital_shown or self.reference_shown:
            memory /= 2  # The guide says that they take memory, but not how much.
        if self.acquire_mode == "SEGM":
            memory /= self.segments
        most = min(memory / self.window, _FASTEST / sharing) * (1 + 1e-9)
        decade = 10.0 ** math.floor(math.log10(most))
        rate = max(
            decade * step for step in (1, 2, 2.5, 4, 5) if decade * step <= most * (1 + 1e-9)
        )
        return self._screen_start(), self.window, rate

    @command("TRIGger[:EDGE]:LEVel", Number(), _CHANNEL, optional=1)
    def set_level(self, volts: float, channel: str = "") -> None:
        if channel in ("", self.trigger_source):
            self.trigger_level = volts
            self.changed()

    @command("TRIGger[:EDGE]:LEVel?", _CHANNEL, optional=1)
    def level(self, channel: str = "") -> float:
        return self.trigger_level if channel in ("", self.trigger_source) else 0.0

    @command("TRIGger:FORCe")
    def force(self) -> None:
        super().force()

    @command("DIGitize", Many(_CHANNEL, 4), optional=1)
    def digitize(self, channels: tuple[str, ...] = ()) -> Reply:
        if self.timebase_mode != "MAIN":
            raise ScpiError(-221)
        for channel in self.inputs if channels else ():
            channel.shown = f"CHAN{channel.number}" in channels
        self.run_once()
        return Wait(lambda: not self.running, poll=max(0.01, self.window / 20))

    @command("SYSTem:PRESet")
    def preset(self) -> None:
        self.reset()

    @command("AER?")
    def read_armed(self) -> int:
        armed, self.has_armed = self.has_armed, False
        return int(armed)

    @command("TER?")
    def read_triggered(self) -> int:
        triggered, self.has_triggered = self.has_triggered, False
        return int(triggered)

    def clear_status(self) -> None:
        super().clear_status()
        self.has_armed = self.has_triggered = False

    @command("OPERegister:CONDition?")
    def operation(self) -> int:
        return 8 * self.running | 32 * self.has_armed

    @command("RSTate?")
    def run_state(self) -> str:
        return "STOP" if not self.running else "SING" if self.single else "RUN"

    @command("ACQuire:POINts[:ANALog]?")
    def acquired_points(self) -> int:
        capture = None if self.running else self.capture()
        return capture.plan.points if capture else round(self.window * self.timing()[2])

    @command("TIMebase?")
    def timebase(self) -> str:
        window, position = map(self.dialect.spell, (self.window, self.position))
        return (
            f":TIM:MODE {self.timebase_mode};REF {self.reference};MAIN:RANG {window};POS {position}"
        )

    def _has_data(self) -> bool:
        capture = self.capture()
        return capture is not None and int(self.source[-1]) in capture.plan.inputs

    def _transfer(self) -> _Transfer:
        capture, channel = self.capture(), int(self.source[-1])
        if capture is None or channel not in capture.plan.inputs:
            raise ScpiError(109, "No Data For Operation")
        plan = capture.plan
        start = max(plan.start, self._screen_start())
        seconds = min(plan.start + plan.duration, self._screen_start() + self.window) - start
        stored = max(round(seconds * plan.rate), 1)
        is_raw = self.record != "NORM" and not self.running and self.timebase_mode == "MAIN"
        if not is_raw or plan.kind in ("PEAK", "AVER"):
            stored = min(stored, _MEASUREMENT_RECORD)
        points = min(stored, int(self.points))
        return _Transfer(capture, channel, start, max(seconds, 1 / plan.rate) / points, points)

    def preamble_fields(self) -> list[str]:
        transfer = self._transfer()
        plan, spell = transfer.capture.plan, self.dialect.spell
        vertical = plan.inputs[transfer.channel]
        finer = 1 if self.encoding == "BYTE" else 256
        return [
            f"{_FORMATS[self.encoding]:+d}",
            f"{_KINDS.index(plan.kind):+d}",
            f"{transfer.points:+d}",
            f"{self.averages if plan.kind == 'AVER' else 1:+.0f}",
            spell(transfer.step / (2 if plan.kind == "PEAK" else 1)),
            spell(transfer.start),
            "+0",
            spell(vertical.span / _CODES_ON_SCREEN / finer),
            spell(vertical.centre),
            f"{128 * finer * self.unsigned:+d}",
        ]

    @command("WAVeform:TYPE?")
    def record_kind(self) -> str:
        return self._transfer().capture.plan.kind

    @command("WAVeform:DATA?")
    def data(self) -> bytes:
        capture, channel, start, step, points = self._transfer()
        vertical = capture.plan.inputs[channel]
        per_code = vertical.span / _CODES_ON_SCREEN
        scale = Scale(per_code, 128 - vertical.centre / per_code, lowest=1)
        if capture.plan.kind == "PEAK":
            codes = capture.peak_codes(channel, scale, start, step, points)
        else:
            codes = capture.codes(channel, scale, start, step, range(points))
        if self.encoding == "ASC":
            return block(scale.spell(codes.tobytes(), b"% .6e"), 8)
        if not self.unsigned:
            codes ^= 0x80
        if self.encoding == "BYTE":
            return block(codes.tobytes(), 8)
        words = np.zeros((len(codes), 2), np.uint8)
        words[:, int(self.byte_order == "LSBF")] = codes
        return block(words.tobytes(), 8)
