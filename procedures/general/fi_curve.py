import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.fi_curve import FEWEST_FIRING, Law, Points, fit_law
from synbench.analysis.spike_trains import fills, rate_in
from synbench.bench.bench import Bench
from synbench.core.errors import Refused, located
from synbench.core.estimate import Z95, Estimate
from synbench.procedures.cells.together import Cells, named
from synbench.procedures.drawing import error_bars, label, wants_log
from synbench.procedures.general.sweep import Text
from synbench.procedures.grid import Axis
from synbench.procedures.procedure import Outcome
from synbench.procedures.spiking import Ear, SpikeProcedure
from synbench.procedures.units import unit_of
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

_MOST_LEVELS = 1000
_FEWEST_SPIKES = 6
"""Fewer tell too little of their own scatter to weigh a point by it."""
_SILENCE = "a neuron that gave no spike in one recording is below its threshold"
_LAW = "the integrate-and-fire law that fits these levels holds beyond them too"


class FiCurve(SpikeProcedure):
    """Step a neuron's input and count its spikes: its threshold and its refractory time."""

    name = "fi-curve"
    results = {"threshold": unit_of("input"), "refractory": "s", "tau": "s"}

    input: Annotated[str, Field(description="the control that drives the neuron")]
    levels: Annotated[Text, Field(description="its levels, like 10pA:1nA:5/dec")]

    def point_columns(self, bench: Bench) -> Mapping[str, str]:
        unit = bench.controls[self._input].unit
        rates = dict.fromkeys(("rate", "rate_low", "rate_high"), "Hz")
        source = {"level_error": unit, "level_step": unit}
        return {self._input: unit, **rates, "count": "", "steady": "", **source, "problem": ""}

    def check(self, bench: Bench) -> None:
        levels = self._levels(bench)
        for level in (min(levels), max(levels)):
            bench.set({self._input: level})
        Ear(bench, self).check()

    def measure(self, bench: Bench, log: StepLog, ear: Ear, cells: Cells) -> None:
        control, levels = bench.controls[self._input], self._levels(bench)
        log.remember(input=self._input)
        for number, level in enumerate(levels):
            bench.set({self._input: level})
            heard = ear.listen(cells)
            heard.save(log, f"spikes-{number}")
            source = {
                self._input: control.made(level),
                "level_error": control.accuracy(level).bound(level),
                "level_step": control.resolution(level),
            }
            for cell in cells:
                own = heard.of(ear.address(cell))
                rate = Estimate.around(math.nan, 0) if own.problem else rate_in(own.spikes)
                log.add(
                    **named(cell),
                    **source,
                    rate=rate.value,
                    rate_low=rate.low,
                    rate_high=rate.high,
                    count=len(own.spikes.times),
                    steady=int(fills(own.spikes)),
                    problem=own.problem,
                )
            log.progress((number + 1) / len(levels))

    def analyze(self, data: StepData) -> Outcome:
        points = data.points
        if len(spoilt := points["problem"].dropna()):
            where = f"at {len(spoilt)} of {len(points)} levels"
            return Outcome("inconclusive", message=f"{where}, {spoilt.iloc[0]}")
        if not points["count"].any():
            return Outcome("inconclusive", message="it fired at no level. Raise the levels.")
        bracket, law = self._bracket(data), self._law(data)
        if law and bracket and (law.threshold.high < bracket.low):
            law = None  # It was silent where the law has it firing.
        if law is None:
            why = (
                "the rates follow no integrate-and-fire law, or too few levels fired "
                f"({FEWEST_FIRING} are needed), so there is no refractory time."
            )
            if bracket is None:
                return Outcome("inconclusive", message=f"{why} Add levels at which it is silent.")
            return Outcome("pass", {"threshold": bracket}, why, assumed=[_SILENCE])
        results = {"threshold": law.threshold, "refractory": law.refractory}
        if bracket and law.threshold.low < bracket.low < law.threshold.value:
            results["threshold"] = replace(law.threshold, low=bracket.low)
        if law.share == 1:
            results["tau"] = law.climb
        return Outcome("pass", results, assumed=[_LAW])

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes, levels = figure.subplots(), data.column(self._input)
        columns = (data.column(name) for name in ("rate", "rate_low", "rate_high"))
        error_bars(axes, levels, list(map(Estimate, *columns)), label="measured")
        if "refractory" in outcome.results and (law := self._law(data)):
            fine = np.geomspace(law.threshold.value * 1.0001, np.abs(levels).max(), 400)
            axes.plot(fine * np.sign(levels.sum()), law.rates(fine), label="fitted law")
        if threshold := outcome.results.get("threshold"):
            text = f"threshold: {threshold}"
            axes.axvspan(threshold.low, threshold.high, color="C2", alpha=0.25, label=text)
        axes.set_xscale("log" if wants_log(levels) else "linear")
        axes.legend(loc="upper left")
        label(axes, (self._input, data.units[self._input]), ("rate", "Hz"))

    def draw_cells(self, figure: "SubFigure", cells: Mapping[int, StepData]) -> None:
        axes = figure.subplots()
        for data in cells.values():
            points = data.points.sort_values(self._input)
            axes.plot(points[self._input], points["rate"], "C0.-", lw=0.7, ms=3, alpha=0.5)
        axes.set_xscale("log" if wants_log(points[self._input]) else "linear")
        label(axes, (self._input, data.units[self._input]), ("rate of each cell", "Hz"))

    @property
    def _input(self) -> str:
        return self.input.strip().lower()

    def _levels(self, bench: Bench) -> tuple[float, ...]:
        with located("levels"):
            levels = Axis.of_quantities("", bench.controls[self._input].unit, self.levels).values
            if len(levels) > _MOST_LEVELS:
                raise Refused(f"there are more than {_MOST_LEVELS:,}. Widen the steps.")
        return levels

    def _bracket(self, data: StepData) -> Estimate | None:
        """Between the last level at which it was silent and the first at which it fired."""
        levels, fired = data.column(self._input), data.column("count") > 0
        if fired.all():
            return None
        sign = 1 if levels[fired].mean() > levels[~fired].mean() else -1
        ends = sign * (sign * levels[fired]).min(), sign * (sign * levels[~fired]).max()
        low, high = sorted(map(float, ends))
        error = float(data.column("level_error")[np.isin(levels, ends)].max())
        return Estimate((low + high) / 2, low - error, high + error, data.units[self._input])

    def _law(self, data: StepData) -> Law | None:
        points = data.points
        points = points[(points["count"] >= _FEWEST_SPIKES) & (points["steady"] == 1)]
        levels, rate, low, high, error, step = (
            points[name].to_numpy(float)
            for name in (self._input, "rate", "rate_low", "rate_high", "level_error", "level_step")
        )
        if not len(levels) or levels.min() <= 0:
            return None
        errors = (high - low) / 2 / Z95 / rate**2
        known = np.isfinite(errors)
        ranges = np.unique(np.log(np.maximum(step, 1e-30)).round(2), return_inverse=True)[1]
        each = (levels, 1 / rate, errors, error / Z95, ranges)
        return fit_law(Points(*(column[known] for column in each)), data.units[self._input])
