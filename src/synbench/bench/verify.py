"""The bench file is a claim. These test it at harmless levels, where an instrument can see."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from synbench.bench.level_pin import LevelPin
from synbench.bench.pin import Pin
from synbench.bench.signal_pin import SignalPin
from synbench.bench.sources import Probe
from synbench.bench.waveform_pins import PulsePin, WatchedPin
from synbench.core.capabilities import CaptureSetup, MeterSetup, ScopeInput, SourceSetup, Trigger
from synbench.core.errors import BenchFault, CaptureError, Refused
from synbench.core.quantities import format_quantity
from synbench.core.readings import Reading, Trace
from synbench.core.trains import Burst

DIODE_COMPLIANCE = 1.0
"""Volts: more than a diode's drop, and less than any oxide minds."""

_HARMLESS = 0.2
"""Volts: too little to open a pad's diode, so it may land on any pin of an unpowered chip."""
_DIODE = (0.3, 0.78)
_DIVIDES = 0.6
"""Behind a lower scale than this, a pad cannot look like a bare diode."""
_CABLE_CHARGES, _RAIL_RISES, _MAINS_PERIOD = 0.01, 0.1, 0.02
_TEST_PULSE = Burst(1, 200e-6, 100e-6)
_PULSE_SHARE = 0.2
"""Of the usual height. Doubled, it still stays below a logic threshold."""
_LEAST_PULSE = 0.1
"""Volts at the generator, so that a scope can trigger on it."""
_LEEWAY, _SCOPE_GAIN = 0.05, 0.05
_TRIES = 3
_GROWTH = 3.0


class Miswired(BenchFault):
    """An instrument has seen something else than the bench file says."""


def verify_pads(pins: Mapping[str, Pin], switch_off: Callable[[str], object]) -> None:
    """With every output off, SMUs look for the pads' diodes. Only a contradiction counts."""
    followed: set[str] = set()
    doubts: dict[str, Miswired] = {}
    for pin in _pad_testers(pins):
        rail = _rail_of(pin, pins)
        if rail is None or rail.name not in followed:
            with pin._supervisor.acting():
                if abs(pin._wire.scale) < _DIVIDES:
                    _require_divider(pin)
                elif rail is None:
                    _require_no_clamp(pin)
                    _require_pad(pin, pins, switch_off)
                elif _is_diode(rest := _forced(pin, _start_forcing(pin, rail))):
                    # Another pin may yet follow: this one's current can take a way past the rail.
                    if doubt := _doubt_about_rail(pin, rail, rest):
                        doubts[rail.name] = doubt
                    else:
                        followed.add(rail.name)
                switch_off(pin.name)
    for name in doubts.keys() - followed:
        raise doubts[name]


def verify_level(pin: Pin, working: float) -> None:
    """Bring a pin that a scope watches from zero towards its level, by steps that it has seen."""
    if not (isinstance(pin, LevelPin) and pin._watcher and pin._wire.verify):
        return
    low, high = pin.reach
    last = working or (min(1.0, high / 2) if high > 0 else max(-1.0, low / 2))
    size, levels = min(_HARMLESS * min(1.0, abs(pin._wire.scale)), abs(last)), []
    while size < abs(last):
        levels.append(math.copysign(size, last))
        size *= _GROWTH
    for level in (each for each in (*levels, last) if each and low <= each <= high):
        # Both ends on one range of the scope, whose offset then drops out.
        watch = partial(_steady, pin, pin._watcher, sorted((-0.25 * level, 1.25 * level)))
        before, (start, _) = pin.level, watch()
        try:
            pin.set(level)
        except Refused:  # The chip's rules allow no such level, with its later pins at zero.
            return
        end, trace = watch()
        slack = 2 * trace.step + _SCOPE_GAIN * abs(level) + 2 * _stated(pin, level)
        _compare(
            pin, f"a test step of {_volts(level - before)}", level - before, end - start, slack
        )


def expect_test_pulse(pin: Pin) -> None:
    """It comes before the pin's first train, and at once if the pin has a height."""
    if isinstance(pin, PulsePin) and pin._watcher and pin._wire.verify:
        pin._untested = partial(_verify_pulses, pin)
        if pin.level > 0:
            pin._test_wiring()


def _verify_pulses(pin: PulsePin) -> None:
    """One low pulse, measured on the scope."""
    wire, probe = pin._wire, pin._probe
    height = _PULSE_SHARE * min(max(pin.level, pin.spec.nominal), pin.reach[1])
    height = max(height, min(pin.level, _LEAST_PULSE * wire.scale))
    sent, expected = height / wire.scale, height / wire.sense_scale
    width, what = _TEST_PULSE.width, f"a test pulse of {_volts(expected)}"
    watched = ScopeInput(probe.channel, 0.0, 1.25 * expected, wire.probe)
    trigger = Trigger(probe.channel, expected / 3)
    with pin._supervisor.acting():
        for _ in range(_TRIES):  # A trigger or a transfer may get lost.
            try:
                pin._generator.load_train(_TEST_PULSE, 0.0, sent)
                probe.scope.arm(CaptureSetup((watched,), 2 * width, width / 50, trigger))
                pin._generator.fire()
                pin._generator.finish_train()
                trace = probe.scope.collect()[probe.channel]
            except CaptureError:
                continue
            top, base = (_median(trace, start * width, width / 2) for start in (0.25, 1.25))
            seen = math.inf if trace.clipped and top > expected else top - base
            slack = trace.accuracy.offset + pin.accuracy(height).bound(height) / wire.sense_scale
            return _compare(pin, what, expected, seen, slack)
        raise _miswired(pin, f"got {what}, and {wire.sense} saw none", "channel, sense and probe")


def unverified(pins: Mapping[str, Pin]) -> dict[str, list[str]]:
    """By pin, the entries of the bench file that nothing tests before they are relied on."""
    rails = (_rail_of(pin, pins) for pin in _pad_testers(pins) if pin._wire.scale == 1)
    seen = {rail.name for rail in rails if rail and abs(rail._wire.scale) >= _DIVIDES}
    found = {}
    for name, pin in pins.items():
        wire = pin._wire
        if wire.channel is None:
            found[name] = ["fixed level"]
        elif wire.sense and wire.verify:
            found[name] = [] if wire.sense_on_pin else ["scale"]
        elif name not in seen:
            is_probed = pin.spec.kind == "output" and isinstance(pin, WatchedPin)
            found[name] = ["channel", "scale"]
            found[name] += ["load"] * _has_load(pin) + ["probe"] * is_probed
    return {name: entries for name, entries in found.items() if entries}


def _with_pads(pins: Mapping[str, Pin]) -> Iterable[LevelPin]:
    """The pins on SMUs whose pads may be tested, on a chip that can be unpowered."""
    for pin in pins.values():
        rails = pin._supervisor.guard.chip.rails
        if (
            isinstance(pin, LevelPin)
            and pin._wire.verify
            and pin.spec.continuity
            and not pin.spec.floating
            and "A" in pin._terminal.sources
            and "V" in pin._terminal.sources
            and rails
            and all(isinstance(pins[rail], LevelPin) for rail in rails)
        ):
            yield pin


def _pad_testers(pins: Mapping[str, Pin]) -> Iterable[LevelPin]:
    """Those of them whose pads can contradict the bench file."""
    for pin in _with_pads(pins):
        wire = pin._wire
        is_telling = pin.name in pin._supervisor.guard.chip.above_rails or _rail_of(pin, pins)
        is_divided = 0 < wire.scale < _DIVIDES
        if wire.unit == wire.instrument_unit == "V" and (
            is_divided or (pin._direct and is_telling)
        ):
            yield pin


def _rail_of(pin: LevelPin, pins: Mapping[str, Pin]) -> LevelPin | None:
    """The rail to which its pad has a diode."""
    name = pin.spec.high.of
    rail = pins[name] if name in pin._supervisor.guard.chip.rails and name else None
    is_usable = isinstance(rail, LevelPin) and rail._wire.verify and rail.spec.nominal > 0
    return rail if is_usable and isinstance(rail, LevelPin) else None


def _start_forcing(pin: LevelPin, rail: LevelPin | None = None) -> float:
    if rail:
        rail._switch_on()
    amps = pin.spec.continuity or 0.0
    pin._terminal.sources["A"].start(SourceSetup(amps, DIODE_COMPLIANCE, amps))
    return amps


def _forced(pin: LevelPin, amps: float) -> Reading:
    pin._terminal.sources["A"].set(amps)
    pin._supervisor.clock.sleep(pin._wire.settle + _CABLE_CHARGES)
    return pin._meters["V"].read(MeterSetup(DIODE_COMPLIANCE))


def _is_diode(reading: Reading) -> bool:
    return not reading.flag and _DIODE[0] <= abs(reading.value) <= _DIODE[1]


def _conducts(pin: LevelPin, sign: int) -> bool:
    """As a diode does: a resistor's drop would fall with the current."""
    amps = sign * _start_forcing(pin)
    return all(_is_diode(_forced(pin, amps * share)) for share in (1, 0.1))


def _require_divider(pin: LevelPin) -> None:
    if _conducts(pin, -1):
        raise _miswired(pin, "sees a bare pad, and not a divider", "channel and scale")


def _require_no_clamp(pin: LevelPin) -> None:
    if _conducts(pin, 1):
        raise _miswired(pin, "sees a pad with a diode to a rail, as it cannot have", "channel")


def _require_pad(
    pin: LevelPin, pins: Mapping[str, Pin], switch_off: Callable[[str], object]
) -> None:
    """Every pad has a diode from ground. If no other pin shows one, the socket is empty."""
    if _is_diode(_forced(pin, -(pin.spec.continuity or 0.0))):
        return
    for other in (each for each in _with_pads(pins) if each is not pin and each._direct):
        has_die = _conducts(other, -1)
        switch_off(other.name)
        if has_die:
            raise _miswired(pin, f"sees no pad, though {other.name} does", "channel")


def _doubt_about_rail(pin: LevelPin, rail: LevelPin, rest: Reading) -> Miswired | None:
    """The pad sits one diode drop above its rail, so the pad's SMU sees the rail move."""
    scale = rail._wire.scale
    step = _HARMLESS * min(1.0, abs(scale))
    rail._source.set(step / scale)
    rail._supervisor.clock.sleep(rail._wire.settle + _RAIL_RISES)
    raised = _forced(pin, pin.spec.continuity or 0.0)
    rail._source.set(0.0)
    rise = raised.value - rest.value
    slack = 2 * _LEEWAY * step + 2 * raised.accuracy.bound(step) + _stated(rail, step)
    if not raised.flag and abs(rise - step) <= slack:
        return None
    what = f"got a test step of {_volts(step)}, and the pad of {pin.name} rose by {_volts(rise)}"
    return _miswired(rail, what, "channel and scale")


def _stated(pin: LevelPin, level: float) -> float:
    """The data sheet's error, whatever share of it intervals allow for."""
    scale = abs(pin._wire.scale)
    return pin._range(level).accuracy.bound(level / scale) * scale


def _steady(pin: Pin, probe: Probe, ends: list[float]) -> tuple[float, Trace]:
    watched = ScopeInput(probe.channel, ends[0], ends[1], pin._wire.probe)
    with pin._supervisor.acting():
        probe.scope.arm(CaptureSetup((watched,), _MAINS_PERIOD, _MAINS_PERIOD / 200))
        trace = probe.scope.collect()[probe.channel]
    return _median(trace, 0.0, _MAINS_PERIOD), trace


def _median(trace: Trace, start: float, seconds: float) -> float:
    times = trace.times
    return float(np.median(trace.values[(times >= start) & (times < start + seconds)]))


def _compare(pin: Pin, what: str, expected: float, seen: float, slack: float) -> None:
    if not abs(seen - expected) <= _LEEWAY * abs(expected) + slack:
        shown = "far more" if math.isinf(seen) else _volts(seen)
        keys = f"{'load, ' * _has_load(pin)}scale, probe, channel and sense"
        raise _miswired(pin, f"got {what}, and {pin._wire.sense} saw {shown}", keys)


def _has_load(pin: Pin) -> bool:
    return isinstance(pin, PulsePin | SignalPin)


def _miswired(pin: Pin, what: str, keys: str) -> Miswired:
    return Miswired(
        f"the bench is not wired as its file says: {pin.name} (on {pin._wire.channel}) {what}. "
        f"Check its cables, and its {keys} in the bench file."
    )


def _volts(value: float) -> str:
    return format_quantity(value, "V", 3)
