from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.core.trains import Pattern
from synbench.procedures.captures import RANGE_COLUMNS, gauged
from synbench.procedures.depressing.synapses import (
    DITHER,
    NO_OUTPUT,
    WIDTH,
    DepressingProcedure,
    Repeats,
    dithered,
    is_lost,
    spike_checks,
    spike_heights,
)
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GRID = 1e-6
_FIGURE_4 = (40e-6, 44e-6, 60e-6, 80e-6, 110e-6, 160e-6, 300e-6)
_DRAWN_COLUMNS = 1500


class DepressingTrain(DepressingProcedure):
    """Send an uneven train into the depressing synapse, and measure each response's height."""

    name = "depressing-train"
    columns = {"pulse": "", "onset": "s", "amplitude": "A", **RANGE_COLUMNS}

    onsets: Annotated[
        tuple[float, ...], Setting("s", "of 10 µs pulses; those that overlap are one", 0, 1)
    ] = _FIGURE_4
    repeats: Repeats = 12

    def result_units(self) -> Mapping[str, str]:
        return {"first": "A"} | {f"pulse_{n + 2}": "" for n in range(len(self._pulses()[0]) - 1)}

    def check(self, bench: Bench) -> None:
        self.watch(bench)
        train = self._train()
        bench.capture(["iout"], train.duration, DITHER * self.interval, stimulus=("iin", train))

    def acquire(self, bench: Bench, log: StepLog) -> None:
        watch, train, (onsets, widths) = self.watch(bench), self._train(), self._pulses()
        for repeat in range(self.repeats):
            shot = watch.response(train, dithered(self.interval, log), self.rest)
            if not repeat:
                times, values = shot.part(-WIDTH, train.duration)
                cuts = np.unique(np.linspace(0, len(times) - 1, _DRAWN_COLUMNS).astype(int))
                lows, highs = np.minimum.reduceat(values, cuts), np.maximum.reduceat(values, cuts)
                log.save("envelope", time=times[cuts] + onsets[0], low=lows, high=highs)
            for index, height in enumerate(spike_heights(shot, widths, log)):
                log.add(pulse=index + 1, onset=onsets[index], amplitude=height, **shot.range_cells)
            log.progress((repeat + 1) / self.repeats)

    def analyze(self, data: StepData) -> Outcome:
        first, *later = (gauged(each, "amplitude") for _, each in data.points.groupby("pulse"))
        if is_lost(first):
            return NO_OUTPUT
        found = [first.estimate("A"), *(each.over(first) for each in later)]
        results = dict(zip(self.result_units(), found, strict=True))
        return Outcome("pass", results, checks=spike_checks(data))

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        traced, measured = figure.subplots(2, sharex=True)
        raw, onsets = data.raw("envelope"), self._pulses()[0]
        traced.fill_between(raw["time"], raw["low"], raw["high"], color="C0", linewidth=0.8)
        label(traced, ("", ""), ("iout", "A"))
        if outcome.results:
            ratios = [Estimate(1, 1, 1), *list(outcome.results.values())[1:]]
            error_bars(measured, onsets, ratios, fmt="o--", label="95 % interval")
            measured.legend(loc="upper center")
        measured.set_ylim(0, 1.1)
        label(measured, ("time", "s"), ("height / first height", ""))

    def _pulses(self) -> tuple[Floats, Floats]:
        """Onsets and widths."""
        starts = np.unique(np.rint(np.array(self.onsets) / _GRID))
        ends = starts + round(WIDTH / _GRID)
        apart = starts[1:] > ends[:-1]
        starts, ends = starts[np.append(True, apart)], ends[np.append(apart, True)]
        if np.any(starts[1:] - ends[:-1] <= round(WIDTH / 2 / _GRID)):
            raise Refused("a gap between pulses is 5 µs or less. Space the onsets wider.")
        return starts * _GRID, (ends - starts) * _GRID

    def _train(self) -> Pattern:
        return Pattern.of(*self._pulses(), _GRID)
