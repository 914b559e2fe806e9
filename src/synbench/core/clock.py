"""The only code that sleeps or tells the time."""

import time
from datetime import datetime
from typing import Protocol

_LONGEST_NAP = 0.05
"""Seconds. On Windows, neither Ctrl-Break nor a notebook's interrupt ends a `time.sleep`."""


class Clock(Protocol):
    def now(self) -> float:
        """Seconds since the clock was made."""

    def sleep(self, seconds: float) -> None:
        """Let that much time pass. Zero or less returns at once."""


class RealClock:
    def __init__(self) -> None:
        self._origin = time.perf_counter()

    def now(self) -> float:
        return time.perf_counter() - self._origin

    def sleep(self, seconds: float) -> None:
        end = time.perf_counter() + seconds
        while (left := end - time.perf_counter()) > 0:
            time.sleep(min(left, _LONGEST_NAP))


class VirtualClock:
    """Moves only when someone sleeps, so a run is instant and repeatable."""

    def __init__(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            self._now += seconds


class SkippingClock(RealClock):
    """Follows the wall clock, for scripts that call `time.sleep`, but jumps over its own waits.

    It moves in ticks, so that commands in quick succession advance the chip's model only once.
    """

    _TICK = 1e-3

    def __init__(self) -> None:
        super().__init__()
        self._now = 0.0

    def now(self) -> float:
        if (wall := super().now()) >= self._now + self._TICK:
            self._now = wall
        return self._now

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            self._origin -= seconds
            self._now += seconds


def calendar_time() -> datetime:
    """The local date and time, for labels. Never for measuring."""
    return datetime.now().astimezone()
