"""Whether what a pin is wired to can do what the pin needs. Nothing is sent."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from synbench.bench.digital_pins import LEAST_HIGH
from synbench.bench.dose import DoseMeter
from synbench.bench.guard import Guard
from synbench.bench.instrument_set import Backend, InstrumentSet
from synbench.bench.make_pin import make_pin
from synbench.bench.pin import Pin
from synbench.bench.signal_pin import SignalPin
from synbench.bench.sources import Source
from synbench.bench.supervisor import Supervisor
from synbench.bench.waveform_pins import PulsePin, WatchedPin, pulse_range
from synbench.chips.chip import Chip, PinSpec
from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.core.readings import Range
from synbench.core.wiring import MANUAL, OTHER_UNIT, PYTHON, Wiring
from synbench.instruments.channel import OutputChannel

_USUAL_TOLERANCE = 0.1
_COMPLIANCE_LEEWAY = 2.0
"""Up to this factor, a limit that is too high is a warning: a 6 V supply starts at 2 mA."""
_TRIAL_PULSE = 0.1


@dataclass(frozen=True)
class Finding:
    subject: str
    """A pin or an instrument."""
    check: str
    status: Literal["pass", "warn", "fail"]
    detail: str
    fix: str = ""

    @classmethod
    def failure(cls, subject: str, check: str, message: object) -> "Finding":
        """From a message whose last sentence is the fix."""
        cause, stop, fix = str(message).removeprefix(f"pins.{subject}: ").rpartition(". ")
        return cls(subject, check, "fail", cause, fix) if stop else cls(subject, check, "fail", fix)


def usual_size(chip: Chip, spec: PinSpec) -> float:
    """Zero for an input that declares neither a nominal level nor a span."""
    swing = max(map(abs, chip.extremes(spec.name))) if spec.kind == "output" else 0.0
    return abs(spec.nominal) or spec.span or swing


def working_levels(chip: Chip) -> dict[str, float]:
    return {spec.name: spec.nominal for spec in chip.specs if spec.kind != "output"}


def logic_high(chip: Chip, spec: PinSpec, levels: Mapping[str, float] | None = None) -> float:
    return chip.logic_high(spec.name, levels or working_levels(chip))


def pin_findings(
    chip: Chip, name: str, wiring: Wiring, backend: Backend, models: Mapping[str, str] | None = None
) -> list[Finding]:
    """`wiring` need have no other pin. `models` are those that the instruments have named."""
    own = replace(wiring, pins={name: wiring.pins[name]})
    needs = _Needs(chip, chip.pins[name], own, replace(backend, stand_ins={}))
    for instrument, driver in needs.instruments.drivers.items():
        driver.become((models or {}).get(instrument, ""))
    try:
        return list(needs.findings())
    except Refused as error:
        return [Finding.failure(name, "instrument", error)]


class _Needs:
    def __init__(self, chip: Chip, spec: PinSpec, wiring: Wiring, backend: Backend) -> None:
        self.chip, self.spec, self.wiring = chip, spec, wiring
        self.wire = wiring.pins[spec.name]
        self.instruments = InstrumentSet(wiring, backend)
        self.levels = working_levels(chip)
        doses = DoseMeter({}, {}, backend.clock)
        self.supervisor = Supervisor(Guard(chip), doses, backend.clock, lambda: None, "checking")
        self.supervisor.guard.levels.update(self.levels)
        self.tolerance = spec.tolerance or _USUAL_TOLERANCE * usual_size(chip, spec) or math.inf

    def findings(self) -> Iterator[Finding]:
        spec, wire = self.spec, self.wire
        pin = make_pin(spec, self.wiring, self.supervisor, self.instruments)
        if wire.channel is None:
            yield from self._fixed(pin)
        elif wire.channel.port:
            yield self._digital()
        elif spec.kind == "pulse":
            yield from self._pulsed(pin)
        elif isinstance(pin, SignalPin):
            yield from self._signal(pin)
        elif spec.kind == "output":
            yield from self._output(pin)
        else:
            terminal = self.instruments.terminal(wire.channel, wire.instrument_unit)
            yield from self._held(terminal.sources[wire.instrument_unit])
        if spec.kind == "logic" and (
            wire.fixed or (wire.channel and wire.channel.port and not wire.follows)
        ):
            yield from self._follows(wire.fixed or self._line_high())
        if spec.kind != "output" and any(m.measure == spec.name for m in self.chip.modes.values()):
            try:
                pin.read_current()
            except Refused:
                fix = "Wire it straight to an SMU."
                yield self._verdict("reading", False, "a mode reads its current, and cannot", fix)

    def _fixed(self, pin: Pin) -> Iterator[Finding]:
        level, (low, high) = self.wire.fixed or 0.0, pin.reach
        yield self._verdict(
            "limits",
            low <= level <= high,
            f"fixed at {self._shown(level)}",
            f"Keep it from {self._shown(low)} to {self._shown(high)}.",
        )
        if others := self._in_modes() - {level}:
            detail = f"a mode needs {self._shown(max(others))}"
            yield self._verdict("range", False, detail, "Wire it to an instrument.")
        yield from self._timed(None)

    def _line_high(self) -> float:
        assert self.wire.channel is not None
        if self.wire.follows:
            return self.levels[self.wire.follows]
        port = self.instruments.digital_port(self.wire.channel.instrument)
        return round(port.line(self.wire.channel.number).high_level * self.wire.scale, 9)

    def _follows(self, high: float) -> Iterator[Finding]:
        """A high that cannot move has to suit every mode in which the pin may be high."""
        for name, wanted in self._highs().items():
            most = self.spec.high.at(self.chip.modes[name].resolve(self.levels))
            if (
                wanted != logic_high(self.chip, self.spec)
                and not LEAST_HIGH * wanted <= high <= most
            ):
                detail = f"high is {self._shown(high)}, and {name} has {self._shown(wanted)} logic"
                fix = "Wire it to a source that can follow its rail."
                yield self._verdict("logic", False, detail, fix)

    def _highs(self) -> dict[str, float]:
        """By mode, leaving out those that hold the pin low."""
        return {
            name: logic_high(self.chip, self.spec, mode.resolve(self.levels))
            for name, mode in self.chip.modes.items()
            if self.spec.name not in mode.levels or mode.resolve(self.levels)[self.spec.name]
        }

    def _digital(self) -> Finding:
        high, wanted = self._line_high(), logic_high(self.chip, self.spec)
        volts = high / self.wire.scale
        return self._verdict(
            "range",
            self.spec.kind == "output"  # Making the pin has tested it.
            or LEAST_HIGH * wanted <= high <= self.spec.high.at(self.levels),
            f"high is {self._shown(high)}, for logic of {self._shown(wanted)}",
            f"Add a level shifter, and declare it as scale = {wanted / volts:.6g}.",
        )

    def _pulsed(self, pin: Pin) -> Iterator[Finding]:
        assert isinstance(pin, PulsePin)
        level_range = pulse_range(pin)
        yield self._covers(level_range, {0.0, self.spec.nominal, *self._in_modes()})
        yield from self._precision(level_range, self.spec.nominal)
        yield self._verdict(
            "sense",
            self.wire.sense is not None,
            f"watched on {self.wire.sense}" if self.wire.sense else "no scope sees its pulses",
            'Put a scope channel on it too, and add sense = "SCOPE:CHANNEL".',
        )

    def _signal(self, pin: SignalPin) -> Iterator[Finding]:
        yield from self._timed(None)
        yield self._covers(pin.level_range, {0.0, self.spec.nominal, *self._in_modes()})
        yield from self._precision(pin.level_range, self.spec.nominal)
        if not pin.is_watched:
            detail = "no scope sees it, so its load is untested and no phase can be measured"
            fix = 'Put a scope channel on it too, and add sense = "SCOPE:CHANNEL".'
            yield Finding(self.spec.name, "sense", "warn", detail, fix)

    def _output(self, pin: Pin) -> Iterator[Finding]:
        channel, swing = self.wire.channel, max(map(abs, self.chip.extremes(self.spec.name)))
        assert channel is not None
        if isinstance(pin, WatchedPin):
            yield self._verdict("range", True, "on a scope")
            return
        unit = self.wire.instrument_unit
        meter = self.instruments.terminal(channel, unit).meters[unit]
        usual = (self.spec.span or swing) / abs(self.wire.scale)
        try:
            used = meter.range_for(self.wire.range or usual)
        except Refused as error:
            cause = Finding.failure(self.spec.name, "range", error)
            yield replace(
                cause, fix="Use a meter with a wider range, or declare a divider's scale."
            )
            return
        if self._driver == PYTHON:
            yield self._unknown()
            return
        yield self._verdict("range", True, f"reads to {self._shown(used.high * self._gain)}")
        yield from self._precision(used, 0.0)

    def _held(self, source: Source) -> Iterator[Finding]:
        yield from self._timed(source)
        if self._driver == MANUAL:
            yield self._verdict("range", True, "set by hand")
        elif self._driver == PYTHON:
            yield self._unknown()
        else:
            needed = self._needed_levels()
            usual = self.spec.span or max(map(abs, self.chip.extremes(self.spec.name)))
            widest = _widest(source, max(usual, *map(abs, needed)) / self._gain)
            yield self._covers(widest, needed)
            used = _widest(source, self.wire.range or usual / self._gain)
            yield from self._precision(used, self.spec.nominal)
            yield from self._compliance()

    def _needed_levels(self) -> set[float]:
        spec, (low, high) = self.spec, self.chip.extremes(self.spec.name)
        needed = {0.0, spec.nominal, *self._in_modes()}
        if spec.kind == "logic":
            needed |= {logic_high(self.chip, spec), *self._highs().values()}
        if spec.span and high > 0:
            needed.add(min(spec.span, high))
        if -low >= high:  # A little room below zero is a margin. This much is meant to be used.
            needed.add(max(-spec.span, low) if spec.span else low)
        return needed

    def _in_modes(self) -> set[float]:
        modes = self.chip.modes.values()
        name = self.spec.name
        return {mode.resolve(self.levels)[name] for mode in modes if name in mode.levels}

    def _covers(self, level_range: Range, needed: set[float]) -> Finding:
        low, high = sorted(
            end * self.wire.scale + 0.0 for end in (level_range.low, level_range.high)
        )
        slack = 1e-9 * (high - low)
        missed = [level for level in sorted(needed) if not low - slack <= level <= high + slack]
        detail = f"{self._shown(low)} to {self._shown(high)}"
        if not missed:
            return self._verdict("range", True, detail)
        return self._verdict(
            "range",
            False,
            f"it gives {detail}, and {self._shown(missed[0])} is needed",
            "Use an SMU, which gives both polarities."
            if missed[0] < 0 <= low
            else "Use a channel that reaches further, or an amplifier declared as its scale.",
        )

    def _precision(self, used: Range, level: float) -> Iterator[Finding]:
        assert self.wire.channel is not None
        trust = self.wiring.instruments[self.wire.channel.instrument].accuracy
        error = trust * used.accuracy.bound(level / self.wire.scale) * self._gain
        for check, size, form in (
            ("resolution", used.step * self._gain, "steps of {}"),
            ("accuracy", error, "±{}"),
        ):
            detail = form.format(self._shown(size, 2))
            if size <= self.tolerance:
                yield self._verdict(check, True, detail)
            else:
                detail += f", and {self._shown(self.tolerance, 2)} or better is needed"
                yield self._verdict(check, False, detail, self._finer(max(error, size)))

    def _finer(self, error: float) -> str:
        if self.spec.kind == "output":
            return "Use a finer meter, or an amplifier declared as its scale."
        if self.wire.instrument_unit == "A":
            per_volt = self._shown(10 ** math.ceil(math.log10(error))) if error else ""
            return f'Use a finer SMU, or a converter on the board, like scale = "{per_volt}/V".'
        ratio = 10 ** math.ceil(math.log10(error / self.tolerance))
        return (
            f"Put a {ratio}:1 divider before the pin, and declare it as "
            f"scale = {self.wire.scale / ratio:g}; or use a finer instrument."
        )

    def _compliance(self) -> Iterator[Finding]:
        wire, unit = self.wire, OTHER_UNIT[self.wire.instrument_unit]
        if wire.scale != 1 or wire.unit != wire.instrument_unit or wire.channel is None:
            return  # The instrument's load is the board.
        wanted = wire.compliance or self.spec.compliance
        allowed = format_quantity(wanted, unit)
        driver = self.instruments.drivers.get(wire.channel.instrument)
        channel = driver and driver.channel(wire.channel.number)
        if not isinstance(channel, OutputChannel):
            fix = f"Check that the board cannot give more than {allowed}."
            yield Finding(self.spec.name, "compliance", "warn", "it has no limit to set", fix)
        elif (least := channel.least_compliance(unit)) <= wanted:
            yield self._verdict("compliance", True, f"limit {allowed}")
        else:
            yield Finding(
                self.spec.name,
                "compliance",
                "warn" if least <= _COMPLIANCE_LEEWAY * wanted else "fail",
                f"its lowest limit is {format_quantity(least, unit)}, and {allowed} is asked for",
                "Use an SMU, or a channel with a lower limit.",
            )

    def _timed(self, source: Source | None) -> Iterator[Finding]:
        if not (pulses := self._pulses()):
            return
        if source is None or source.timed is None:
            level = self._shown(pulses[0][1])
            detail = f"a pulse to {level} must be ended by the instrument, which this one cannot do"
            yield self._verdict("timed pulse", False, detail, "Wire it to an SMU.")
            return
        seconds, scale = min(_TRIAL_PULSE, self.spec.longest_pulse or math.inf), self.wire.scale
        try:
            for base, peak in pulses:
                source.timed.check_pulse(base / scale, peak / scale, seconds)
        except Refused as error:
            yield Finding.failure(self.spec.name, "timed pulse", error)
        else:
            yield self._verdict("timed pulse", True, "timed pulses")

    def _pulses(self) -> list[tuple[float, float]]:
        """The base and the peak of the strongest ones."""
        spec, pulses = self.spec, []
        for mode in self.chip.modes.values():
            if mode.pulse and mode.pulse.pin == spec.name:
                levels = mode.resolve(self.levels)
                pulses.append((levels[spec.name], mode.pulse.strongest.at(levels)))
        ends = ((spec.timed_above, spec.high), (spec.timed_below, spec.low))
        return pulses or [(spec.nominal, limit.at(self.levels)) for timed, limit in ends if timed]

    def _unknown(self) -> Finding:
        detail = "an adapter does not tell its range or its compliance"
        return Finding(self.spec.name, "range", "warn", detail, "Check them in its factory.")

    @property
    def _driver(self) -> str:
        channel = self.wire.channel
        return self.wiring.instruments[channel.instrument].driver if channel else ""

    @property
    def _gain(self) -> float:
        return abs(self.wire.scale)

    def _verdict(self, check: str, holds: bool, detail: str, fix: str = "") -> Finding:
        if holds:
            return Finding(self.spec.name, check, "pass", detail)
        return Finding(self.spec.name, check, "fail", detail, fix)

    def _shown(self, value: float, digits: int = 4) -> str:
        return format_quantity(value, self.spec.unit, digits)


def _widest(source: Source, span: float) -> Range:
    """The range that holds a magnitude or, failing that, the largest that there is."""
    while True:
        try:
            return source.range_for(span)
        except Refused:
            span /= 2
