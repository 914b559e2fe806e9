"""One cell's part of a step, which a procedure takes for a step of its own."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from synbench.records.manifest import StepRecord
from synbench.records.step import StepData, StepLog

_FACTS = "of cell {}"


class CellData(StepData):
    def __init__(self, whole: StepData, cell: int, raw: Callable[[str], dict[str, Any]]) -> None:
        vars(self).update(vars(whole))
        points = whole.points
        own = points[points["cell"] == cell].drop(columns="cell").reset_index(drop=True)
        vars(self)["points"] = own
        self.units = {name: unit for name, unit in whole.units.items() if name != "cell"}
        self.facts = {**whole.facts, **whole.facts.get(_FACTS.format(cell), {}), "cell": cell}
        self._raw, self._prefix = raw, "" if whole.facts.get("together") else _prefix(cell)

    def raw(self, name: str) -> dict[str, NDArray[Any]]:
        return dict(self._raw(self._prefix + name))


def data_by_cell(whole: StepData, cells: tuple[int, ...]) -> dict[int, StepData]:
    """Of those that have been begun. A recording that they share is read once."""
    raw = cache(whole.raw) if whole.facts.get("together") else whole.raw
    begun = set(whole.points["cell"])
    return {
        cell: CellData(whole, cell, raw)
        for cell in cells
        if cell in begun or _FACTS.format(cell) in whole.facts
    }


class CellLog(StepLog):
    def __init__(
        self, whole: StepLog, cell: int, count: int, progress: Callable[[float], None]
    ) -> None:
        self._whole, self.cell, self._own = whole, cell, count
        self.inputs, self.progress = whole.inputs, progress

    @property
    def count(self) -> int:
        return self._own

    def stored(self) -> StepData:
        whole = self._whole.stored()
        return CellData(whole, self.cell, whole.raw)

    def add(self, **point: object) -> None:
        self._whole.add(cell=self.cell, **point)
        self._own += 1

    def save(self, name: str, **arrays: ArrayLike) -> None:
        self._whole.save(_prefix(self.cell) + name, **arrays)

    def remember(self, **facts: object) -> None:
        key = _FACTS.format(self.cell)
        self._whole.remember(**{key: self._whole.stored().facts.get(key, {}) | facts})

    def keep(self, levels: Mapping[str, float], *, for_die: bool = True) -> None:
        self._whole.keep(levels, for_die=for_die)

    def random(self) -> np.random.Generator:
        return self._whole.random()

    def inner(self, record: StepRecord) -> StepLog:
        return self._whole.inner(record)


def cell_of(log: StepLog) -> int:
    """A step that was given no cells measures the first."""
    return log.cell if isinstance(log, CellLog) else 0


def _prefix(cell: int) -> str:
    return f"cell-{cell}-"
