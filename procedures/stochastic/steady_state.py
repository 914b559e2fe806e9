"""Recording a depressing synapse in its steady state, for the procedures that study STD."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from synbench.analysis.depression import Response
from synbench.analysis.intervals import Mean, series_mean
from synbench.bench.bench import Bench
from synbench.core.arrays import Bits, Floats, Integers
from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.core.trains import Burst, Pattern, Train
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic import spike_counting
from synbench.procedures.stochastic.depressed import DepressedProcedure
from synbench.records.step import StepData, StepLog

Kind = Literal["regular", "poisson"]

_FEWEST_KEPT = 50


@dataclass(frozen=True, eq=False)
class SpikeRecord:
    """One or more trains. Times start anew with each; `kept` leaves out their settling."""

    times: Floats
    passed: Bits
    kept: Bits
    train: Integers

    @classmethod
    def load(cls, data: StepData, name: str) -> "SpikeRecord":
        raw = data.raw(name)
        return cls(raw["times"], raw["passed"], raw["kept"], raw["train"])

    def steady_trains(self) -> list[Bits]:
        starts = np.flatnonzero(np.diff(self.train[self.kept])) + 1
        return np.split(self.passed[self.kept], starts)

    def responses(self, level: float, most: int) -> list[Response]:
        """The trains of the first `most` spikes, settling included."""
        starts = np.flatnonzero(np.diff(self.train[:most])) + 1
        times, passed = np.split(self.times[:most], starts), np.split(self.passed[:most], starts)
        return [Response(*train, level) for train in zip(times, passed, strict=True)]

    def mean_p(self, kind: Kind) -> Mean:
        # A Poisson train is stretched to its exact mean rate, which takes that scatter out of p.
        gaps = np.diff(self.times, prepend=0.0)[self.kept] if kind == "poisson" else None
        return series_mean(self.passed[self.kept].astype(float), gaps)


class SteadyStateProcedure(DepressedProcedure):
    spikes: Annotated[int, Setting("", "spikes counted, after settling", 100, 1e7)] = 10_000
    settle: Annotated[float, Setting("s", "start of each train that is left out", 0, 100)] = 0.5

    def check_rate(self, bench: Bench, rate: float, kind: Kind) -> None:
        kept = self._split(bench, rate, kind)[0]
        self.check_train(bench, self._train(rate, kept, kind, np.random.default_rng(0)))

    def record(self, bench: Bench, log: StepLog, name: str, rate: float, kind: Kind) -> SpikeRecord:
        """Count `spikes` steady spikes, in as many trains as it takes, and save them."""
        random, counts = log.random(), self._split(bench, rate, kind)
        trains = [spike_counting.send(bench, self._train(rate, n, kind, random)) for n in counts]
        sizes = [len(train.times) for train in trains]
        record = SpikeRecord(
            np.concatenate([train.times for train in trains]),
            np.concatenate([train.passed for train in trains]),
            np.concatenate([np.arange(size) >= self._prefix(rate) for size in sizes]),
            np.repeat(np.arange(len(trains), dtype=np.int32), sizes),
        )
        log.save(name, **vars(record), **trains[0].excerpt)
        return record

    def _prefix(self, rate: float) -> int:
        return max(1, math.ceil(self.settle * rate))

    def _split(self, bench: Bench, rate: float, kind: Kind) -> list[int]:
        """How many spikes each train keeps."""
        if rate * self.width * (2 if kind == "poisson" else 1) >= 1:
            raise Refused(
                f"{kind} pulses of {format_quantity(self.width, 's')} would overlap at "
                f"{format_quantity(rate, 'Hz')}. Lower the rate or the width."
            )
        if kind == "regular":
            most = spike_counting.most_spikes(bench, 1 / rate, self.width)
        else:
            most = int(spike_counting.longest_pattern(bench, self.width) * rate)
        room = most - self._prefix(rate)
        if room < _FEWEST_KEPT:
            raise Refused(
                f"at {format_quantity(rate, 'Hz')} and {format_quantity(self.width, 's')}, one "
                f"capture holds only {most} spikes, too few to settle and count. Raise the rate "
                "or the width, or shorten settle."
            )
        trains = math.ceil(self.spikes / room)
        return [self.spikes // trains + (n < self.spikes % trains) for n in range(trains)]

    def _train(self, rate: float, kept: int, kind: Kind, random: np.random.Generator) -> Train:
        if kind == "regular":
            return Burst(self._prefix(rate) + kept, 1 / rate, self.width)
        # Twice the width, so that no pulses overlap, plus an exponential with the exact mean.
        draws = [random.exponential(size=count) for count in (self._prefix(rate), kept)]
        waits = np.concatenate([draw / draw.mean() for draw in draws]) * (1 / rate - 2 * self.width)
        return Pattern.of(np.cumsum(waits + 2 * self.width), self.width, self.width)
