"""Any procedure, on some cells of an array: one step, with each result's mean and mismatch."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import cache, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from synbench.analysis.mismatch import variation, variation_factor
from synbench.bench.bench import Bench
from synbench.chips.chip import Chip
from synbench.core.arrays import Floats
from synbench.core.errors import Refused, located
from synbench.core.estimate import Z95, Estimate
from synbench.procedures.cells.maps import draw_results
from synbench.procedures.cells.named_cell import NamedCell
from synbench.procedures.cells.one_cell import CellLog, data_by_cell
from synbench.procedures.cells.together import Together
from synbench.procedures.procedure import Outcome, Procedure
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_FOR_MISMATCH, _FEWEST_FOR_SHAPE = 3, 16
_WIDEST_MISMATCH = 10.0
"""A few cells that lie far apart set no useful bound."""
_MOST_NAMED, _MOST_REASONS = 16, 3


def parse_cells(given: object, chip: Chip) -> tuple[int, ...]:
    """`all`, a cell, `FIRST:LAST` with both ends, or a list of those."""
    with located("cells"):
        if (array := chip.array) is None:
            raise Refused(f"{chip.name} is no array. Add [array] to its chip file.")
        items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        text = re.sub(r"\s*:\s*", ":", ",".join(map(str, items)).lower())
        cells: dict[int, None] = {}
        for word in dict.fromkeys(re.findall(r"[^\s,;]+", text)):
            found = re.fullmatch(r"([0-9]{1,9})(?::([0-9]{1,9}))?", word)
            if not found and word != "all":
                raise Refused(f"{word[:40]!r} is no cell. Write all, 3, 0:7, or a list of those.")
            first, last = (
                (int(found[1]), int(found[2] or found[1])) if found else (0, array.size - 1)
            )
            array.check(max(first, last))
            cells |= dict.fromkeys(range(min(first, last), max(first, last) + 1))
        if not cells:
            raise Refused("the list is empty. Write all, 3 or 0:7.")
    return tuple(sorted(cells))


def over_cells(procedure: Procedure, cells: Iterable[int], shape: tuple[int, int]) -> Procedure:
    """It has the name and the settings of `procedure`. `shape` is the array's rows and columns."""
    alone = procedure.alone() if isinstance(procedure, OverCells) else procedure
    kind = _kind_over(type(alone), tuple(cells), shape)
    return kind.model_construct(alone.model_fields_set, **dict(alone))


def show_cells(cells: Iterable[int]) -> str:
    """`cell 3`, `cells 0:7, 12`"""
    runs: list[list[int]] = []
    for cell in sorted(cells):
        if runs and runs[-1][-1] == cell - 1:
            runs[-1].append(cell)
        else:
            runs.append([cell])
    words = [f"{r[0]}:{r[-1]}" if len(r) > 2 else ", ".join(map(str, r)) for r in runs]
    more = sum(map(len, runs[_MOST_NAMED:]))
    listed = ", ".join(words[:_MOST_NAMED]) + f" and {more} more" * bool(more)
    return f"cell{'s' * (sum(map(len, runs)) != 1)} {listed}"


@cache
def _kind_over(
    kind: type[Procedure], cells: tuple[int, ...], shape: tuple[int, int]
) -> type[Procedure]:
    # An earlier step's result is not this cell's, so there are no inputs.
    own = {"kind_alone": kind, "chosen_cells": cells, "array_shape": shape, "inputs": ()}
    described = {"__module__": kind.__module__, "__doc__": kind.__doc__}
    return type(kind.__name__, (OverCells, kind), own | described)


class OverCells(Procedure):
    kind_alone: ClassVar[type[Procedure]]
    chosen_cells: ClassVar[tuple[int, ...]]
    array_shape: ClassVar[tuple[int, int]]

    def alone(self) -> Procedure:
        return self.kind_alone.model_construct(self.model_fields_set, **dict(self))

    def point_columns(self, bench: Bench) -> Mapping[str, str]:
        if "cell" in (columns := self.alone().point_columns(bench)):
            raise Refused("it chooses its cells by itself. Leave out the cells.")
        return {"cell": "", **columns}

    def result_units(self) -> Mapping[str, str]:
        units = self.alone().result_units()
        return {**units, **{f"{name}_mismatch": "" for name in units}}

    def check(self, bench: Bench) -> None:
        if isinstance(self, NamedCell) and (cell := self.named_cell()):
            raise Refused(f"its settings name cell {cell}. Leave out those, or the cells.")
        if not self._is_together(bench):
            array = bench.chip.array
            if array and array.size > 1 and not array.addresses(0):
                raise Refused(
                    "it takes the cells in turn, and none can be selected. Give [array] a select."
                )
            for cell in self.chosen_cells:
                bench.select(cell)
        self.alone().check(bench)

    def for_rehearsal(self) -> Procedure:
        return over_cells(self.alone().for_rehearsal(), self.chosen_cells, self.array_shape)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        alone, cells = self.alone(), self.chosen_cells
        if isinstance(alone, Together) and self._is_together(bench):
            log.remember(together=True)
            alone.acquire_cells(bench, log, cells)
            return
        counts = Counter(log.stored().points["cell"] if log.count else ())
        start = max(map(cells.index, counts), default=0)

        def progress(place: int, share: float) -> None:
            log.progress((place + share) / len(cells))

        for place, cell in list(enumerate(cells))[start:]:
            bench.select(cell)
            own = CellLog(log, cell, counts[cell], partial(progress, place))
            with bench.holding({}):
                alone.acquire(bench, own)
            if not own.count:
                own.remember()
            own.progress(1.0)

    def analyze(self, data: StepData) -> Outcome:
        alone = self.alone()
        if isinstance(alone, Together) and alone.is_one_whole(data):
            return alone.analyze(data)
        parts = data_by_cell(data, self.chosen_cells)
        return _summary({cell: alone.analyze(own) for cell, own in parts.items()}, self.array_shape)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        alone = self.alone()
        if isinstance(alone, Together) and alone.is_one_whole(data):
            alone.plot(figure, data, outcome)
            return
        parts = data_by_cell(data, self.chosen_cells)
        if len(parts) == 1:
            (own,) = parts.values()
            alone.plot(figure, own, alone.analyze(own))
            return
        overview = None
        if isinstance(alone, Together) and alone.draws_cells:
            overview = partial(alone.draw_cells, cells=parts)
        draw_results(figure, data, outcome, self.array_shape, overview)

    def _is_together(self, bench: Bench) -> bool:
        alone = self.alone()
        return isinstance(alone, Together) and alone.takes_together(bench)


def _summary(outcomes: Mapping[int, Outcome], shape: tuple[int, int]) -> Outcome:
    names = dict.fromkeys(name for each in outcomes.values() for name in each.results)
    cells = np.array(list(outcomes), int)
    table: dict[str, Any] = {"cell": cells, "row": cells // shape[1], "column": cells % shape[1]}
    table["status"] = np.array([each.status for each in outcomes.values()])
    results, notes, unknown = {}, _reasons(outcomes), Estimate(math.nan, math.nan, math.nan)
    for name in names:
        each = [outcome.results.get(name, unknown) for outcome in outcomes.values()]
        value, low, high = np.array([(e.value, e.low, e.high) for e in each]).T
        table |= {name: value, f"{name}_low": low, f"{name}_high": high}
        if not (known := np.isfinite(value)).any():
            continue
        if not known.all():
            notes.append(f"{name} leaves out {show_cells(cells[~known].tolist())}.")
        # The cells may share their errors, so the mean is no surer than one of them.
        middle, least, most = (float(column[known].mean()) for column in (value, low, high))
        results[name] = Estimate(middle, least, most, each[int(known.argmax())].unit)
        if mismatch := _mismatch(value[known], (high - low)[known] / 2):
            results[f"{name}_mismatch"] = mismatch
    verdicts = [each.status for each in outcomes.values()] or ["inconclusive"]
    status = min(verdicts, key=("fail", "inconclusive", "pass").index)
    assumed = list(dict.fromkeys(text for each in outcomes.values() for text in each.assumed))
    tables = _stacked(outcomes) | {"cells": table}
    return Outcome(status, results, " ".join(notes), tables, assumed=assumed)


def _mismatch(values: Floats, half_widths: Floats) -> Estimate | None:
    if len(values) < _FEWEST_FOR_MISMATCH or not (values * values[0] > 0).all():
        return None
    # How much of the cells' own doubt is noise, which adds to their spread, is not known.
    noise = float(np.sqrt(np.mean(half_widths**2))) / Z95
    least, most = (variation(np.abs(values), each) for each in (noise, 0.0))
    low, high = least.low, most.high
    if len(values) >= _FEWEST_FOR_SHAPE and most.value:  # A result need not be log-normal.
        factor = variation_factor(np.abs(values))
        low, high = min(low, least.value / factor), max(high, most.value * factor)
    return Estimate(most.value, low, high) if high < _WIDEST_MISMATCH else None


def _reasons(outcomes: Mapping[int, Outcome]) -> list[str]:
    """Every cell that did not pass is named, and the first few reasons are given."""
    said, verdicts = defaultdict(list), defaultdict(list)
    for cell, outcome in sorted(outcomes.items(), key=lambda each: each[1].status):
        said[outcome.message].append(cell)
        verdicts[outcome.status].append(cell)
    notes = [f"{show_cells(cells)}: {message}" for message, cells in said.items() if message]
    if len(notes) <= _MOST_REASONS:
        return notes
    counts = (f"{s.capitalize()}: {show_cells(c)}." for s, c in verdicts.items() if s != "pass")
    return [*notes[:_MOST_REASONS], *counts]


def _stacked(outcomes: Mapping[int, Outcome]) -> dict[str, Any]:
    """The cells' own tables, one under the other."""
    import pandas as pd

    parts = defaultdict(list)
    for cell, outcome in outcomes.items():
        for name, columns in outcome.tables.items():
            parts[name].append(pd.DataFrame({"cell": cell, **columns}))
    return {
        name: {str(key): column.to_numpy() for key, column in pd.concat(frames).items()}
        for name, frames in parts.items()
    }
