from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from synbench.analysis.fitting import mean
from synbench.analysis.spike_trains import fills, interval_cv, rate_in
from synbench.bench.bench import Bench
from synbench.procedures.cells.together import Cells, named
from synbench.procedures.drawing import label
from synbench.procedures.procedure import Outcome
from synbench.procedures.spiking import Ear, Heard, SpikeProcedure, address_in
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

_MOST_SHOWN = 60
"""Spikes of each cell in the raster."""


class SpikeStatistics(SpikeProcedure):
    """Record spikes from a pin or an event port: their rate, regularity and width."""

    name = "spike-statistics"
    columns = {"count": "", "rate": "Hz"}
    results = {"rate": "Hz", "cv": "", "width": "s"}

    def check(self, bench: Bench) -> None:
        Ear(bench, self).check()

    def measure(self, bench: Bench, log: StepLog, ear: Ear, cells: Cells) -> None:
        heard = ear.listen(cells)
        heard.save(log, "spikes")
        for cell in cells:
            own = heard.of(ear.address(cell))
            rate = None if own.problem else rate_in(own.spikes).value
            log.add(**named(cell), count=len(own.spikes.times), rate=rate)

    def analyze(self, data: StepData) -> Outcome:
        every = Heard.stored(data, "spikes")
        heard = every.of(address_in(data))
        spikes, count = heard.spikes, len(heard.spikes.times)
        if heard.problem:
            return Outcome("inconclusive", message=heard.problem)
        results, tables = {"rate": rate_in(spikes)}, {"spikes": {"time": spikes.times}}
        if not fills(spikes):
            found = f"{count:,} spike{'s' * (count != 1)} came from {data.facts['output']}"
            advice = (
                ", and not steadily. Lengthen the duration." if count else ". Check its biases."
            )
            return Outcome("inconclusive", results, found + advice, tables)
        if cv := interval_cv(spikes):
            results["cv"] = cv
        if len(heard.widths) > 1:
            results["width"] = mean(heard.widths, "s").widened(spikes.resolution)
        is_one_of_many = "cell" not in data.facts and count < len(every.spikes.times)
        return Outcome(
            "pass", results, "this is cell 0. For others, use --cells." * is_one_of_many, tables
        )

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        self.draw_cells(figure, {int(data.facts.get("cell", 0)): data})

    def draw_cells(self, figure: "Figure | SubFigure", cells: Mapping[int, StepData]) -> None:
        raster, histogram = figure.subplots(1, 2, width_ratios=(2, 1))
        trains = [Heard.stored(d, "spikes").of(address_in(d)).spikes.times for d in cells.values()]
        most = _MOST_SHOWN if len(cells) == 1 else _MOST_SHOWN // 3
        end = min((each[most] for each in trains if len(each) > most), default=self.duration)
        raster.eventplot([each[each < end] for each in trains], lineoffsets=list(cells), lw=0.9)
        raster.set_xlim(0, end)
        raster.locator_params("y", integer=True, min_n_ticks=1)
        intervals = np.concatenate([np.diff(each) for each in trains])
        histogram.hist(intervals, bins=30)
        label(raster, ("time", "s"), ("cell", ""))
        raster.yaxis.set_visible(len(cells) > 1 or "cell" in next(iter(cells.values())).facts)
        label(histogram, ("time between spikes", "s"), ("count", ""))
