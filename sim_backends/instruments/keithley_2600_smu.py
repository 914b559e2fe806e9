"""A channel of a Keithley 2636B, and the timers of its trigger model.

Each attribute is declared as a setting whose header is its path, with `SMU#` for `smua` or `smub`.
"""

import math
from contextlib import closing

from synbench.sim_backends.board import Drive
from synbench.sim_backends.instruments.base import Module, SimulatedInstrument
from synbench.sim_backends.instruments.process import Steps
from synbench.sim_backends.instruments.smu import LEVEL, Function, SmuChannel, SmuRange, ranges
from synbench.sim_backends.scpi import command, setting
from synbench.sim_backends.scpi_syntax import ScpiError
from synbench.sim_backends.scpi_values import BOOLEAN, Choice, Number

TIMER_EVENTS, ARMED_EVENTS = 100, 200
"""Plus the number of the timer or the channel. Clients name events, so any numbers do."""

_EVENT = Number(0, 255, whole=True)
_ONE = Number(1, 1, whole=True)
_THREE_WAYS = Number(0, 2, whole=True)
_SPAN = Number(lambda f: -f.ranges[-1].top, lambda f: f.ranges[-1].top)
_AUTO_DELAY = 1e-3  # Assumed, as is the time that a step of the trigger model takes.
_STEP_TIME = 20e-6


class Timer(Module):
    delay = setting("TRIGGER:TIMER#:DELAY", Number(0.5e-6, 100_000), 10e-6)
    count = setting("TRIGGER:TIMER#:COUNT", _ONE, 1.0)
    passes = setting("TRIGGER:TIMER#:PASSTHROUGH", BOOLEAN, False)
    stimulus = setting("TRIGGER:TIMER#:STIMULUS", _EVENT, 0.0)


class _Function(Function):
    level = setting("SMU#:SOURCE:LEVEL{}", LEVEL, 0.0)
    source_span = setting("SMU#:SOURCE:RANGE{}", _SPAN, lambda f: f.default_range)
    source_auto = setting("SMU#:SOURCE:AUTORANGE{}", BOOLEAN, True)
    limit = setting(
        "SMU#:SOURCE:LIMIT{}",
        Number(lambda f: f.least_limit, lambda f: f.ranges[-1].top),
        lambda f: f.default_limit,
    )
    meter_span = setting("SMU#:MEASURE:RANGE{}", _SPAN, lambda f: f.ranges[0].nominal)
    meter_auto = setting("SMU#:MEASURE:AUTORANGE{}", BOOLEAN, True)
    meter_floor = setting("SMU#:MEASURE:LOWRANGE{}", _SPAN, lambda f: f.ranges[0].nominal)
    relative = setting("SMU#:MEASURE:REL:ENABLE{}", BOOLEAN, False)
    pulse_limit = setting("SMU#:TRIGGER:SOURCE:LIMIT{}", _SPAN, 0.0)

    def source_range(self, level: float) -> SmuRange:
        return max(super().source_range(level), self.fit(self.default_range), key=lambda r: r.top)

    def set_level(self, level: float) -> None:
        self.level, self.channel.stepped = level, None


class _Volts(_Function):
    node, unit = "V", "V"
    least_limit, default_limit, default_range = 0.02, 20.0, 0.2
    ranges = ranges(
        (0.2, 5e-6, 0.02, 375e-6, 20e-6, 0.1e-6, 0.015, 225e-6),
        (2, 50e-6, 0.02, 600e-6, 50e-6, 1e-6, 0.02, 350e-6),
        (20, 500e-6, 0.02, 5e-3, 300e-6, 10e-6, 0.015, 5e-3),
        (200, 5e-3, 0.02, 50e-3, 2e-3, 100e-6, 0.015, 50e-3),
    )


class _Amps(_Function):
    node, unit = "I", "A"
    least_limit, default_limit, default_range = 100e-12, 0.1, 1e-9
    ranges = ranges(  # The lowest only measures.
        (1e-10, 20e-15, 0.15, 2e-12, 80e-15, 0.1e-15, 0.15, 120e-15),
        (1e-9, 20e-15, 0.15, 2e-12, 200e-15, 1e-15, 0.15, 240e-15),
        (1e-8, 200e-15, 0.15, 5e-12, 2e-12, 10e-15, 0.15, 3e-12),
        (1e-7, 2e-12, 0.06, 50e-12, 5e-12, 100e-15, 0.06, 40e-12),
        (1e-6, 20e-12, 0.03, 700e-12, 25e-12, 1e-12, 0.025, 400e-12),
        (1e-5, 200e-12, 0.03, 5e-9, 60e-12, 10e-12, 0.025, 1.5e-9),
        (1e-4, 2e-9, 0.03, 60e-9, 3e-9, 100e-12, 0.02, 25e-9),
        (1e-3, 20e-9, 0.03, 300e-9, 6e-9, 1e-9, 0.02, 200e-9),
        (1e-2, 200e-9, 0.03, 6e-6, 200e-9, 10e-9, 0.02, 2.5e-6),
        (0.1, 2e-6, 0.03, 30e-6, 600e-9, 100e-9, 0.02, 20e-6),
        (1, 20e-6, 0.05, 1.8e-3, 70e-6, 1e-6, 0.03, 1.5e-3),
        (1.5, 50e-6, 0.06, 4e-3, 150e-6, 1e-6, 0.05, 3.5e-3),
    )


class TspChannel(SmuChannel):
    """Its trigger model plays one point, paced by timers that its arming starts."""

    volts: _Function
    amps: _Function

    function = setting("SMU#:SOURCE:FUNC", Choice("0=CURR 1=VOLT"), "VOLT")
    on = setting("SMU#:SOURCE:OUTPUT", BOOLEAN, False)
    off_mode = setting("SMU#:SOURCE:OFFMODE", _THREE_WAYS, 0.0)
    off_holds_volts = setting("SMU#:SOURCE:OFFFUNC", BOOLEAN, True)
    off_limit = setting("SMU#:SOURCE:OFFLIMITI", Number(100e-12, 1.5), 1e-3)
    high_capacitance = setting("SMU#:SOURCE:HIGHC", BOOLEAN, False)
    settling = setting("SMU#:SOURCE:SETTLING", Number(0, 128, whole=True), 0.0)
    power_limit = setting("SMU#:SOURCE:LIMITP", Number(0, 0), 0.0)
    source_delay = setting("SMU#:SOURCE:DELAY", Number(-1, 1e5), 0.0)
    sense = setting("SMU#:SENSE", Number(0, 3, whole=True), 0.0)
    cycles = setting("SMU#:MEASURE:NPLC", Number(0.001, 25), 1.0)
    autozero = setting("SMU#:MEASURE:AUTOZERO", _THREE_WAYS, 2.0)
    delay = setting("SMU#:MEASURE:DELAY", Number(-1, 1e5), -1.0)
    count = setting("SMU#:MEASURE:COUNT", _ONE, 1.0)
    filtered = setting("SMU#:MEASURE:FILTER:ENABLE", BOOLEAN, False)
    arm_count = setting("SMU#:TRIGGER:ARM:COUNT", _ONE, 1.0)
    trigger_count = setting("SMU#:TRIGGER:COUNT", _ONE, 1.0)
    arm_on = setting("SMU#:TRIGGER:ARM:STIMULUS", _EVENT, 0.0)
    source_on = setting("SMU#:TRIGGER:SOURCE:STIMULUS", _EVENT, 0.0)
    measure_on = setting("SMU#:TRIGGER:MEASURE:STIMULUS", _EVENT, 0.0)
    end_on = setting("SMU#:TRIGGER:ENDPULSE:STIMULUS", _EVENT, 0.0)
    sources = setting("SMU#:TRIGGER:SOURCE:ACTION", BOOLEAN, False)
    measures = setting("SMU#:TRIGGER:MEASURE:ACTION", BOOLEAN, False)
    holds_after_pulse = setting("SMU#:TRIGGER:ENDPULSE:ACTION", BOOLEAN, True)
    holds_after_sweep = setting("SMU#:TRIGGER:ENDSWEEP:ACTION", BOOLEAN, False)

    def __init__(self, instrument: SimulatedInstrument, number: int) -> None:
        super().__init__(instrument, number)
        self.volts, self.amps = _Volts(self), _Amps(self)

    def reset(self) -> None:
        super().reset()
        self.measured = {"VOLT", "CURR"}
        self.buffers: dict[str, list[float]] = {"nvbuffer1": [], "nvbuffer2": []}
        self.stores_in: list[list[float]] = []
        """The buffers for a pulse's current and voltage."""
        self.peak: float | None = None
        self.latest = 0.0, 0.0
        """Amps and volts."""
        self.limit_bits = 0

    def get_function(self) -> str:
        return str(int(self.function == "VOLT"))

    def compliance(self) -> float:
        meter = self.amps if self.function == "VOLT" else self.volts
        if not self.on:
            return self.off_limit if self.off_mode == 0 else meter.limit * (self.off_mode == 1)
        return (self.run.running and meter.pulse_limit) or meter.limit

    def changed(self) -> None:
        if self.on:
            level = self.sourced.output(self.level, self.source_range())
            self.terminal.drive(Drive(self.sourced.unit, level, limit=self.compliance()))
        else:
            is_open = self.off_mode == 2 or (self.off_mode == 0 and not self.off_holds_volts)
            self.terminal.drive(None if is_open else Drive("V", 0.0))

    @command("SMU#:SOURCE:COMPLIANCE?")
    def is_limited(self) -> bool:
        return self.in_compliance()

    @command("SMU#:RESET")
    def reset_channel(self) -> None:
        for part in (self.volts, self.amps, self):
            part.reset()
        self.changed()

    @command("SMU#:ABORT")
    def abort(self) -> None:
        """The output stays as it is, also at a pulse's level."""
        self.run.cancel()

    @command("SMU#:TRIGGER:INITIATE")
    def initiate(self) -> None:
        if self.run.running or (self.sources and self.peak is None):
            raise ScpiError(-221)
        self.run.start(self._sweep())

    def measure(self) -> Steps:
        aperture = self.cycles / self.mains
        yield (_AUTO_DELAY if self.delay < 0 else self.delay) + 2 * aperture * (self.autozero == 2)
        with closing(self.terminal.record(self.limited.unit)) as load:
            yield aperture
        sample, clamped = self.sample(load.mean() if self.on else 0.0, self.cycles)
        self.latest = sample.amps, sample.volts
        self.limit_bits = clamped * (2 if self.function == "VOLT" else 1)

    def _sweep(self) -> Steps:
        armed = self.instrument.now

        def until(event: float) -> float:
            """An event that never comes holds the model, and with it the pulse, for ever."""
            if not event:
                return _STEP_TIME
            for timer in self.instrument.parts(Timer):
                if (event, timer.stimulus) == (
                    TIMER_EVENTS + timer.number,
                    ARMED_EVENTS + self.number,
                ):
                    return max(armed + timer.delay * (not timer.passes) - self.instrument.now, 0.0)
            return math.inf

        yield math.inf if self.arm_on else until(self.source_on)
        if self.sources:
            self.stepped = self.peak
            self.changed()
        if self.measures:
            yield until(self.measure_on)
            yield from self.measure()
            for buffer, value in zip(self.stores_in, self.latest, strict=False):
                buffer[:] = [value]
        yield until(self.end_on)
        if not (self.holds_after_pulse and self.holds_after_sweep):
            self.stepped = None
            self.changed()
