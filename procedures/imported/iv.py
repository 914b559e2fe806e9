import re
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.hysteresis import gate_shift, way_back
from synbench.analysis.subthreshold import Subthreshold, fit_subthreshold
from synbench.core.arrays import Bits
from synbench.core.quantities import format_quantity
from synbench.procedures.imported.choice import Choice
from synbench.procedures.imported.file_analysis import FileAnalysis
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.transistor.iv_curve import RESULTS, draw_iv, iv_outcome
from synbench.records.step import StepData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRAIN_CURRENT = r"i_?ds?(?:\(.*\))?|i\(v_?ds?\)|v_?ds?#branch|.*drain.*"


class ImportedIv(FileAnalysis):
    """Fit the swing, κ and I₀ to a gate sweep in a file."""

    name = "imported-iv"
    results = (
        RESULTS | {f"{name}_back": unit for name, unit in RESULTS.items()} | {"hysteresis": "V"}
    )

    gate: Annotated[str, Field(description="the column of gate voltages")] = ""
    current: Annotated[str, Field(description="the column of drain currents")] = ""
    source: Annotated[float, Setting("V", "the source's level, where I₀ is taken")] = 0.0
    temperature: Annotated[float, Setting("K", "of the chip; κ scales with it", 1, 999)] = 300.0

    @classmethod
    def choose(cls, choice: Choice) -> None:
        choice.column("gate", "V", r"v_?gs?|v\(v?g\)|.*gate.*|.*_vgs?_set")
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
        gate = data.column("gate")
        back = way_back(gate)
        fit = self._fit(data, ~back)
        outcome = iv_outcome(gate[~back], fit)
        if not fit.problem and fit.i0.value >= fit.fitted.max():
            remark = (
                f"I₀ is taken at a gate of {format_quantity(self.source, 'V')}, where this "
                "transistor is on. If its source is elsewhere, use --set source=LEVEL."
            )
            outcome = replace(outcome, message=remark)
        return self._with_way_back(data, back, fit, outcome) if back.any() else outcome

    def _with_way_back(
        self, data: StepData, back: Bits, there: Subthreshold, outcome: Outcome
    ) -> Outcome:
        gate, current = data.column("gate"), data.column("current")
        fit = self._fit(data, back)
        other = iv_outcome(gate[back], fit)
        results = {**outcome.results, **{f"{k}_back": v for k, v in other.results.items()}}
        tables = {**outcome.tables, **{f"{k}_back": v for k, v in other.tables.items()}}
        ways = ("up", "down") if np.nansum(np.diff(gate)[back[1:]]) < 0 else ("down", "up")
        words = ["The gate goes {} and comes back {}; each way is fitted apart.".format(*ways)]
        problems = [
            f"On the way {w}, {f.problem}"
            for w, f in zip(ways, (there, fit), strict=True)
            if f.problem
        ]
        if problems:
            return replace(
                outcome,
                status="inconclusive",
                results=results,
                tables=tables,
                message=" ".join(words + problems),
            )
        if shift := gate_shift(gate, current, back, (there, fit)):
            results["hysteresis"] = shift
        else:
            words.append("They share too little of their range of current to give the hysteresis.")
        message = " ".join([*words, outcome.message]).strip()
        return replace(outcome, results=results, tables=tables, message=message)

    def draw(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        names = self.heading(data, "gate"), self.heading(data, "current")
        gate, current = data.column("gate"), data.column("current")
        back = way_back(gate)
        fit = self._fit(data, ~back)
        draw_iv(figure, gate[~back], current[~back], fit, outcome, names)
        if not back.any():
            return
        curve, shift = figure.axes[0], outcome.results.get("hysteresis")
        text = f"way back, shifted by {shift.texts()[0]}" if shift else "way back"
        curve.plot(gate[back], np.abs(current[back]), "x", color="C3", label=text)
        if line := outcome.tables.get("fit_back"):
            order = np.argsort(line["gate"])
            curve.plot(line["gate"][order], line["fit"][order], "--", color="C3", lw=0.9)
        if (sizes := np.abs(current[np.abs(current) > 0])).size:
            curve.set_ylim(bottom=min(curve.get_ylim()[0], sizes.min() / 2))
        curve.legend(loc="upper left" if fit.polarity > 0 else "upper right")

    def _fit(self, data: StepData, rows: Bits) -> Subthreshold:
        gate, current = data.column("gate")[rows], data.column("current")[rows]
        return fit_subthreshold(gate, current, temperature=self.temperature, source=self.source)
