"""The synapses of the two arrays, which are the chip's cells 0 to 31 and 32 to 63."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synbench.bench.bench import Bench
from synbench.procedures.cells.together import Cells, Together
from synbench.procedures.general.epsps import Rest
from synbench.records.step import StepData

CHIP = "adaptive-synapse"
ROWS = 32
ARRAYS = ("small", "large")
"""By the level of `col`."""
LINES = ("row0", "row1", "row2", "row3", "row4", "col")
"""The bits of a cell's number, the lowest first."""
REST = 30.0


class ArrayProcedure(Together):
    """One analysis of many synapses: the step's cells, or else both arrays."""

    chip = CHIP

    rest: Rest = REST

    def is_one_whole(self, data: StepData) -> bool:
        return True


def places(cells: Cells, rows: int = ROWS) -> dict[int, dict[str, int]]:
    """The cells to measure, and the columns that say where each is."""
    given = [cell for cell in cells if cell is not None]
    usual = [col * ROWS + row for col in range(len(ARRAYS)) for row in range(rows)]
    return {
        cell: {"col": cell // ROWS, "row": cell % ROWS} | ({"cell": cell} if given else {})
        for cell in given or usual
    }


def by_cell(data: StepData, status: ArrayLike, **results: ArrayLike) -> dict[str, Any]:
    """The tables of a step whose points are one to a cell. With no cells given, it has none."""
    if "cell" not in (points := data.points):
        return {}
    where = {"cell": points["cell"], "row": points["row"], "column": points["col"]}
    table = where | {"status": status} | results
    return {"cells": {name: np.asarray(column) for name, column in table.items()}}


def select(bench: Bench, cell: int) -> None:
    """Not by `bench.select`, since a user's copy of the chip file may have no [array]."""
    bench.set({line: "high" if cell >> bit & 1 else "low" for bit, line in enumerate(LINES)})
