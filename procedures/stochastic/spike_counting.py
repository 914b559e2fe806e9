"""Sending spikes into `pre`, and reading off the scope which of them came out of `tran`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from synbench.analysis.spike_model import Response
from synbench.analysis.spikes import check_stimulus, passed_spikes, pulse_times
from synbench.bench.bench import Bench
from synbench.core.arrays import Bits, Floats, Integers
from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.core.readings import Trace
from synbench.core.trains import Burst, Train
from synbench.procedures.captures import retaken
from synbench.procedures.look import look
from synbench.records.step import StepLog

CHIP = "stochastic-synapse"

_SAMPLES_PER_PULSE = 2.5
_EXCERPT = 2000
_PATTERN_PADDING = 12
_SPIKES_IN_LOOK = 100
_WIDTHS_APART_IN_LOOK = 5


@dataclass(frozen=True, eq=False)
class CountedSpikes:
    """One or more trains. Times start anew with each."""

    times: Floats
    passed: Bits
    train: Integers
    began: Floats
    """When each train was sent, in seconds into the step."""
    excerpt: Mapping[str, Floats]
    """The start of both waveforms, so that a person can see what was counted."""

    @classmethod
    def joined(cls, parts: Sequence["CountedSpikes"]) -> "CountedSpikes":
        firsts = np.cumsum([0, *(len(part.began) for part in parts[:-1])], dtype=np.int32)
        return cls(
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.passed for part in parts]),
            np.concatenate([part.train + first for part, first in zip(parts, firsts, strict=True)]),
            np.concatenate([part.began for part in parts]),
            parts[0].excerpt,
        )

    @classmethod
    def load(cls, raw: Mapping[str, Any]) -> "CountedSpikes":
        """Format 1 does not say when a train began."""
        passed = raw["passed"].ravel()
        train = raw.get("train", np.zeros(len(passed), np.int32))
        began = raw.get("began", np.full(train[-1] + 1, math.nan))
        excerpt = {name: values for name, values in raw.items() if name.startswith("excerpt")}
        return cls(raw["times"].ravel(), passed, train, began, excerpt)

    @property
    def arrays(self) -> dict[str, Any]:
        """For `log.save`."""
        kept = {name: values for name, values in vars(self).items() if name != "excerpt"}
        return {**kept, **self.excerpt}

    def responses(
        self, level: float, depressed: bool, muted: bool = False, most: int | None = None
    ) -> list[Response]:
        """Each train, cut to its first `most` spikes."""
        starts = np.flatnonzero(np.diff(self.train)) + 1
        trains = zip(
            np.split(self.times, starts), np.split(self.passed, starts), self.began, strict=True
        )
        return [
            Response(t[:most], p[:most], level, depressed, began, muted) for t, p, began in trains
        ]


class SpikeCounter:
    """Until it has seen `tran` both pass and fail, each `count` begins with a fast look."""

    def __init__(self, bench: Bench, log: StepLog | None, width: float) -> None:
        self.bench, self._log, self._width = bench, log, width
        self._seen: dict[str, float] = {}
        self._origin = bench.clock.now() - (log.stored().facts.get("elapsed", 0.0) if log else 0.0)

    @property
    def elapsed(self) -> float:
        """Seconds into the step. One that is continued goes on from the fact `elapsed`."""
        return self.bench.clock.now() - self._origin

    def check(self, train: Train) -> None:
        """For a procedure's `check`."""
        self.bench.capture(["tran"], train.duration, self._interval(train), stimulus=("pre", train))

    def send(self, train: Train, rest: float = 0.0) -> CountedSpikes:
        """One train in one capture. One that cannot be trusted is taken again, after `rest`."""
        return retaken(self.bench, lambda: self._send_once(train), rest)

    def count(self, spikes: int, period: float) -> CountedSpikes:
        """Regular spikes in as many trains as it takes. Only with depression off or muted."""
        parts = []
        if not {"width", "crosstalk"} <= self._seen.keys():
            apart = min(period, _WIDTHS_APART_IN_LOOK * self._width)
            burst = Burst(min(spikes, _SPIKES_IN_LOOK), apart, self._width)
            parts.append(retaken(self.bench, lambda: self._look(burst)))
            spikes -= burst.count
        most = max(1, self.most_spikes(period))
        for start in range(0, spikes, most):
            parts.append(self.send(Burst(min(most, spikes - start), period, self._width)))
        return CountedSpikes.joined(parts)

    def most_spikes(self, period: float) -> int:
        """In one regular train."""
        fitting = int(self._longest(Burst(1, period, self._width)) / period)
        return min(fitting, self.bench.pulse_input("pre").most_pulses)

    def longest_pattern(self) -> float:
        """Seconds from the first onset to the last, on a grid of one pulse width."""
        width = self._width
        in_memory = self.bench.pulse_input("pre").most_samples * width
        return min(self._longest(Burst(1, 2 * width, width)), in_memory) - _PATTERN_PADDING * width

    def _longest(self, train: Train) -> float:
        return self.bench.longest_capture(["pre", "tran"], self._interval(train))

    def _interval(self, train: Train) -> float:
        for_input = max(train.finest, 0.0) / _SAMPLES_PER_PULSE or 1.0
        return min(for_input, self._seen.get("interval", math.inf))

    def _look(self, burst: Burst) -> CountedSpikes:
        began = self.elapsed
        shape, traces = look(self.bench, "tran", ("pre", burst), self.bench.pins["vdd"].level)
        names = ("latency", "width", "height", "crosstalk", "interval")
        seen = {name: getattr(shape, name) for name in names}
        self._seen |= {name: value for name, value in seen.items() if math.isfinite(value)}
        if self._log:
            self._log.remember(tran=self._seen)
        return self._counted(burst.onsets, shape.answered, began, traces)

    def _send_once(self, train: Train) -> CountedSpikes:
        bench, began = self.bench, self.elapsed
        traces = bench.capture(
            ["tran"], train.duration, self._interval(train), stimulus=("pre", train)
        )
        interval, height = traces["pre"].interval, bench.pins["vdd"].level
        times = pulse_times(traces["pre"], bench.pins["pre"].level, "pre")
        check_stimulus(times, train.onsets, interval, "pre")
        crosstalk = self._seen.get("crosstalk", 0.0)
        outputs = pulse_times(traces["tran"], height, "tran", crosstalk)
        passed = passed_spikes(times, outputs, interval, "tran")
        # The times seen are rounded to samples, in a rhythm that a fit could take for the die's.
        return self._counted(train.onsets, passed, began, traces)

    def _counted(
        self, times: Floats, passed: Bits, began: float, traces: Mapping[str, Trace]
    ) -> CountedSpikes:
        pre = traces["pre"]
        first = max(0, round(-pre.start / pre.interval) - 10)
        excerpt = {
            f"excerpt_{name}": traces[name].values[first : first + _EXCERPT].copy()
            for name in ("pre", "tran")
        }
        samples = first + np.arange(len(excerpt["excerpt_pre"]))
        excerpt["excerpt_time"] = pre.start + pre.interval * samples
        train = np.zeros(len(times), np.int32)
        return CountedSpikes(times, passed, train, np.array([began]), excerpt)


def grid_period(rate: float, width: float) -> float:
    """The period nearest to 1/`rate` that a pattern on a grid of one pulse width can keep."""
    if rate * width > 0.5:
        raise Refused(
            f"pulses of {format_quantity(width, 's')} cannot come "
            f"{format_quantity(1 / rate, 's')} apart: the gap must be as long as the pulse. "
            "Space them wider, or shorten the width."
        )
    return round(1 / (rate * width)) * width
