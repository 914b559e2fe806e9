"""Procedures that can take many cells at once, where others take them in turn."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

from synbench.bench.bench import Bench
from synbench.chips.chip import Chip
from synbench.procedures.procedure import Procedure
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

Cells = Sequence[int | None]
"""None stands for a step that was given no cells."""


class Together(Procedure):
    """Each of its points names its `cell`. What it saves and remembers is there for every cell."""

    draws_cells: ClassVar[bool] = False

    @abstractmethod
    def acquire_cells(self, bench: Bench, log: StepLog, cells: Cells) -> None: ...

    def acquire(self, bench: Bench, log: StepLog) -> None:
        self.acquire_cells(bench, log, [None])

    def takes_together(self, bench: Bench) -> bool:
        """Whether it can on this bench."""
        return True

    def needs_cells(self, chip: Chip) -> bool:
        """Then it takes all of them, unless it is given some."""
        return False

    def is_one_whole(self, data: StepData) -> bool:
        """Whether `analyze` and `plot` take all of the step's points, and not one cell's."""
        return False

    def draw_cells(self, figure: "SubFigure", cells: Mapping[int, StepData]) -> None:
        """If it `draws_cells`: all in one picture, which goes above the maps."""


def named(cell: int | None) -> Mapping[str, int]:
    """The column that a point of this cell has."""
    return {} if cell is None else {"cell": cell}
