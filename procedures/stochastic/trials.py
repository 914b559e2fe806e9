"""One short train, again and again, with a rest before each time."""

from abc import abstractmethod

import numpy as np

from synbench.bench.bench import Bench
from synbench.core.arrays import Bits, Floats
from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.core.trains import Pattern
from synbench.procedures.stochastic import spike_counting
from synbench.procedures.stochastic.depressed import DepressedProcedure
from synbench.records.step import StepData, StepLog

_MOST_SPIKES = 10_000_000


class TrialProcedure(DepressedProcedure):
    """As many trials as fit go into one capture, where the generator times the rests."""

    @abstractmethod
    def trial(self) -> tuple[Floats, int]:
        """The onsets of one trial, in whole pulse widths from 0, and how many trials there are."""

    def check(self, bench: Bench) -> None:
        onsets, trials = self.trial()
        if len(onsets) * trials > _MOST_SPIKES:
            raise Refused(f"that makes more than {_MOST_SPIKES:,} spikes. Send fewer.")
        self.check_train(bench, self._pattern(min(trials, self._per_capture(bench))))

    def send_trials(self, bench: Bench, log: StepLog) -> Bits:
        """A row of outcomes for each trial."""
        trials, most = self.trial()[1], self._per_capture(bench)
        captures: list[Bits] = []
        for done in range(0, trials, most):
            if done:
                bench.clock.sleep(self.rest)
            count = min(most, trials - done)
            sent = spike_counting.send(bench, self._pattern(count), self.rest)
            times, passed = sent.times.reshape(count, -1), sent.passed.reshape(count, -1)
            log.save(f"{len(captures):04}", times=times, passed=passed, **sent.excerpt)
            captures.append(passed)
            log.progress((done + count) / trials)
        log.remember(captures=len(captures))
        return np.concatenate(captures)

    def stored_trials(self, data: StepData) -> Bits:
        captures = range(data.facts["captures"])
        return np.concatenate([data.raw(f"{index:04}")["passed"] for index in captures])

    def _cycle(self) -> float:
        return float(self.trial()[0][-1]) + max(2, round(self.rest / self.width)) * self.width

    def _per_capture(self, bench: Bench) -> int:
        length, longest = self.trial()[0][-1], spike_counting.longest_pattern(bench, self.width)
        if length > longest:
            raise Refused(
                f"one trial lasts {format_quantity(length, 's')}, and a capture holds "
                f"{format_quantity(longest, 's')}. Shorten the trial, or widen the pulses."
            )
        return 1 + int((longest - length) / self._cycle())

    def _pattern(self, trials: int) -> Pattern:
        onsets = np.add.outer(np.arange(trials) * self._cycle(), self.trial()[0])
        return Pattern.of(onsets.ravel(), self.width, self.width)
