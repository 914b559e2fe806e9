"""What source-measure units have in common: ranges, compliance and one reading."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from synbench.core.readings import Accuracy
from synbench.sim_backends.instruments.base import Module, SimulatedInstrument, rounded
from synbench.sim_backends.instruments.process import Process
from synbench.sim_backends.scpi import command, setting
from synbench.sim_backends.scpi_syntax import ScpiError
from synbench.sim_backends.scpi_values import BOOLEAN, Choice, Many, Number

OVERRANGE = 1.05
ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT", "SOUR")
FUNCTIONS = Many(
    Choice("VOLTage VOLTage:DC=VOLT CURRent CURRent:DC=CURR RESistance", quoted=True), 3
)
LEVEL = Number(lambda f: -f.most, lambda f: f.most)
_SPAN = Number(lambda f: -f.ranges[-1].top, lambda f: f.ranges[-1].top)


@dataclass(frozen=True)
class SmuRange:
    nominal: float
    source_step: float
    source: Accuracy
    noise: float
    """Peak to peak, below 10 Hz."""
    read_step: float
    read: Accuracy

    @property
    def top(self) -> float:
        return self.nominal * OVERRANGE


def ranges(*rows: tuple[float, ...]) -> tuple[SmuRange, ...]:
    """From rows of: range; source step, %, offset; noise; read step, %, offset."""
    return tuple(
        SmuRange(r[0], r[1], Accuracy(r[2] / 100, r[3]), r[4], r[5], Accuracy(r[6] / 100, r[7]))
        for r in rows
    )


class Sample(NamedTuple):
    """A reading. What was not measured is NaN, and an overflow is infinite."""

    volts: float
    amps: float
    ohms: float
    time: float
    status: float
    source: float


class Function(Module):
    """Voltage or current on one channel, as a source, a limit and a meter."""

    unit: ClassVar[str]
    ranges: ClassVar[tuple[SmuRange, ...]]
    least_limit: ClassVar[float]
    default_limit: ClassVar[float]
    default_range: ClassVar[float]
    quoted_range: ClassVar[float] = 1.0
    """What a range query gives, as a multiple of the nominal range."""

    level = setting("SOURce#:{}[:LEVel][:IMMediate][:AMPLitude]", LEVEL, 0.0)
    triggered = setting("SOURce#:{}[:LEVel]:TRIGgered[:AMPLitude]", LEVEL, 0.0)
    mode = setting("SOURce#:{}:MODE", Choice("FIXed LIST SWEep"), "FIX")
    listed = setting("SOURce#:LIST:{}", Many(LEVEL), (0.0,))
    first = setting("SOURce#:{}:STARt", LEVEL, 0.0)
    last = setting("SOURce#:{}:STOP", LEVEL, 0.0)
    stride = setting("SOURce#:{}:STEP", _SPAN, 0.0)
    source_span = setting("SOURce#:{}:RANGe", _SPAN, lambda f: f.default_range)
    source_auto = setting("SOURce#:{}:RANGe:AUTO", BOOLEAN, True)
    limit = setting(
        "SENSe#:{}[:DC]:PROTection[:LEVel]",
        Number(lambda f: f.least_limit, lambda f: f.ranges[-1].top),
        lambda f: f.default_limit,
    )
    meter_span = setting("SENSe#:{}[:DC]:RANGe[:UPPer]", _SPAN, lambda f: f.default_range)
    meter_auto = setting("SENSe#:{}[:DC]:RANGe:AUTO", BOOLEAN, True)
    meter_floor = setting(
        "SENSe#:{}[:DC]:RANGe:AUTO:LLIMit", _SPAN, lambda f: max(f.ranges[0].nominal, 1e-6)
    )

    def __init__(self, channel: "SmuChannel") -> None:
        super().__init__(channel.instrument, channel.number)
        self.channel = channel

    def changed(self) -> None:
        self.channel.changed()

    def fit(self, value: float) -> SmuRange:
        """The lowest range that holds a value."""
        return next((r for r in self.ranges if abs(value) <= r.top * (1 + 1e-9)), self.ranges[-1])

    def source_range(self, level: float) -> SmuRange:
        return self.fit(level if self.source_auto else self.source_span)

    @property
    def most(self) -> float:
        return self.source_range(math.inf).top

    def set_source_span(self, span: float) -> None:
        self.source_span, self.source_auto = span, False
        self.level = min(max(self.level, -self.most), self.most)

    def get_source_span(self) -> float:
        return self.source_range(self.level).nominal * self.quoted_range

    def set_source_auto(self, auto: bool) -> None:
        self.source_span, self.source_auto = self.source_range(self.level).nominal, auto

    def set_meter_span(self, span: float) -> None:
        self.meter_span, self.meter_auto = span, False

    def get_meter_span(self) -> float:
        if self is self.channel.sourced:
            return self.get_source_span()
        return self.fit(self.meter_span).nominal * self.quoted_range

    def set_stride(self, stride: float) -> None:
        if not 0 < abs(self.last - self.first) <= abs(stride) * 2499:
            raise ScpiError(-221)
        self.channel.points = round(abs((self.last - self.first) / stride)) + 1

    def get_stride(self) -> float:
        return (self.last - self.first) / max(self.channel.points - 1, 1)

    def step_level(self, step: int, fixed: float) -> float:
        """The level of one step of a triggered run."""
        if self.mode == "LIST":
            return self.listed[step % len(self.listed)]
        if self.mode == "SWE":
            return self.first + self.get_stride() * (step % self.channel.points)
        return fixed

    def output(self, level: float, on: SmuRange) -> float:
        """What really comes out for a setting."""
        level = rounded(min(max(level, -on.top), on.top), on.source_step)
        return self.skewed(level, on.source, f"source {self.unit} {on.nominal}")

    def read(self, true: float, on: SmuRange, cycles: float) -> float:
        if abs(true) > on.nominal * 1.06:
            return math.copysign(math.inf, true)
        noise = math.hypot(on.noise / 6, on.read_step / 2) / math.sqrt(min(cycles, 10))
        value = self.skewed(true, on.read, f"read {self.unit} {on.nominal}")
        return rounded(value + self.instrument.noise.gauss(0, noise), on.read_step)

    @command("SENSe#:{}[:DC]:PROTection:TRIPped?")
    def tripped(self) -> bool:
        return self is self.channel.limited and self.channel.in_compliance()


class SmuChannel(Module):
    """In compliance the readings are those of a resistor, but the net keeps its level."""

    volts: Function
    amps: Function
    overloaded = False
    """Whether to read as if the load took more than any compliance."""

    function = setting("SOURce#:FUNCtion[:MODE]", Choice("VOLTage CURRent"), "VOLT")
    points = setting("SOURce#:SWEep:POINts", Number(1, 2500, whole=True), 1.0)
    on = setting("OUTPut#[:STATe]", BOOLEAN, False)
    mains = setting("SYSTem:LFRequency", Number(50, 60, whole=True), lambda c: c.instrument.mains)

    def __init__(self, instrument: SimulatedInstrument, number: int) -> None:
        super().__init__(instrument, number)
        self.run = Process(instrument)
        self.transient = Process(instrument)

    def reset(self) -> None:
        self.run.cancel()
        self.transient.cancel()
        super().reset()
        self.measured = {"CURR"}
        self.samples: list[Sample] = []
        self.stepped: float | None = None
        """The level that a triggered run has put in place of the setting."""

    @property
    def sourced(self) -> Function:
        return self.volts if self.function == "VOLT" else self.amps

    @property
    def limited(self) -> Function:
        return self.amps if self.function == "VOLT" else self.volts

    @property
    def level(self) -> float:
        return self.sourced.level if self.stepped is None else self.stepped

    def source_range(self) -> SmuRange:
        return self.sourced.source_range(self.level)

    def compliance(self) -> float:
        return self.limited.limit

    def meter_range(self, value: float) -> SmuRange:
        meter = self.limited
        if meter.meter_auto:
            meter.meter_span = min(max(abs(value), abs(meter.meter_floor)), meter.limit)
        return meter.fit(meter.meter_span)

    def in_compliance(self) -> bool:
        return self.on and (
            self.overloaded or abs(self.probe(self.limited.unit)) > self.compliance()
        )

    def sample(self, load: float, cycles: float) -> tuple[Sample, bool]:
        """The reading, and whether it is in compliance, given the load's mean response."""
        applied = self.terminal.applied.level if self.terminal.applied and self.on else 0.0
        limit = self.compliance()
        load = 2 * limit if self.overloaded and self.on else load
        clamped = abs(load) > limit
        if clamped:
            applied, load = applied * limit / abs(load), math.copysign(limit, load)
        forced = self.sourced.read(applied, self.source_range(), cycles)
        response = self.limited.read(load, self.meter_range(load), cycles)
        volts, amps = (forced, response) if self.function == "VOLT" else (response, forced)
        ohms = (volts / amps if amps else math.inf) if "RES" in self.measured else math.nan
        if "VOLT" not in self.measured:
            volts = self.level if self.function == "VOLT" else math.nan
        if "CURR" not in self.measured:
            amps = self.level if self.function == "CURR" else math.nan
        return Sample(volts, amps, ohms, self.instrument.board.now, 0, self.level), clamped

    def spell(self, samples: list[Sample], elements: tuple[str, ...]) -> str:
        columns = [n for n, element in enumerate(ELEMENTS) if element in elements]
        return ",".join(self.dialect.spell(row[n], "+.6E") for row in samples for n in columns)

    @command("SENSe#:FUNCtion[:ON]", FUNCTIONS)
    def measure_also(self, functions: tuple[str, ...]) -> None:
        self.measured |= set(functions)

    @command("SENSe#:FUNCtion:OFF", FUNCTIONS)
    def measure_not(self, functions: tuple[str, ...]) -> None:
        self.measured -= set(functions)

    @command("SENSe#:FUNCtion[:ON]:ALL")
    def measure_all(self) -> None:
        self.measured = set(ELEMENTS[:3])

    @command("SENSe#:FUNCtion:OFF:ALL")
    def measure_none(self) -> None:
        self.measured = set()

    @command("SENSe#:FUNCtion[:ON]?")
    def measured_functions(self) -> str:
        return ",".join(f'"{name}"' for name in ELEMENTS if name in self.measured) or '""'
