"""The closed loop of `fg-program`.

Injection moves the offset until half of the spikes pass. So holding `voff` at −δ·Φ⁻¹(p) while
injecting leaves a die that passes the share p at `voff` = 0. The offset is not quite the same
at the two supplies, so each miss corrects that level.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

from synbench.analysis.spike_model import Response
from synbench.analysis.transition import Transition
from synbench.bench.bench import Bench
from synbench.core.estimate import Z95, Estimate
from synbench.procedures.careful import paced
from synbench.procedures.stochastic.holding import BLOCKS, Held
from synbench.procedures.stochastic.search import find_transition, search_limit
from synbench.procedures.stochastic.spike_counting import CountedSpikes, SpikeCounter
from synbench.records.step import StepLog

_BATCH = 2000
_FIRST_LOOK = 500
_BALANCED = 0.03
_BATCHES_AFTER_BALANCE = 2
_BATCHES_BEFORE_REVIEW = 3
_PLAIN_PROGRESS = 0.04
_SPIKES_FOR_WIDTH = 3000
_LOOP_SCATTER = 0.016
"""In δ: how far the offset scatters about the level that is held."""
_WORTH_HOLDING = 0.55
"""Of the tolerance."""
_MOST_HOLDS = 5
_MOST_UNSTEADY = 2
_LONGEST_BLOCK = 3.0
_SLOWEST = 5e-3
_FEWEST_IN_BLOCK = 20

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
    hold: float
    mains: tuple[float, ...]

    def __post_init__(self) -> None:
        self._spent = 0
        self._phase = ""
        self._holds = self._unsteady = 0
        self._counter = SpikeCounter(self.bench, self.log, self.width)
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
        if self._verify(self.tolerance) is None:
            return
        start: Transition | None
        start = found = self._locate(0.0)
        width = found.width.value if self.target == 0.5 else self._measure_width(found)
        level = wanted = -width * _probit(self.target)
        while True:
            self._inject(level, start)
            if (seen := self._verify(_WORTH_HOLDING * self.tolerance)) is None:
                return
            start = None
            if 0.1 < seen.value < 0.9 or abs(seen.value - self.target) < 0.1:
                level += width * self._correction(seen)
            else:
                start = self._locate(wanted)
                level += wanted - start.offset.value

    def _correction(self, seen: Estimate) -> float:
        """In δ. Part of a small miss is chance, and the loop's own scatter."""
        low, z, high = (
            _probit(min(max(p, 1e-4), 1 - 1e-4)) for p in (seen.low, seen.value, seen.high)
        )
        miss, chance = z - _probit(self.target), math.hypot((high - low) / 2 / Z95, _LOOP_SCATTER)
        return miss * max(0.5, 1 - 3 * chance**2 / max(miss**2, 1e-12))

    def _verify(self, near: float) -> Estimate | None:
        """With injection off. None if p is on target and stays there, or else the p that was seen.

        The hold time is spent only on a die that a first count finds `near` the target.
        """
        low, high = self.target - self.tolerance, self.target + self.tolerance
        needed = math.ceil((3 * Z95 / self.tolerance) ** 2 * self.target * (1 - self.target))
        trains: list[Response] = []
        for spikes in (min(_FIRST_LOOK, needed), math.ceil(needed / 5)):
            sent = self._send("verify", 0.0, min(spikes, max(1, self._left)), self.period)
            trains += sent.responses(0.0, False)
            p = Held(trains, self.mains).counted
            if p.high < low or p.low > high:
                return p
        if abs(p.value - self.target) > near:
            return p
        held = self._hold(max(math.ceil(needed / BLOCKS), _FEWEST_IN_BLOCK))
        if held.stays_within(low, high):
            return None
        self._holds += 1
        self._unsteady += held.wanders or not held.creep.holds(0)
        if self._holds == _MOST_HOLDS or self._unsteady == _MOST_UNSTEADY:
            raise _GiveUp("unsteady")  # More injection would only wear the die.
        return held.p

    def _hold(self, spikes: int) -> Held:
        """Blocks of that many spikes. The first starts now, and the last ends with the hold."""
        period = max(self.period, min(min(self.hold / BLOCKS, _LONGEST_BLOCK) / spikes, _SLOWEST))
        trains, first, apart = [], self.log.count, (self.hold - spikes * period) / (BLOCKS - 1)
        for _ in paced(self.bench, (block * apart for block in range(BLOCKS))):
            trains += self._send("verify", 0.0, spikes, period).responses(0.0, False)
        self.log.remember(held=[first, self.log.count])
        return Held(trains, self.mains)

    def _locate(self, guess: float, phase: str = "search") -> Transition:
        found = find_transition(
            lambda level, spikes: self._count(phase, level, spikes),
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

    def _inject(self, level: float, start: Transition | None) -> None:
        """`start` is where the offset was before, at the resting supply, if that is known."""
        misses: list[float] = []
        since, review_at = 0, _BATCHES_BEFORE_REVIEW
        while (miss := abs(self._count("inject", level, _BATCH) / _BATCH - 0.5)) > _BALANCED:
            misses.append(miss)
            batches = len(misses)
            if batches >= review_at and miss > misses[-_BATCHES_BEFORE_REVIEW] - _PLAIN_PROGRESS:
                now = self._locate(start.offset.value if start else level)
                if start:
                    self._review(start.offset, now.offset, level, (batches - since) * _BATCH)
                else:
                    start, since = now, batches
                review_at = 3 * batches
        for _ in range(_BATCHES_AFTER_BALANCE):
            self._count("inject", level, _BATCH)

    def _review(self, start: Estimate, now: Estimate, level: float, injected: int) -> None:
        """Give up early if, even at the best pace that the data allow, the budget cannot do."""
        progress = abs(start.value - now.value) + start.half_width + now.half_width

        def is_too_far(offset: Estimate) -> bool:
            return (
                abs(offset.value - level) - offset.half_width
            ) * injected > progress * self._left

        # The way that is left counts at the injection supply. At this pace a search there is safe.
        if is_too_far(now) and is_too_far(self._locate(now.value, "review").offset):
            raise _GiveUp("slow")

    @property
    def _left(self) -> int:
        return self.budget - self._reserve - self._spent

    def _count(self, phase: str, voff: float, spikes: int) -> int:
        return int(self._send(phase, voff, spikes, self.period).passed.sum())

    def _send(self, phase: str, voff: float, spikes: int, period: float) -> CountedSpikes:
        if spikes > self._left:
            raise _GiveUp("budget")
        injects = phase in ("inject", "review")
        self.bench.set({"vc": self.injection if injects else self._resting_vc, "voff": voff})
        sent = self._counter.count(spikes, period)
        passed = int(sent.passed.sum())
        self._spent, self._phase = self._spent + spikes, phase
        if phase == "verify":
            self.log.save(f"{self.log.count:04}", **sent.arrays)
        self.log.add(
            spikes=self._spent,
            p=passed / spikes,
            phase=phase,
            voff=voff,
            sent=spikes,
            passed=passed,
        )
        self.log.progress(self._spent / self.budget)
        return sent
