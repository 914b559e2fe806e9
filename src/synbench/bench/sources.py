"""Sources and meters of either quantity, from a driver or an adapter, under one set of names."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from synbench.core.capabilities import (
    CurrentMeter,
    CurrentSource,
    Digitizer,
    MeterSetup,
    SourceSetup,
    SwitchOff,
    TimedSource,
    VoltageMeter,
    VoltageSource,
)
from synbench.core.readings import Range, Reading
from synbench.instruments.channel import LevelChannel


@dataclass(frozen=True)
class Switch:
    """How an output goes off: by commands that a watchdog can send too, or by a function."""

    is_on: Callable[[], bool]
    commands: Callable[[], SwitchOff] | None = None
    function: Callable[[], bool] | None = None
    """Tells whether it worked."""


@dataclass(frozen=True)
class Source:
    switch: Switch
    range_for: Callable[[float], Range]
    start: Callable[[SourceSetup], None]
    set: Callable[[float], None]
    setting: Callable[[], float]
    timed: TimedSource | None = None
    reads_back: Callable[[], bool] = lambda: True
    expect: Callable[[SourceSetup], None] = lambda setup: None
    """Pure. Tells it ahead what `start` will get."""
    held: Callable[[], float | None] | None = None
    """`setting`, or None if it is off, in one message."""
    set_and_read: Callable[[float, MeterSetup], Reading] | None = None
    """`set`, and a reading of the same quantity, in one message."""


@dataclass(frozen=True)
class Meter:
    range_for: Callable[[float], Range]
    read: Callable[[MeterSetup], Reading]


@dataclass(frozen=True)
class Probe:
    """The scope channel that watches a pin."""

    scope: Digitizer
    channel: int


@dataclass(frozen=True)
class Terminal:
    """What one channel can do, by unit."""

    sources: dict[str, Source]
    meters: dict[str, Meter]
    learn: Callable[[], None] | None = None
    """Once connected, corrects those two in place. An adapter is not known before."""


def terminal_of(c: object) -> Terminal:
    sources, meters = {}, {}
    if isinstance(c, VoltageSource):
        sources["V"] = Source(
            Switch(c.is_on, c.how_to_switch_off),
            c.voltage_range,
            c.source_voltage,
            c.set_voltage,
            c.voltage_setting,
            c if isinstance(c, TimedSource) else None,
        )
    if isinstance(c, CurrentSource):
        switch = Switch(c.is_on, c.how_to_switch_off)
        sources["A"] = Source(
            switch, c.current_range, c.source_current, c.set_current, c.current_setting
        )
    if isinstance(c, LevelChannel):
        for unit, source in sources.items():
            sources[unit] = replace(
                source,
                expect=partial(c.expect, unit),
                held=partial(c.held, unit),
                set_and_read=partial(c.set_and_read, unit),
            )
    if isinstance(c, VoltageMeter):
        meters["V"] = Meter(c.voltage_meter_range, c.read_voltage)
    if isinstance(c, CurrentMeter):
        meters["A"] = Meter(c.current_meter_range, c.read_current)
    return Terminal(sources, meters)
