import re
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.subthreshold import Subthreshold, fit_subthreshold
from synbench.core.quantities import format_quantity
from synbench.procedures.imported.choice import Choice
from synbench.procedures.imported.file_analysis import FileAnalysis
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.transistor.iv_curve import RESULTS, draw_iv, iv_outcome
from synbench.records.step import StepData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRAIN_CURRENT = r"i_?ds?|.*drain.*"


class ImportedIv(FileAnalysis):
    """Fit the swing, κ and I₀ to a gate sweep in a file."""

    name = "imported-iv"
    results = RESULTS

    gate: Annotated[str, Field(description="the column of gate voltages")] = ""
    current: Annotated[str, Field(description="the column of drain currents")] = ""
    source: Annotated[float, Setting("V", "the source's level, where I₀ is taken")] = 0.0
    temperature: Annotated[float, Setting("K", "of the chip; κ scales with it", 1, 999)] = 300.0

    @classmethod
    def choose(cls, choice: Choice) -> None:
        choice.column("gate", "V", r"v_?gs?|.*gate.*")
        choice.column("current", "A", DRAIN_CURRENT)
        for name in choice.table.units:
            levels = choice.table.column(name)
            if name.lower() == "vs" and np.ptp(levels) == 0 and levels[0]:
                where = f"the source is at {format_quantity(levels[0], 'V')}, as {name!r} is"
                choice.guess("source", float(levels[0]), where)
        stated = choice.table.metadata.get("TEMP", "").strip()
        if choice.table.format == "iccap-mdm" and re.fullmatch(r"-?\d{1,3}(?:\.\d*)?", stated):
            kelvin = round(float(stated) + 273.15, 6)
            choice.guess(
                "temperature", kelvin, f"the chip was at {kelvin:g} K, as TEMP is {stated}"
            )

    def analyze(self, data: StepData) -> Outcome:
        fit = self._fit(data)
        outcome = iv_outcome(data.column("gate"), fit)
        if fit.problem or fit.i0.value < fit.fitted.max():
            return outcome
        remark = (
            f"I₀ is taken at a gate of {format_quantity(self.source, 'V')}, where this transistor "
            "is on. If its source is elsewhere, use --set source=LEVEL."
        )
        return replace(outcome, message=remark)

    def draw(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        names = self.heading(data, "gate"), self.heading(data, "current")
        gate, current = data.column("gate"), data.column("current")
        draw_iv(figure, gate, current, self._fit(data), outcome, names)

    def _fit(self, data: StepData) -> Subthreshold:
        gate, current = data.column("gate"), data.column("current")
        return fit_subthreshold(gate, current, temperature=self.temperature, source=self.source)
