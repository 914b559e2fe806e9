"""The content of a bench file: which instrument channel serves which pin."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

QUANTITIES = {"V": "voltage", "A": "current"}
MAINS = (50.0, 60.0)
OTHER_UNIT = {"V": "A", "A": "V"}
# In place of a driver's name, for instruments that are not reached through VISA.
MANUAL, PYTHON, SERIAL_DAC = "manual", "python", "serial-dac"
SCOPE, GENERATOR = "scope", "generator"
"""The kinds of adapter that are no plain source or meter."""
TEMPERATURE = "temperature"
ZERO_CELSIUS = 273.15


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
    serial: str = ""
    """Its serial number, so that another of its kind at that address is refused."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The keys that only an adapter or a DAC board has."""
    gap: float | None = None
    """Seconds to leave after each command, in place of the driver's own figure."""
    shifter: float | None = None
    """The high level that a level shifter makes of all its digital lines."""

    @property
    def kind(self) -> str:
        return str(self.options.get("kind", ""))

    @property
    def is_socket(self) -> bool:
        return self.resource.upper().endswith("::SOCKET")


@dataclass(frozen=True)
class Channel:
    instrument: str
    number: int
    port: str = ""
    """`dio` for a line of the instrument's digital port."""

    def __str__(self) -> str:
        return f"{self.instrument}:{self.port}{self.number}"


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
    settle: float = 0.0
    """Seconds to wait after each change of level."""
    integration: float | None = None
    """Seconds per reading, where the procedure leaves that open."""
    range: float | None = None
    """The largest magnitude that the source must give or, for an output, the meter read."""
    read_range: float | None = None
    """Likewise for readings of the other quantity."""
    sense_on_pin: bool = False
    """Whether `sense` is clipped to the pin itself, past whatever `scale` stands for."""
    verify: bool = True
    """Whether power-up tests these entries, where an instrument can."""
    buffer: bool = False
    """A buffer on the board keeps the load of the probe and its cable off the pin."""
    follows: str = ""
    """The rail that powers the level shifter of its digital line, and so gives its high."""

    @property
    def sense_scale(self) -> float:
        """pin = sense_scale × the scope's reading"""
        return 1.0 if self.sense_on_pin else self.scale


@dataclass(frozen=True)
class TemperatureWiring:
    """A chamber or hot plate, a thermometer, or both. Temperatures are in kelvin."""

    unit: str
    """What their adapters take and give: °C or K."""
    channel: Channel | None = None
    thermometer: Channel | None = None
    min: float = 0.0
    max: float = 0.0
    tolerance: float = 0.5
    soak: float = 300.0
    """Seconds for which it must stay within `tolerance` of a new level."""
    timeout: float = 7200.0

    @property
    def zero(self) -> float:
        return 0.0 if self.unit == "K" else ZERO_CELSIUS

    @property
    def channels(self) -> list[Channel]:
        return [each for each in (self.channel, self.thermometer) if each]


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
    chip_tables: Mapping[str, Any] | None = None
    """The chip's own description, if it came from TOML."""
    plugins: tuple[str, ...] = ()
    budgets: Mapping[str, float] = field(default_factory=dict)
    """Seconds of each dose, in place of the chip's own figures."""
    temperature: TemperatureWiring | None = None
    mains: float | None = None
    """The nominal frequency of the mains, if the bench file names it."""

    @property
    def channels(self) -> list[Channel]:
        """All that are in use."""
        of_pins = [c for wire in self.pins.values() for c in (wire.channel, wire.sense) if c]
        return of_pins + (self.temperature.channels if self.temperature else [])
