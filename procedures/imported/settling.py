from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from synbench.analysis.step_response import Settling, settle
from synbench.procedures.imported.choice import Choice
from synbench.procedures.imported.file_analysis import TraceAnalysis, draw_trace, legend_above
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ImportedSettling(TraceAnalysis):
    """Time how long a trace in a file takes to come to rest after a step."""

    name = "imported-settling"
    results = {"settling": "s", "lock": "s", "level": ""}

    signal: Annotated[str, Field(description="the column that settles")] = ""
    step: Annotated[float | None, Setting("s", "when the step came; else where it shows")] = None
    band: Annotated[float, Setting("", "settled, as a share of the excursion", 1e-4, 0.5)] = 0.05

    @classmethod
    def choose(cls, choice: Choice) -> None:
        super().choose(choice)
        choice.column("signal", None, "i_?syn|.*out.*")

    def analyze(self, data: StepData) -> Outcome:
        found = self._settle(data)
        if isinstance(found, str):
            return Outcome("inconclusive", message=found)
        lock = {"lock": found.lock} if found.lock else {}
        level = replace(found.level, unit=data.units["signal"])
        guess = f"Guessed that the step came at {found.step:.6g} s. If not, use --set step=TIME."
        results = {"settling": found.time, **lock, "level": level}
        return Outcome("pass", results, guess if self.step is None else "")

    def draw(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes, found = figure.subplots(), self._settle(data)
        draw_trace(axes, data.column("time"), data.column("signal"))
        if isinstance(found, Settling):
            band = found.level.value - found.band, found.level.value + found.band
            axes.axhspan(*band, color="0.5", alpha=0.2, label=f"±{100 * self.band:g} % band")
            axes.axvline(found.step, ymax=0.8, color="0.3", ls=":", label="step")
            for name, colour in (("settling", "C1"), ("lock", "C2")):
                if time := outcome.results.get(name):
                    ends = found.step + time.low, found.step + time.high
                    axes.axvspan(*ends, ymax=0.8, color=colour, alpha=0.2)
                    text = f"{name}: {time}"
                    axes.axvline(found.step + time.value, ymax=0.8, color=colour, label=text)
            legend_above(axes, 2)
        self.label(axes, data, "time", "signal")

    def _settle(self, data: StepData) -> Settling | str:
        return settle(data.column("time"), data.column("signal"), self.band, self.step)
