"""The points of a file that grows, with each row parsed once."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from synbench.core.errors import Refused
from synbench.records.files import newest

if TYPE_CHECKING:
    import pandas as pd

_OVERLAP = 256
"""Bytes that are read twice, to notice a step that was started over."""


class GrowingPoints:
    """For drawing only: unlike `read_points`, it does not vouch for the file."""

    _table: "pd.DataFrame"
    _size: int
    _tail: bytes

    def __init__(self, path: Path, columns: list[str]) -> None:
        self._path, self._columns = path, columns
        self._forget()

    def read(self) -> "pd.DataFrame":
        """The file is open only for a moment, since on Windows that holds up its writer."""
        import pandas as pd

        try:
            with newest(self._path).open("rb") as file:
                file.seek(self._size - len(self._tail))
                if file.read(len(self._tail)) != self._tail:
                    self._forget()
                    file.seek(0)
                added = file.read()
        except FileNotFoundError:
            self._forget()
            return self._table
        if not (added := added[: added.rfind(b"\n") + 1]):
            return self._table
        try:
            rows = pd.read_csv(
                io.BytesIO(added),
                names=self._columns,
                usecols=range(len(self._columns)),
                header=None if self._size else 0,
                low_memory=False,
                skip_blank_lines=False,
            )
        except ValueError as error:
            raise Refused(f"{self._path} cannot be read: {error}") from None
        self._table = (
            pd.concat([self._table, rows], ignore_index=True) if len(self._table) else rows
        )
        self._size += len(added)
        self._tail = (self._tail + added[-_OVERLAP:])[-_OVERLAP:]
        return self._table

    def _forget(self) -> None:
        import pandas as pd

        self._table = pd.DataFrame(columns=self._columns, dtype=float)
        self._size, self._tail = 0, b""
