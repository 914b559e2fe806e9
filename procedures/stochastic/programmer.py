"""The closed loop of `fg-program`.

Injection moves the offset until half of the spikes pass. So holding `voff` at −δ·Φ⁻¹(p) while
injecting leaves a die that passes the share p at `voff` = 0.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

from synbench.analysis.intervals import proportion
from synbench.analysis.transition import Transition
from synbench.bench.bench import Bench
from synbench.core.estimate import Z95
from synbench.procedures.stochastic.search import find_transition, search_limit
from synbench.procedures.stochastic.spike_counting import count_passed
from synbench.records.step import StepLog

_BATCH = 2000
_FIRST_LOOK = 500
_BALANCED = 0.03
_BATCHES_AFTER_BALANCE = 2
_BATCHES_BEFORE_REVIEW = 3
_SPIKES_FOR_WIDTH = 3000

_probit = NormalDist().inv_cdf


class _GiveUp(Exception):
    """Its text is the fact `stopped`."""


@dataclass
class Programmer:
    bench: Bench
    log: StepLog
    target: float
    tolerance: float
    budget: int
    injection: float
    period: float
    width: float

    def __post_init__(self) -> None:
        self._spent = 0
        self._phase = ""
        self._resting_vc = self.bench.pins["vc"].level
        # Kept back, so that there is always a last word on p.
        self._reserve = min(_FIRST_LOOK, self.budget // 4)

    def run(self) -> None:
        self.bench.set({"std_enable": "low"})
        try:
            self._program()
        except _GiveUp as reason:
            self.log.remember(stopped=str(reason))
            if self._phase != "verify":
                spikes, self._reserve = self._reserve, 0
                self._count("verify", 0.0, spikes)

    def _program(self) -> None:
        if self._verify() is None:
            return
        found = self._locate(0.0)
        width = found.width.value if self.target == 0.5 else self._measure_width(found)
        hold = -width * _probit(self.target)
        while True:
            self._inject(hold, found)
            missed = self._verify()
            if missed is None:
                return
            # Half of the miss, since part of it is the loop's own scatter.
            hold += width * (_probit(missed) - _probit(self.target)) / 2
            found = self._locate(hold)

    def _verify(self) -> float | None:
        """With injection off. None if p is surely on target, or else the p that was seen."""
        low, high = self.target - self.tolerance, self.target + self.tolerance
        needed = math.ceil((3 * Z95 / self.tolerance) ** 2 * self.target * (1 - self.target))
        sent = passed = 0
        while sent < needed:
            spikes = min(math.ceil(needed / 3) if sent else _FIRST_LOOK, needed - sent)
            spikes = min(spikes, max(1, self._left))
            passed, sent = passed + self._count("verify", 0.0, spikes), sent + spikes
            p = proportion(passed, sent)
            if p.high < low or p.low > high:
                break
        return None if p.within(low, high) else (passed + 0.5) / (sent + 1)

    def _locate(self, guess: float) -> Transition:
        found = find_transition(
            lambda level, spikes: self._count("search", level, spikes),
            search_limit(self.bench),
            guess,
        )
        if found is None:
            raise _GiveUp("stuck")
        return found

    def _measure_width(self, found: Transition) -> float:
        if "delta" in self.log.inputs:
            return self.log.inputs["delta"].value
        apart = 1.5 * found.width.value
        low, high = (
            _probit(
                (self._count("search", level, _SPIKES_FOR_WIDTH) + 0.5) / (_SPIKES_FOR_WIDTH + 1)
            )
            for level in (found.offset.value - apart, found.offset.value + apart)
        )
        return 2 * apart / (high - low) if high > low else found.width.value

    def _inject(self, hold: float, start: Transition) -> None:
        batches, review_at = 0, _BATCHES_BEFORE_REVIEW
        while abs(self._count("inject", hold, _BATCH) / _BATCH - 0.5) > _BALANCED:
            batches += 1
            if batches == review_at:
                self._review(start, hold, batches * _BATCH)
                review_at *= 3
        for _ in range(_BATCHES_AFTER_BALANCE):
            self._count("inject", hold, _BATCH)

    def _review(self, start: Transition, hold: float, injected: int) -> None:
        """Give up early if, even at the best pace that the data allow, the budget cannot do."""
        now = self._locate(start.offset.value).offset
        distance = abs(now.value - hold) - now.half_width
        progress = abs(start.offset.value - hold) + start.offset.half_width - distance
        if distance > 0 and distance * injected > progress * self._left:
            raise _GiveUp("slow")

    @property
    def _left(self) -> int:
        return self.budget - self._reserve - self._spent

    def _count(self, phase: str, voff: float, spikes: int) -> int:
        if spikes > self._left:
            raise _GiveUp("budget")
        self.bench.set(
            {"vc": self.injection if phase == "inject" else self._resting_vc, "voff": voff}
        )
        sent = count_passed(self.bench, spikes, self.period, self.width)
        passed = int(sent.passed.sum())
        self._spent, self._phase = self._spent + spikes, phase
        if phase == "verify":
            self.log.save(
                f"{self.log.count:04}", times=sent.times, passed=sent.passed, **sent.excerpt
            )
        self.log.add(
            spikes=self._spent,
            p=passed / spikes,
            phase=phase,
            voff=voff,
            sent=spikes,
            passed=passed,
        )
        self.log.progress(self._spent / self.budget)
        return passed
