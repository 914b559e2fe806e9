"""The board as a circuit: each pin's source, with its resistance and compliance, and its load."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from synbench.core.wiring import PinWiring
from synbench.sim_backends.signals import Signal, Steady
from synbench.sim_backends.surroundings import Load

PREFIX = "synbench_"

_OPEN_OHMS, _LEAST_FARADS = 1e18, 1e-18
_VOLTS_PAST_LIMIT, _AMPS_PAST_LIMIT = 1e3, 0.1
"""What a source would give up for a load at twice its compliance. Newton's method finds such a
kink at once, whereas it leaps to and fro over a clipped current."""


@dataclass(frozen=True)
class Source:
    """What holds a pin. With no `unit`, the pin is open."""

    unit: str = ""
    resistance: float = 0.0
    limit: float = math.inf
    signal: Signal = Steady(0.0)  # noqa: RUF009 (it is frozen)


@dataclass(frozen=True)
class Socket:
    """One pin's part of the circuit. It has only what the pin's instrument can need."""

    pin: str
    holds: bool
    """Whether a voltage may be applied."""
    limits: bool
    """Whether that voltage may have a compliance."""
    feeds: bool
    """Whether a current may be."""
    load: Load

    @classmethod
    def of(cls, pin: str, kind: str, wire: PinWiring, load: Load) -> "Socket":
        is_output, is_direct = kind == "output", is_wired_directly(wire)
        if is_output and wire.unit == "V" and (wire.buffer or load.resistance < math.inf):
            return cls(pin, False, False, False, load)
        limits = is_direct and kind != "pulse" and (wire.unit == "V" or is_output)
        return cls(pin, True, limits, wire.unit == "A" or (is_output and is_direct), load)

    @property
    def node(self) -> str:
        return f"{PREFIX}pin_{self.pin}"

    @property
    def source(self) -> str:
        """Its level is asked for at each step. It stands for amperes while the pin is fed."""
        return f"v{PREFIX}set_{self.pin}"

    def _name(self, part: str) -> str:
        return f"{PREFIX}{part}_{self.pin}"

    def values(self, source: Source) -> dict[str, float]:
        """Of the elements that change with what holds the pin."""
        is_held, is_fed = source.unit == "V", source.unit == "A"
        ohms = source.resistance if is_held else _OPEN_OHMS
        values = {f"h{self._name('lead')}": ohms} if self.holds else {}
        if self.limits:
            values[f"h{self._name('amps')}"] = is_held / source.limit
        if self.feeds:
            values[f"g{self._name('feed')}"] = float(is_fed)
            values[f"e{self._name('volts')}"] = is_fed / source.limit
        return values

    def lines(self, source: Source) -> Iterator[str]:
        node, values = self.node, self.values(source)
        level, lead, amps, volts = map(self._name, ("set", "lead", "amps", "volts"))
        yield f"c{node} {node} 0 {self.load.capacitance + _LEAST_FARADS!r}"
        yield f"r{node} {node} 0 {min(self.load.resistance, _OPEN_OHMS)!r}"
        if self.holds:
            yield f"{self.source} {level} 0 external"
            # A resistor cannot be zero, and a small one turns rounding errors into femtoamperes.
            behind = lead if self.limits else level
            yield f"h{lead} {node} {behind} {self.source} {values[f'h{lead}']!r}"
        if self.limits:
            yield f"h{amps} {amps} 0 {self.source} {values[f'h{amps}']!r}"
            yield f"b{amps} {lead} {level} v={_VOLTS_PAST_LIMIT}*{_excess(amps)}"
        if self.feeds:
            feed = self._name("feed")
            yield f"g{feed} 0 {node} {level} 0 {values[f'g{feed}']!r}"
            yield f"e{volts} {volts} 0 {node} 0 {values[f'e{volts}']!r}"
            yield f"b{volts} {node} 0 i={_AMPS_PAST_LIMIT}*{_excess(volts)}"


def is_wired_directly(wire: PinWiring) -> bool:
    """With no divider, amplifier or buffer to hide the instrument from the chip."""
    is_plain = wire.scale == 1 and wire.unit == wire.instrument_unit
    return wire.channel is not None and is_plain and not wire.buffer


def alteration(element: str, value: float) -> str:
    return f"alter {element} gain = {value!r}"


def _excess(node: str) -> str:
    return f"(uramp(v({node})-1)-uramp(-1-v({node})))"
