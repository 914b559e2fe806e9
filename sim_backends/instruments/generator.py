"""What the channels of function generators have in common: levels, shapes and bursts."""

import math
from typing import ClassVar

import numpy as np

from synbench.core.readings import Accuracy
from synbench.sim_backends.board import Drive
from synbench.sim_backends.instruments.base import Module, SimulatedInstrument
from synbench.sim_backends.instruments.process import Process
from synbench.sim_backends.instruments.waveform import BUILT_IN_ARB, Arb, Cycle
from synbench.sim_backends.scpi import command, setting
from synbench.sim_backends.scpi_syntax import ScpiError
from synbench.sim_backends.scpi_values import BOOLEAN, TEXT, Choice, Many, Number
from synbench.sim_backends.signals import Schedule
from synbench.sim_backends.waves import Polyline, SineWave, Wave

_SOURCE_OHMS = 50.0
_PEAK = 10.0
_LEAST_GAP = 1e-3
_NARROWEST = 16e-9
_TRIGGER_LATENCY = 135e-9
_MOST_EDGES_REPEATED = 100_000
_VPP_PER_VRMS = {"SIN": math.sqrt(8), "RAMP": math.sqrt(12), "TRI": math.sqrt(12)}

LEVEL = Number(lambda c: -_PEAK * c.divider, lambda c: _PEAK * c.divider, clamps=True)
AMPLITUDE = Number(lambda c: c.in_unit(2 * _LEAST_GAP), lambda c: c.in_unit(2 * _PEAK), clamps=True)
FREQUENCY = Number(1e-6, lambda c: 1 / c.shortest_period, clamps=True)
PHASE = Number(-360, 360, clamps=True)
LOAD = Number(1, 10_000, clamps=True, infinite=True)
APPLIED = Many(TEXT, 4)
_PERCENT = Number(0, 100, clamps=True)
_EDGE = Number(8.4e-9, 1e-6, clamps=True)


class GeneratorChannel(Module):
    """`swing` and `middle` are the open-circuit levels. The load setting only rescales them."""

    accuracy: ClassVar[Accuracy]
    shortest_period: ClassVar[float]
    least_duty: ClassVar[float] = 0.0
    default_swing: ClassVar[float]
    pulse_starts_at: ClassVar[float] = -1.0

    function: str
    holds: str
    count: float
    burst_mode: str
    sample_rate: float
    limited = False

    on = setting("OUTPut#[:STATe]", BOOLEAN, False)
    load = setting("OUTPut#:LOAD", LOAD, 50.0)
    polarity = setting("OUTPut#:POLarity", Choice("NORMal INVerted"), "NORM")
    frequency = setting("[SOURce#]:FREQuency[:FIXed]", FREQUENCY, 1e3)
    period = setting(
        "[SOURce#]:FUNCtion:PULSe:PERiod",
        Number(lambda c: c.shortest_period, 1e6, clamps=True),
        1e-3,
    )
    width = setting("[SOURce#]:FUNCtion:PULSe:WIDTh", Number(_NARROWEST, 1e6, clamps=True), 1e-4)
    duty = setting("[SOURce#]:FUNCtion:PULSe:DCYCle", _PERCENT, 10.0)
    edge = setting(
        "[SOURce#]:FUNCtion:PULSe:TRANsition[:BOTH]|[SOURce#]:FUNCtion:PULSe:TRANsition:LEADing"
        "|[SOURce#]:FUNCtion:PULSe:TRANsition:TRAiling",
        _EDGE,
        1e-8,
    )
    square_duty = setting(
        "[SOURce#]:FUNCtion:SQUare:DCYCle", Number(0.01, 99.99, clamps=True), 50.0
    )
    symmetry = setting("[SOURce#]:FUNCtion:RAMP:SYMMetry", _PERCENT, 100.0)
    phase = setting("[SOURce#]:PHASe[:ADJust]", PHASE, 0.0)
    unit = setting("[SOURce#]:VOLTage:UNIT", Choice("VPP VRMS DBM"), "VPP")
    amplitude = setting("[SOURce#]:VOLTage[:LEVel][:IMMediate][:AMPLitude]", AMPLITUDE, 0.1)
    offset = setting("[SOURce#]:VOLTage[:LEVel][:IMMediate]:OFFSet", LEVEL, 0.0)
    high = setting("[SOURce#]:VOLTage[:LEVel][:IMMediate]:HIGH", LEVEL, 0.05)
    low = setting("[SOURce#]:VOLTage[:LEVel][:IMMediate]:LOW", LEVEL, -0.05)
    autorange = setting("[SOURce#]:VOLTage:RANGe:AUTO", Choice("0 1 OFF=0 ON=1 ONCE=0"), "1")
    bursts = setting("[SOURce#]:BURSt[:STATe]", BOOLEAN, False)
    burst_phase = setting("[SOURce#]:BURSt:PHASe", PHASE, 0.0)
    burst_period = setting("[SOURce#]:BURSt:INTernal:PERiod", Number(1e-6, 8e3, clamps=True), 0.01)
    gate = setting("[SOURce#]:BURSt:GATE:POLarity", Choice("NORMal INVerted"), "NORM")

    def __init__(self, instrument: SimulatedInstrument, number: int) -> None:
        super().__init__(instrument, number)
        self.burst = Process(instrument)

    def reset(self) -> None:
        super().reset()
        self.swing, self.middle = self.default_swing, 0.0
        self.arb: Arb = BUILT_IN_ARB
        self._timing: tuple[object, ...] = ()
        self._schedule: Schedule | None = None

    @property
    def divider(self) -> float:
        return 1 / (1 + _SOURCE_OHMS / self.load)

    @property
    def plays_arb(self) -> bool:
        raise NotImplementedError

    def repeat_period(self) -> float | None:
        """Seconds between the bursts that it triggers by itself, if it does."""
        raise NotImplementedError

    def resting_level(self) -> float:
        return self._cycle.first

    def bounds(self) -> tuple[float, float]:
        return -_PEAK, _PEAK

    def drawn_duty(self) -> float:
        return self.width / self.period

    def cycle_time(self) -> float:
        return self.arb.points / self.sample_rate if self.plays_arb else self.period

    def in_unit(self, swing: float) -> float:
        volts = swing * self.divider
        if self.unit == "VPP":
            return volts
        volts /= _VPP_PER_VRMS.get(self.function, 2)
        return volts if self.unit == "VRMS" else 10 * math.log10(volts**2 / self.load / 1e-3)

    def set_unit(self, unit: str) -> None:
        if unit == "DBM" and self.load == math.inf:
            raise ScpiError(-221, "amplitude units changed to Vpp due to high-Z load")
        self.unit = unit

    def set_load(self, ohms: float) -> None:
        self.load = ohms
        if self.unit == "DBM" and ohms == math.inf:
            self.unit = "VPP"

    def get_amplitude(self) -> float:
        return self.in_unit(self.swing)

    def set_amplitude(self, value: float) -> None:
        unity = self.in_unit(1.0)
        self.swing = 10 ** ((value - unity) / 20) if self.unit == "DBM" else value / unity

    def get_offset(self) -> float:
        return self.middle * self.divider

    def set_offset(self, volts: float) -> None:
        self.middle = volts / self.divider

    def get_high(self) -> float:
        return round((self.middle + self.swing / 2) * self.divider, 12)

    def get_low(self) -> float:
        return round((self.middle - self.swing / 2) * self.divider, 12)

    def set_high(self, volts: float) -> None:
        low = min(self.get_low(), volts - _LEAST_GAP)
        if low < self.get_low() - 1e-12:
            self.report(ScpiError(-221, "low level changed due to high level"))
        self._set_levels(low, volts)

    def set_low(self, volts: float) -> None:
        high = max(self.get_high(), volts + _LEAST_GAP)
        if high > self.get_high() + 1e-12:
            self.report(ScpiError(-221, "high level changed due to low level"))
        self._set_levels(volts, high)

    def _set_levels(self, low: float, high: float) -> None:
        self.swing, self.middle = (high - low) / self.divider, (high + low) / 2 / self.divider

    def get_frequency(self) -> float:
        return 1 / self.period

    def set_frequency(self, hertz: float) -> None:
        self.set_period(1 / hertz)

    def set_period(self, seconds: float) -> None:
        if self.holds == "DCYC":
            self.width *= seconds / self.period
        self.period = seconds

    def set_phase(self, degrees: float) -> None:
        self.phase = degrees

    def get_duty(self) -> float:
        return 100 * self.width / self.period

    def set_duty(self, percent: float) -> None:
        self.width = self.period * percent / 100

    def apply(self, function: str, arguments: tuple[str, ...]) -> None:
        """Frequency, amplitude, offset and phase. DC takes the first two as placeholders."""
        self.function, self.bursts = function, False
        setters = (self.set_frequency, self.set_amplitude, self.set_offset, self.set_phase)
        try:
            for n, text in enumerate(arguments):
                if not text.upper().startswith("DEF") and (function != "DC" or n == 2):
                    setters[n]((FREQUENCY, AMPLITUDE, LEVEL, PHASE)[n].parse(text, self))
        finally:
            self.changed()

    @command("[SOURce#]:APPLy:SINusoid", APPLIED, optional=1)
    def apply_sine(self, arguments: tuple[str, ...] = ()) -> None:
        self.apply("SIN", arguments)

    @command("[SOURce#]:APPLy:SQUare", APPLIED, optional=1)
    def apply_square(self, arguments: tuple[str, ...] = ()) -> None:
        self.apply("SQU", arguments)

    @command("[SOURce#]:APPLy:RAMP|[SOURce#]:APPLy:TRIangle", APPLIED, optional=1)
    def apply_ramp(self, arguments: tuple[str, ...] = ()) -> None:
        self.apply("RAMP", arguments)

    @command("[SOURce#]:APPLy:PULSe", APPLIED, optional=1)
    def apply_pulse(self, arguments: tuple[str, ...] = ()) -> None:
        self.apply("PULS", arguments)

    @command("[SOURce#]:APPLy:DC", APPLIED, optional=1)
    def apply_dc(self, arguments: tuple[str, ...] = ()) -> None:
        self.apply("DC", arguments)

    def _fit_levels(self) -> None:
        floor, ceiling = self.bounds()
        peak = 0.0 if self.function == "DC" else self.swing / 2
        low, high = self.middle - peak, self.middle + peak
        if low < floor - 1e-9 or high > ceiling + 1e-9:
            self.report(ScpiError(-222, "level clipped to the output's limit"))
            low, high = (min(max(level, floor), ceiling) for level in (low, high))
            self.middle = (high + low) / 2
            self.swing = max(high - low, 1e-9) if peak else self.swing

    def _fit_width(self) -> None:
        narrowest = max(_NARROWEST, self.least_duty * self.period)
        width = min(max(self.width, narrowest), self.period - narrowest)
        if not math.isclose(width, self.width) and self.function == "PULS":
            change = "decreased" if width < self.width else "increased"
            self.report(ScpiError(-221, f"pulse width {change} due to period"))
        self.width = width

    def changed(self) -> None:
        if self.bursts and self.function == "DC":
            self.bursts = False
            self.report(ScpiError(-221, "burst turned off by selection of DC"))
        self._fit_levels()
        self._fit_width()
        burst = (self.burst_mode, self.count, self.burst_phase, self.repeat_period())
        shape = (self.function, self.arb, self.width, self.square_duty, self.cycle_time())
        timing = (*shape, self.bursts and burst)
        if timing != self._timing:
            self._timing, self._cycle = timing, self._new_cycle()
            self.halt()
        self._drive()

    def halt(self) -> None:
        self.burst.cancel()
        self._schedule = self._free_running()
        self._drive()

    def fire(self, delay: float = 0.0) -> None:
        """A trigger during a burst is lost."""
        if self.bursts and self.burst_mode != "GAT" and not self.burst.running:
            if delay:
                self.burst.delay(delay, self.fire)
                return
            count = math.inf if self.burst_mode == "INF" else self.count
            self._schedule = self._repeating(self.instrument.board.now + _TRIGGER_LATENCY, count)
            self.burst.delay(self._schedule.end - self.instrument.board.now, self.halt)
            self._drive()

    def _new_cycle(self) -> Cycle:
        phase = self.burst_phase if self.bursts else 0.0
        if self.plays_arb:
            return self.arb.cycle
        if self.function == "PULS":
            return Cycle.pulse(self.drawn_duty(), phase, self.pulse_starts_at)
        if self.function == "SQU":
            return Cycle.pulse(self.square_duty / 100, phase)
        square = Cycle.pulse(0.5, phase)
        return Cycle(-1.0, 1.0, square.rises, square.falls, math.sin(math.radians(phase)))

    def _repeating(self, start: float, count: float) -> Schedule:
        period = self.cycle_time()
        return Schedule(
            start, self._cycle.rises * period, self._cycle.falls * period, period, count
        )

    def _free_running(self) -> Schedule | None:
        train = self._repeating(self.instrument.board.now, math.inf)
        if not self.bursts:
            return None if self.function == "DC" else train
        every = self.repeat_period()
        if every is None or self.burst_mode == "GAT":
            return None
        edges = self.count * max(len(train.rises), 1)
        if self.count * train.period >= every or edges > _MOST_EDGES_REPEATED:
            return train
        origins = train.period * np.arange(self.count)[:, None]
        rises, falls = (origins + train.rises).ravel(), (origins + train.falls).ravel()
        return Schedule(train.start, rises, falls, every, math.inf)

    def _drive(self) -> None:
        if not self.on:
            self.terminal.drive(None)
        elif self._schedule is None:
            level = self._volts(0.0 if self.function == "DC" else self.resting_level())
            self.terminal.drive(Drive("V", level, resistance=_SOURCE_OHMS))
        else:
            low, high = self._volts(self._cycle.low), self._volts(self._cycle.high)
            wave = self._wave(self._schedule)
            self.terminal.drive(Drive("V", low, high, self._schedule, _SOURCE_OHMS, wave=wave))

    def _wave(self, schedule: Schedule) -> Wave | None:
        """None for a shape of two levels, and for bursts that repeat by themselves."""
        if schedule.period != self.cycle_time():
            return None
        zero, top = (self.skewed(volts, self.accuracy, "output") for volts in (0.0, self.swing / 2))
        start = schedule.start - self.bursts * self.burst_phase / 360 * schedule.period
        peak = zero - top if self.polarity == "INV" else top - zero
        sizes = self._volts(0.0), peak, schedule.period, start
        if self.function == "SIN":
            return SineWave(*sizes)
        if self.function in ("RAMP", "TRI"):
            return Polyline.ramp(*sizes, self.symmetry / 100 if self.function == "RAMP" else 0.5)
        is_analog = self.plays_arb and self.arb.samples is not None
        return Polyline(*sizes, *self.arb.outline) if is_analog else None

    def _volts(self, share: float) -> float:
        sign = -1 if self.polarity == "INV" else 1
        shown = (self.middle + sign * share * self.swing / 2) * self.divider
        return self.skewed(float(f"{round(shown, 9):.4g}") / self.divider, self.accuracy, "output")
