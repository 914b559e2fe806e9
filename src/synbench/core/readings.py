"""What instruments give back, and how far it can be trusted."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from synbench.core.arrays import Floats


@dataclass(frozen=True)
class Accuracy:
    """A data sheet's ±(gain · |value| + offset)."""

    gain: float = 0.0
    offset: float = 0.0

    def bound(self, value: float) -> float:
        return self.gain * abs(value) + self.offset


@dataclass(frozen=True)
class Range:
    """What one range of a source or meter can do."""

    low: float
    high: float
    step: float
    accuracy: Accuracy
    glitch: float = 0.0
    """How far the output may jump when the instrument changes to this range."""


Flag = Literal["", "compliance", "overflow"]


@dataclass(frozen=True)
class Reading:
    """One measurement. After an overflow, `value` is NaN."""

    value: float
    accuracy: Accuracy
    flag: Flag = ""


@dataclass(frozen=True, eq=False)
class Trace:
    """One pin's waveform from `capture`: its `values`, at `times` in seconds from the trigger."""

    start: float
    interval: float
    values: Floats
    accuracy: Accuracy
    step: float
    """The size of one converter code."""
    clipped: bool = False
    """Whether the signal left the scope's screen, so that some values are wrong."""
    gain_error: float | None = None
    """The share by which a difference of two values may be off, if the scope tells."""

    @property
    def times(self) -> Floats:
        return self.start + self.interval * np.arange(len(self.values))
