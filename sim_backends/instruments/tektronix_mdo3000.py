"""Tektronix MDO3024 oscilloscope: its analog channels and its edge trigger."""

import math

import numpy as np

from synbench.sim_backends.instruments.capture import Capture, Scale
from synbench.sim_backends.instruments.scope import Scope, ScopeChannel
from synbench.sim_backends.instruments.tektronix import Tektronix, keywords
from synbench.sim_backends.scpi import command, setting
from synbench.sim_backends.scpi_syntax import Argument, ScpiError, block
from synbench.sim_backends.scpi_values import BOOLEAN, RAW, Choice, Number

_CHANNEL = Choice("CH1 CH2 CH3 CH4")
_TIMEBASES = (*(step * 10.0**power for power in range(-9, 3) for step in (1, 2, 4)), 1000.0)
_RECORD_LENGTHS = (1e3, 1e4, 1e5, 1e6, 5e6, 1e7)
_FASTEST = 2.5e9
_LEVELS_PER_DIVISION = 25
_MOST_ASCII_POINTS = 1_000_000
_ANY, _WHOLE = Number(), Number(whole=True)
_STATE = keywords("ARMed AUTO REAdy SAVe TRIGger")
_ENCODINGS = {
    "ASCI": ("ASC", "RI", "MSB"),
    "RIB": ("BIN", "RI", "MSB"),
    "RPB": ("BIN", "RP", "MSB"),
    "SRI": ("BIN", "RI", "LSB"),
    "SRP": ("BIN", "RP", "LSB"),
}


def _within(value: float, low: float, high: float) -> float:
    """A number out of range is forced to a valid one, with no event."""
    return min(max(value, low), high)


def _nearest(value: float, steps: tuple[float, ...]) -> float:
    return min(steps, key=lambda step: abs(math.log(step / max(value, steps[0]))))


class _Input(ScopeChannel):
    instrument: "TektronixMdo3000"
    gain_error = 0.015

    shown = setting("SELect:CH#", BOOLEAN, lambda channel: channel.number == 1)
    inverted = setting("CH#:INVert", BOOLEAN, False)
    probe_gain = setting("CH#:PRObe:GAIN", Number(1e-4, 1e3), 0.1)
    scale = setting("CH#:SCAle|CH#:VOLts", _ANY, 0.1)
    offset = setting("CH#:OFFSet", _ANY, 0.0)
    position = setting("CH#:POSition", _ANY, 0.0)
    coupling = setting("CH#:COUPling", Choice("AC DC GND"), "DC")
    level = setting("TRIGger:A:LEVel:CH#", _ANY, 0.0)

    def reset(self) -> None:
        super().reset()
        self.ratio, self.impedance = 1 / self.probe_gain, "ONEM"

    @property
    def centre(self) -> float:
        return self.offset - self.position * self.scale

    def set_probe_gain(self, gain: float) -> None:
        self.level *= self.probe_gain / gain
        self.probe_gain = gain
        self.set_ratio(1 / gain)

    @command("CH#:TERmination", RAW)
    def terminate(self, argument: Argument) -> None:
        if argument[:1].isalpha():
            is_low = Choice("FIFty MEG").parse(argument, self) == "FIF"
        else:
            is_low = _ANY.parse(argument, self) < 5e5
        self.impedance = "FIFT" if is_low else "ONEM"
        self.changed()

    @command("CH#:TERmination?")
    def termination(self) -> float:
        return 50.0 if self.impedance == "FIFT" else 1e6

    def changed(self) -> None:
        at_input = _within(self.scale / self.ratio, 1e-3, 10.0)
        limit = self.ratio * (1 if at_input < 0.0999 else 10 if at_input < 0.999 else 100)
        self.scale, self.offset = at_input * self.ratio, _within(self.offset, -limit, limit)
        self.position = _within(self.position, -5.0, 5.0)
        super().changed()


class TektronixMdo3000(Tektronix, Scope):
    name = "tektronix-mdo3000"
    identity = "TEKTRONIX,MDO3024,C{},CF:91.1CT FV:v1.26"
    arming_time = 0.03
    timebase_mode = "MAIN"
    inputs: list[_Input]

    kind = setting("ACQuire:MODe", keywords("SAMple HIRes AVErage"), "SAM")
    stop_after = setting("ACQuire:STOPAfter", keywords("RUNSTop SEQuence"), "RUNST")
    division = setting("HORizontal[:MAIn]:SCAle", _ANY, 4e-6)
    length = setting("HORizontal:RECOrdlength", _WHOLE, 1e4)
    delayed = setting("HORizontal:DELay:MODe", BOOLEAN, True)
    delay = setting("HORizontal:DELay:TIMe", _ANY, 0.0)
    percent = setting("HORizontal:POSition", _ANY, 50.0)
    trigger_type = setting("TRIGger:A:TYPe", keywords("EDGe"), "EDG")
    sweep = setting("TRIGger:A:MODe", keywords("AUTO NORMal"), "AUTO")
    trigger_source = setting("TRIGger:A:EDGE:SOUrce", _CHANNEL, "CH1")
    trigger_coupling = setting("TRIGger:A:EDGE:COUPling", Choice("DC"), "DC")
    edge = setting("TRIGger:A:EDGE:SLOpe", keywords("RISe FALL EITHer"), "RIS")
    source = setting("DATa:SOUrce", _CHANNEL, "CH1")
    first = setting("DATa:STARt", _WHOLE, 1.0)
    last = setting("DATa:STOP", _WHOLE, 1e4)
    width = setting("DATa:WIDth|WFMOutpre:BYT_Nr", Number(1, 2, whole=True), 1.0)
    encoding = setting(
        "DATa:ENCdg", keywords("ASCIi FAStest RIBinary RPBinary SRIbinary SRPbinary"), "RIB"
    )
    text_or_binary = setting("WFMOutpre:ENCdg", keywords("ASCii BINary"), "BIN")
    number_format = setting("WFMOutpre:BN_Fmt", Choice("RI RP"), "RI")
    byte_order = setting("WFMOutpre:BYT_Or", Choice("MSB LSB"), "MSB")

    def build(self) -> None:
        super().build()
        self.inputs = [_Input(self, number) for number in range(1, 5)]

    def reset(self) -> None:
        self.slope, self.trigger_level, self._count_from = "POS", 0.0, self.acquisitions
        super().reset()

    def set_division(self, seconds: float) -> None:
        self.division = _nearest(seconds, _TIMEBASES)

    def set_length(self, points: float) -> None:
        self.length = _nearest(points, _RECORD_LENGTHS)

    def set_encoding(self, name: str) -> None:
        self.text_or_binary, self.number_format, self.byte_order = _ENCODINGS.get(
            name, _ENCODINGS["RIB"]
        )

    def get_encoding(self) -> str:
        held = self.text_or_binary, self.number_format, self.byte_order
        return next((name for name, parts in _ENCODINGS.items() if parts == held), "ASCI")

    def set_stop_after(self, when: str) -> None:
        self.stop_after = when
        if self.running:
            self._begin(single=when == "SEQ")

    def changed(self) -> None:
        self.percent, self.delay = _within(self.percent, 0, 100), _within(self.delay, -5e3, 5e3)
        self.slope = {"RIS": "POS", "FALL": "NEG"}.get(self.edge, "EITH")
        self.trigger_level = self.trigger_threshold()
        super().changed()

    def timing(self) -> tuple[float, float, float]:
        rate = min(self.length / (10 * self.division), _FASTEST)
        seconds = self.length / rate
        start = self.delay - seconds / 2 if self.delayed else -seconds * self.percent / 100
        return start, seconds, rate

    @command("HORizontal:SAMPLERate?")
    def sample_rate(self) -> float:
        return self.timing()[2]

    @command("TRIGger:A:LEVel", _ANY)
    def set_trigger_threshold(self, volts: float) -> None:
        self.inputs[int(self.trigger_source[-1]) - 1].level = volts
        self.changed()

    @command("TRIGger:A:LEVel?")
    def trigger_threshold(self) -> float:
        return self.inputs[int(self.trigger_source[-1]) - 1].level

    @command("ACQuire:STATE", Choice("RUN ON=RUN 1=RUN STOP OFF=STOP 0=STOP"))
    def acquire(self, state: str) -> None:
        if state == "STOP":
            self.stop()
        elif self.stop_after == "SEQ" or not self.running:
            self._count_from = self.acquisitions
            self._begin(single=self.stop_after == "SEQ")

    @command("ACQuire:STATE?")
    def is_acquiring(self) -> bool:
        return self.running

    @command("ACQuire:NUMACq?")
    def count_acquisitions(self) -> int:
        self.capture()
        return self.acquisitions - self._count_from

    @command("BUSY?")
    def is_busy(self) -> bool:
        return not self.is_idle()

    def is_idle(self) -> bool:
        return not (self.running and self.single)

    @command("TRIGger", Choice("FORCe"))
    def force_trigger(self, _: str) -> None:
        self.force()

    @command("TRIGger:STATE?")
    def trigger_state(self) -> str:
        state = "READY" if self.waiting else "ARMED" if self.trigger_time is None else "TRIGGER"
        if self.sweep == "AUTO" and not self.single:
            state = "AUTO"
        return _STATE.parse(state if self.running else "SAVE", self)

    def _transfer(self) -> tuple[Capture, int, range]:
        """The record, the channel, and the points between DATa:STARt and DATa:STOP."""
        capture, channel = self.capture(), int(self.source[-1])
        if capture is None or channel not in capture.plan.inputs:
            raise ScpiError(2244, "Source waveform is not active")
        first, last = sorted(
            int(_within(point, 1, capture.plan.points)) for point in (self.first, self.last)
        )
        return capture, channel, range(first - 1, last)

    def _preamble(self) -> dict[str, str]:
        capture, channel, points = self._transfer()
        plan, spell = capture.plan, self.dialect.spell
        vertical, finer = plan.inputs[channel], 256 ** (int(self.width) - 1)
        is_unsigned = self.number_format == "RP" and self.text_or_binary == "BIN"
        return {
            "BYT_NR": f"{self.width:.0f}",
            "BIT_NR": f"{8 * self.width:.0f}",
            "ENCDG": self.keyword(self.text_or_binary),
            "BN_FMT": self.number_format,
            "BYT_OR": self.byte_order,
            "WFID": f'"Ch{channel}, DC coupling, {vertical.span / 8:.4g}V/div, '
            f'{plan.duration / 10:.4g}s/div, {plan.points} points, Sample mode"',
            "NR_PT": str(len(points)),
            "PT_FMT": "Y",
            "PT_ORDER": "LINEAR",
            "XUNIT": '"s"',
            "XINCR": spell(1 / plan.rate),
            "XZERO": spell(plan.start + points.start / plan.rate, ".6E"),
            "PT_OFF": "0",
            "YUNIT": '"V"',
            "YMULT": spell(vertical.span / 8 / _LEVELS_PER_DIVISION / finer),
            "YOFF": spell(128.0 * finer * is_unsigned),
            "YZERO": spell(vertical.centre),
        }

    @command("WFMOutpre?")
    def preamble(self) -> str:
        if self.headers:
            return ":WFMOUTPRE:" + ";".join(map(" ".join, self._preamble().items()))
        return ";".join(self._preamble().values())

    @command("WFMOutpre:NR_Pt?")
    def points(self) -> str:
        return self._preamble()["NR_PT"]

    @command("WFMOutpre:XUNit?")
    def x_unit(self) -> str:
        return self._preamble()["XUNIT"]

    @command("WFMOutpre:XINcr?")
    def x_increment(self) -> str:
        return self._preamble()["XINCR"]

    @command("WFMOutpre:XZEro?")
    def x_zero(self) -> str:
        return self._preamble()["XZERO"]

    @command("WFMOutpre:PT_Off?")
    def trigger_point(self) -> str:
        return self._preamble()["PT_OFF"]

    @command("WFMOutpre:YUNit?")
    def y_unit(self) -> str:
        return self._preamble()["YUNIT"]

    @command("WFMOutpre:YMUlt?")
    def y_multiplier(self) -> str:
        return self._preamble()["YMULT"]

    @command("WFMOutpre:YOFf?")
    def y_offset(self) -> str:
        return self._preamble()["YOFF"]

    @command("WFMOutpre:YZEro?")
    def y_zero(self) -> str:
        return self._preamble()["YZERO"]

    @command("CURVe?")
    def curve(self) -> bytes:
        capture, channel, points = self._transfer()
        plan, vertical = capture.plan, capture.plan.inputs[channel]
        per_level = vertical.span / 8 / _LEVELS_PER_DIVISION
        scale = Scale(per_level, 128 - vertical.centre / per_level)
        if self.text_or_binary == "ASC":
            codes = capture.codes(
                channel, scale, plan.start, 1 / plan.rate, points[:_MOST_ASCII_POINTS]
            )
            return Scale(256.0 ** (self.width - 1), 128).spell(codes.tobytes(), b"%d")
        codes = capture.codes(channel, scale, plan.start, 1 / plan.rate, points)
        if self.number_format == "RI":
            codes ^= 0x80
        words = np.zeros((len(codes), int(self.width)), np.uint8)
        words[:, -1 if self.byte_order == "LSB" else 0] = codes
        return block(words.tobytes(), len(str(words.size)))
