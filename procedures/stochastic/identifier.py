"""The adaptive loop of `std-identify`.

A burst that starts from rest shows Δv in how many spikes pass before the drive is used up, and
Δv·τ in how often they pass after that. So bursts and rests are scaled to the τ seen so far.
"""

import math
from dataclasses import dataclass

import numpy as np

from synbench.analysis.depression import Depression, DepressionFit, Response
from synbench.analysis.transition import fit_transition
from synbench.bench.bench import Bench
from synbench.core.arrays import Integers
from synbench.core.estimate import Z95, Estimate
from synbench.core.trains import Pattern
from synbench.procedures.stochastic import spike_counting
from synbench.procedures.stochastic.search import find_transition, search_limit
from synbench.records.step import StepLog

TRUSTED = 10e-3
"""How far from μ the model holds."""

# In τ. The information per second is greatest near these lengths, and changes slowly with them.
# A shorter rest would leave enough of the train before to bias Δv.
_REST, _BURST = 5.0, 3.0
_CYCLE = _REST + _BURST
_PILOT_TAUS = np.array([0.03, 0.1, 0.3])
_CURVE_LEVELS = (-1.5, -0.8, 0.8, 1.5)
_CURVE_SHARE = 0.08
_LONGEST_CURVE = 10.0
_RECHECK = 200


@dataclass
class Identifier:
    bench: Bench
    log: StepLog
    budget: float
    precision: float
    period: float
    width: float

    def __post_init__(self) -> None:
        self._spent = 0.0
        self._trains: list[Response] = []

    def run(self) -> None:
        self.bench.set({"std_enable": "low"})
        curve = self._earlier_curve() or self._measure_curve()
        if curve is not None:
            self._identify(*curve)

    def _earlier_curve(self) -> tuple[Estimate, Estimate] | None:
        """μ and δ from an earlier step, unless the die has moved since."""
        offset, delta = self.log.inputs.get("offset"), self.log.inputs.get("delta")
        if not (offset and delta):
            return None
        p = self._count("recheck", offset.value, _RECHECK) / _RECHECK
        expected = 0.5 / math.sqrt(_RECHECK) + 0.4 * offset.half_width / Z95 / delta.value
        return (offset, delta) if abs(p - 0.5) < 4 * expected else None

    def _measure_curve(self) -> tuple[Estimate, Estimate] | None:
        guess = self.log.inputs["offset"].value if "offset" in self.log.inputs else 0.0
        found = find_transition(
            lambda level, spikes: self._count("search", level, spikes),
            search_limit(self.bench),
            guess,
        )
        if found is None:
            return None
        apart = min(found.width.value, _most_drive(found.offset) / max(_CURVE_LEVELS))
        levels = found.offset.value + apart * np.array(_CURVE_LEVELS)
        seconds = min(_CURVE_SHARE * self.budget, _LONGEST_CURVE)
        sent = np.full(len(levels), max(_RECHECK, int(seconds / self.period / len(levels))))
        passed = [self._count("curve", level, int(sent[0])) for level in levels.tolist()]
        curve = fit_transition(levels, np.array(passed, float), sent.astype(float))
        return None if curve is None else (curve.offset, curve.width)

    def _identify(self, offset: Estimate, delta: Estimate) -> None:
        stated = self.bench.pins["voff"].accuracy(abs(offset.value) + TRUSTED)
        self.log.remember(voff_gain_error=stated.gain, voff_offset_error=stated.offset)
        began, drive, tau = self._spent, _most_drive(offset), float(_PILOT_TAUS[-1])
        shrink = min(1.0, self._left / 4 / (_CYCLE * _PILOT_TAUS.sum()))
        self._send(offset.value + drive, (_PILOT_TAUS * shrink).tolist())
        while True:
            found = DepressionFit(self._trains, offset, delta).result
            seconds = self._spent - began  # Doubling keeps the cost of all the fits linear.
            if found and found.dv:
                tau = found.tau.value
                # No more than the spikes can use up: one that surely passes tells nothing.
                drive = min(_most_drive(offset), found.dv.value * tau / self.period / 2)
                if self.precision:
                    lacking = (relative_half_width(found) / self.precision) ** 2 - 1
                    if lacking <= 0:
                        break
                    seconds *= min(lacking + 0.1, 1.0)
            elif self._trains[-1].passed.mean() > 0.8:
                drive /= 3
            else:
                tau *= 2
            usable = self._left - self._last_rest(tau)
            seconds = max(seconds, _CYCLE * tau)
            is_last = seconds > usable / 1.5
            seconds = usable if is_last else seconds
            if seconds > 10 * _CYCLE * self.period:
                cycles = max(1, round(seconds / (_CYCLE * tau)))
                self._send(offset.value + drive, [seconds / _CYCLE / cycles] * cycles)
            if is_last:
                break
        # The next step would take what is left of the depression for an offset.
        rest = min(self._last_rest(tau), self._left)
        self.bench.clock.sleep(rest)
        self._add("rest", offset.value + drive, rest, 0, 0)

    def _send(self, level: float, taus: list[float]) -> None:
        """A rest and a burst for each τ, in as many trains as it takes."""
        self.bench.set({"std_enable": "high", "voff": level})
        room = int(spike_counting.longest_pattern(self.bench, self.width) / self.period)
        # In periods. A lone spike starts each train, so that the generator times the first rest.
        slots, end = [np.zeros(1, int)], 0
        for tau in taus:
            cycle = max(2, min(int(_CYCLE * tau / self.period), room))
            if end + cycle > room:
                self._play(level, np.concatenate(slots))
                slots, end = slots[:1], 0
            slots.append(end + 1 + np.arange(int(cycle * _REST / _CYCLE), cycle))
            end += cycle
        self._play(level, np.concatenate(slots))

    def _play(self, level: float, slots: Integers) -> None:
        train = Pattern.of(slots * self.period, self.width, self.width)
        sent = spike_counting.send(self.bench, train)
        self._trains.append(Response(sent.times, sent.passed, level))
        self.log.save(f"{self.log.count:04}", times=sent.times, passed=sent.passed, **sent.excerpt)
        self._add("bursts", level, slots[-1] * self.period, len(slots), int(sent.passed.sum()))

    def _count(self, phase: str, level: float, spikes: int) -> int:
        self.bench.pins["voff"].set(level)
        sent = spike_counting.count_passed(self.bench, spikes, self.period, self.width)
        passed = int(sent.passed.sum())
        self._add(phase, level, spikes * self.period, spikes, passed)
        return passed

    def _add(self, phase: str, level: float, seconds: float, spikes: int, passed: int) -> None:
        self._spent = round(self._spent + float(seconds), 9)
        self.log.add(time=self._spent, phase=phase, voff=level, spikes=spikes, passed=passed)
        self.log.progress(self._spent / self.budget)

    def _last_rest(self, tau: float) -> float:
        return min(_REST * tau, self.budget / 10)

    @property
    def _left(self) -> float:
        return self.budget - self._spent


def relative_half_width(found: Depression) -> float:
    """Of the less certain of Δv and τ."""
    return max(each.half_width / each.value for each in (found.dv, found.tau) if each)


def _most_drive(offset: Estimate) -> float:
    return max(TRUSTED - 3 * offset.half_width, TRUSTED / 4)
