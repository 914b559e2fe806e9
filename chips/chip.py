"""What the bench must know about a chip in order not to harm it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from synbench.chips.array import Array
from synbench.chips.digital import Bus, EventPort, Field
from synbench.core.netlist import Netlist

Kind = Literal["level", "logic", "pulse", "signal", "output"]


@dataclass(frozen=True)
class Bound:
    """A limit: `value`, added to the level of the pin `of` if there is one."""

    value: float = 0.0
    of: str | None = None

    def at(self, levels: Mapping[str, float]) -> float:
        # Rounded so that 1.8 + 0.3 is the 2.1 that a user types.
        return round(levels[self.of] + self.value, 12) if self.of else self.value


@dataclass(frozen=True)
class PinSpec:
    name: str
    kind: Kind
    """The bench holds a level or logic pin, sends trains into a pulse pin, and reads an output.

    A signal pin is held too, and a generator can play waveforms around its level.
    """
    unit: str
    role: str
    high: Bound
    low: Bound = Bound()
    """With `high`, the limits. For an output, how far it swings."""
    nominal: float = 0.0
    """For a pulse pin, the height of its pulses."""
    compliance: float = 1e-3
    """The most current that a voltage pin may draw, or the most voltage on a current pin."""
    span: float | None = None
    """Its usual magnitude, if a range as wide as its limits would be too coarse."""
    floating: bool = False
    ramp: float | None = None
    """The fastest change, per second."""
    timed_above: Bound | None = None
    timed_below: Bound | None = None
    """Beyond these, only a pulse that the instrument ends by itself is allowed."""
    longest_pulse: float | None = None
    expect: tuple[float, float] | None = None
    """The least and most current that a good die draws here, with all pins at nominal."""
    continuity: float | None = None
    """The current that may be pulled through the pad's protection diode, to test its bond."""
    tolerance: float | None = None
    """How far an instrument may be off here. Unless given, a tenth of the pin's usual magnitude."""


@dataclass(frozen=True)
class ControlSpec:
    """Something that a run can set and that is no pin, with its limits."""

    unit: str
    low: float
    high: float
    returns: bool = True
    """Whether it is put back after a step, and goes to zero at the end. A temperature is not."""


@dataclass(frozen=True)
class Interlock:
    """`pin` may be above `above` only while each pin of `needs` is at most at its level."""

    pin: str
    above: float
    needs: Mapping[str, float]


@dataclass(frozen=True)
class ModePulse:
    """The pin that is pulsed in a mode, and the range of heights that work."""

    pin: str
    weakest: Bound
    strongest: Bound


@dataclass(frozen=True)
class Mode:
    levels: Mapping[str, Bound]
    """In the order of the chip's pins, so that each can refer to those before it."""
    via: str | None = None
    """The mode to pass through on the way in and out."""
    measure: str | None = None
    """The pin whose current is read in this mode."""
    pulse: ModePulse | None = None

    def resolve(self, present: Mapping[str, float]) -> dict[str, float]:
        levels = dict(present)
        for pin, bound in self.levels.items():
            levels[pin] = bound.at(levels)
        return levels


@dataclass(frozen=True)
class Dose:
    """Wear, counted as the seconds that a pin spends beyond a threshold."""

    pin: str
    threshold: Bound
    budget: float
    above: bool = True

    def is_taken(self, levels: Mapping[str, float]) -> bool:
        excess = levels[self.pin] - self.threshold.at(levels)
        return excess > 0 if self.above else excess < 0


@dataclass(frozen=True)
class Chip:
    name: str
    title: str
    specs: tuple[PinSpec, ...]
    """In the order of power-up. Shutdown runs backwards."""
    rails: tuple[str, ...] = ()
    """A pin may leave zero only while every rail before it is at half its nominal level or more."""
    interlocks: tuple[Interlock, ...] = ()
    modes: Mapping[str, Mode] = field(default_factory=dict)
    step: float | None = None
    """When several voltages change together, the most that one may run ahead of the others."""
    doses: Mapping[str, Dose] = field(default_factory=dict)
    controls: Mapping[str, ControlSpec] = field(default_factory=dict)
    """What can be set beside its pins, on the bench where it is."""
    array: Array | None = None
    buses: Mapping[str, Bus] = field(default_factory=dict)
    fields: Mapping[str, Field] = field(default_factory=dict)
    """The named fields of its registers."""
    events: Mapping[str, EventPort] = field(default_factory=dict)
    netlist: Netlist | None = None
    is_draft: bool = False
    """Whether its limits are still guesses, so that no real die may be powered."""

    @cached_property
    def pins(self) -> dict[str, PinSpec]:
        return {spec.name: spec for spec in self.specs}

    @cached_property
    def interface_of(self) -> dict[str, Bus | EventPort]:
        """By pin, the bus or event port that it belongs to."""
        of_buses = {pin: bus for bus in self.buses.values() for pin in bus.pins.values()}
        return {**of_buses, **{pin: port for port in self.events.values() for pin in port.pins}}

    def is_powered(self, levels: Mapping[str, float]) -> bool:
        """Whether every rail is up, at half its nominal level or more."""
        rails = ((abs(levels.get(rail, 0.0)), abs(self.pins[rail].nominal)) for rail in self.rails)
        return all(level and level >= nominal / 2 for level, nominal in rails)

    @cached_property
    def above_rails(self) -> frozenset[str]:
        """The pins that may go so far above every rail that they can have no diode to one."""
        top = max((self.extremes(rail)[1] for rail in self.rails), default=math.inf)
        volts = (spec.name for spec in self.specs if spec.unit == "V")
        return frozenset(name for name in volts if self.extremes(name)[1] > top + 1.0)

    def logic_high(self, pin: str, levels: Mapping[str, float]) -> float:
        """The level of its rail, as far as its limit allows."""
        limit = self.pins[pin].high
        rails = [limit.of] if limit.of else self.rails
        return min(max((levels[rail] for rail in rails), default=math.inf), limit.at(levels))

    def extremes(self, pin: str) -> tuple[float, float]:
        """The lowest and highest level that a pin may ever have, whatever the others do."""
        low, high = self.pins[pin].low, self.pins[pin].high
        return (
            low.value + (self.extremes(low.of)[0] if low.of else 0.0),
            high.value + (self.extremes(high.of)[1] if high.of else 0.0),
        )
