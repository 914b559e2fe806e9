"""Work that takes bench time, written as a generator of waits."""

import math
from collections.abc import Callable, Generator

from synbench.sim_backends.instruments.base import SimulatedInstrument

Steps = Generator[float, None, None]
"""Timed work, which yields the seconds until its next step. Infinity waits for `resume`."""


class Process:
    """Runs one piece of timed work at a time."""

    def __init__(self, instrument: SimulatedInstrument) -> None:
        self._instrument = instrument
        self._steps: Steps | None = None
        self.paused = False

    @property
    def running(self) -> bool:
        return self._steps is not None

    def start(self, steps: Steps) -> None:
        self.cancel()
        self._steps = steps
        self._step(steps)

    def delay(self, seconds: float, action: Callable[[], None]) -> None:
        def steps() -> Steps:
            yield seconds
            self._steps = None
            action()

        self.start(steps())

    def resume(self) -> None:
        if self._steps and self.paused:
            self._step(self._steps)

    def cancel(self) -> None:
        steps, self._steps, self.paused = self._steps, None, False
        if steps:
            steps.close()

    def _step(self, steps: Steps) -> None:
        if steps is not self._steps:
            return
        seconds = next(steps, None)
        self.paused = seconds == math.inf
        if seconds is None:
            self._steps = None if steps is self._steps else self._steps
        elif not self.paused:
            self._instrument.after(seconds, lambda: self._step(steps))
