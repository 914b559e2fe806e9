"""Fitting a scope's screen to a signal of which nothing is known."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from synbench.core.readings import Trace

CODES = 256


@dataclass(frozen=True)
class Swing:
    low: float
    high: float
    last_code: float = math.inf
    """It narrows no more once that brings no finer code, or the signal has left the screen."""

    def of(self, pin: str) -> dict[str, tuple[float, float]]:
        return limits_of({pin: self})

    def widened(self, room: float) -> "Swing":
        """On both sides, and for good."""
        return Swing(self.low - room, self.high + room, 0.0)

    def fitted(self, trace: Trace, narrowing: float = math.inf) -> "Swing":
        """Itself, if the trace fills enough of it. It narrows by `narrowing` times at most."""
        if trace.clipped:
            return self.widened(max(self.high - self.low, CODES * trace.step / 2))
        lowest, highest = float(trace.values.min()), float(trace.values.max())
        least = ((self.high - self.low) / narrowing - (highest - lowest)) / 2
        margin = max(0.15 * (highest - lowest) + 2 * trace.step, least)
        is_small = highest - lowest + 2 * margin < (self.high - self.low) / 2
        if is_small and trace.step < self.last_code:
            return Swing(lowest - margin, highest + margin, trace.step)
        return self


def limits_of(swings: Mapping[str, Swing]) -> dict[str, tuple[float, float]]:
    """As `Bench.capture` takes them."""
    return {pin: (swing.low, swing.high) for pin, swing in swings.items()}
