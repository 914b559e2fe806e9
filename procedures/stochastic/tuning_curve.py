from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.analysis.intervals import proportion
from synbench.analysis.transition import Transition, fit_transition
from synbench.bench.bench import Bench
from synbench.core.quantities import format_quantity
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic.search import (
    UndepressedProcedure,
    find_transition,
    search_limit,
)
from synbench.procedures.stochastic.spike_counting import count_passed
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTHS_TO_EACH_SIDE = 2.5
_NO_ERROR_FUNCTION = 1e-6


class TuningCurve(UndepressedProcedure):
    """Find the transition, and fit an error function to p against voff."""

    name = "tuning-curve"
    columns = {"voff": "V", "p": "", "spikes": "", "passed": "", "phase": ""}
    results = {"offset": "V", "delta": "V"}

    spikes: Annotated[int, Setting("", "spikes at each level", 20, 1e6)] = 2000
    levels: Annotated[int, Setting("", "levels of voff across the transition", 5, 1000)] = 21

    def acquire(self, bench: Bench, log: StepLog) -> None:
        def count(level: float, spikes: int, phase: str = "search") -> int:
            bench.pins["voff"].set(level)
            sent = count_passed(bench, spikes, 1 / self.rate, self.width)
            passed = int(sent.passed.sum())
            if phase == "curve":
                log.save(f"{log.count:04}", times=sent.times, passed=sent.passed, **sent.excerpt)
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
        for done, level in enumerate(levels, 1):
            count(float(level), self.spikes, "curve")
            log.progress(done / self.levels)

    def analyze(self, data: StepData) -> Outcome:
        fit = _fit(data)
        if fit is None:
            return Outcome(
                "fail",
                message=f"p does not rise through one half within "
                f"±{format_quantity(data.facts['reach'], 'V')} of voff. Run fg-erase and "
                "fg-program first; if no spike ever passes, check ibias and the probe on tran.",
            )
        gain, offset = data.facts["voff_gain_error"], data.facts["voff_offset_error"]
        results = {
            "offset": fit.offset.widened(gain * abs(fit.offset.value) + offset),
            "delta": fit.width.widened(gain * fit.width.value),
        }
        if fit.misfit < _NO_ERROR_FUNCTION:
            advice = "the curve is not an error function. Look at the plot for drift or hum."
            return Outcome("inconclusive", results, advice)
        return Outcome("pass", results)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes, fit = figure.subplots(), _fit(data)
        shown = data.points[data.points["phase"] == ("curve" if fit else "search")]
        counted = list(map(proportion, shown["passed"], shown["spikes"]))
        error_bars(axes, shown["voff"], counted, label="measured, 95 % interval")
        if fit:
            levels = np.linspace(shown["voff"].min(), shown["voff"].max(), 200)
            results = outcome.results
            text = f"error function\nμ = {results['offset']}\nδ = {results['delta']}"
            axes.plot(levels, fit.p(levels), label=text)
        axes.legend(loc="upper left")
        label(axes, ("voff", "V"), ("p, the share of spikes passed", ""))


def _fit(data: StepData) -> Transition | None:
    curve = (data.points["phase"] == "curve").to_numpy()
    return fit_transition(*(data.column(name)[curve] for name in ("voff", "passed", "spikes")))
