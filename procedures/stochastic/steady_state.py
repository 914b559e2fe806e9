"""Recording a depressing synapse in its steady state, for the procedures that study STD."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from synbench.analysis.intervals import Mean, series_mean
from synbench.bench.bench import Bench
from synbench.core.arrays import Bits, Floats, Integers
from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.core.trains import Burst, Pattern, Train
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic import spike_counting
from synbench.records.step import StepData, StepLog

Kind = Literal["regular", "poisson"]

_BALANCE_SPIKES = 400
_STUCK = 0.02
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

    def mean_p(self, kind: Kind) -> Mean:
        # A Poisson train is stretched to its exact mean rate, which takes that scatter out of p.
        gaps = np.diff(self.times, prepend=0.0)[self.kept] if kind == "poisson" else None
        return series_mean(self.passed[self.kept].astype(float), gaps)


class SteadyStateProcedure(Procedure):
    chip = spike_counting.CHIP
    inputs = ("offset",)

    spikes: Annotated[int, Setting("", "spikes counted, after settling", 100, 1e7)] = 10_000
    width: Annotated[float, Setting("s", "pulse width", 1e-6, 0.1)] = 100e-6
    drive: Annotated[float, Setting("V", "voff, from the measured offset if there is one")] = 5e-3
    settle: Annotated[float, Setting("s", "start of each train that is left out", 0, 100)] = 0.5

    def check_rate(self, bench: Bench, rate: float, kind: Kind) -> None:
        bench.set({"std_enable": "high", "voff": self.drive})
        kept = self._split(bench, rate, kind)[0]
        spike_counting.check(bench, self._train(rate, kept, kind, np.random.default_rng(0)))

    def start(self, bench: Bench, log: StepLog) -> bool:
        """Turn depression on, unless the die is stuck: that shows in a moment, with it off."""
        offset = log.inputs["offset"].value if "offset" in log.inputs else 0.0
        bench.set({"std_enable": "low", "voff": offset})
        period = max(1e-3, 4 * self.width)
        balance = spike_counting.count_passed(bench, _BALANCE_SPIKES, period, self.width).passed
        log.remember(balance=float(balance.mean()), voff=offset + self.drive)
        if not _STUCK < balance.mean() < 1 - _STUCK:
            return False
        bench.set({"std_enable": "high", "voff": offset + self.drive})
        return True

    def stuck(self, data: StepData) -> Outcome | None:
        if _STUCK < data.facts["balance"] < 1 - _STUCK:
            return None
        return Outcome(
            "fail",
            message=f"the die is stuck: with depression off, {data.facts['balance']:.0%} of spikes "
            "pass where about half should. Run fg-erase and fg-program first.",
        )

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
            in_memory = bench.pulse_input("pre").generator.most_samples * self.width
            longest = min(spike_counting.longest_train(bench, self.width), in_memory)
            most = int((longest - 12 * self.width) * rate)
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
