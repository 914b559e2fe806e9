"""Recording a depressing synapse in its steady state, for the procedures that study STD."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from synbench.analysis.intervals import Mean, series_mean
from synbench.bench.bench import Bench
from synbench.core.arrays import Bits, Floats
from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.core.trains import Burst, Pattern, Train
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic.depressed import DepressedProcedure
from synbench.procedures.stochastic.spike_counting import CountedSpikes, SpikeCounter
from synbench.records.step import StepData, StepLog

Kind = Literal["regular", "poisson"]

_FEWEST_KEPT = 50


@dataclass(frozen=True, eq=False)
class SpikeRecord:
    """Trains at one rate. `kept` leaves out their settling."""

    sent: CountedSpikes
    kept: Bits

    @classmethod
    def load(cls, data: StepData, name: str) -> "SpikeRecord":
        raw = data.raw(name)
        return cls(CountedSpikes.load(raw), raw["kept"])

    def save(self, log: StepLog, name: str) -> None:
        log.save(name, kept=self.kept, **self.sent.arrays)

    def then(self, later: "SpikeRecord") -> "SpikeRecord":
        sent = CountedSpikes.joined([self.sent, later.sent])
        return SpikeRecord(sent, np.append(self.kept, later.kept))

    @property
    def passes(self) -> int:
        return int(self.sent.passed[self.kept].sum())

    def steady_trains(self) -> list[tuple[Floats, Bits]]:
        starts = np.flatnonzero(np.diff(self.sent.train[self.kept])) + 1
        times, passed = self.sent.times[self.kept], self.sent.passed[self.kept]
        return list(zip(np.split(times, starts), np.split(passed, starts), strict=True))

    def mean_p(self, kind: Kind) -> Mean:
        # A Poisson train is stretched to its exact mean rate, which takes that scatter out of p.
        gaps = np.diff(self.sent.times, prepend=0.0)[self.kept] if kind == "poisson" else None
        return series_mean(self.sent.passed[self.kept].astype(float), gaps)


class SteadyStateProcedure(DepressedProcedure):
    spikes: Annotated[int, Setting("", "spikes counted, after settling", 100, 1e7)] = 10_000
    settle: Annotated[float, Setting("s", "start of each train that is left out", 0, 100)] = 0.5

    def check_rate(self, bench: Bench, rate: float, kind: Kind) -> None:
        kept = self._split(SpikeCounter(bench, None, self.width), rate, kind, self.spikes)[0]
        self.check_train(bench, self._train(rate, kept, kind, np.random.default_rng(0)))

    def record(
        self,
        counter: SpikeCounter,
        random: np.random.Generator,
        rate: float,
        kind: Kind,
        spikes: int,
    ) -> SpikeRecord:
        """Count that many steady spikes, in as many trains as it takes."""
        counts = self._split(counter, rate, kind, spikes)
        trains = [counter.send(self._train(rate, n, kind, random)) for n in counts]
        kept = [np.arange(len(train.times)) >= self._prefix(rate) for train in trains]
        return SpikeRecord(CountedSpikes.joined(trains), np.concatenate(kept))

    def _prefix(self, rate: float) -> int:
        return max(1, math.ceil(self.settle * rate))

    def _split(self, counter: SpikeCounter, rate: float, kind: Kind, spikes: int) -> list[int]:
        """How many spikes each train keeps."""
        if rate * self.width * (2 if kind == "poisson" else 1) >= 1:
            raise Refused(
                f"{kind} pulses of {format_quantity(self.width, 's')} would overlap at "
                f"{format_quantity(rate, 'Hz')}. Lower the rate or the width."
            )
        if kind == "regular":
            most = counter.most_spikes(1 / rate)
        else:
            most = int(counter.longest_pattern() * rate)
        room = most - self._prefix(rate)
        if room < _FEWEST_KEPT:
            raise Refused(
                f"at {format_quantity(rate, 'Hz')} and {format_quantity(self.width, 's')}, one "
                f"capture holds only {most} spikes, too few to settle and count. Raise the rate "
                "or the width, or shorten settle."
            )
        trains = math.ceil(spikes / room)
        return [spikes // trains + (n < spikes % trains) for n in range(trains)]

    def _train(self, rate: float, kept: int, kind: Kind, random: np.random.Generator) -> Train:
        if kind == "regular":
            return Burst(self._prefix(rate) + kept, 1 / rate, self.width)
        # Twice the width, so that no pulses overlap, plus an exponential with the exact mean.
        draws = [random.exponential(size=count) for count in (self._prefix(rate), kept)]
        waits = np.concatenate([draw / draw.mean() for draw in draws]) * (1 / rate - 2 * self.width)
        return Pattern.of(np.cumsum(waits + 2 * self.width), self.width, self.width)
