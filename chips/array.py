"""A chip that is an array of cells, and how one of them is selected."""

from dataclasses import dataclass

from synbench.core.errors import Refused


@dataclass(frozen=True)
class Array:
    """Cells are numbered from 0, row by row."""

    rows: int
    columns: int
    select: tuple[str, ...] = ()
    """What takes the cell's number: one register field, or logic pins with the lowest bit first."""
    row: tuple[str, ...] = ()
    column: tuple[str, ...] = ()
    """In place of `select`, what takes its row and its column."""
    enable: str | None = None
    """A logic pin or a field that is at 1 while a cell is selected."""

    @property
    def size(self) -> int:
        return self.rows * self.columns

    def check(self, cell: int) -> None:
        if cell not in range(self.size):
            raise Refused(f"there is no cell {cell}. Choose from 0 to {self.size - 1}.")

    def addresses(self, cell: int) -> list[tuple[tuple[str, ...], int]]:
        """Each group of lines, with the number that it carries for this cell."""
        self.check(cell)
        row, column = divmod(int(cell), self.columns)
        groups = [(self.select, int(cell)), (self.row, row), (self.column, column)]
        return [group for group in groups if group[0]]
