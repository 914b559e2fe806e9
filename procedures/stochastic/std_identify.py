from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import model_validator

from synbench.analysis.depression import DepressionFit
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
from synbench.procedures.stochastic import findings, spike_counting
from synbench.procedures.stochastic.identifier import Identifier, relative_half_width
from synbench.procedures.stochastic.muting import TakesNulls
from synbench.procedures.stochastic.search import STUCK, TRUSTED, UndepressedProcedure
from synbench.procedures.stochastic.spike_counting import CountedSpikes, SpikeCounter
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
    overtime: Annotated[
        float, Setting("s", "more time, if an interval passes ±12 %; 0 if you set budget", 0, 3600)
    ] = 16.0
    nulls: TakesNulls = True

    @model_validator(mode="before")
    @classmethod
    def _keep_to_a_given_budget(cls, settings: dict[str, Any]) -> dict[str, Any]:
        return {"overtime": 0.0, **settings} if "budget" in settings else settings

    def check(self, bench: Bench) -> None:
        super().check(bench)
        period = spike_counting.grid_period(self.rate, self.width)
        least, most = _FEWEST_SPIKES * period, _MOST_SPIKES * period
        if not least <= self.budget * (1 + 1e-9) or self.budget + self.overtime > most:
            raise Refused(
                f"at {format_quantity(self.rate, 'Hz')} the budget must be from "
                f"{format_quantity(least, 's')} to {format_quantity(most, 's')}. "
                "Change it, or the rate."
            )
        bench.set({"std_enable": "high", "voff": TRUSTED})
        pattern = Pattern.of(np.arange(3) * period, self.width, self.width)
        SpikeCounter(bench, None, self.width).check(pattern)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        period = spike_counting.grid_period(self.rate, self.width)
        Identifier(
            bench, log, self.budget, self.overtime, self.precision, period, self.width, self.nulls
        ).run()

    def analyze(self, data: StepData) -> Outcome:
        if not (data.points["phase"] == "bursts").any():
            return Outcome("fail", message=STUCK)
        fit, checks = _fit(data), findings.waveform(data)
        assumed = findings.assumed_of_tau(data, findings.has_look(data))
        if findings.has_look(data):
            checks += findings.comparator(fit)
        checks.append(findings.form(fit))
        if not fit.follows_model:
            return Outcome(checks=checks)
        found = fit.result
        if not (found and found.dv):
            advice = (
                "too little depression shows, or facilitation hides it. Check std_enable and vw, "
                "run paired-pulse, or raise the budget."
            )
            return Outcome("inconclusive", message=advice, checks=checks)
        if findings.has_look(data):
            checks += findings.recovery(fit)
            assumed.append(findings.assumed_of_form(fit))
        gain, offset = data.facts["voff_gain_error"], data.facts["voff_offset_error"]
        results = {"dv": found.dv.widened(gain * found.dv.value), "tau": found.tau}
        if (data.points["phase"] == "curve").any():
            results["offset"] = fit.offset.widened(gain * abs(fit.offset.value) + offset)
            results["delta"] = fit.delta.widened(gain * fit.delta.value)
        if self.precision and (reached := relative_half_width(found)) > self.precision:
            advice = f"the budget ran out at a precision of {reached:.1%}. Raise the budget."
            return Outcome("inconclusive", results, advice, checks=checks, assumed=assumed)
        return Outcome("pass", results, checks=checks, assumed=assumed)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        from scipy.special import ndtr

        if not (data.points["phase"] == "bursts").any():
            axes, rows = figure.subplots(), data.points
            error_bars(axes, rows["voff"], list(map(proportion, rows["passed"], rows["spikes"])))
            label(axes, ("voff", "V"), ("p, with its 95 % interval", ""))
            return
        fit, period = _fit(data), spike_counting.grid_period(self.rate, self.width)
        margins, model = fit.margins(), fit.model
        ages = np.concatenate([_time_in_burst(each, period) for each in model.elapsed_all])
        ages = ages[model.kept] + period
        strong = model.depressed & (model.drive > model.drive[model.depressed].max() / 2)
        left, right = figure.subplots(1, 2, sharey=True)
        for axes, x, edges, shown in (
            (left, ages, np.geomspace(period, ages[strong].max(), _BINS), strong),
            (right, margins, np.linspace(-4, 4, _BINS + 1), model.depressed),
        ):
            seen = model.passed[shown], model.counts[shown], ndtr(margins[shown])
            _compare(axes, x[shown], edges, *seen)
        left.set_xscale("log")
        names = {"dv": "Δv", "tau": "τ"}
        found = [f"{names[key]} = {outcome.results[key]}" for key in names if outcome.results]
        measured, line = left.containers[0], left.lines[-1]
        figure.legend(
            [measured, line],
            ["measured, 95 % interval", "\n".join(["fitted model", *found])],
            loc="outside upper right",
            ncols=2,
        )
        label(left, ("time in a strong burst", "s"), ("p, the share of spikes passed", ""))
        label(right, ("(drive − fitted depression) / δ", ""), ("", ""))


def _fit(data: StepData) -> DepressionFit:
    levels, phases, facts = data.column("voff"), data.points["phase"], data.facts
    curve = ("curve", "recheck") if findings.has_look(data) else ()
    trains = []
    for row in np.flatnonzero(phases.isin(["bursts", "null", *curve])):
        sent, level, phase = CountedSpikes.load(data.raw(f"{row:04}")), levels[row], phases[row]
        trains += sent.responses(level, phase == "bursts", muted=phase == "null")
    if findings.has_look(data):
        return DepressionFit(trains, facts["offset"], facts["delta"], data.mains)
    rows = (phases == "curve").to_numpy()
    if found := fit_transition(*(data.column(name)[rows] for name in ("voff", "passed", "spikes"))):
        return DepressionFit(trains, found.offset, found.width, ideal=True)
    return DepressionFit(trains, data.inputs["offset"], data.inputs["delta"], ideal=True)


def _time_in_burst(times: Floats, period: float) -> Floats:
    starts = np.diff(times, prepend=-np.inf) > 1.5 * period
    return times - np.maximum.accumulate(np.where(starts, times, times[0]))


def _compare(
    axes: "Axes", x: Floats, edges: Floats, passed: Bits, counts: Floats, expected: Floats
) -> None:
    """The share that passed in each bin of `x`, beside the share that the model expects."""
    x = np.clip(x, edges[0], edges[-1])
    bins = np.digitize(x, edges[1:-1])
    sent, middles, passes, expects = (
        np.bincount(bins, counts * each)[np.bincount(bins) >= _FEWEST_IN_BIN]
        for each in (1, x, passed, expected)
    )
    error_bars(axes, middles / sent, list(map(proportion, passes, sent)))
    axes.plot(middles / sent, expects / sent)
