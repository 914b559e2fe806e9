"""What a pin can ask of an instrument, whoever made it.

Values are SI, at the instrument's terminals. A method marked *pure* sends nothing, so it works
before connecting; it raises `Refused` for what the instrument cannot do. Every other method
returns once the instrument has done the thing and confirmed it, or raises a `BenchFault`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from synbench.core.readings import Range, Reading, Trace
from synbench.core.trains import Train
from synbench.core.waveforms import Waveform


@dataclass(frozen=True)
class SwitchOff:
    """How to switch one output off from any state, as data that another process can play."""

    commands: tuple[str, ...]
    query: str
    off_replies: tuple[str, ...]
    """The replies to `query`, stripped, that confirm it."""
    settle: float = 0.0
    """Seconds that the output needs to fall."""


@dataclass(frozen=True)
class SourceSetup:
    """How a source is to be switched on."""

    span: float
    """The range is the smallest that holds this magnitude and the level."""
    compliance: float
    """Limit of the other quantity. An instrument that cannot go so low uses its lowest."""
    ceiling: float
    """The largest magnitude that the pin may see, for the instrument's own protection."""
    floating: bool = False
    open_when_off: bool = False
    """An SMU that is switched off opens its relay, where it would otherwise hold 0 V."""


@dataclass(frozen=True)
class MeterSetup:
    """How a meter is to take one reading."""

    span: float
    """The range is the smallest that holds this magnitude."""
    integration: float = 0.02
    """Seconds per reading, or as near as the instrument gets."""


@dataclass(frozen=True)
class PulseSetup:
    """What a generator must know before its first train or level."""

    load: float
    """Ohms that the board presents; `math.inf` for a high-impedance pin."""
    floor: float
    ceiling: float
    """With `floor`, the levels that the pin may see, for the instrument's own protection."""


@dataclass(frozen=True)
class ScopeInput:
    """One channel of a capture."""

    channel: int
    low: float
    high: float
    """With `low`, the levels at the probe's tip that must fit on the screen."""
    probe: float = 1.0
    ac: bool = False
    """Whether it is AC coupled, so that `low` and `high` count from the signal's mean."""


@dataclass(frozen=True)
class Trigger:
    """The edge that is time zero, with its level in volts at the probe's tip."""

    channel: int
    level: float
    rising: bool = True


@dataclass(frozen=True)
class CaptureSetup:
    """What a scope is to capture."""

    inputs: tuple[ScopeInput, ...]
    duration: float
    """Seconds that the traces must cover after the trigger. They also start a little before."""
    interval: float
    """The longest time between samples that will do."""
    trigger: Trigger | None = None
    """With none, the capture starts at once."""


@runtime_checkable
class Output(Protocol):
    def is_on(self) -> bool:
        """Ask, and change nothing."""

    def how_to_switch_off(self) -> SwitchOff:
        """Pure."""


@runtime_checkable
class VoltageSource(Output, Protocol):
    """A channel that holds a voltage."""

    def voltage_range(self, span: float) -> Range:
        """Pure. The smallest range that holds a magnitude."""

    def source_voltage(self, setup: SourceSetup) -> None:
        """From an output that is off, in any other state, to one that is on at 0 V."""

    def set_voltage(self, volts: float) -> None: ...

    def voltage_setting(self) -> float:
        """Ask for the level that the instrument is set to now."""


@runtime_checkable
class CurrentSource(Output, Protocol):
    """A channel that forces a current."""

    def current_range(self, span: float) -> Range:
        """Pure. The smallest range that holds a magnitude."""

    def source_current(self, setup: SourceSetup) -> None:
        """From an output that is off, in any other state, to one that is on at 0 A."""

    def set_current(self, amps: float) -> None: ...

    def current_setting(self) -> float:
        """Ask for the level that the instrument is set to now."""


@runtime_checkable
class TimedSource(VoltageSource, Protocol):
    """A voltage source that ends a pulse by itself, even if the computer is gone by then."""

    def check_pulse(self, base: float, volts: float, seconds: float) -> None:
        """Pure."""

    def start_pulse(self, volts: float, seconds: float) -> None:
        """Go from the present level to `volts`, for no longer than `seconds`. Does not wait."""

    def finish_pulse(self) -> Reading:
        """Wait until the level is back, as before the pulse; give the current during it."""


@runtime_checkable
class VoltageMeter(Protocol):
    """A channel that reads a voltage."""

    def voltage_meter_range(self, span: float) -> Range:
        """Pure."""

    def read_voltage(self, setup: MeterSetup) -> Reading:
        """Never switches an output on, nor changes a level or a compliance."""


@runtime_checkable
class CurrentMeter(Protocol):
    """A channel that reads a current."""

    def current_meter_range(self, span: float) -> Range:
        """Pure."""

    def read_current(self, setup: MeterSetup) -> Reading:
        """Never switches an output on, nor changes a level or a compliance."""


@runtime_checkable
class PulseSource(Output, Protocol):
    """A generator's channel, which plays a `Train`: a `Burst` or a `Pattern`."""

    @property
    def most_pulses(self) -> int:
        """Pure. The longest `Burst`."""

    @property
    def most_samples(self) -> int:
        """Pure. The longest `Pattern`."""

    def pulse_range(self, load: float) -> Range:
        """Pure. The levels that it can put across a load."""

    def check_train(self, train: Train) -> None:
        """Pure."""

    def source_pulses(self, setup: PulseSetup) -> None:
        """Declare the load and the protection. The output stays off."""

    def load_train(self, train: Train, low: float, high: float) -> None:
        """Leave the output on at `low`, waiting for `fire`, without having sent a pulse."""

    def fire(self) -> None:
        """Play the loaded train once. Does not wait."""

    def finish_train(self) -> None:
        """Wait until the train is over."""


@runtime_checkable
class WaveSource(Output, Protocol):
    """A generator's channel, which holds a level and plays a `Waveform` around it."""

    def wave_range(self, load: float) -> Range:
        """Pure. The levels that it can put across a load."""

    def check_wave(self, wave: Waveform) -> None:
        """Pure."""

    def source_waves(self, setup: PulseSetup) -> None:
        """From an output that is off, in any other state, to one that is on at 0 V."""

    def hold_level(self, volts: float) -> None:
        """End any waveform, with the output on."""

    def play_wave(self, wave: Waveform, level: float) -> None:
        """Play it until `hold_level`. On the way, the output stays within its extremes."""

    def level_setting(self) -> float:
        """Ask for the level that it holds, or plays around."""


@runtime_checkable
class DigitalOutput(Output, Protocol):
    """One line of a digital port. It is off while it is driven low."""

    @property
    def high_level(self) -> float:
        """Pure. In volts."""

    def source_logic(self) -> None:
        """From any state to an output that is driven low. Leaves the other lines alone."""

    def set_logic(self, high: bool) -> None: ...


@runtime_checkable
class DigitalPort(Protocol):
    """A driver whose instrument has one."""

    def line(self, number: int) -> DigitalOutput:
        """Pure."""


@runtime_checkable
class Digitizer(Protocol):
    """A whole scope, since its channels are captured together."""

    def longest_capture(self, interval: float, channels: Sequence[int]) -> float:
        """Pure. The longest `duration` that surely keeps samples within `interval`."""

    def arm(self, setup: CaptureSetup) -> None:
        """Return once a trigger would be caught."""

    def collect(self) -> dict[int, Trace]:
        """Wait for the capture, and give each channel's trace in volts at the probe's tip.

        Raises `CaptureError` rather than give a stale, short or coarse one.
        """
