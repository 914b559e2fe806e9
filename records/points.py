"""`points.csv`: one header row, SI units, a row appended as each point is measured."""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from synbench.core.errors import Refused
from synbench.records.files import inert

if TYPE_CHECKING:
    import pandas as pd


class PointsWriter:
    """Unbuffered, so a point is with the operating system by the time `add` returns."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._columns = list(columns)
        self._file = path.open("xb", buffering=0)
        self._write(",".join(map(_cell, columns)))
        self.count = 0

    def add(self, point: Mapping[str, object]) -> None:
        if len(point) != len(self._columns):
            raise TypeError(f"a point has the columns {self._columns}, not {list(point)}")
        self._write(",".join([_cell(point[column]) for column in self._columns]))
        self.count += 1

    def close(self) -> None:
        with self._file:
            os.fsync(self._file.fileno())

    def _write(self, row: str) -> None:
        self._file.write(f"{row}\n".encode())


def read_points(path: Path, columns: Sequence[str]) -> "pd.DataFrame":
    import pandas as pd

    try:
        raw = path.read_bytes()
        # A row with no line end was cut short by a crash, and its last number cannot be trusted.
        points = pd.read_csv(io.BytesIO(raw[: raw.rfind(b"\n") + 1]), float_precision="round_trip")
    except (OSError, ValueError) as error:
        raise Refused(f"{path} cannot be read: {error}. Restore it from a backup.") from None
    if list(points.columns) != [inert(column) for column in columns]:
        raise Refused(
            f"{path} no longer has the columns {', '.join(columns)}. "
            "If a spreadsheet saved over it, restore it from a backup."
        )
    return points


def _cell(value: object) -> str:
    if isinstance(value, str):
        text = inert(" ".join(value.splitlines()))
        return '"{}"'.format(text.replace('"', '""')) if "," in text or '"' in text else text
    return "" if value is None or value != value else str(value)
