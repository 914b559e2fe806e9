"""Rigol DG1062Z two-channel waveform generator."""

import math

import numpy as np

from synbench.core.readings import Accuracy
from synbench.sim_backends.instruments.base import SimulatedInstrument
from synbench.sim_backends.instruments.generator import APPLIED, LOAD, GeneratorChannel
from synbench.sim_backends.instruments.rigol import in_rigols_words
from synbench.sim_backends.instruments.waveform import Arb
from synbench.sim_backends.scpi import Reply, command, setting
from synbench.sim_backends.scpi_syntax import Argument, ScpiError
from synbench.sim_backends.scpi_values import BOOLEAN, RAW, Choice, Dialect, Number

_MEMORY = 8_000_000
_BLOCK_POINTS = range(8, 16_385)
_TOP_CODE = 16_383
_POINTS_PER_PERIOD = 8192
_TIME_TO_TAKE_EFFECT = 0.05
_SPOKEN = {"PULS": "PULSE", "NOIS": "NOISE"}


class _Channel(GeneratorChannel):
    accuracy = Accuracy(0.01, 5e-3)
    shortest_period = 40e-9
    least_duty = 1e-5
    default_swing = 10.0
    pulse_starts_at = 1.0  # Assumed: the cautious reading of "first point".

    function = setting(
        "[SOURce#]:FUNCtion[:SHAPe]",
        Choice("SINusoid SQUare RAMP PULSe NOISe USER ARBitrary=USER DC"),
        "SIN",
    )
    load = setting("OUTPut#:LOAD|OUTPut#:IMPedance", LOAD, 50.0)
    sync = setting("OUTPut#:SYNC[:STATe]", BOOLEAN, False)
    output_gate = setting("OUTPut#:GATed:POLarity", Choice("POSitive NEGative"), "POS")
    holds = setting(
        "[SOURce#]:FUNCtion:PULSe:HOLD|[SOURce#]:PULSe:HOLD",
        Choice("WIDTh DCYCle DUTY=DCYC"),
        "DCYC",
    )
    burst_mode = setting("[SOURce#]:BURSt:MODE", Choice("TRIGgered INFinity GATed"), "TRIG")
    count = setting(
        "[SOURce#]:BURSt:NCYCles", Number(1, 1e6, whole=True, clamps=True, form=".6E"), 1.0
    )
    source = setting("[SOURce#]:BURSt:TRIGger:SOURce", Choice("INTernal EXTernal MANual"), "INT")
    slope = setting("[SOURce#]:BURSt:TRIGger:SLOPe", Choice("POSitive NEGative"), "POS")
    delay = setting("[SOURce#]:BURSt:TDELay", Number(0, 100, clamps=True), 0.0)
    idle = setting("[SOURce#]:BURSt:IDLE", Choice("FPT TOP CENTER BOTTOM"), "FPT")
    arb_mode = setting("[SOURce#]:FUNCtion:ARBitrary:MODE", Choice("FREQ SRATe"), "FREQ")
    sample_rate = setting(
        "[SOURce#]:FUNCtion:ARBitrary:SRATe", Number(1e-6, 60e6, clamps=True), 20e6
    )

    def reset(self) -> None:
        super().reset()
        self.width = 500e-6
        self._upload = bytearray()
        self._burst_asked_at: float | None = None

    @property
    def is_armed(self) -> bool:
        return self.bursts and self.source != "INT"

    def set_bursts(self, bursts: bool) -> None:
        if bursts != self.get_bursts():  # The same value again mends nothing.
            self.bursts = bursts
            self._burst_asked_at = self.instrument.now if bursts else None

    def get_bursts(self) -> bool:
        return self.bursts or self._burst_asked_at is not None

    def set_on(self, on: bool) -> None:
        """Too soon after burst mode, it loses that mode, which still reads back as on."""
        asked_at = -math.inf if self._burst_asked_at is None else self._burst_asked_at
        if on and self.instrument.now < asked_at + _TIME_TO_TAKE_EFFECT:
            self.bursts = False
        self.on = on

    def apply(self, function: str, arguments: tuple[str, ...]) -> None:
        self._burst_asked_at = None
        super().apply(function, arguments)

    def drawn_duty(self) -> float:
        steps = round(super().drawn_duty() * _POINTS_PER_PERIOD)
        return min(max(steps, 1), _POINTS_PER_PERIOD - 1) / _POINTS_PER_PERIOD

    @property
    def plays_arb(self) -> bool:
        return self.function == "USER"

    def cycle_time(self) -> float:
        return super().cycle_time() if self.arb_mode == "SRAT" else self.period

    def repeat_period(self) -> float | None:
        return self.burst_period if self.source == "INT" else None

    def resting_level(self) -> float:
        return {"TOP": 1.0, "CENTER": 0.0, "BOTTOM": -1.0}.get(self.idle, super().resting_level())

    def get_function(self) -> str:
        return _SPOKEN.get(self.function, self.function)

    def set_count(self, count: float) -> None:
        self.count = min(count, 5e5) if self.source == "INT" else count

    @command("[SOURce#]:BURSt:TRIGger[:IMMediate]|TRIGger#[:IMMediate]")
    def trigger(self) -> None:
        if self.on and self.source == "MAN":
            self.fire(self.delay)

    @command("[SOURce#][:TRACe]:DATA:DAC16", Choice("VOLATILE"), Choice("CON END"), RAW)
    def upload(self, memory: str, flag: str, data: Argument) -> None:
        if not isinstance(data, bytes) or len(data) % 2 or len(data) // 2 not in _BLOCK_POINTS:
            self._upload.clear()
            raise ScpiError(-161)
        self._upload += data
        if flag == "END" or len(self._upload) > 2 * _MEMORY:
            codes, self._upload = np.frombuffer(self._upload, "<u2"), bytearray()
            if len(codes) > _MEMORY or codes.max() > _TOP_CODE:
                raise ScpiError(-222)
            self.arb = Arb.of(codes.astype(np.float32) * 2 / _TOP_CODE - 1)
            self.function = "USER"
            self.changed()

    @command("[SOURce#][:TRACe]:DATA:POINts?", Choice("VOLATILE"))
    def points(self, memory: str) -> int:
        return self.arb.points

    @command("[SOURce#]:APPLy:USER", APPLIED, optional=1)
    def apply_arb(self, arguments: tuple[str, ...] = ()) -> None:
        self.apply("USER", arguments)

    @command("[SOURce#]:APPLy:ARBitrary", Number(1e-6, 60e6), APPLIED, optional=2)
    def apply_samples(self, rate: float = 20e6, levels: tuple[str, ...] = ()) -> None:
        self.arb_mode, self.sample_rate = "SRAT", rate
        self.apply("USER", ("DEF", *levels[:2]))

    @command("[SOURce#]:APPLy?")
    def applied(self) -> str:
        values = (self.get_frequency(), self.get_amplitude(), self.get_offset(), self.phase)
        return f'"{self.get_function()},{",".join(map(self.dialect.spell, values))}"'


class RigolDg1000z(SimulatedInstrument):
    name = "rigol-dg1000z"
    identity = "Rigol Technologies,DG1062Z,DG1ZA23{},03.01.12  "
    dialect = Dialect(".6E", "d", ("OFF", "ON"))

    def build(self) -> None:
        self.channels = [_Channel(self, 1), _Channel(self, 2)]

    def reset(self) -> None:
        super().reset()
        self._errors.clear()

    def report(self, error: ScpiError) -> None:
        super().report(in_rigols_words(error))

    def await_completion(self) -> Reply:
        return None if any(channel.is_armed for channel in self.channels) else "1"

    @command("*TRG")
    def trigger(self) -> None:
        for channel in self.channels:
            channel.trigger()
