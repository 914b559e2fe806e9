from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.analysis.depression import DepressionFit, Response
from synbench.analysis.intervals import proportion
from synbench.analysis.transition import fit_transition
from synbench.bench.bench import Bench
from synbench.core.arrays import Bits, Floats
from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.core.trains import Pattern
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic import spike_counting
from synbench.procedures.stochastic.depressed import MISFIT
from synbench.procedures.stochastic.identifier import TRUSTED, Identifier, relative_half_width
from synbench.procedures.stochastic.search import STUCK, UndepressedProcedure
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Twice what the search for the transition takes at its worst.
_FEWEST_SPIKES = 10_000
_MOST_SPIKES = 4_000_000
_BINS = 16
_FEWEST_IN_BIN = 5


class StdIdentify(UndepressedProcedure):
    """Measure Δv and τ separately, from bursts that adapt to the die."""

    name = "std-identify"
    columns = {"time": "s", "phase": "", "voff": "V", "spikes": "", "passed": ""}
    results = {"dv": "V", "tau": "s", "offset": "V", "delta": "V"}
    inputs = ("offset", "delta")

    budget: Annotated[float, Setting("s", "most time of stimulus and rests", 1, 3600)] = 30.0
    precision: Annotated[
        float, Setting("", "stop once both intervals reach no further than this share", 0, 0.5)
    ] = 0.0

    def check(self, bench: Bench) -> None:
        super().check(bench)
        period = spike_counting.grid_period(self.rate, self.width)
        least, most = _FEWEST_SPIKES * period, _MOST_SPIKES * period
        if not least <= self.budget * (1 + 1e-9) or self.budget > most:
            raise Refused(
                f"at {format_quantity(self.rate, 'Hz')} the budget must be from "
                f"{format_quantity(least, 's')} to {format_quantity(most, 's')}. "
                "Change it, or the rate."
            )
        bench.set({"std_enable": "high", "voff": TRUSTED})
        spike_counting.check(bench, Pattern.of(np.arange(3) * period, self.width, self.width))

    def acquire(self, bench: Bench, log: StepLog) -> None:
        period = spike_counting.grid_period(self.rate, self.width)
        Identifier(bench, log, self.budget, self.precision, period, self.width).run()

    def analyze(self, data: StepData) -> Outcome:
        if not (trains := _trains(data)):
            return Outcome("fail", message=STUCK)
        fit = _fit(data, trains)
        if not fit.follows_model:
            return Outcome("inconclusive", message=MISFIT)
        found = fit.result
        if not (found and found.dv and found.offset and found.delta):
            advice = (
                "too little depression shows, or facilitation hides it. Check std_enable and vw, "
                "run paired-pulse, or raise the budget."
            )
            return Outcome("inconclusive", message=advice)
        gain, offset = data.facts["voff_gain_error"], data.facts["voff_offset_error"]
        results = {"dv": found.dv.widened(gain * found.dv.value), "tau": found.tau}
        if (data.points["phase"] == "curve").any():
            results["offset"] = found.offset.widened(gain * abs(found.offset.value) + offset)
            results["delta"] = found.delta.widened(gain * found.delta.value)
        if self.precision and (reached := relative_half_width(found)) > self.precision:
            advice = f"the budget ran out at a precision of {reached:.1%}. Raise the budget."
            return Outcome("inconclusive", results, advice)
        return Outcome("pass", results)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        from scipy.special import ndtr

        if not (trains := _trains(data)):
            axes, rows = figure.subplots(), data.points
            error_bars(axes, rows["voff"], list(map(proportion, rows["passed"], rows["spikes"])))
            label(axes, ("voff", "V"), ("p, with its 95 % interval", ""))
            return
        margins = _fit(data, trains).margins()
        passed = np.concatenate([train.passed for train in trains])
        period = spike_counting.grid_period(self.rate, self.width)
        ages = np.concatenate([_time_in_burst(train.times, period) for train in trains]) + period
        left, right = figure.subplots(1, 2, sharey=True)
        _compare(left, ages, np.geomspace(period, ages.max(), _BINS), passed, ndtr(margins))
        _compare(right, margins, np.linspace(-4, 4, _BINS + 1), passed, ndtr(margins))
        left.set_xscale("log")
        names = {"dv": "Δv", "tau": "τ"}
        found = [f"{names[key]} = {outcome.results[key]}" for key in names if outcome.results]
        measured, model = left.containers[0], left.lines[-1]
        figure.legend(
            [measured, model],
            ["measured, 95 % interval", "\n".join(["fitted model", *found])],
            loc="outside upper right",
            ncols=2,
        )
        label(left, ("time in the burst", "s"), ("p, the share of spikes passed", ""))
        label(right, ("(drive − fitted depression) / δ", ""), ("", ""))


def _trains(data: StepData) -> list[Response]:
    levels, rows = data.column("voff"), np.flatnonzero(data.points["phase"] == "bursts")
    stored = {row: data.raw(f"{row:04}") for row in rows}
    return [Response(raw["times"], raw["passed"], levels[row]) for row, raw in stored.items()]


def _fit(data: StepData, trains: list[Response]) -> DepressionFit:
    rows = (data.points["phase"] == "curve").to_numpy()
    if curve := fit_transition(*(data.column(name)[rows] for name in ("voff", "passed", "spikes"))):
        return DepressionFit(trains, curve.offset, curve.width)
    return DepressionFit(trains, data.inputs["offset"], data.inputs["delta"])


def _time_in_burst(times: Floats, period: float) -> Floats:
    starts = np.diff(times, prepend=-np.inf) > 1.5 * period
    return times - np.maximum.accumulate(np.where(starts, times, times[0]))


def _compare(axes: "Axes", x: Floats, edges: Floats, passed: Bits, expected: Floats) -> None:
    """The share that passed in each bin of `x`, beside the share that the model expects."""
    bins = np.digitize(np.clip(x, edges[0], edges[-1]), edges[1:-1])
    groups = [bins == index for index in np.flatnonzero(np.bincount(bins) >= _FEWEST_IN_BIN)]
    middles = [np.clip(x[group], edges[0], edges[-1]).mean() for group in groups]
    error_bars(axes, middles, [proportion(passed[each].sum(), each.sum()) for each in groups])
    axes.plot(middles, [expected[group].mean() for group in groups])
