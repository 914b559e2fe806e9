"""What `std-sweep` measures beside its rates: at one drive, τ cannot be told from curvature."""

from collections.abc import Iterable
from dataclasses import dataclass

from synbench.analysis.depression import DepressionFit
from synbench.analysis.spike_model import Response
from synbench.core.arrays import Integers
from synbench.core.trains import Pattern
from synbench.procedures.stochastic import bursts
from synbench.procedures.stochastic.muting import can_mute, count_muted
from synbench.procedures.stochastic.search import find_transition, search_limit, trace_curve
from synbench.procedures.stochastic.spike_counting import CountedSpikes, SpikeCounter
from synbench.records.step import StepData, StepLog

_CURVE_SHARE, _WEAK_SHARE, _STRONG_SHARE = 0.2, 0.3, 0.5
_NULL_SHARE = 0.03
_USUAL_TAU = 0.2
_FEWEST_SPIKES = 400


@dataclass
class Probes:
    counter: SpikeCounter
    log: StepLog
    period: float
    width: float
    nulls: bool

    def trace_curve(self, offset: float, spare: float) -> None:
        """With depression off. `spare` is the time for all the probes."""
        if "delta" in self.log.stored().facts:
            return
        if "delta" in self.log.inputs:
            delta = self.log.inputs["delta"].value
        elif found := find_transition(self._glance, search_limit(self.counter.bench), offset, True):
            offset, delta = found.offset.value, found.width.value
        else:
            return
        spikes = max(int(_CURVE_SHARE * spare / self.period), _FEWEST_SPIKES)
        offset, delta = trace_curve(self._count, offset, delta, spikes)
        self.log.remember(offset=offset, delta=delta, elapsed=self.counter.elapsed)
        if self.nulls and can_mute(self.counter.bench):
            self._take_null(offset, spare)

    def burst(self, so_far: list[Response], spare: float) -> None:
        """With depression on. The weak train comes last, so that little depression is left."""
        stored = self.log.stored()
        if "delta" not in stored.facts:
            return
        offset, delta = stored.facts["offset"], stored.facts["delta"]
        found = DepressionFit(stored_probes(stored) + so_far, offset, delta, ideal=True).result
        strong, longest = bursts.strong_drive(delta), self.counter.longest_pattern()
        cycles = bursts.cycles_in(_STRONG_SHARE * spare, found.tau.value if found else _USUAL_TAU)
        weak = max(_WEAK_SHARE * spare, 2 * self.period)
        self._play(offset + strong, bursts.burst_slots(cycles, self.period, longest))
        if stored.facts.get("mutes"):
            self._take_null(offset, spare)
        level = offset + bursts.weak_drive(delta, strong)
        self._play(level, bursts.steady_slots(weak, self.period, longest))
        self.log.remember(probed=True)

    def _play(self, level: float, trains: Iterable[Integers]) -> None:
        self.counter.bench.set({"voff": level})
        for slots in trains:
            pattern = Pattern.of(slots * self.period, self.width, self.width)
            self._keep(self.counter.send(pattern), level, True)

    def _take_null(self, offset: float, spare: float) -> None:
        spikes = max(int(_NULL_SHARE * spare / self.period), _FEWEST_SPIKES)
        if sent := count_muted(self.counter, offset, spikes, self.period):
            self._keep(sent, offset, False, muted=True)
        self.log.remember(mutes=sent is not None)

    def _glance(self, level: float, spikes: int) -> int:
        return int(self._send(level, spikes).passed.sum())

    def _count(self, level: float, spikes: int) -> int:
        self._keep(sent := self._send(level, spikes), level, False)
        return int(sent.passed.sum())

    def _send(self, level: float, spikes: int) -> CountedSpikes:
        self.counter.bench.set({"voff": level})
        return self.counter.count(spikes, self.period)

    def _keep(
        self, sent: CountedSpikes, level: float, depressed: bool, muted: bool = False
    ) -> None:
        probes = self.log.stored().facts.get("probes", [])
        self.log.save(f"probe-{len(probes):04}", **sent.arrays)
        self.log.remember(probes=[*probes, (level, depressed, muted)], elapsed=self.counter.elapsed)


def stored_probes(data: StepData) -> list[Response]:
    return [
        train
        for index, probe in enumerate(data.facts.get("probes", []))
        for train in CountedSpikes.load(data.raw(f"probe-{index:04}")).responses(*probe)
    ]
