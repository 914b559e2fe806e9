"""How far a simulated bench is from a perfect one. Every size here is assumed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from synbench.sim_backends.parameter import Parameter


def _condition(unit: str, clean: float, lab: float, most: float, least: float = 0.0) -> Any:
    return field(default=clean, metadata={"parameter": Parameter(unit, clean, least, most, lab)})


@dataclass(frozen=True)
class Conditions:
    """Each is a key of `--sim`. Those of the die itself are its model's parameters."""

    mains: float = _condition("Hz", 50.0, 50.0, 70.0, 40.0)
    """The nominal frequency. The real one is a little off, and wanders."""
    hum: float = _condition("V", 0.0, 20e-3, 10.0)
    """Amplitude, on each output whose voltage is read."""
    current_hum: float = _condition("A", 0.0, 100e-12, 1e-3)
    """Amplitude, on each current that is read."""
    input_hum: float = _condition("V", 0.0, 1e-3, 1.0)
    """Amplitude, on each input behind a divider, which no low impedance holds."""
    pad_leakage: float = _condition("A", 0.0, 200e-12, 1e-3)
    """To ground, from each pin that is held at a voltage."""
    cable: float = _condition("F", 0.0, 300e-12, 1e-6)
    """On each pin that leads to an instrument other than a scope."""
    stray: float = _condition("F", 0.0, 20e-12, 1e-6)
    """On each pin that is fixed on the board."""
    output_resistance: float = _condition("ohm", 0.0, 1e3, 1e12)
    """Behind each output on a scope. It works against the probe's load."""
    crosstalk: float = _condition("", 0.0, 0.1, 1.0)
    """The share of each edge of a pulse input that shows on each voltage output."""
    crosstalk_decay: float = _condition("s", 150e-6, 150e-6, 1.0, 1e-9)
    edges: float = _condition("s", 0.0, 10e-6, 1.0)
    """From 10 to 90 %, of a logic output."""
    ringing: float = _condition("", 0.0, 0.2, 1.0)
    """The share of its step by which a logic output rings."""
    droop: float = _condition("", 0.0, 0.1, 1.0)
    """The share of its height that a logic output's pulses fall short."""
    room: float = _condition("K", 300.0, 296.0, 400.0, 200.0)
    warming: float = _condition("K/s", 0.0, 1 / 3600, 1.0, -1.0)
    """At first. The room then swings about its starting point."""
    link_delay: float = _condition("s", 0.0, 5e-3, 1.0)
    """For each message that is sent."""
    link_speed: float = _condition("B/s", math.inf, 0.5e6, math.inf, 100.0)


CLEAN = Conditions()
CONDITIONS: Mapping[str, Parameter] = {
    each.name: each.metadata["parameter"] for each in fields(Conditions)
}
LAB = {name: each.lab for name, each in CONDITIONS.items() if each.lab is not None}
ORDINARY_LINK = {name: LAB[name] for name in ("link_delay", "link_speed")}
