"""The content of a bench file: which instrument channel serves which pin."""

import math
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class InstrumentWiring:
    driver: str
    resource: str
    timeout: float = 5.0
    baud: int | None = None
    termination: str | None = None
    """What ends the instrument's replies, where that is a setting of its front panel."""
    accuracy: float = 1.0
    """The share of its data sheet's error that intervals allow for."""


@dataclass(frozen=True)
class Channel:
    instrument: str
    number: int

    def __str__(self) -> str:
        return f"{self.instrument}:{self.number}"


@dataclass(frozen=True)
class PinWiring:
    """A pin has a `channel` or a `fixed` level."""

    unit: str
    """Of the pin's level: V or A."""
    instrument_unit: str
    """What the instrument sources or reads for it."""
    channel: Channel | None = None
    scale: float = 1.0
    """pin = scale × instrument"""
    fixed: float | None = None
    load: float = math.inf
    """Ohms that a generator sees."""
    sense: Channel | None = None
    """A scope channel that watches `channel`'s output."""
    probe: float = 1.0
    """Attenuation of the scope probe, on `channel` or on `sense`."""
    compliance: float | None = None
    """At the instrument, in place of the chip's own figure."""


@dataclass(frozen=True)
class Wiring:
    chip: str
    die: str
    instruments: Mapping[str, InstrumentWiring]
    pins: Mapping[str, PinWiring]
    visa: str = ""
    """The VISA library, as `pyvisa.ResourceManager` takes it. Empty leaves the choice to PyVISA."""
    simulated: bool = False
    """The addresses lead to `synbench serve`, so results are to be marked as simulated."""
