"""The adaptive loop of `std-identify`: strong and weak drives in turn, scaled to the τ so far."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from synbench.analysis.depression import Depression, DepressionFit
from synbench.analysis.spike_model import Response
from synbench.bench.bench import Bench
from synbench.core.arrays import Integers
from synbench.core.estimate import Z95
from synbench.core.trains import Pattern
from synbench.procedures.stochastic import bursts
from synbench.procedures.stochastic.bursts import CYCLE
from synbench.procedures.stochastic.muting import can_mute, count_muted
from synbench.procedures.stochastic.search import (
    TRUSTED,
    find_transition,
    search_limit,
    trace_curve,
)
from synbench.procedures.stochastic.spike_counting import CountedSpikes, SpikeCounter
from synbench.records.step import StepLog

_PILOT_TAUS = np.array([0.03, 0.1, 0.3])
_CURVE_SHARE = 0.16
"""Most spikes pass from the tail of the curve, so its shape limits what is known of τ."""
_LONGEST_CURVE = 10.0
_NULL_SHARE, _LONGEST_NULL = 0.02, 1.0
_RECHECK = 100
_WEAK_SHARE = 0.5
_GROWTH = 2.5
_LAST_REST = 5.0
"""In τ."""
_WIDEST = 0.12
"""An interval that reaches further earns the overtime, unless a `precision` says otherwise."""


@dataclass
class Identifier:
    bench: Bench
    log: StepLog
    budget: float
    overtime: float
    precision: float
    period: float
    width: float
    nulls: bool

    def __post_init__(self) -> None:
        self._spent = 0.0
        self._trains: list[Response] = []
        self._counter = SpikeCounter(self.bench, self.log, self.width)
        self._can_mute = self.nulls and can_mute(self.bench)

    def run(self) -> None:
        self.bench.set({"std_enable": "low"})
        phase, rough = "recheck", self._earlier_curve()
        if rough is None:
            phase, rough = "curve", self._search()
        if rough is None:
            return
        seconds = min(_CURVE_SHARE * self.budget, _LONGEST_CURVE)
        count = partial(self._count, phase)
        offset, delta = trace_curve(count, *rough, int(seconds / self.period))
        stated = self.bench.pins["voff"].accuracy(abs(offset) + TRUSTED)
        self.log.remember(
            offset=offset, delta=delta, voff_gain_error=stated.gain, voff_offset_error=stated.offset
        )
        self._identify(offset, delta)

    def _earlier_curve(self) -> tuple[float, float] | None:
        """μ and δ from an earlier step, unless the die has moved since."""
        offset, delta = self.log.inputs.get("offset"), self.log.inputs.get("delta")
        if not (offset and delta):
            return None
        p = self._count("recheck", offset.value, _RECHECK) / _RECHECK
        expected = 0.5 / math.sqrt(_RECHECK) + 0.4 * offset.half_width / Z95 / delta.value
        return (offset.value, delta.value) if abs(p - 0.5) < 4 * expected else None

    def _search(self) -> tuple[float, float] | None:
        guess = self.log.inputs["offset"].value if "offset" in self.log.inputs else 0.0
        count, limit = partial(self._count, "search"), search_limit(self.bench)
        found = find_transition(count, limit, guess, rough=True)
        return None if found is None else (found.offset.value, found.width.value)

    def _identify(self, offset: float, delta: float) -> None:
        self._take_null(offset)
        began, drive, tau = self._spent, bursts.strong_drive(delta), float(_PILOT_TAUS[-1])
        pilot = CYCLE * _PILOT_TAUS * min(1.0, self._left / 4 / (CYCLE * _PILOT_TAUS.sum()))
        longest = self._counter.longest_pattern()
        self._play(offset + drive, bursts.burst_slots(pilot.tolist(), self.period, longest))
        is_last = False
        while not is_last or self._takes_overtime(offset, delta):
            found = DepressionFit(self._trains, offset, delta, ideal=True).result
            seconds = _GROWTH * (self._spent - began)  # The cost of all the fits stays linear.
            if found and found.dv:
                tau = found.tau.value
                # No more than the spikes can use up: one that surely passes tells nothing.
                drive = min(bursts.strong_drive(delta), found.dv.value * tau / self.period / 2)
                if self.precision:
                    lacking = self._lacking(offset, delta, self.precision)
                    if lacking <= 0:
                        break
                    seconds = min(lacking + 0.1, 1.0) * (self._spent - began)
            elif self._trains[-1].passed.mean() > 0.8:
                drive /= 3
            else:
                tau *= 2
            usable = self._left - self._last_rest(tau) - self._null_seconds
            seconds = max(seconds, CYCLE * tau / (1 - _WEAK_SHARE))
            is_last = seconds > usable / 1.5
            seconds = usable if is_last else seconds
            if seconds > 10 * CYCLE * self.period:
                self._take_null(offset)
                weak = bursts.steady_slots(_WEAK_SHARE * seconds, self.period, longest)
                self._play(offset + bursts.weak_drive(delta, drive), weak)
                cycles = bursts.cycles_in((1 - _WEAK_SHARE) * seconds, tau)
                self._play(offset + drive, bursts.burst_slots(cycles, self.period, longest))
        # The next step would take what is left of the depression for an offset.
        rest = min(self._last_rest(tau), self._left)
        self.bench.clock.sleep(rest)
        self._add("rest", offset + drive, rest, 0, 0)

    def _takes_overtime(self, offset: float, delta: float) -> bool:
        if not self.overtime or self._lacking(offset, delta, self.precision or _WIDEST) <= 0:
            return False
        self.budget, self.overtime = self.budget + self.overtime, 0.0
        return True

    def _lacking(self, offset: float, delta: float, precision: float) -> float:
        """The time that `precision` still needs, as a share of the time so far."""
        found = DepressionFit(self._trains, offset, delta, self.log.stored().mains).result
        return (relative_half_width(found) / precision) ** 2 - 1 if found else math.inf

    def _play(self, level: float, trains: Iterable[Integers]) -> None:
        self.bench.set({"std_enable": "high", "voff": level})
        for slots in trains:
            sent = self._counter.send(Pattern.of(slots * self.period, self.width, self.width))
            self._keep(sent, level, depressed=True)
            self._add("bursts", level, slots[-1] * self.period, len(slots), int(sent.passed.sum()))

    def _take_null(self, offset: float) -> None:
        """Before each round, and so just after the bursts of the last one."""
        if not (spikes := int(self._null_seconds / self.period)):
            return
        if sent := count_muted(self._counter, offset, spikes, self.period):
            self._keep(sent, offset, depressed=False, muted=True)
            self._add("null", offset, spikes * self.period, spikes, int(sent.passed.sum()))
        self._can_mute = sent is not None

    def _count(self, phase: str, level: float, spikes: int) -> int:
        self.bench.pins["voff"].set(level)
        sent = self._counter.count(spikes, self.period)
        if phase != "search":
            self._keep(sent, level, depressed=False)
        self._add(phase, level, spikes * self.period, spikes, passed := int(sent.passed.sum()))
        return passed

    def _keep(
        self, sent: CountedSpikes, level: float, depressed: bool, muted: bool = False
    ) -> None:
        self._trains += sent.responses(level, depressed, muted)
        self.log.save(f"{self.log.count:04}", **sent.arrays)

    def _add(self, phase: str, level: float, seconds: float, spikes: int, passed: int) -> None:
        self._spent = round(self._spent + float(seconds), 9)
        self.log.add(time=self._spent, phase=phase, voff=level, spikes=spikes, passed=passed)
        self.log.progress(self._spent / self.budget)

    def _last_rest(self, tau: float) -> float:
        return min(_LAST_REST * tau, self.budget / 10)

    @property
    def _null_seconds(self) -> float:
        return min(_NULL_SHARE * self.budget, _LONGEST_NULL) * self._can_mute

    @property
    def _left(self) -> float:
        return self.budget - self._spent


def relative_half_width(found: Depression) -> float:
    """Of the less certain of Δv and τ."""
    return max(each.half_width / each.value for each in (found.dv, found.tau) if each)
