"""What the bench must know about a chip in order not to harm it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal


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
    kind: Literal["level", "logic", "pulse", "output"]
    """The bench holds a level or logic pin, sends trains into a pulse pin, and reads an output."""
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
    timed_above: float | None = None
    """Above this level, only a pulse that the instrument ends by itself is allowed."""
    longest_pulse: float | None = None


@dataclass(frozen=True)
class Interlock:
    """`pin` may be above `above` only while each pin of `needs` is at most at its level."""

    pin: str
    above: float
    needs: Mapping[str, float]


@dataclass(frozen=True)
class Chip:
    name: str
    title: str
    specs: tuple[PinSpec, ...]
    """In the order of power-up. Shutdown runs backwards."""
    rails: tuple[str, ...] = ()
    """A pin may leave zero only while every rail before it is at half its nominal level or more."""
    interlocks: tuple[Interlock, ...] = ()

    @cached_property
    def pins(self) -> dict[str, PinSpec]:
        return {spec.name: spec for spec in self.specs}

    def extremes(self, pin: str) -> tuple[float, float]:
        """The lowest and highest level that a pin may ever have, whatever the others do."""
        low, high = self.pins[pin].low, self.pins[pin].high
        return (
            low.value + (self.extremes(low.of)[0] if low.of else 0.0),
            high.value + (self.extremes(high.of)[1] if high.of else 0.0),
        )
