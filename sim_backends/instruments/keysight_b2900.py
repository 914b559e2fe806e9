"""Keysight B2902A two-channel source-measure unit."""

import math
from collections.abc import Sequence
from contextlib import closing

from synbench.sim_backends.board import Drive
from synbench.sim_backends.instruments.base import Module, SimulatedInstrument
from synbench.sim_backends.instruments.keysight_b2900_port import DigitalLines
from synbench.sim_backends.instruments.process import Process, Steps
from synbench.sim_backends.instruments.smu import (
    ELEMENTS,
    Function,
    Sample,
    SmuChannel,
    SmuRange,
    ranges,
)
from synbench.sim_backends.scpi import Reply, Wait, command, setting
from synbench.sim_backends.scpi_syntax import Argument, ScpiError
from synbench.sim_backends.scpi_values import BOOLEAN, Choice, Dialect, Many, Number, channel_list

_GLITCH_VOLTS, _GLITCH_SECONDS = 0.25, 20e-6
_SETTLING = 1e-3
_SHORTEST_STEP = 20e-6
_OFF_COMPLIANCE = 100e-6
_OHMS_AMPS, _OHMS_COMPLIANCE = 1e-6, 2.1
"""What automatic resistance sources on its 2 MΩ range, and the limit that it sets."""
_COUNT = Number(1, 100_000, whole=True)
_DELAY = Number(0, 100_000)
_TIMER = Number(_SHORTEST_STEP, 100_000)
_SOURCE = Choice("AINT BUS TIMer")
_NO_DATA = Sample(math.nan, math.nan, math.nan, math.nan, math.nan, math.nan)


def _for_each_meter(header: str) -> str:
    meters = ("VOLTage[:DC]", "CURRent[:DC]", "RESistance")
    return "|".join(f"SENSe#:{meter}:{header}" for meter in meters)


class _Function(Function):
    implied = "SOURce#"
    channel: "_Channel"

    @command("MEASure:{}[:DC]?")
    def measure(self) -> Reply:
        self.channel.measured.add(self.node[:4])
        return self.channel.measure((self.node[:4],))

    @command("FETCh[:SCALar]:{}?")
    def fetch(self) -> Reply:
        return self.channel.fetch((self.node[:4],))

    @command("FETCh:ARRay:{}?")
    def fetch_array(self) -> Reply:
        return self.channel.fetch_array((self.node[:4],))

    @command("READ[:SCALar]:{}?")
    def initiate_and_fetch(self) -> Reply:
        self.channel.initiate()
        return self.fetch()


class _Volts(_Function):
    node, unit = "VOLTage", "V"
    least_limit, default_limit, default_range = 2e-3, 2.0, 2.0
    ranges = ranges(
        (0.2, 1e-6, 0.015, 225e-6, 10e-6, 0.1e-6, 0.015, 225e-6),
        (2, 10e-6, 0.02, 350e-6, 20e-6, 1e-6, 0.02, 350e-6),
        (20, 100e-6, 0.015, 5e-3, 200e-6, 10e-6, 0.015, 5e-3),
        (200, 1e-3, 0.015, 50e-3, 2e-3, 100e-6, 0.015, 50e-3),
    )


class _Amps(_Function):
    node, unit = "CURRent", "A"
    least_limit, default_limit, default_range = 1e-9, 100e-6, 100e-6
    ranges = ranges(
        (1e-7, 1e-12, 0.06, 100e-12, 2e-12, 0.1e-12, 0.06, 100e-12),
        (1e-6, 10e-12, 0.025, 500e-12, 25e-12, 1e-12, 0.025, 500e-12),
        (1e-5, 100e-12, 0.025, 1.5e-9, 60e-12, 10e-12, 0.025, 1.5e-9),
        (1e-4, 1e-9, 0.02, 25e-9, 2e-9, 100e-12, 0.02, 25e-9),
        (1e-3, 10e-9, 0.02, 200e-9, 6e-9, 1e-9, 0.02, 200e-9),
        (1e-2, 100e-9, 0.02, 2.5e-6, 200e-9, 10e-9, 0.02, 2.5e-6),
        (0.1, 1e-6, 0.02, 20e-6, 600e-9, 100e-9, 0.02, 20e-6),
        (1, 10e-6, 0.03, 1.5e-3, 70e-6, 1e-6, 0.03, 1.5e-3),
        (1.5, 10e-6, 0.05, 3.5e-3, 100e-6, 1e-6, 0.05, 3.5e-3),
        (3, 100e-6, 0.4, 7e-3, 120e-6, 10e-6, 0.4, 7e-3),
    )


class _Action(Module):
    """The source's or the meter's half of the trigger system."""

    count = setting("TRIGger#:{}:COUNt", _COUNT, 1.0)
    delay = setting("TRIGger#:{}:DELay", _DELAY, 0.0)
    source = setting("TRIGger#:{}:SOURce[:SIGNal]", _SOURCE, "AINT")
    timer = setting("TRIGger#:{}:TIMer", _TIMER, _SHORTEST_STEP)
    arm_count = setting("ARM#:{}[:LAYer]:COUNt", _COUNT, 1.0)


class _Transient(_Action):
    node = "TRANsient"


class _Acquire(_Action):
    node = "ACQuire"


class _Channel(SmuChannel):
    implied = "SOURce#"
    instrument: "KeysightB2900"

    shape = setting("SOURce#:FUNCtion[:SHAPe]", Choice("DC PULSe"), "DC")
    keeps_level = setting("SOURce#:FUNCtion:TRIGgered:CONTinuous", BOOLEAN, False)
    width = setting("SOURce#:PULSe:WIDTh", Number(50e-6, 100_000), 50e-6)
    pulse_delay = setting("SOURce#:PULSe:DELay", Number(0, 99_999.9), 0.0)
    source_waits = setting("SOURce#:WAIT[:STATe]", BOOLEAN, True)
    meter_waits = setting("SENSe#:WAIT[:STATe]", BOOLEAN, True)
    cycles = setting(_for_each_meter("NPLCycles"), Number(4e-4, lambda c: 2.0 * c.mains), 0.1)
    aperture = setting(_for_each_meter("APERture"), Number(8e-6, 2), 0.002)
    auto_cycles = setting(
        _for_each_meter("NPLCycles:AUTO") + "|" + _for_each_meter("APERture:AUTO"), BOOLEAN, True
    )
    ohms_mode = setting("SENSe#:RESistance:MODE", Choice("MANual AUTO"), "MAN")
    four_wire = setting("SENSe#:REMote", BOOLEAN, False)
    low = setting("OUTPut#:LOW", Choice("FLOat GROund"), "GRO")
    off_mode = setting("OUTPut#:OFF:MODE", Choice("NORMal HIZ ZERO"), "NORM")
    auto_on = setting("OUTPut#:ON:AUTO", BOOLEAN, True)
    auto_off = setting("OUTPut#:OFF:AUTO", BOOLEAN, False)
    protects = setting("OUTPut#:PROTection[:STATe]", BOOLEAN, False)
    high_capacitance = setting("OUTPut#:HCAPacitance[:STATe]", BOOLEAN, False)
    filtered = setting("OUTPut#:FILTer[:LPASs][:STATe]", BOOLEAN, True)
    count = setting("TRIGger#[:ALL]:COUNt", _COUNT, 1.0)
    delay = setting("TRIGger#[:ALL]:DELay", _DELAY, 0.0)
    source = setting("TRIGger#[:ALL]:SOURce[:SIGNal]", _SOURCE, "AINT")
    timer = setting("TRIGger#[:ALL]:TIMer", _TIMER, _SHORTEST_STEP)
    arm_count = setting("ARM#[:ALL][:LAYer]:COUNt", _COUNT, 1.0)
    arm_delay = setting("ARM#[:ALL][:LAYer]:DELay", _DELAY, 0.0)
    arm_source = setting("ARM#[:ALL][:LAYer]:SOURce[:SIGNal]", Choice("AINT BUS"), "AINT")

    def __init__(self, instrument: SimulatedInstrument, number: int) -> None:
        super().__init__(instrument, number)
        self.volts, self.amps = _Volts(self), _Amps(self)
        self.sourcing, self.metering = _Transient(instrument, number), _Acquire(instrument, number)
        self._reading = Process(instrument)

    def reset(self) -> None:
        self._reading.cancel()
        super().reset()
        self.measured = {"VOLT", "CURR"}
        self._range: SmuRange | None = None
        self._peak = 0.0

    def _set_both(self, name: str, value: float | str) -> None:
        for part in (self, self.sourcing, self.metering):
            setattr(part, name, value)

    def set_count(self, count: float) -> None:
        self._set_both("count", count)

    def set_delay(self, seconds: float) -> None:
        self._set_both("delay", seconds)

    def set_source(self, source: str) -> None:
        self._set_both("source", source)

    def set_timer(self, seconds: float) -> None:
        self._set_both("timer", seconds)

    def set_arm_count(self, count: float) -> None:
        self._set_both("arm_count", count)

    def set_cycles(self, cycles: float) -> None:
        self.cycles, self.aperture, self.auto_cycles = cycles, cycles / self.mains, False

    def set_aperture(self, seconds: float) -> None:
        self.set_cycles(seconds * self.mains)

    def set_low(self, low: str) -> None:
        if self.on:
            raise ScpiError(-221, "output must be off")
        self.low = low

    def compliance(self) -> float:
        if self.on:
            return super().compliance()
        return _OFF_COMPLIANCE if self.off_mode == "ZERO" else 0.0

    def source_range(self) -> SmuRange:
        return self.sourced.source_range(max(abs(self.level), self._peak))

    def meter_range(self, value: float) -> SmuRange:
        pulsing = self.shape == "PULS" and self.stepped is not None
        return super().meter_range(math.inf if pulsing else value)

    def changed(self) -> None:
        if self.ohms_mode == "AUTO" and "RES" in self.measured:
            self.function, self.shape = "CURR", "DC"
            self.amps.level, self.volts.limit = _OHMS_AMPS, _OHMS_COMPLIANCE
        source, was, on = self.sourced, self._range, self.source_range()
        self._range = on if self.on and source is self.volts else None
        self.transient.cancel()
        if not self.on:
            self.terminal.drive(Drive("V", 0.0) if self.off_mode == "ZERO" else None)
            return
        level = source.output(self.level, on)
        if was and self._range and was is not on:
            level += _GLITCH_VOLTS * self.instrument.noise.random()
            self.transient.delay(_GLITCH_SECONDS, self.changed)
        self.terminal.drive(Drive(source.unit, level, limit=self.compliance()))
        if self.protects and self.in_compliance():
            self.on = False
            self.changed()

    @property
    def idle(self) -> bool:
        return not self.run.running

    @command("INITiate[:IMMediate][:ALL]")
    def initiate(self, sources: bool = True, meters: bool = True) -> None:
        if self.run.running:
            raise ScpiError(-213)
        self.on |= self.auto_on
        self.samples = [] if meters else self.samples
        self.changed()
        self.run.start(self._sequence(sources, meters))

    @command("INITiate[:IMMediate]:ACQuire")
    def initiate_meter(self) -> None:
        self.initiate(sources=False)

    @command("INITiate[:IMMediate]:TRANsient")
    def initiate_source(self) -> None:
        self.initiate(meters=False)

    @command("ABORt[:ALL]|ABORt:TRANsient|ABORt:ACQuire")
    def abort(self) -> None:
        if self.run.running:
            self.run.cancel()
            self._reading.cancel()
            self._finish()

    @command("TRIGger[:ALL][:IMMediate]|ARM[:ALL][:IMMediate]")
    def trigger(self) -> None:
        self.run.resume()

    @command("IDLE#[:ALL]?|IDLE#:TRANsient?|IDLE#:ACQuire?")
    def await_idle(self) -> Reply:
        return Wait(lambda: self.idle, lambda: "1")

    @command("FETCh[:SCALar]?")
    def fetch(self, elements: tuple[str, ...] = (), keep: slice = slice(-1, None)) -> Reply:
        return Wait(
            lambda: self.idle,
            lambda: self.spell(
                self.samples[keep] or [_NO_DATA], elements or self.instrument.elements
            ),
        )

    @command("FETCh:ARRay?")
    def fetch_array(self, elements: tuple[str, ...] = ()) -> Reply:
        return self.fetch(elements, slice(None))

    @command("READ[:SCALar]?")
    def read(self) -> Reply:
        self.initiate()
        return self.fetch()

    @command("READ:ARRay?")
    def read_array(self) -> Reply:
        self.initiate()
        return self.fetch_array()

    @command("MEASure?")
    def measure(self, elements: tuple[str, ...] = ()) -> Reply:
        if self.run.running:
            raise ScpiError(-213)
        self.on, self.samples = True, []
        self.changed()
        self.run.start(self._measure(_SETTLING + self.metering.delay))
        return self.fetch(elements)

    @command("MEASure:RESistance?")
    def measure_ohms(self) -> Reply:
        self.measure_all()
        return self.measure(("RES",))

    def _sequence(self, sources: bool, meters: bool) -> Steps:
        board, source = self.instrument.board, self.sourced
        pace = self.sourcing if sources else self.metering
        steps = self.sourcing.count * self.sourcing.arm_count * sources
        readings = self.metering.count * self.metering.arm_count * meters
        yield self.arm_delay if self.arm_source == "AINT" else math.inf
        for step in range(int(min(max(steps, readings), 100_000))):
            if pace.source == "BUS":
                yield math.inf
            began = board.now
            due = began + (pace.timer if pace.source == "TIM" else _SHORTEST_STEP)
            if step < readings:
                delay = self.metering.delay + _SETTLING * (self.meter_waits and not sources)
                self._reading.start(self._measure(delay))
                due = max(due, began + delay + self.aperture)
            if step < steps:
                yield from self._source(source.step_level(step, source.triggered))
            yield max(due - board.now, 0.0)
            while self._reading.running:
                yield _SHORTEST_STEP
        if self.keeps_level and steps:  # Of a pulse it may be the peak that is kept.
            source.level = source.step_level(int(steps) - 1, source.triggered)
        self._finish()

    def _source(self, level: float) -> Steps:
        pulsed = self.shape == "PULS"
        self._peak = abs(level) * pulsed  # Base and peak share one range.
        if wait := self.sourcing.delay + self.pulse_delay * pulsed:
            yield wait
        self.stepped = level
        self.changed()
        if pulsed:
            yield self.width
            self.stepped = self.sourced.level
            self.changed()

    def _measure(self, delay: float) -> Steps:
        yield delay
        with closing(self.terminal.record(self.limited.unit)) as load:
            yield self.aperture
        sample, clamped = self.sample(load.mean() if self.on else 0.0, self.cycles)
        overflow = math.isinf(sample.volts) or math.isinf(sample.amps)
        status = (self.function == "CURR") | clamped << 1 | overflow << 13
        self.samples.append(sample._replace(status=status))
        if clamped and self.protects:
            self.on = False
            self.changed()

    def _finish(self) -> None:
        self.stepped, self._peak = None, 0.0
        self.on &= not self.auto_off
        self.changed()


class KeysightB2900(SimulatedInstrument):
    name = "keysight-b2900"
    identity = "Keysight Technologies,B2902A,MY5{},3.4.2011.5100"
    dialect = Dialect("+.8E")
    error_depth = 30

    elements = setting(
        "FORMat:ELEMents:SENSe",
        Many(Choice("VOLTage CURRent RESistance TIME STATus SOURce"), 6),
        ELEMENTS,
    )
    data_format = setting("FORMat[:DATA]", Choice("ASCii"), "ASC")
    register_format = setting("FORMat:SREGister", Choice("ASCii"), "ASC")
    beeper = setting("SYSTem:BEEPer:STATe", BOOLEAN, True)
    display = setting("DISPlay:ENABle", BOOLEAN, True)

    def build(self) -> None:
        self.channels = [_Channel(self, 1), _Channel(self, 2)]
        DigitalLines(self)

    def address(
        self, suffix: int | None, arguments: tuple[Argument, ...]
    ) -> tuple[Sequence[int], tuple[Argument, ...]]:
        if len(arguments) == 1 and (numbers := channel_list(arguments[0], 2)):
            return numbers, ()
        return super().address(suffix, arguments)

    def is_idle(self) -> bool:
        return all(channel.idle for channel in self.channels)

    def set_elements(self, elements: tuple[str, ...]) -> None:
        self.elements = tuple(name for name in ELEMENTS if name in elements)

    @command("*TRG")
    def trigger(self) -> None:
        for channel in self.channels:
            channel.trigger()

    @command("STATus:OPERation:CONDition?")
    def operation(self) -> int:
        """Bits 1 and 4 say that channel 1's source and meter are idle; 7 and 10, channel 2's."""
        return sum(0b10010 << 6 * n for n, channel in enumerate(self.channels) if channel.idle)

    @command("SYSTem:LANGuage?")
    def language(self) -> str:
        return '"DEF"'

    @command("STATus:PRESet")
    def preset_status(self) -> None:
        """Its filters are not simulated."""
