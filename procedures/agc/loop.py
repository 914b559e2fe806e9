"""Driving the gain control loop, and following it until it locks."""

import itertools
import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import model_validator

from synbench.analysis.currents import Metered
from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.checks import Check
from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.core.readings import Accuracy, Reading
from synbench.procedures.careful import null, settled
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

STATED_E_FOLD = "e_fold is right for the die's temperature. It grows by 0.33 % per kelvin"

_LOCKED_POINTS = 40
# Uneven, so that looks at sw cannot keep step with its limit cycle.
_POINTS_BETWEEN_LOOKS = (3, 5, 4)
_NEAR = 0.05
_SETTLED, _LONGEST_SETTLING = 0.003, 30.0
_TELLING_READINGS = 5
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
    isyn, began = bench.pins["isyn"], bench.clock.now()
    seen: list[tuple[float, float]] = []

    def look() -> Reading:
        reading = isyn.read_current()
        seen.append((bench.clock.now() - began, reading.value))
        return reading

    with bench.holding({"iin": iin, "rst": "high"}):
        # Cables on the bias pins take seconds to charge from picoamperes.
        first = settled(bench, look, _SETTLED * iin, _LONGEST_SETTLING)
        log.remember(settling=bench.clock.now() - began)
        if first is None and isyn.read_current().flag:
            log.remember(stopped="flagged")
            return None
        if first is None:
            log.remember(stopped="unsettled", in_reset=seen[-_TELLING_READINGS:])
            return None
        span = 2 * max(first.value, iin)
        offs = null(bench, lambda: isyn.read_current(span), {"iin": 0.0})
    reset(bench, iin)
    first = isyn.read_current(span)
    # At zero, the source's own offset still gets through.
    through = bench.pins["iin"].accuracy(iin).offset * abs(first.value) / iin
    off = Metered.of(offs.tolist(), first.accuracy)
    leakage = 0.0 if off.estimate("A").holds(0.0) else off.value
    log.remember(null=off.value, leakage=leakage, leakage_error=math.hypot(through, off.noise))
    if first.value - leakage < first.accuracy.offset + iin / 100:
        log.remember(stopped="dead")
        return None
    return first


def output(data: StepData, column: str = "isyn") -> Floats:
    """Without the leakage, if the null showed any."""
    return np.asarray(data.column(column) - data.facts.get("leakage", 0.0))


def start_checks(data: StepData) -> list[Check]:
    if "null" not in data.facts:
        return []
    waited = format_quantity(data.facts["settling"], "s", 2)
    off = f"With no input, isyn reads {format_quantity(data.facts['null'], 'A', 2)}"
    off += ", which is taken off." if data.facts["leakage"] else ", within the meter's error."
    return [Check("settling", True, f"isyn stood still after {waited}."), Check("null", True, off)]


def meter_of(data: StepData, name: str) -> Accuracy:
    """The accuracy of `output`."""
    stated = accuracy_of(data, name)
    doubt = data.facts["leakage_error"] if data.facts.get("leakage") else stated.offset
    return Accuracy(stated.gain, doubt)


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
    if (stopped := data.facts.get("stopped", "")) != "unsettled":
        return _TROUBLES.get(stopped)
    message = "isyn did not stand still while the gain was held in reset."
    if "in_reset" in data.facts:
        times, isyn = np.array(data.facts["in_reset"]).T
        message += " " + _motion(times, isyn, data.levels["iref"])
    return Outcome("inconclusive", message=message)


def _motion(times: Floats, isyn: Floats, iref: float) -> str:
    """What the last readings did, with a cause only where their course points to one."""
    shown = (isyn[0], isyn[-1], np.ptp(isyn))
    first, last, spread = (format_quantity(float(each), "A", 3) for each in shown)
    steps = np.diff(isyn)
    if not (np.all(steps > 0) or np.all(steps < 0)):
        return f"It went up and down by {spread}, about {last}. That is noise, not a drift."
    went = f"It went from {first} to {last} in {format_quantity(times[-1] - times[0], 's', 2)}"
    rates = np.abs(steps / np.diff(times) / np.maximum(isyn[1:] + isyn[:-1], _SETTLED * iref))
    if rates[-1] < rates[0] / 2:
        return f"{went}, ever more slowly. Let the chip stand powered, and try again."
    if steps[-1] * (iref - isyn[-1]) > 0:
        return f"{went}, steadily towards iref, as it does when the loop runs. Check rst."
    return f"{went}, steadily away from iref. Look for a bias that drifts."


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

    def make_room(self, step: float) -> None:
        """For a step by that factor from where it has locked, which need not be at `iref`."""
        self.span = max(self.span, 1.5 * step * (self._locked_level or 0.0))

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
            # A look costs more than a point, and far from a known lock it tells nothing new.
            if direction is None:
                direction = self._gain_is_falling()
            elif (left < _NEAR or self._locked_level is None) and (
                self._gain_is_falling() != direction or (left < _NEAR and self._still(values))
            ):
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
