"""What a generator plays on an analog input, over and over. Each is added to the pin's level."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from synbench.core.arrays import Floats
from synbench.core.errors import Refused


@dataclass(frozen=True)
class Sine:
    """A sine of `frequency` hertz, which goes `amplitude` above and below the pin's level."""

    frequency: float
    amplitude: float

    def __post_init__(self) -> None:
        _require_positive(frequency=self.frequency, amplitude=self.amplitude)

    @property
    def extremes(self) -> tuple[float, float]:
        return -self.amplitude, self.amplitude

    @property
    def steepest(self) -> float:
        """Its fastest change, per second."""
        return math.tau * self.frequency * self.amplitude

    def scaled(self, factor: float) -> "Sine":
        return replace(self, amplitude=self.amplitude * factor)


@dataclass(frozen=True)
class Ramp:
    """Straight lines between `amplitude` below and above the pin's level, `frequency` a second.

    It rises for the share `rising` of each cycle: 0.5 is a triangle, and 1 a sawtooth.
    """

    frequency: float
    amplitude: float
    rising: float = 0.5

    def __post_init__(self) -> None:
        _require_positive(frequency=self.frequency, amplitude=self.amplitude)
        if not 0 <= self.rising <= 1:
            raise Refused(f"a ramp cannot rise for {self.rising!r} of its cycle. Give 0 to 1.")

    @property
    def extremes(self) -> tuple[float, float]:
        return -self.amplitude, self.amplitude

    @property
    def steepest(self) -> float:
        """Its fastest change, per second."""
        share = min(self.rising, 1 - self.rising)
        return 2 * self.amplitude * self.frequency / share if share else math.inf

    def scaled(self, factor: float) -> "Ramp":
        return replace(self, amplitude=self.amplitude * factor)


class Arbitrary:
    """Any `values`, each added to the pin's level for `interval` seconds."""

    def __init__(self, values: ArrayLike, interval: float) -> None:
        _require_positive(interval=interval)
        self.values: Floats = np.array(values, float)
        self.values.flags.writeable = False  # What the guard has checked must be what is played.
        self.interval = interval
        is_row = self.values.ndim == 1 and len(self.values) and np.isfinite(self.values).all()
        if not (is_row and np.ptp(self.values)):
            raise Refused("a waveform takes one row of finite values, not all alike. Correct them.")

    @property
    def frequency(self) -> float:
        return 1 / (self.interval * len(self.values))

    @property
    def extremes(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    @property
    def steepest(self) -> float:
        """Its fastest change, per second."""
        return float(np.abs(self.values - np.roll(self.values, 1)).max()) / self.interval

    def scaled(self, factor: float) -> "Arbitrary":
        return Arbitrary(self.values * factor, self.interval)


Waveform = Sine | Ramp | Arbitrary


def _require_positive(**numbers: object) -> None:
    for name, number in numbers.items():
        if not (isinstance(number, int | float | np.number) and 0 < number < math.inf):
            raise Refused(
                f"a waveform's {name} cannot be {number!r}. Give a positive number, in SI units."
            )
