from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.analysis.depression import DepressionFit
from synbench.analysis.intervals import proportion
from synbench.analysis.transition import Transition, fit_transition
from synbench.bench.bench import Bench
from synbench.core.checks import Check, Residuals
from synbench.core.quantities import format_quantity
from synbench.procedures.careful import interleave
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic import findings
from synbench.procedures.stochastic.search import (
    UndepressedProcedure,
    find_transition,
    search_limit,
)
from synbench.procedures.stochastic.spike_counting import CountedSpikes, SpikeCounter
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTHS_TO_EACH_SIDE = 2.5
_NO_ERROR_FUNCTION = 1e-6
_MOST_FITTED = 1_000_000
_WORST_SCATTER = 0.25
"""In δ rms. Levels that scatter more about a smooth curve draw no curve."""


class TuningCurve(UndepressedProcedure):
    """Find the transition, and fit an error function to p against voff."""

    name = "tuning-curve"
    columns = {"voff": "V", "p": "", "spikes": "", "passed": "", "phase": ""}
    results = {"offset": "V", "delta": "V"}

    spikes: Annotated[int, Setting("", "spikes at each level", 20, 1e6)] = 2000
    levels: Annotated[int, Setting("", "levels of voff across the transition", 5, 1000)] = 21

    def acquire(self, bench: Bench, log: StepLog) -> None:
        counter = SpikeCounter(bench, log, self.width)

        def count(level: float, spikes: int, phase: str = "search") -> int:
            bench.pins["voff"].set(level)
            sent = counter.count(spikes, 1 / self.rate)
            passed = int(sent.passed.sum())
            log.save(f"{log.count:04}", **sent.arrays)
            log.add(voff=level, p=passed / spikes, spikes=spikes, passed=passed, phase=phase)
            return passed

        bench.set({"std_enable": "low"})
        limit = search_limit(bench)
        log.remember(reach=limit)
        found = find_transition(count, limit)
        if found is None:
            return
        across = np.linspace(-1, 1, self.levels) * _WIDTHS_TO_EACH_SIDE * found.width.value
        levels = np.clip(found.offset.value + across, -limit, limit)
        stated = bench.pins["voff"].accuracy(float(np.abs(levels).max()))
        log.remember(voff_gain_error=stated.gain, voff_offset_error=stated.offset)
        for done, level in enumerate(interleave(levels.tolist(), passes=1), 1):
            count(level, self.spikes, "curve")
            log.progress(done / self.levels)

    def analyze(self, data: StepData) -> Outcome:
        fit = _fit(data)
        if fit is None:
            return Outcome(
                "fail",
                message=f"p does not rise through one half within "
                f"±{format_quantity(data.facts['reach'], 'V')} of voff. Run fg-erase and "
                "fg-program first; if no spike ever passes, check ibias, the pulse width and the "
                "probe on tran.",
            )
        offset, delta, assumed = fit.offset, fit.width, []
        if findings.has_look(data):
            spikes = _fit_spikes(data, fit)
            offset, delta = spikes.offset, spikes.delta
            checks = [*findings.waveform(data), *findings.comparator(spikes), _form(data, spikes)]
        else:
            assumed = ["there was no hum, and the offset stood still"]
            advice = "the curve is not an error function. Look at the plot for drift or hum."
            checks = [] if fit.misfit >= _NO_ERROR_FUNCTION else [Check("form", False, advice)]
        gain, error = data.facts["voff_gain_error"], data.facts["voff_offset_error"]
        results = {
            "offset": offset.widened(gain * abs(offset.value) + error),
            "delta": delta.widened(gain * delta.value),
        }
        return Outcome("pass", results, checks=checks, assumed=assumed)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes, fit = figure.subplots(), _fit(data)
        shown = data.points[data.points["phase"] == ("curve" if fit else "search")]
        counted = list(map(proportion, shown["passed"], shown["spikes"]))
        error_bars(axes, shown["voff"], counted, label="measured, 95 % interval")
        if fit:
            levels = np.linspace(shown["voff"].min(), shown["voff"].max(), 200)
            results = outcome.results
            curve = _fit_spikes(data, fit).curve if findings.has_look(data) else fit.p
            text = f"fitted curve\nμ = {results['offset']}\nδ = {results['delta']}"
            axes.plot(levels, curve(levels), label=text)
        axes.legend(loc="upper left")
        label(axes, ("voff", "V"), ("p, the share of spikes passed", ""))


def _fit(data: StepData) -> Transition | None:
    curve = (data.points["phase"] == "curve").to_numpy()
    return fit_transition(*(data.column(name)[curve] for name in ("voff", "passed", "spikes")))


def _fit_spikes(data: StepData, rough: Transition) -> DepressionFit:
    """The search's spikes count too, where they lie on the curve."""
    levels = data.column("voff")
    on_curve = levels[(data.points["phase"] == "curve").to_numpy()]
    rows = np.flatnonzero((on_curve.min() <= levels) & (levels <= on_curve.max()))
    most = _MOST_FITTED // len(rows)
    trains = [
        train
        for row in rows
        for train in CountedSpikes.load(data.raw(f"{row:04}")).responses(
            levels[row], False, most=most
        )
    ]
    return DepressionFit(trains, rough.offset.value, rough.width.value, data.mains)


def _form(data: StepData, fit: DepressionFit) -> Check:
    rows = data.points[data.points["phase"] == "curve"].sort_values("voff")
    levels = rows["voff"].to_numpy(float)
    left = Residuals(levels, rows["p"].to_numpy(float) - fit.curve(levels), "", ("voff", "V"))
    if fit.wander.rms < _WORST_SCATTER:
        return Check("form", True, "The levels lie on one smooth curve.", left)
    scatter = format_quantity(fit.wander.rms * fit.delta.value, "V", 2)
    found = (
        f"the levels scatter by {scatter} rms about any smooth curve: the curve has another form, "
        "or the offset moves. Look at the residuals against time and against voff."
    )
    return Check("form", False, found, left)
