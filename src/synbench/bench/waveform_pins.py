"""Pins on a generator or a scope."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from synbench.bench.generator_adapter import switch_of
from synbench.bench.pin import Pin
from synbench.bench.sources import Probe
from synbench.bench.supervisor import Supervisor
from synbench.chips.chip import PinSpec
from synbench.core.capabilities import (
    CaptureSetup,
    Digitizer,
    PulseSetup,
    PulseSource,
    ScopeInput,
    Trigger,
)
from synbench.core.errors import CaptureError, Refused, located
from synbench.core.quantities import format_quantity
from synbench.core.readings import Accuracy, Range, Reading, Trace
from synbench.core.trains import Train
from synbench.core.wiring import PinWiring

_SAMPLES_PER_READING = 200


class WatchedPin(Pin):
    """An output on a scope channel, and the base of any other pin that a scope watches."""

    def __init__(
        self,
        spec: PinSpec,
        wire: PinWiring,
        supervisor: Supervisor,
        trust: float,
        probe: Probe | None = None,
    ) -> None:
        super().__init__(spec, wire, supervisor, trust)
        self._watcher = probe

    @property
    def _probe(self) -> Probe:
        if self._watcher is None:
            self._cannot('is not watched by a scope. Add sense = "SCOPE:CHANNEL" in the bench file')
        return self._watcher

    def _swing(self) -> tuple[float, float]:
        (low, high), widest = self.reach, (self._wire.range or math.inf) * abs(self._wire.scale)
        return max(low, -widest), min(high, widest)

    def _read(self, unit: str, span: float | None, integration: float | None) -> Reading:
        if unit != self.spec.unit:
            return super()._read(unit, span, integration)
        seconds = integration or self._wire.integration or 0.02
        swings = {} if span is None else {self.name: (max(-span, self.reach[0]), span)}
        traces = capture([self], seconds, seconds / _SAMPLES_PER_READING, swings)
        if not traces:
            return Reading(math.nan, Accuracy())
        trace = traces[self.name]
        if trace.clipped:
            return Reading(math.nan, trace.accuracy, "overflow")
        inside = (trace.times >= 0) & (trace.times < seconds)
        return Reading(float(np.mean(trace.values[inside])), trace.accuracy)


class PulsePin(WatchedPin):
    """An input on a generator. It rests at zero, and its level is the height of its pulses."""

    def __init__(
        self,
        spec: PinSpec,
        wire: PinWiring,
        supervisor: Supervisor,
        trust: float,
        probe: Probe | None,
        channel: object,
    ) -> None:
        super().__init__(spec, wire, supervisor, trust, probe)
        if not isinstance(channel, PulseSource) or wire.instrument_unit != "V" or wire.scale < 0:
            self._cannot("needs a pulse generator with a positive scale. Change the bench file")
        self._generator = channel
        self._is_playing = False
        self._untested: Callable[[], None] | None = None
        """The test that its wiring has yet to pass."""
        self._switch = switch_of(channel)

    @property
    def most_pulses(self) -> int:
        return self._generator.most_pulses

    @property
    def most_samples(self) -> int:
        return self._generator.most_samples

    def accuracy(self, level: float) -> Accuracy:
        stated = pulse_range(self).accuracy
        return self._stated(stated, self._wire.scale)

    def send(self, train: Train) -> None:
        """Play a train and wait for its end, with no capture."""
        with self.playing(train):
            pass

    @contextmanager
    def playing(self, train: Train) -> Iterator[None]:
        """Play a train during a block, and then wait for its end.

        In the block, a capture with this pin as its stimulus plays nothing itself: its time zero
        is the first pulse after the scope is armed.
        """
        self._check_train(train)
        if self._is_playing:
            self._cannot("is still playing a train. Send the next one after that block")
        if self._supervisor.state == "checking":
            yield
            return
        self._supervisor.audit()
        with self._supervisor.acting():
            self._load(train)
            self._generator.fire()
        self._is_playing = self._supervisor.is_playing = True
        try:
            yield
        except (Refused, CaptureError):
            # The bench goes on after these, and a generator ignores a trigger while it plays.
            with suppress(Refused, CaptureError), self._supervisor.driving():
                self._generator.finish_train()
            raise
        except BaseException:
            # The train plays on, and a script that catches this could lower its supply.
            self._supervisor.on_fault()
            raise
        finally:
            self._is_playing = self._supervisor.is_playing = False
        with self._supervisor.driving():
            self._generator.finish_train()

    def _check_train(self, train: Train) -> None:
        if train.count < 1 or not train.finest > 0:
            self._cannot("got pulses that overlap. Lower the rate or the width")
        if self.level <= 0:
            self._cannot("has pulses of no height. Set its level first")
        with located(f"{self.name} (on {self._wire.channel})"):
            self._generator.check_train(train)

    def _test_wiring(self) -> None:
        if self._untested:
            self._untested()
            self._untested = None

    def _load(self, train: Train) -> None:
        self._test_wiring()
        self._supervisor.ranges.before_change(self._supervisor.guard.chip.pins)
        self._generator.load_train(train, 0.0, self.level / self._wire.scale)

    def _swing(self) -> tuple[float, float]:
        return 0.0, self.level

    def _check_level(self, level: float) -> None:
        if self._is_playing:
            self._cannot("is playing a train, whose height cannot change. Set it after that block")
        if not 0 <= level / self._wire.scale <= pulse_range(self).high:
            self._cannot(
                f"cannot reach {format_quantity(level, self.spec.unit)} with that generator and "
                "load. Lower its level"
            )

    def _switch_on(self) -> None:
        floor, ceiling = self._supervisor.guard.chip.extremes(self.name)
        scale = self._wire.scale
        self._generator.source_pulses(PulseSetup(self._wire.load, floor / scale, ceiling / scale))


def pulse_range(pin: PulsePin) -> Range:
    """The levels that its generator can put across its load."""
    return pin._generator.pulse_range(pin._wire.load)


def longest_capture(pins: Sequence[WatchedPin], interval: float) -> float:
    return _scope_of(pins).longest_capture(interval, [pin._probe.channel for pin in pins])


def capture(
    pins: Sequence[WatchedPin],
    duration: float,
    interval: float,
    swings: Mapping[str, tuple[float, float]],
    stimulus: tuple[PulsePin, Train] | None = None,
    during: Callable[[], object] | None = None,
    edge: WatchedPin | None = None,
    ac: Collection[str] = (),
) -> dict[str, Trace]:
    """Traces in the pins' own units. With a stimulus, time zero is its first pulse.

    With `edge`, it is that pin's first rise.
    """
    supervisor, scope = pins[0]._supervisor, _scope_of(pins)
    trigger = (
        Trigger(edge._probe.channel, edge.level / edge._wire.sense_scale / 2) if edge else None
    )
    if stimulus:
        source, train = stimulus
        source._check_train(train)
        trigger = Trigger(source._probe.channel, source.level / source._wire.sense_scale / 2)
    triggers = [pin.name for pin in pins if trigger and pin._probe.channel == trigger.channel]
    for name in ac:
        if name in triggers or name not in [pin.name for pin in pins]:
            raise Refused(f"{name} cannot be AC coupled. Name captured pins, but not the stimulus.")
    if duration > (longest := longest_capture(pins, interval)):
        raise Refused(
            f"the scope holds {format_quantity(longest, 's')} at one sample per "
            f"{format_quantity(interval, 's')}, and {format_quantity(duration, 's')} is needed. "
            "Shorten the capture, or widen the pulses."
        )
    if supervisor.state == "checking":
        if during:
            during()
        return {}
    inputs = tuple(_input(pin, swings.get(pin.name), pin.name in ac) for pin in pins)
    plays = stimulus and not source._is_playing
    supervisor.audit()
    if plays:
        with supervisor.acting():
            source._load(train)
    with supervisor.driving():
        scope.arm(CaptureSetup(inputs, duration, interval, trigger))
        if plays:
            source._generator.fire()
            source._generator.finish_train()
        if not during:
            traces = scope.collect()
    if during:
        during()
        with supervisor.driving():
            traces = scope.collect()
    supervisor.audit()
    return {pin.name: _at_pin(pin, traces[pin._probe.channel]) for pin in pins}


def _scope_of(pins: Sequence[WatchedPin]) -> Digitizer:
    scope = pins[0]._probe.scope
    if any(pin._probe.scope is not scope for pin in pins):
        names = " and ".join(pin.name for pin in pins)
        raise Refused(f"{names} are captured together. Wire them to one scope.")
    return scope


def _input(pin: WatchedPin, swing: tuple[float, float] | None, ac: bool) -> ScopeInput:
    low, high = pin._swing()
    swing = swing or ((low - high, high - low) if ac else (low, high))
    low, high = sorted(level / pin._wire.sense_scale for level in swing)
    return ScopeInput(pin._probe.channel, low, high, pin._wire.probe, ac)


def _at_pin(pin: WatchedPin, trace: Trace) -> Trace:
    scale = pin._wire.sense_scale
    return replace(
        trace,
        values=trace.values if scale == 1 else trace.values * scale,
        accuracy=pin._stated(trace.accuracy, scale),
        step=trace.step * abs(scale),
        gain_error=trace.gain_error and trace.gain_error * pin._trust,
    )
