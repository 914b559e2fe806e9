"""Driving the gain control loop, and following it until it locks."""

import itertools
import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

from pydantic import model_validator

from synbench.bench.bench import Bench
from synbench.core.errors import Refused
from synbench.core.readings import Accuracy, Reading
from synbench.procedures.drives import Drives
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

CHIP = "agc"
COLUMNS = {"time": "s", "isyn": "A", "phase": "", "since_step": "s", "locked": "", "flag": ""}
SETTLE = 0.1
"""Seconds for a reset, or for the output's filter to follow the input."""
E_FOLD = 36.931e-3
"""The change of the capacitor's voltage that changes the gain e-fold: U_T/κ at 300 K, κ = 0.7."""

_LOCKED_POINTS = 40
# Uneven, so that looks at sw cannot keep step with its limit cycle.
_POINTS_BETWEEN_LOOKS = (3, 5, 4)
_NEAR = 0.05
_STILL = 1e-3
_TROUBLES = {
    "dead": Outcome(
        "fail", message="isyn gives no current after a reset. Check itau, and the SMU on isyn."
    ),
    "flagged": Outcome(
        "inconclusive", message="isyn overflowed or was in compliance. Lower the input current."
    ),
    "timeout": Outcome(
        "inconclusive",
        message="the loop did not lock before the timeout. Raise it; if isyn is flat, check that "
        "the gain can cancel an input of this size.",
    ),
}


class SteppedProcedure(Procedure):
    """About the loop's answer to a step of the input from `low` to `high`, and back."""

    chip: ClassVar[str | None] = CHIP

    low: Annotated[float, Setting("A", "lower input current", low=1e-12), Drives("iin")] = 0.9e-9
    high: Annotated[float, Setting("A", "higher input current"), Drives("iin")] = 4.5e-9

    @model_validator(mode="after")
    def _steps_up(self) -> Self:
        if self.high <= self.low:
            raise Refused("high is not above low. Raise it.")
        return self


def reset(bench: Bench, iin: float) -> None:
    bench.set({"iin": iin})
    with bench.holding({"rst": "high"}):
        bench.clock.sleep(SETTLE)


def start(bench: Bench, log: StepLog, iin: float) -> Reading | None:
    """Reset the gain, and give the output. None, with the reason on record, if there is none."""
    reset(bench, iin)
    bench.clock.sleep(SETTLE)
    output = bench.pins["isyn"].read_current(2 * iin)
    if output.value < output.accuracy.offset + iin / 100:
        log.remember(stopped="dead")
        return None
    return output


def read(bench: Bench, span: float, integration: float = 0.1) -> tuple[float, Reading]:
    """The output, and the time in the middle of its reading."""
    began = bench.clock.now()
    reading = bench.pins["isyn"].read_current(span, integration)
    return (began + bench.clock.now()) / 2, reading


def remember_accuracy(log: StepLog, **stated: Accuracy) -> None:
    for pin, each in stated.items():
        log.remember(**{f"{pin}_gain_error": each.gain, f"{pin}_offset_error": each.offset})


def accuracy_of(data: StepData, pin: str) -> Accuracy:
    return Accuracy(data.facts[f"{pin}_gain_error"], data.facts[f"{pin}_offset_error"])


def trouble(data: StepData) -> Outcome | None:
    """Why the step stopped early, if it did."""
    return _TROUBLES.get(data.facts.get("stopped", ""))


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
        self._locked_level: float | None = None

    def follow(self, phase: str, iin: float, progress: Callable[[float], None]) -> str | None:
        """Step `iin`, and log `isyn` until a while after it has locked. Gives any trouble."""
        clock = self.bench.clock
        self._phase, self._stepped = phase, clock.now()
        self.bench.set({"iin": iin})
        if stopped := self._ramp(progress):
            return stopped
        locked = []
        # Gaps as in a Poisson process, which cannot keep step with the ripple of any period.
        for gap in self.log.random().exponential(max(self.interval, 1.0), _LOCKED_POINTS):
            clock.sleep(gap)
            locked.append(self._record(locked=True))
            if locked[-1].flag:
                return "flagged"
        remember_accuracy(self.log, isyn=locked[-1].accuracy)
        self._locked_level = statistics.fmean(each.value for each in locked)
        return None

    def _ramp(self, progress: Callable[[float], None]) -> str | None:
        """Until `sw` turns, or `isyn` stands still, as it does in a loop with no limit cycle."""
        clock = self.bench.clock
        looks = itertools.accumulate(itertools.cycle(_POINTS_BETWEEN_LOOKS), initial=1)
        look, direction, whole = next(looks), None, None
        values: list[float] = []
        while clock.now() - self._stepped <= self.timeout:
            clock.sleep(self._stepped + (len(values) + 1) * self.interval - clock.now())
            reading = self._record(locked=False)
            if reading.flag:
                return "flagged"
            values.append(reading.value)
            left = self._distance(reading)
            whole = whole or left
            progress(max(1 - left / whole, 0.0) if whole else 0.0)
            if len(values) < look:
                continue
            look = next(looks)
            # A look costs more than a point, and far from the lock it tells nothing new.
            if direction is None:
                direction = self._gain_is_falling()
            elif left < _NEAR and (self._gain_is_falling() != direction or self._still(values)):
                return None
        return "timeout"

    def _record(self, locked: bool) -> Reading:
        now, reading = read(self.bench, self.span, min(0.1, self.interval / 2))
        self.log.add(
            time=now - self._origin,
            isyn=reading.value,
            phase=self._phase,
            since_step=now - self._stepped,
            locked=int(locked),
            flag=reading.flag,
        )
        return reading

    def _distance(self, reading: Reading) -> float:
        """E-folds from the locked level. Before a first lock, from where it may be at nearest."""
        level, iref = self._locked_level, self.bench.pins["iref"]
        if level is None:
            doubt = iref.accuracy(iref.level).bound(iref.level) + iref.level / 2
            doubt += reading.accuracy.bound(iref.level)
            level = min(max(reading.value, iref.level - doubt), iref.level + doubt)
        return abs(math.log(max(reading.value / level, 1e-3))) if level > 0 else math.inf

    def _gain_is_falling(self) -> bool:
        sw = self.bench.pins["sw"].read_voltage(integration=1e-3)
        return not sw.value < self.bench.pins["vdd"].level / 2

    def _still(self, values: list[float]) -> bool:
        """A ramp that passes for still would need 25 timeouts for one e-fold."""
        half = max(math.ceil(self.timeout / self.interval / 40), 10)
        if len(values) < 2 * half:
            return False
        before, after = sum(values[-2 * half : -half]), sum(values[-half:])
        return abs(after - before) < _STILL * before
