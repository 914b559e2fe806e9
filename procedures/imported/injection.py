from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.injection import fit_injection
from synbench.procedures.imported.choice import Choice
from synbench.procedures.imported.file_analysis import TraceAnalysis, draw_trace
from synbench.procedures.imported.iv import DRAIN_CURRENT
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ImportedInjection(TraceAnalysis):
    """Fit the law of hot-electron injection to a current against the time injected."""

    name = "imported-injection"
    results = {"i_spec": "A", "rate": "V/s", "vinj": "V", "i_start": "A"}

    current: Annotated[str, Field(description="the column of currents")] = ""
    kappa: Annotated[float, Setting("", "assumed; rate and vinj scale with it", 0.01, 1)] = 0.7
    temperature: Annotated[float, Setting("K", "of the chip", 1, 999)] = 300.0

    @classmethod
    def choose(cls, choice: Choice) -> None:
        super().choose(choice)
        choice.column("current", "A", DRAIN_CURRENT)

    def analyze(self, data: StepData) -> Outcome:
        times, current = data.column("time"), data.column("current")
        fit = fit_injection(times, current, kappa=self.kappa, temperature=self.temperature)
        tables = {"fit": {"time": fit.times, "fit": fit.fitted}} if len(fit.times) else {}
        if fit.problem:
            return Outcome("inconclusive", message=fit.problem, tables=tables)
        found = fit.specific_current, fit.rate, fit.vinj, fit.start
        quality = (
            f"the law fits to {100 * fit.rms:.0f} % rms over {fit.decades:.1f} decades, "
            f"and at worst to a factor of {fit.worst:.2f}."
        )
        return Outcome("pass", dict(zip(self.results, found, strict=True)), quality, tables)

    def draw(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes, current = figure.subplots(), np.abs(data.column("current"))
        draw_trace(axes, data.column("time"), current, marker="o", ls="", label="measured")
        if fit := outcome.tables.get("fit"):
            lines = [f"{name} = {estimate}" for name, estimate in outcome.results.items()]
            axes.plot(fit["time"], fit["fit"], label="\n".join(["fitted law", *lines]))
        if (current > 0).any():
            axes.set_yscale("log")
        axes.legend(loc="lower right")
        self.label(axes, data, "time", "current")
