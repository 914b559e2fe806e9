"""A pin that a supply or an SMU holds at a voltage or feeds with a current."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from synbench.bench.pin import Panel, Pin
from synbench.bench.toml_files import located
from synbench.chips.chip import PinSpec
from synbench.core.capabilities import (
    CurrentMeter,
    CurrentSource,
    MeterSetup,
    Output,
    SourceSetup,
    TimedSource,
    VoltageMeter,
    VoltageSource,
)
from synbench.core.errors import BenchFault
from synbench.core.quantities import format_quantity, parse_quantity
from synbench.core.readings import Accuracy, Range, Reading
from synbench.core.wiring import PinWiring

_RAMP_TICK = 0.02
_SETTLING_DEADLINE = 2.0
# Behind a divider or an amplifier, the instrument's load is the board and not the chip.
_BOARD_COMPLIANCE = {"V": 1e-3, "A": 5.0}


@dataclass(frozen=True)
class _Source:
    """A voltage or a current source, under one set of names."""

    output: Output
    range_for: Callable[[float], Range]
    start: Callable[[SourceSetup], None]
    set: Callable[[float], None]
    setting: Callable[[], float]


@dataclass(frozen=True)
class _Meter:
    range_for: Callable[[float], Range]
    read: Callable[[MeterSetup], Reading]


def _source_of(c: object, unit: str) -> _Source | None:
    if unit == "V" and isinstance(c, VoltageSource):
        return _Source(c, c.voltage_range, c.source_voltage, c.set_voltage, c.voltage_setting)
    if unit == "A" and isinstance(c, CurrentSource):
        return _Source(c, c.current_range, c.source_current, c.set_current, c.current_setting)
    return None


def _meters_of(channel: object) -> dict[str, _Meter]:
    meters = {}
    if isinstance(channel, VoltageMeter):
        meters["V"] = _Meter(channel.voltage_meter_range, channel.read_voltage)
    if isinstance(channel, CurrentMeter):
        meters["A"] = _Meter(channel.current_meter_range, channel.read_current)
    return meters


class LevelPin(Pin):
    def __init__(
        self, spec: PinSpec, wire: PinWiring, panel: Panel, trust: float, channel: object
    ) -> None:
        super().__init__(spec, wire, panel, trust)
        source = _source_of(channel, wire.instrument_unit)
        if source is None:
            needed = "voltage" if wire.instrument_unit == "V" else "current"
            self._cannot(
                f"needs a {needed} source, which that instrument is not. "
                'Use another, or declare a converter on the board, like scale = "100 nA/V"'
            )
        self._source = source
        self._output = source.output
        self._meters = _meters_of(channel)
        self._direct = wire.scale == 1 and wire.unit == wire.instrument_unit
        ceiling = max(map(abs, panel.guard.chip.extremes(spec.name)))
        usual = spec.compliance if self._direct else _BOARD_COMPLIANCE[wire.instrument_unit]
        self._setup = SourceSetup(
            span=(spec.span or ceiling) / abs(wire.scale),
            compliance=wire.compliance or usual,
            ceiling=ceiling / abs(wire.scale),
            floating=spec.floating,
        )

    def accuracy(self, level: float) -> Accuracy:
        return self._stated(self._range(level).accuracy, self._wire.scale)

    def pulse(self, level: float | str, duration: float | str) -> Reading:
        source, scale = self._source.output, self._wire.scale
        if not isinstance(source, TimedSource) or self._wire.instrument_unit != "V":
            return super().pulse(level, duration)
        peak = self._parse(level)
        with located(f"pulse on {self.name}"):
            seconds = parse_quantity(duration, "s")
        self._panel.guard.check_pulse(self.name, peak, seconds)
        self._check_level(peak)
        with located(f"{self.name} (on {self._wire.channel})"):
            source.check_pulse(self.level / scale, peak / scale, seconds)
        if self._panel.state == "paper":
            return Reading(math.nan, Accuracy())
        with self._panel.acting():
            source.start_pulse(peak / scale, seconds)
            current = source.finish_pulse()
            self._confirm(self.level)
        return Reading(current.value, self._stated(current.accuracy, 1.0), current.flag)

    def _range(self, level: float) -> Range:
        with located(f"{self.name} (on {self._wire.channel})"):
            return self._source.range_for(max(self._setup.span, abs(level / self._wire.scale)))

    def _check_level(self, level: float) -> None:
        wanted, scale = self._range(level), self._wire.scale
        if not wanted.low <= level / scale <= wanted.high:
            self._cannot(
                f"cannot reach {format_quantity(level, self.spec.unit)} with that instrument. "
                "Wire it to one that can"
            )
        if wanted != self._range(self.level):
            # The range changes while the output is at the smaller of the two levels.
            glitch, during = wanted.glitch * abs(scale), min(level, self.level, key=abs)
            if not self.reach[0] <= during - glitch <= during + glitch <= self.reach[1]:
                self._cannot("would pass a limit as the instrument changes range. Widen its span")

    def _switch_on(self) -> None:
        self._source.start(self._setup)

    def _apply(self, level: float) -> None:
        scale = self._wire.scale
        if self.spec.ramp:
            # From what the instrument says, in case someone has turned its knob.
            start = self._source.setting() * scale
            ticks = math.ceil(abs(level - start) / (self.spec.ramp * _RAMP_TICK))
            for tick in range(1, ticks):
                self._source.set((start + (level - start) * tick / ticks) / scale)
                self._panel.clock.sleep(_RAMP_TICK)
        self._source.set(level / scale)
        self._confirm(level)

    def _confirm(self, level: float) -> None:
        """Wait until the instrument measures what it was set to."""
        meter = self._meters.get(self._wire.instrument_unit)
        if meter is None:
            return
        scale, source = self._wire.scale, self._range(level)
        setup = MeterSetup(max(self._setup.span, abs(level / scale)))
        stated = source.accuracy.bound(level / scale) + source.step
        deadline = self._panel.clock.now() + _SETTLING_DEADLINE
        while True:
            reading = meter.read(setup)
            if reading.flag:
                raise BenchFault(
                    f"{self.name} (on {self._wire.channel}) is in {reading.flag} at "
                    f"{format_quantity(level, self.spec.unit)}. Look for a short or an open."
                )
            slack = (stated + reading.accuracy.bound(reading.value)) * abs(scale)
            self._panel.guard.check_reading(self.name, reading.value * scale, slack)
            if abs(reading.value * scale - level) <= slack:
                return
            if self._panel.clock.now() > deadline:
                raise BenchFault(
                    f"{self.name} (on {self._wire.channel}) is set to "
                    f"{format_quantity(level, self.spec.unit)} but reads "
                    f"{format_quantity(reading.value * scale, self.spec.unit)}. Check the wiring."
                )
            self._panel.clock.sleep(_RAMP_TICK)

    def _read(self, unit: str, span: float | None, integration: float | None) -> Reading:
        own = unit == self.spec.unit
        meter = self._meters.get(self._wire.instrument_unit if own else unit)
        if meter is None or not (own or self._direct):
            return super()._read(unit, span, integration)
        scale = self._wire.scale if own else 1.0
        widest = max(self._setup.span, abs(self.level / scale)) if own else self._setup.compliance
        setup = MeterSetup(
            widest if own or span is None else min(span, widest),
            integration or MeterSetup.integration,
        )
        with located(f"{self.name} (on {self._wire.channel})"):
            meter.range_for(setup.span)
        if self._panel.state == "paper":
            return Reading(math.nan, Accuracy())
        with self._panel.acting():
            reading = meter.read(setup)
        return Reading(reading.value * scale, self._stated(reading.accuracy, scale), reading.flag)
