"""Driving the gain control loop, and following it until it locks."""

import itertools
import math
from dataclasses import dataclass

from synbench.bench.bench import Bench
from synbench.core.readings import Reading
from synbench.records.step import StepLog

CHIP = "agc"
COLUMNS = {"time": "s", "isyn": "A", "phase": "", "since_step": "s", "locked": "", "flag": ""}

_RESET = 0.1
_LOCKED_POINTS = 30
# Uneven, so that looks at sw cannot keep step with its limit cycle.
_POINTS_BETWEEN_LOOKS = (3, 5, 4)


@dataclass
class Loop:
    bench: Bench
    log: StepLog
    interval: float
    timeout: float
    span: float
    """The largest output expected."""

    def __post_init__(self) -> None:
        self._origin = self.bench.clock.now()

    def reset(self, iin: float) -> None:
        self.bench.set({"iin": iin})
        with self.bench.holding({"rst": "high"}):
            self.bench.clock.sleep(_RESET)

    def read(self) -> Reading:
        return self.bench.pins["isyn"].read_current(self.span, min(0.1, self.interval / 2))

    def gain_is_falling(self) -> bool:
        sw = self.bench.pins["sw"].read_voltage(integration=1e-3)
        return not sw.value < self.bench.pins["vdd"].level / 2

    def follow(self, phase: str, iin: float) -> str | None:
        """Step `iin`, and log `isyn` until a while after `sw` has turned. Gives any trouble."""
        clock = self.bench.clock
        stepped = clock.now()
        self.bench.set({"iin": iin})
        looks = itertools.accumulate(itertools.cycle(_POINTS_BETWEEN_LOOKS), initial=1)
        look, direction, locked = next(looks), None, 0
        for point in itertools.count(1):
            clock.sleep(stepped + point * self.interval - clock.now())
            began, reading = clock.now(), self.read()
            now = (began + clock.now()) / 2
            self.log.add(
                time=now - self._origin,
                isyn=reading.value,
                phase=phase,
                since_step=now - stepped,
                locked=int(locked > 0),
                flag=reading.flag,
            )
            if reading.flag or math.isnan(reading.value):
                return "flagged"
            if locked:
                locked += 1
            elif point == look:
                falling, look = self.gain_is_falling(), next(looks)
                direction = falling if direction is None else direction
                locked = int(falling != direction)
            if locked > _LOCKED_POINTS:
                break
            if not locked and now - stepped > self.timeout:
                return "timeout"
        return None
