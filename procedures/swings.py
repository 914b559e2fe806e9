"""Fitting a scope's screen to a signal of which nothing is known."""

import math
from dataclasses import dataclass

from synbench.core.readings import Trace


@dataclass(frozen=True)
class Swing:
    low: float
    high: float
    last_code: float = math.inf
    """It narrows no more once that brings no finer code, or the signal has left the screen."""

    def of(self, pin: str) -> dict[str, tuple[float, float]]:
        return {pin: (self.low, self.high)}

    def fitted(self, trace: Trace) -> "Swing":
        """Itself, if the trace fills enough of it."""
        if trace.clipped:
            return Swing(2 * self.low - self.high, 2 * self.high - self.low, 0.0)
        lowest, highest = float(trace.values.min()), float(trace.values.max())
        margin = 0.15 * (highest - lowest) + 2 * trace.step
        is_small = highest - lowest + 2 * margin < (self.high - self.low) / 2
        if is_small and trace.step < self.last_code:
            return Swing(lowest - margin, highest + margin, trace.step)
        return self
