"""Procedures whose settings name a cell, unless their step is given cells."""

from abc import abstractmethod

from synbench.bench.bench import Bench
from synbench.procedures.cells.one_cell import CellLog
from synbench.procedures.procedure import Procedure
from synbench.records.step import StepLog


class NamedCell(Procedure):
    """List it before the procedure that measures."""

    @abstractmethod
    def named_cell(self) -> int:
        """Cell 0 by default."""

    def select(self, bench: Bench) -> None:
        bench.select(self.named_cell())

    def check(self, bench: Bench) -> None:
        self.select(bench)
        super().check(bench)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        if not isinstance(log, CellLog):
            self.select(bench)
        super().acquire(bench, log)  # type: ignore[safe-super]
