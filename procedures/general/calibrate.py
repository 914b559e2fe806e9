import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.bench.bench import Bench
from synbench.chips.chip import Chip
from synbench.core.errors import Refused, located, unknown
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity, parse_quantities, parse_quantity
from synbench.procedures.cells.over_cells import over_cells
from synbench.procedures.cells.together import Cells, Together
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.general.sweep import Text
from synbench.procedures.general.tuning import Tuning, pooled
from synbench.procedures.inner import run_inside
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.registry import PROCEDURES
from synbench.procedures.settings import Setting
from synbench.procedures.units import unit_of, units_on
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure


class Calibrate(Together):
    """Turn a control until another procedure's result meets a target, and keep it there."""

    name = "calibrate"
    draws_cells = True

    measure: Annotated[str, Field(description="PROCEDURE.RESULT, like spike-statistics.rate")]
    target: Annotated[Text, Field(description="what that result is to be")]
    knob: Annotated[str, Field(description="the control to turn")]
    tolerance: Annotated[float, Setting("", "as a share of the target", 1e-6, 0.9)] = 0.02
    using: Annotated[Text, Field(description="that procedure's settings: KEY=VALUE; KEY=VALUE")] = (
        ""
    )
    between: Annotated[Text, Field(description="the knob's lowest and highest level")] = ""
    rounds: Annotated[int, Setting("", "the most measurements", 3, 1000)] = 20

    def needs_cells(self, chip: Chip) -> bool:
        return self._knob in chip.fields and chip.fields[self._knob].per_cell

    def is_one_whole(self, data: StepData) -> bool:
        return not data.facts["per_cell"]

    def point_columns(self, bench: Bench) -> Mapping[str, str]:
        inner, result = self._inner()
        unit = units_on(inner, bench).get(result, "")
        found = dict.fromkeys(("value", "low", "high"), unit)
        level = bench.controls[self._knob].unit
        return {"round": "", "level": level, **found, "final": "", "doubtful": ""}

    def result_units(self) -> Mapping[str, str]:
        inner, result = self._inner()
        unit = inner.result_units().get(result, "")
        if (setting := unit.removeprefix(unit_of(""))) != unit:
            unit = unit_of(getattr(inner, setting))
        return {result: unit, self._knob: unit_of("knob")}

    def check(self, bench: Bench) -> None:
        inner = self._inner()[0]
        if inner.chip not in (None, bench.chip.name):
            raise Refused(f"{inner.name} is for the chip {inner.chip}. Measure with another.")
        if inner.on_resume == "ask":
            raise Refused(f"{inner.name} changes the die, so it cannot be tried over and over.")
        self._target(self.point_columns(bench)["value"])
        with located(inner.name):
            inner.check(bench)
        for level in self._reach(bench) if self.between else ():
            bench.set({self._knob: level})
        if not self.needs_cells(bench.chip):
            bench.set({self._knob: bench.controls[self._knob].level})

    def acquire_cells(self, bench: Bench, log: StepLog, cells: Cells) -> None:
        per_cell, reach = self.needs_cells(bench.chip), self._reach(bench)
        target = self._target(self.point_columns(bench)["value"])
        knobs = {c: self._knob + f"[{c}]" * per_cell for c in (cells if per_cell else [None])}
        tunings = {
            cell: Tuning(bench.controls[knob], reach, target, self.tolerance)
            for cell, knob in knobs.items()
        }
        log.remember(per_cell=per_cell, target=target, reach=reach, problem="")
        active, inner = list(tunings), self._inner()[0]
        at_once = isinstance(inner, Together) and inner.takes_together(bench)
        for number in range(self.rounds):
            levels = {knobs[cell]: each.level for cell, each in tunings.items()}
            bench.set(levels)
            results, doubtful = self._measure(bench, log, active if per_cell else cells, per_cell)
            hint = float(np.sign(sum(each.slope for each in tunings.values())))
            for cell in active:
                tuning, found = tunings[cell], results.get(cell)
                log.add(
                    **({} if cells == [None] else {"cell": cell}),
                    round=number,
                    level=tuning.level,
                    **{end: getattr(found, end, None) for end in ("value", "low", "high")},
                    final=int(tuning.is_chosen),
                    doubtful=int(cell in doubtful),
                )
                tuning.learn(found, hint, is_last=number >= self.rounds - 2)
            log.progress((number + 1) / self.rounds)
            if not (undecided := [cell for cell, each in tunings.items() if not each.is_decided]):
                break
            active = active if at_once else undecided
        if not all(each.has_missed for each in tunings.values()):
            log.keep(levels)

    def analyze(self, data: StepData) -> Outcome:
        points, result = data.points, self._inner()[1]
        level, target = float(points["level"].iloc[-1]), data.facts["target"]
        is_final = (points["level"] == level) & (points["final"] == 1)
        stay = points[is_final[::-1].cummin()[::-1]].dropna(subset="value")
        unit, knob = data.units["value"], Estimate(level, level, level, data.units["level"])
        if stay.empty:
            why = data.facts["problem"] or "Run it alone, to see why."
            return Outcome("inconclusive", message=f"{self.measure} was not measured: {why}")
        rows = stay[["value", "low", "high"]].to_numpy(float).tolist()
        found = pooled([Estimate(value, low, high, unit) for value, low, high in rows])
        results, allowed = {result: found, self._knob: knob}, abs(target) * self.tolerance
        if found.within(target - allowed, target + allowed):
            if stay["doubtful"].any():
                doubt = f"{self.measure} is on target, but in doubt: {data.facts['problem']}"
                return Outcome("inconclusive", results, doubt)
            return Outcome("pass", results)
        at = f"{result} is {found} with {self._knob} at {format_quantity(level, knob.unit)}"
        if found.high >= target - allowed and found.low <= target + allowed:
            advice = "Measure for longer, or widen the tolerance."
            return Outcome("inconclusive", results, f"{at}, at the edge of the tolerance. {advice}")
        if np.isin(data.facts["reach"], points["level"]).any():
            return Outcome("fail", results, f"{at}, and its range is spent. Move another bias.")
        advice = "Use a finer knob or more rounds, or widen the tolerance."
        return Outcome("fail", results, f"{at}, and no level came nearer. {advice}")

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        course, curve = figure.subplots(1, 2, sharey=True)
        found = list(map(Estimate, *(data.column(end) for end in ("value", "low", "high"))))
        result = self._inner()[1], data.units["value"]
        for axes, x, name in ((course, "round", "round"), (curve, "level", self._knob)):
            error_bars(axes, data.column(x), found, fmt="o-" if axes is course else "o")
            axes.axhspan(*self._band(data), color="C2", alpha=0.25, label="target")
            label(axes, (name, data.units[x]), result)
        course.locator_params("x", integer=True)
        course.legend()

    def draw_cells(self, figure: "SubFigure", cells: Mapping[int, StepData]) -> None:
        axes = figure.subplots()
        for data in cells.values():
            axes.plot(data.column("round"), data.column("value"), "C0.-", lw=0.7, ms=3, alpha=0.5)
        axes.axhspan(*self._band(data), color="C2", alpha=0.3, label="target")
        axes.locator_params("x", integer=True)
        axes.legend()
        label(axes, ("round", ""), (f"{self._inner()[1]} of each cell", data.units["value"]))

    @property
    def _knob(self) -> str:
        return self.knob.strip().lower()

    def _band(self, data: StepData) -> tuple[float, float]:
        target = data.facts["target"]
        return target * (1 - self.tolerance), target * (1 + self.tolerance)

    def _inner(self) -> tuple[Procedure, str]:
        name, _, result = self.measure.strip().lower().partition(".")
        if not result or name == self.name:
            raise Refused("measure is another procedure's result, like spike-statistics.rate.")
        if name not in PROCEDURES:
            raise unknown("procedure", name, PROCEDURES, "measure")
        pairs = [item.partition("=") for item in self.using.split(";") if item.strip()]
        if not all(key.strip() and value.strip() for key, _, value in pairs):
            raise Refused("using is not KEY=VALUE. Put a ; between two settings.")
        inner = PROCEDURES[name](**{key.strip().lower(): value.strip() for key, _, value in pairs})
        if (known := inner.result_units()) and result not in known:
            raise unknown("result", result, known, "measure")
        if result == self._knob:
            raise Refused(f"the knob and the result are both called {result}. Rename the knob.")
        return inner, result

    def _target(self, unit: str) -> float:
        with located("target"):
            if not (target := parse_quantity(self.target, unit)):
                raise Refused("the tolerance is a share of it, so it cannot be zero.")
        return target

    def _reach(self, bench: Bench) -> tuple[float, float]:
        control = bench.controls[self._knob]
        if not self.between:
            return control.reach
        with located("between"):
            ends = sorted(parse_quantities(self.between.replace(":", ","), control.unit))
            if len(ends) != 2 or ends[0] == ends[1]:
                raise Refused("give two different levels, like 10pA, 1nA.")
        return ends[0], ends[1]

    def _measure(
        self, bench: Bench, log: StepLog, cells: Cells, per_cell: bool
    ) -> tuple[dict[int | None, Estimate], Cells]:
        """For a knob that the cells share, their mean. Also whose results are inconclusive."""
        inner, result = self._inner()
        if chosen := [cell for cell in cells if cell is not None]:
            assert bench.chip.array
            inner = over_cells(inner, chosen, (bench.chip.array.rows, bench.chip.array.columns))
        outcome = run_inside(inner, bench, log)
        if outcome.status != "pass":
            log.remember(problem=outcome.message)
        if (whole := outcome.results.get(result)) is None:
            return {}, []
        if not per_cell:
            table = outcome.tables.get("cells") if chosen else None
            is_whole = math.isfinite(whole.value) and not (table and np.isnan(table[result]).any())
            return {None: whole} if is_whole else {}, [None] * (outcome.status == "inconclusive")
        table = outcome.tables["cells"]
        columns = (table[name] for name in ("cell", result, f"{result}_low", f"{result}_high"))
        found: dict[int | None, Estimate] = {
            int(cell): Estimate(value, low, high, whole.unit)
            for cell, value, low, high in zip(*columns, strict=True)
            if math.isfinite(value)
        }
        return found, table["cell"][table["status"] == "inconclusive"].tolist()
