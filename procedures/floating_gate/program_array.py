from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from synbench.analysis.currents import Metered
from synbench.bench.bench import Bench
from synbench.chips.chip import Chip
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.core.readings import Flag
from synbench.procedures.cells.maps import draw_map
from synbench.procedures.cells.over_cells import show_cells
from synbench.procedures.cells.together import Cells, Together
from synbench.procedures.drawing import label
from synbench.procedures.floating_gate.array_programmer import ArrayProgrammer
from synbench.procedures.floating_gate.gate import (
    PULSE_COLUMNS,
    Pulse,
    pulse_cells,
    stored_currents,
)
from synbench.procedures.floating_gate.targets import Matrix, read_targets
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = {name: unit for name, unit in PULSE_COLUMNS.items() if name != "pulse"}


class ProgramArray(Together):
    """Program a matrix of currents into an array of floating gates, and check every cell."""

    name = "program-array"
    columns = {"target": "A", **_COLUMNS, "check": ""}
    results = {"rms_error": "", "worst_error": "", "cells_within": ""}
    on_resume = "ask"

    targets: Annotated[
        Matrix, BeforeValidator(read_targets), Field(description="a CSV file of rows, in A")
    ]
    tolerance: Annotated[float, Setting("", "as a share of each target", 1e-4, 0.5)] = 0.01
    tunnel: Annotated[bool, Field(description="whether the array may be erased first")] = True
    rounds: Annotated[int, Setting("", "the most pulses for a cell; 0 only checks", 0, 1000)] = 50

    def needs_cells(self, chip: Chip) -> bool:
        return True

    def is_one_whole(self, data: StepData) -> bool:
        return True

    def check(self, bench: Bench) -> None:
        array = bench.chip.array
        assert array
        if (shape := np.shape(self.targets)) != (array.rows, array.columns):
            raise Refused(
                f"the targets have {shape[0]} rows of {shape[1]}, and the array has {array.rows} "
                f"rows of {array.columns}. Give one for each cell, with no headings."
            )
        self._programmer(bench, range(array.size))

    def acquire_cells(self, bench: Bench, log: StepLog, cells: Cells) -> None:
        targets = np.ravel(self.targets)

        def record(cell: int, pulse: Pulse | None, flag: Flag, now: Metered, is_last: bool) -> None:
            point = pulse_cells(pulse, flag, now)
            log.add(cell=cell, target=targets[cell], **point, check=int(is_last))

        log.remember(stop=self._programmer(bench, cells).run(self.rounds, record, log.progress))

    def analyze(self, data: StepData) -> Outcome:
        last = data.points.drop_duplicates("cell", keep="last").sort_values("cell")
        readings, cells = stored_currents(data), last["cell"].to_numpy(int)
        currents = [readings[row].estimate("A") for row in last.index]
        value, low, high = np.array([(each.value, each.low, each.high) for each in currents]).T
        target = last["target"].to_numpy(float)
        error, reach = value / target - 1, (high - low) / 2 / target
        sizes = [np.abs(error), np.maximum(np.abs(error) - reach, 0), np.abs(error) + reach]
        good, sure, missed = (
            sizes[0] <= self.tolerance,
            sizes[2] <= self.tolerance,
            sizes[1] > self.tolerance,
        )
        results = {
            "rms_error": _estimate([np.sqrt(np.mean(each**2)) for each in sizes]),
            "worst_error": _estimate([each.max() for each in sizes]),
            "cells_within": _estimate([good.sum(), sure.sum(), (~missed).sum()]),
        }
        rows, columns = np.divmod(cells, len(self.targets[0]))
        table: dict[str, Any] = {"cell": cells, "row": rows, "column": columns}
        table["status"] = np.where(missed, "fail", np.where(sure, "pass", "inconclusive"))
        table |= {"target": target, "current": value, "current_low": low, "current_high": high}
        groups = {
            "too high, and only erasing the array brings that down": missed & (error > 0),
            "too low": missed & (error < 0),
            "too near the tolerance for the meter to tell": ~missed & ~sure,
        }
        notes = [f"{show_cells(cells[g].tolist())}: {why}." for why, g in groups.items() if g.any()]
        return Outcome(
            "fail" if missed.any() else "pass" if sure.all() else "inconclusive",
            results,
            " ".join(filter(None, [*notes, data.facts.get("stop", "") * bool(notes)])),
            {"cells": table | {"error": error}},
            assumed=["the currents stay as they were at the last check. retention tests that"],
        )

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        table = self.analyze(data).tables["cells"]
        shape, allowed = (len(self.targets), len(self.targets[0])), 100 * self.tolerance
        figure.set_figheight(1.6 * figure.get_figheight())
        (currents, errors), (course, histogram) = figure.subplots(2, 2)
        percent, limit = 100 * table["error"], 2 * allowed
        draw_map(currents, table["cell"], table["current"], shape, ("current", "A"), norm="log")
        colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        draw_map(errors, table["cell"], percent, shape, ("error (%)", ""), **colours)
        for _, own in data.points.groupby("cell"):
            course.semilogy((own["current"] / own["target"]).to_numpy(), "C0", lw=0.6, alpha=0.5)
        course.locator_params("x", integer=True)
        label(course, ("reading of each cell", ""), ("current over its target", ""))
        histogram.hist(np.clip(percent, -limit, limit), bins=40, range=(-limit, limit))
        histogram.axvspan(-allowed, allowed, color="C2", alpha=0.15, zorder=0)
        histogram.locator_params("y", integer=True)
        label(histogram, (f"error (%), cut at ±{limit:g}", ""), ("cells", ""))

    def _programmer(self, bench: Bench, cells: Cells) -> ArrayProgrammer:
        """Erasing would undo the cells that were left out."""
        targets = np.ravel(self.targets)
        chosen = {cell: float(targets[cell]) for cell in cells if cell is not None}
        may_erase = self.tunnel and self.rounds > 0 and len(chosen) == len(targets)
        return ArrayProgrammer(bench, chosen, self.tolerance, may_erase)


def _estimate(ends: list[Any]) -> Estimate:
    value, low, high = map(float, ends)
    return Estimate(value, low, high)
