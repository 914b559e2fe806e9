"""One short train, again and again, with a rest before each time."""

from abc import abstractmethod

import numpy as np

from synbench.analysis.depression import DepressionFit
from synbench.bench.bench import Bench
from synbench.core.arrays import Bits, Floats
from synbench.core.checks import Check
from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.core.trains import Pattern
from synbench.procedures.stochastic import findings
from synbench.procedures.stochastic.depressed import DepressedProcedure
from synbench.procedures.stochastic.spike_counting import SpikeCounter
from synbench.records.step import StepData, StepLog

_MOST_SPIKES = 10_000_000
_MAINS_AND_DOUBLE = (50.0, 60.0, 100.0, 120.0)
_CLEAR_OF_MAINS = 0.15
"""Of a period."""


class TrialProcedure(DepressedProcedure):
    """As many trials as fit go into one capture, where the generator times the rests."""

    @abstractmethod
    def trial(self) -> tuple[Floats, int]:
        """The onsets of one trial, in whole pulse widths from 0, and how many trials there are."""

    def check(self, bench: Bench) -> None:
        onsets, trials = self.trial()
        if len(onsets) * trials > _MOST_SPIKES:
            raise Refused(f"that makes more than {_MOST_SPIKES:,} spikes. Send fewer.")
        counter = SpikeCounter(bench, None, self.width)
        self.check_train(bench, self._pattern(min(trials, self._per_capture(counter))))

    def send_trials(self, counter: SpikeCounter, log: StepLog) -> Bits:
        """A row of outcomes for each trial."""
        trials, most = self.trial()[1], self._per_capture(counter)
        captures: list[Bits] = []
        for done in range(0, trials, most):
            if done:
                counter.bench.clock.sleep(self.rest)
            count = min(most, trials - done)
            sent = counter.send(self._pattern(count), self.rest)
            times, passed = sent.times.reshape(count, -1), sent.passed.reshape(count, -1)
            log.save(f"{len(captures):04}", times=times, passed=passed, **sent.excerpt)
            captures.append(passed)
            log.progress((done + count) / trials)
        log.remember(captures=len(captures))
        return np.concatenate(captures)

    def stored_trials(self, data: StepData) -> Bits:
        captures = range(data.facts["captures"])
        return np.concatenate([data.raw(f"{index:04}")["passed"] for index in captures])

    def hum(self, data: StepData) -> tuple[float, list[Check]]:
        """The share by which hum widens the curve, as the null shows it."""
        if not (null := self.null(data)):
            return 0.0, []
        fit = DepressionFit(null, mains=data.mains)
        return fit.hum.variance / 2, [findings.hum(fit.hum, None)]

    def _cycle(self) -> float:
        """Stretched a little, where it would meet the mains at the same phase each time."""
        first = round(self.trial()[0][-1] / self.width) + max(2, round(self.rest / self.width))
        cycles = (first + np.arange(1 + min(first // 50, 200))) * self.width
        turns = np.outer(cycles, _MAINS_AND_DOUBLE)
        clear = np.abs(turns - np.rint(turns)).min(axis=1) > _CLEAR_OF_MAINS
        return float(cycles[clear.argmax()])

    def _per_capture(self, counter: SpikeCounter) -> int:
        length, longest = self.trial()[0][-1], counter.longest_pattern()
        if length > longest:
            raise Refused(
                f"one trial lasts {format_quantity(length, 's')}, and a capture holds "
                f"{format_quantity(longest, 's')}. Shorten the trial, or widen the pulses."
            )
        return 1 + int((longest - length) / self._cycle())

    def _pattern(self, trials: int) -> Pattern:
        onsets = np.add.outer(np.arange(trials) * self._cycle(), self.trial()[0])
        return Pattern.of(onsets.ravel(), self.width, self.width)
