"""Rigol DS1104Z oscilloscope, without the deep-memory option."""

import math
from typing import NamedTuple

from synbench.sim_backends.instruments.capture import Scale
from synbench.sim_backends.instruments.connection import ClientLink
from synbench.sim_backends.instruments.rigol import in_rigols_words
from synbench.sim_backends.instruments.scope_commands import CHANNELS, CommonInput, CommonScope
from synbench.sim_backends.scpi import command, setting
from synbench.sim_backends.scpi_syntax import ScpiError, Unit, block
from synbench.sim_backends.scpi_values import BOOLEAN, TEXT, Choice, Dialect, Number

_DIVISIONS = 12
_SCREEN_POINTS = 1200
_DEPTHS = (12_000, 120_000, 1_200_000, 12_000_000)
_FASTEST = 1e9
_MOST_PER_READ = {"BYTE": 250_000, "WORD": 125_000, "ASC": 15_625}
_STALE_STATUS = 0.005
_DEAF_AFTER_A_COMMAND = 0.3
_BAD_VALUE = (-104, -108, -109, -131, -222, -224)
_POINT = Number(1, lambda scope: scope.readable_points(), whole=True)


def _one_two_five(value: float) -> float:
    """The first step that is no smaller."""
    decade = math.floor(math.log10(value))
    steps = (float(f"{step}e{decade}") for step in (1, 2, 5, 10))
    return next(step for step in steps if step >= value * (1 - 1e-6))


def _most_offset(channel: "_Input") -> float:
    return channel.ratio * (2 if channel.scale / channel.ratio < 0.5 else 100)


def _level_limit(scope: "RigolDs1000z", side: int) -> float:
    if not scope.trigger_source.startswith("CHAN"):
        return 0.0
    channel = scope.inputs[int(scope.trigger_source[-1]) - 1]
    return channel.centre + side * 5 * channel.scale


class _Input(CommonInput):
    gain_error = 0.03

    ratio = setting("CHANnel#:PROBe", Number(0.01, 1000), 10.0)
    scale = setting("CHANnel#:SCALe", Number(lambda c: 1e-3 * c.ratio, lambda c: 10 * c.ratio), 1.0)
    span = setting("CHANnel#:RANGe", Number(lambda c: 8e-3 * c.ratio, lambda c: 80 * c.ratio), 8.0)
    offset = setting("CHANnel#:OFFSet", Number(lambda c: -_most_offset(c), _most_offset), 0.0)
    coupling = setting("CHANnel#:COUPling", Choice("AC DC GND"), "DC")
    filtered = setting("CHANnel#:BWLimit", Choice("20M OFF"), "OFF")
    units = setting("CHANnel#:UNITs", Choice("VOLTage WATT AMPere UNKNown"), "VOLT")

    @property
    def centre(self) -> float:
        return -self.offset  # A positive offset moves the trace up.

    def set_ratio(self, ratio: float) -> None:
        if not math.isclose(ratio, _one_two_five(ratio)):
            raise ScpiError(-224)
        super().set_ratio(ratio)


class _Layout(NamedTuple):
    """Of the screen's points, or of the memory's."""

    points: int
    step: float
    start: float
    per_code: float
    origin: int
    reference: int


class RigolDs1000z(CommonScope):
    name = "rigol-ds1000z"
    identity = "RIGOL TECHNOLOGIES,DS1104Z,DS1ZA18{},00.04.04.SP4"
    dialect = Dialect(".6e", "d", takes_units=False)
    error_depth = 16
    most_answers = 1
    arming_time = 0.1

    timebase_mode = setting("TIMebase:MODE", Choice("MAIN XY ROLL"), "MAIN")
    division = setting("TIMebase[:MAIN]:SCALe", Number(5e-9, 50, form=".7e"), 1e-6)
    position = setting(
        "TIMebase[:MAIN]:OFFSet",
        Number(
            lambda scope: -scope.timing()[1] / 2,
            lambda scope: 10 * scope.division if scope.division >= 0.2 else 1.0,
            form=".7e",
        ),
        0.0,
    )
    sweep = setting("TRIGger:SWEep", Choice("AUTO NORMal SINGle"), "AUTO")
    trigger_source = setting("TRIGger:EDGe:SOURce", Choice(CHANNELS + " AC"), "CHAN1")
    slope = setting("TRIGger:EDGe:SLOPe", Choice("POSitive NEGative RFALl"), "POS")
    trigger_level = setting(
        "TRIGger:EDGe:LEVel",
        Number(lambda scope: _level_limit(scope, -1), lambda scope: _level_limit(scope, 1)),
        0.0,
    )
    trigger_coupling = setting("TRIGger:COUPling", Choice("DC HFReject"), "DC")
    holdoff = setting("TRIGger:HOLDoff", Number(16e-9, 10), 16e-9)
    kind = setting("ACQuire:TYPE", Choice("NORMal AVERages PEAK HRESolution"), "NORM")
    averages = setting("ACQuire:AVERages", Number(2, 1024, whole=True), 2.0)
    source = setting("WAVeform:SOURce", Choice(CHANNELS), "CHAN1")
    record = setting("WAVeform:MODE", Choice("NORMal MAXimum RAW"), "NORM")
    encoding = setting("WAVeform:FORMat", Choice("BYTE WORD ASCii"), "BYTE")
    first = setting("WAVeform:STARt", _POINT, 1.0)
    last = setting("WAVeform:STOP", _POINT, 1200.0)
    points = setting("WAVeform:POINts", _POINT, 1200.0)
    math_shown = setting("MATH:DISPlay", BOOLEAN, False)  # No such trace is ever drawn.

    def build(self) -> None:
        super().build()
        self.inputs = [_Input(self, number) for number in range(1, 5)]
        self._deaf_until = -math.inf

    def hears(self, units: tuple[Unit, ...], connection: ClientLink) -> bool:
        """On a raw socket, what follows a command too closely is lost."""
        if not connection.is_socket:
            return True
        if self.now < self._deaf_until:
            return False
        if not units[0].header.endswith("?"):
            self._deaf_until = self.now + _DEAF_AFTER_A_COMMAND
        return True

    def reset(self) -> None:
        self._depth: int | None = None
        """Of one channel alone. `None` is automatic."""
        self._windowed = self._was_stopped = False
        super().reset()

    def report(self, error: ScpiError) -> None:
        super().report(ScpiError(-220) if error.code in _BAD_VALUE else in_rigols_words(error))

    def complaint(self, error: ScpiError) -> bytes:
        return b"command error" if error.code == -113 else b""

    def set_division(self, seconds: float) -> None:
        self.division = _one_two_five(seconds)

    def set_sweep(self, sweep: str) -> None:
        self.sweep = sweep
        if sweep == "SING":
            self.run_once()
        elif self.running and self.single:
            self.run()

    def set_record(self, record: str) -> None:
        self.record, self._windowed = record, False

    def set_first(self, point: float) -> None:
        self.first, self._windowed = point, True

    def set_last(self, point: float) -> None:
        self.last, self._windowed = point, True

    def set_points(self, points: float) -> None:
        self.set_last(self.first + points - 1)

    def get_points(self) -> float:
        return max(min(self.last, self.readable_points()) - self.first + 1, 0)

    def run(self) -> None:
        self.sweep = "AUTO" if self.sweep == "SING" else self.sweep
        super().run()

    def run_once(self) -> None:
        self.sweep, self._was_stopped = "SING", not self.running
        super().run_once()

    def _sharing(self) -> int:
        used = {f"CHAN{channel.number}" for channel in self.inputs if channel.shown}
        used |= {self.trigger_source} - {"AC"}
        return (1, 1, 2, 4, 4)[len(used)]

    def timing(self) -> tuple[float, float, float]:
        screen, fastest = _DIVISIONS * self.division, _FASTEST / self._sharing()
        depth = (self._depth or _DEPTHS[-1]) / self._sharing()
        rate = min(depth / screen, fastest)
        duration = depth / rate if self._depth else screen
        return self.position - duration / 2, duration, rate

    @command("ACQuire:MDEPth", TEXT)
    def choose_depth(self, text: str) -> None:
        depth = None if text.upper() == "AUTO" else Number().parse(text, self) * self._sharing()
        if depth is not None and depth not in _DEPTHS:
            raise ScpiError(-224)
        if not self.running:
            raise ScpiError(-200)
        self._depth = None if depth is None else int(depth)
        self.changed()

    @command("ACQuire:MDEPth?")
    def depth(self) -> int | str:
        return self._depth // self._sharing() if self._depth else "AUTO"

    @command("TFORce")
    def force(self) -> None:
        super().force()

    @command("CLEar")
    def clear_screen(self) -> None:
        self._capture = None

    @command("TRIGger:STATus?")
    def status(self) -> str:
        just_asked = self.single and self.board.now < self.began + _STALE_STATUS
        if not self.running or (just_asked and self._was_stopped):
            return "STOP"
        if self.trigger_time is not None:
            return "TD"
        return "RUN" if not self.waiting else "AUTO" if self.sweep == "AUTO" else "WAIT"

    def _reads_memory(self) -> bool:
        return self.record == "RAW" or (self.record == "MAX" and not self.running)

    def readable_points(self) -> int:
        return self._layout().points

    def _layout(self) -> _Layout:
        capture, channel = self.capture(), self.inputs[int(self.source[-1]) - 1]
        plan = capture.plan if capture else self._new_plan()
        vertical = plan.inputs.get(channel.number) or channel.vertical()
        if self._reads_memory():
            per_code, reference = vertical.span / 8 * 0.04132813, 122
            points, step, start = plan.points, 1 / plan.rate, plan.start
        else:
            per_code, reference = vertical.span / 8 / 25, 127
            points, step = _SCREEN_POINTS, _DIVISIONS * self.division / _SCREEN_POINTS
            start = self.position - points * step / 2
        return _Layout(points, step, start, per_code, round(-vertical.centre / per_code), reference)

    def preamble_fields(self) -> list[str]:
        layout, spell = self._layout(), self.dialect.spell
        return [
            str(list(_MOST_PER_READ).index(self.encoding)),
            str(("NORM", "MAX", "RAW").index(self.record)),
            f"{self.get_points() if self._windowed else layout.points:.0f}",
            f"{self.averages if self.kind == 'AVER' else 1:.0f}",
            spell(layout.step),
            spell(layout.start),
            "0",
            spell(layout.per_code),
            str(layout.origin),
            str(layout.reference),
        ]

    @command("WAVeform:DATA?")
    def data(self) -> bytes:
        capture, channel, layout = self.capture(), int(self.source[-1]), self._layout()
        wanted = range(int(self.first) - 1, min(int(self.last), layout.points))
        too_many = len(wanted) > _MOST_PER_READ[self.encoding]
        if capture is None or too_many or not wanted or (self._reads_memory() and self.running):
            self.report(ScpiError(-200))
            return block(b"", 9)
        scale = Scale(layout.per_code, layout.origin + layout.reference)
        if channel not in capture.plan.inputs:
            codes = bytes([layout.reference]) * len(wanted)
        elif capture.plan.kind == "PEAK":
            start, pairs = layout.start + wanted.start // 2 * 2 * layout.step, len(wanted) // 2 + 1
            both = capture.peak_codes(channel, scale, start, 2 * layout.step, pairs)
            codes = both[wanted.start % 2 :][: len(wanted)].tobytes()
        else:
            codes = capture.codes(channel, scale, layout.start, layout.step, wanted).tobytes()
        if self.encoding == "ASC":
            return block(scale.spell(codes, b"%.6e"), 9)
        if self.encoding == "WORD":
            words = bytearray(2 * len(codes))
            words[::2] = codes
            codes = bytes(words)
        return block(codes, 9)
