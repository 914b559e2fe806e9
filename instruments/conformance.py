"""Checks that a driver and its instrument keep the promises of `core.capabilities`.

They run on a physical instrument with **nothing attached**: outputs reach 1 V, or 2 V while a
current source is clamped, digital lines their high level, and each is switched off afterwards.
No signal is looped back, so they show that commands are taken and that timing holds, not what a
waveform looks like.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from synbench.core.capabilities import (
    CaptureSetup,
    CurrentMeter,
    CurrentSource,
    DigitalOutput,
    DigitalPort,
    Digitizer,
    MeterSetup,
    Output,
    PulseSetup,
    PulseSource,
    ScopeInput,
    SourceSetup,
    TimedSource,
    Trigger,
    VoltageMeter,
    VoltageSource,
)
from synbench.core.errors import CaptureError, Refused, SynbenchError
from synbench.core.readings import Range, Reading
from synbench.core.trains import Burst, Pattern, Train
from synbench.instruments.driver import Driver
from synbench.instruments.link import Link

_VOLTS = SourceSetup(span=1.0, compliance=1e-3, ceiling=2.0)
_AMPS = SourceSetup(span=1e-6, compliance=2.0, ceiling=1e-6)
_SETTLING = 0.5
_PULSE = 0.2

Result = tuple[str, bool, str]
"""What was checked, whether it held, and what was seen."""
Suite = Callable[[Any, Link], Iterator[Result]]


@dataclass(frozen=True)
class CheckResult:
    channel: int
    """0 for the instrument as a whole."""
    check: str
    passed: bool
    detail: str
    port: str = ""
    """`dio` if `channel` is a line of the digital port."""


def run_conformance(driver: Driver) -> list[CheckResult]:
    """Connect, and run every suite that fits on every channel. A fault is a failed finding."""
    try:
        findings = [CheckResult(0, "identity", True, driver.connect())]
    except SynbenchError as error:
        return [CheckResult(0, "identity", False, str(error))]
    for number in range(1, driver.channels + 1):
        channel = driver.channel(number)
        for capability, suite in SUITES.items():
            if isinstance(channel, capability):
                findings += _run(capability.__name__, suite, channel, number, driver.link)
        if isinstance(channel, Digitizer):
            suite = partial(check_digitizer, number=number)
            findings += _run("Digitizer", suite, channel, number, driver.link)
    if isinstance(driver, DigitalPort):
        for number in range(1, driver.lines + 1):
            other = driver.line(number % driver.lines + 1)
            suite = partial(check_digital_output, other=other)
            found = _run("DigitalOutput", suite, driver.line(number), number, driver.link)
            findings += [replace(finding, port="dio") for finding in found]
    return findings


def check_voltage_source(source: VoltageSource, link: Link) -> Iterator[Result]:
    yield _refuses("refuses a level beyond its reach", lambda: source.voltage_range(1e6))
    source.source_voltage(_VOLTS)
    yield "starts on at 0 V", source.is_on() and source.voltage_setting() == 0, ""
    source.set_voltage(0.75)
    yield _holds(source.voltage_setting(), 0.75, source.voltage_range(_VOLTS.span), "V")


def check_current_source(source: CurrentSource, link: Link) -> Iterator[Result]:
    yield _refuses("refuses a level beyond its reach", lambda: source.current_range(1e6))
    source.source_current(_AMPS)
    yield "starts on at 0 A", source.is_on() and source.current_setting() == 0, ""
    source.set_current(9e-10)
    yield _holds(source.current_setting(), 9e-10, source.current_range(_AMPS.span), "A")
    if isinstance(source, VoltageMeter):
        source.set_current(_AMPS.span)
        link.clock.sleep(_SETTLING)
        reading = source.read_voltage(MeterSetup(_AMPS.compliance))
        yield "flags compliance into an open circuit", reading.flag == "compliance", _seen(reading)


def check_timed_source(source: TimedSource, link: Link) -> Iterator[Result]:
    yield _refuses("refuses a pulse too short to time", lambda: source.check_pulse(0, 1, 1e-9))
    source.source_voltage(_VOLTS)
    source.start_pulse(1.0, _PULSE)
    reading = source.finish_pulse()
    yield "reads no current during a pulse", _is_near(reading, 0.0), _seen(reading)
    yield "is back at 0 V after it", source.is_on() and source.voltage_setting() == 0, ""
    source.start_pulse(1.0, 50 * _PULSE)
    started = link.clock.now()
    _, is_off, reply = _switch_off(source, link)
    took = link.clock.now() - started
    yield "can be switched off in a pulse", is_off and took < 10 * _PULSE, f"{reply}, {took:.2g} s"


def check_voltage_meter(meter: VoltageMeter, link: Link) -> Iterator[Result]:
    if isinstance(meter, VoltageSource):
        yield _leaves_off(meter, link, lambda: meter.read_voltage(MeterSetup(1.0)))
        reading = _read_at_one_volt(meter, link, lambda: meter.read_voltage(MeterSetup(1.0)))
        allowed = meter.voltage_range(1.0).accuracy.bound(1.0)
        allowed += meter.voltage_meter_range(1.0).step
        yield "reads its own 1 V", _is_near(reading, 1.0, allowed), _seen(reading)
    else:  # An open input of many GΩ drifts, so its value says nothing.
        yield _refuses("refuses a span beyond its reach", lambda: meter.voltage_meter_range(1e6))
        reading = meter.read_voltage(MeterSetup(100.0))
        yield "gives a reading", not reading.flag, _seen(reading)


def check_current_meter(meter: CurrentMeter, link: Link) -> Iterator[Result]:
    if isinstance(meter, VoltageSource):
        yield _leaves_off(meter, link, lambda: meter.read_current(MeterSetup(1e-6)))
        reading = _read_at_one_volt(meter, link, lambda: meter.read_current(MeterSetup(1e-6)))
        allowed = meter.current_meter_range(1e-6).step
        yield "reads no current", _is_near(reading, 0.0, allowed), _seen(reading)
        yield "leaves the level alone", math.isclose(meter.voltage_setting(), 1.0), ""
    else:
        yield _refuses("refuses a span beyond its reach", lambda: meter.current_meter_range(1e6))
        for span in (1e-3, 1e-6):
            reading = meter.read_current(MeterSetup(span, integration=0.1))
            yield (
                f"reads no current on a span of {span:g} A",
                _is_near(reading, 0.0),
                _seen(reading),
            )


def check_pulse_source(source: PulseSource, link: Link) -> Iterator[Result]:
    too_long = Burst(source.most_pulses + 1, 1e-3, 1e-4)
    yield _refuses("refuses too long a burst", lambda: source.check_train(too_long))
    source.source_pulses(PulseSetup(math.inf, floor=-0.3, ceiling=1.5))
    yield "stays off until a train is loaded", not source.is_on(), ""
    trains: dict[str, Train] = {
        "a burst": Burst(20, 1e-2, 1e-4),
        "a pattern": Pattern.of(np.array([0.0, 0.03, 0.2]), 1e-4, 1e-5),
        "a faster burst": Burst(1000, 5e-5, 1e-5),
    }
    for name, train in trains.items():
        source.load_train(train, 0.0, 1.0)
        started = link.clock.now()
        source.fire()
        source.finish_train()
        took = link.clock.now() - started
        on_time = train.duration * 0.999 <= took <= train.duration + 1
        yield f"plays {name} to its end", on_time and source.is_on(), f"{took:.3g} s"


def check_digitizer(scope: Digitizer, link: Link, number: int) -> Iterator[Result]:
    inputs, duration, interval = (ScopeInput(number, -1.0, 1.0),), 0.01, 1e-5
    longest = scope.longest_capture(interval, [number])
    too_long = CaptureSetup(inputs, 10 * longest, interval)
    yield _refuses("refuses more than its memory holds", lambda: scope.arm(too_long))
    scope.arm(CaptureSetup(inputs, duration, interval))
    trace = scope.collect()[number]
    covers = trace.start <= 0 and trace.times[-1] + trace.interval >= duration
    seen = f"{len(trace.values)} points, {trace.interval:g} s apart, from {trace.start:g} s"
    yield "captures without a trigger", covers and trace.interval <= interval * 1.001, seen
    level = float(trace.values.mean())
    is_zero = abs(level) <= trace.accuracy.bound(0.0) and not trace.clipped
    yield "reads 0 V on an open input", is_zero, f"{level:.3g} V"
    if number == 1:  # It takes a timeout.
        scope.arm(CaptureSetup(inputs, duration, interval, Trigger(number, 0.8)))
        try:
            scope.collect()
        except CaptureError as error:
            yield "gives no old trace for a missed trigger", True, str(error)
        else:
            yield "gives no old trace for a missed trigger", False, "it gave a trace"


def check_digital_output(line: DigitalOutput, link: Link, other: DigitalOutput) -> Iterator[Result]:
    line.source_logic()
    yield "starts low", not line.is_on(), ""
    line.set_logic(True)
    yield "goes high", line.is_on(), ""
    other.source_logic()
    yield "stays high while the next line is set up", line.is_on() and not other.is_on(), ""
    line.set_logic(False)
    yield "goes low", not line.is_on(), ""
    line.set_logic(True)


SUITES: dict[type, Suite] = {
    VoltageSource: check_voltage_source,
    CurrentSource: check_current_source,
    TimedSource: check_timed_source,
    VoltageMeter: check_voltage_meter,
    CurrentMeter: check_current_meter,
    PulseSource: check_pulse_source,
}
"""For one channel each. The suites of a scope and of a digital line take more."""


def _run(name: str, suite: Suite, channel: object, number: int, link: Link) -> list[CheckResult]:
    results: list[Result] = []
    try:
        for result in suite(channel, link):
            results.append(result)
    except SynbenchError as error:
        results.append(("runs to its end", False, str(error)))
    finally:
        if isinstance(channel, Output):
            results.append(_switch_off(channel, link))
    return [CheckResult(number, f"{name} {what}", bool(held), seen) for what, held, seen in results]


def _switch_off(output: Output, link: Link) -> Result:
    how = output.how_to_switch_off()
    for _ in range(2):
        try:
            for command in how.commands:
                link.write(command)
            seen = link.query(how.query)
        except SynbenchError as error:
            seen = str(error)
        if seen in how.off_replies:
            link.clock.sleep(how.settle)
            return "switches off", True, f"{how.query} gives {seen}"
    return "switches off", False, f"THE OUTPUT MAY BE ON: {seen}"


def _refuses(what: str, call: Callable[[], object]) -> Result:
    try:
        call()
    except Refused as error:
        return what, True, str(error)
    return what, False, "it was accepted"


def _leaves_off(output: Output, link: Link, read: Callable[[], Reading]) -> Result:
    _switch_off(output, link)
    try:
        seen = _seen(read())
    except SynbenchError as error:  # An SMU cannot measure while off.
        seen = str(error)
    return "switches nothing on", not output.is_on(), seen


def _read_at_one_volt(source: VoltageSource, link: Link, read: Callable[[], Reading]) -> Reading:
    source.source_voltage(_VOLTS)
    source.set_voltage(1.0)
    link.clock.sleep(_SETTLING)
    return read()


def _holds(setting: float, wanted: float, used: Range, unit: str) -> Result:
    return f"holds {wanted:g} {unit}", abs(setting - wanted) <= used.step, f"{setting:g} {unit}"


def _is_near(reading: Reading, value: float, allowed: float = 0.0) -> bool:
    return not reading.flag and abs(reading.value - value) <= allowed + reading.accuracy.bound(
        value
    )


def _seen(reading: Reading) -> str:
    return (
        f"{reading.value:.6g} ± {reading.accuracy.bound(reading.value):.2g} {reading.flag}".strip()
    )
