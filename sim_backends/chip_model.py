"""What the board asks of a behavioural model of a chip."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from synbench.core.spikes import Spikes
from synbench.sim_backends.signals import Drive, Pulses, Signal, Steady
from synbench.sim_backends.surroundings import QUIET, Surroundings


@dataclass(frozen=True)
class Stimulus:
    """What the pins see from `start` until `stop`, in their own units."""

    start: float
    stop: float
    levels: Mapping[str, float]
    """Constant throughout, and 0 for a pin that nothing drives. For a pulsed pin, its base.

    For a pin in `signals`, the level around which it moves.
    """
    pulses: Mapping[str, Pulses]
    """On the model's `pulsed` pins: every pulse that overlaps the span, uncut.

    A pulse that rose before `start` was in the previous stimulus too.
    """
    driven: frozenset[str]
    """The pins that something holds or feeds, as opposed to open ones."""
    temperature: float = 300.0
    """Of the room, in kelvin."""
    surroundings: Surroundings = QUIET
    """Has each pin's `loads`, with a `resistance` and a `capacitance`, and `hum_on(pin, times)`."""
    drives: Mapping[str, Drive] = field(default_factory=dict)
    """For a model that `handles` them: each instrument's own `resistance` and `limit`."""
    signals: Mapping[str, Signal] = field(default_factory=dict)
    """On the model's `analog` pins: the waveform of each that a generator moves."""

    def signal(self, pin: str) -> Signal:
        """A pin as a function of time, whatever drives it. It has `at(times)` and `value(time)`."""
        return self.signals.get(pin) or self.pulses.get(pin) or Steady(self.levels.get(pin, 0.0))

    fields: Mapping[str, Any] = field(default_factory=dict)
    """The level that each register field stands for; for a field of every cell, an array."""
    registers: Mapping[str, Mapping[int, int]] = field(default_factory=dict)
    """By bus and address, the raw words that have been written since power-up."""
    events: Mapping[str, Spikes] = field(default_factory=dict)
    """By port, the address events that arrive in the span, if any do."""
    recorded: frozenset[str] = frozenset()
    """On a chip with buses or ports, the pins and ports that are being recorded. Skip others."""


@dataclass(frozen=True)
class Response:
    """What the chip does meanwhile. Signals need only be right within the stimulus's span."""

    voltages: Mapping[str, Signal] = field(default_factory=dict)
    """On outputs, and on pins that are fed a current."""
    currents: Mapping[str, Signal] = field(default_factory=dict)
    """As the instrument on that pin reads them: positive into the chip."""
    until: float | None = None
    """Where a costly model has stopped short of the span's end. The next span starts there."""
    events: Mapping[str, Spikes] = field(default_factory=dict)
    """By port, those that the chip sends from `start` until just before `stop`."""


class ChipModel(ABC):
    """One die. It advances in closed form, and must not care how time is cut into spans."""

    name: ClassVar[str]
    parameters: ClassVar[Mapping[str, str]]
    """The hidden parameters that `--sim` may override, with their units."""
    pulsed: ClassVar[frozenset[str]] = frozenset()
    """Pins whose pulses arrive in `stimulus.pulses`. On other pins they are changes of level."""
    analog: ClassVar[frozenset[str]] = frozenset()
    """Pins whose waveforms arrive in `stimulus.signals`. On others they are stairs of levels."""
    supply: ClassVar[str] = "vdd"
    lab: ClassVar[Mapping[str, float]] = {}
    """What `--sim conditions=lab` sets: its own parameters, and other sizes for the bench's."""
    handles: ClassVar[frozenset[str]] = frozenset()
    """What it takes from the stimulus itself, of "input_hum", "loads" and "drives"."""

    lags: Mapping[str, float] = {}
    """By output, the time constant of a buffer on the die. The board applies it."""
    damage: str | None = None
    """Why the die is dead, once it is."""

    @abstractmethod
    def __init__(
        self, die: int | None, overrides: Mapping[str, float], noise: np.random.Generator
    ) -> None:
        """The nominal die, or a numbered one, whose mismatch depends on its number alone."""

    @abstractmethod
    def advance(self, stimulus: Stimulus) -> Response:
        """Spans follow each other without gaps, and may be empty."""

    def begin_step(self, time: float) -> None:  # noqa: B027
        """A step begins. From here, `truth` may average what fluctuates, as `NAME_effective`."""

    @abstractmethod
    def truth(self) -> dict[str, float]:
        """The hidden state, for tests and reports. It never reaches a procedure."""

    @classmethod
    def true_results(
        cls, truth: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> Mapping[str, Any]:
        """What a step with these settings should find, by result: the truth of the same name.

        Where the biases move a parameter off its nominal value, `NAME_effective` stands for it.
        """
        return {name: truth.get(f"{name}_effective", value) for name, value in truth.items()}

    @classmethod
    def twin_parameters(
        cls, results: Mapping[str, float], levels: Mapping[str, float], settings: Mapping[str, Any]
    ) -> dict[str, float]:
        """The hidden parameters with which the model would give one step's results."""
        return {name: value for name, value in results.items() if name in cls.parameters}
