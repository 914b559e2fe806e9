"""`points.csv`: one header row, SI units, a row appended as each point is measured."""

import io
import os
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.core.readings import Reading
from synbench.records.files import (
    inert,
    newest,
    replace_file,
    rescue,
    stand_in,
    sync_folder,
    warn_held,
)

if TYPE_CHECKING:
    import pandas as pd

_SYNC_EVERY = 0.5


class PointsWriter:
    """A point is with the operating system when `add` returns, and on the disk within a second.

    It goes on after the whole rows of a file that is there already.
    """

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._path = path
        self._columns = list(columns)
        self._names = set(columns)
        self._header = f"{','.join(map(_cell, columns))}\n".encode()
        self.count = count_points(path)
        self._size = len(_whole_rows(path)) if newest(path).exists() else 0
        self._sync_failure: OSError | None = None
        try:
            self._file = newest(path).open("a+b", buffering=0)
            self._file.truncate(self._size)
        except PermissionError:
            self._step_aside()
        if not self._size:
            self._append(self._header)
        self._closing = threading.Event()
        self._syncer = threading.Thread(target=self._keep_synced, daemon=True)
        self._syncer.start()

    def add(self, point: Mapping[str, object]) -> None:
        if point.keys() != self._names:
            raise TypeError(f"a point has the columns {self._columns}, not {list(point)}")
        self._append(f"{','.join([_cell(point[column]) for column in self._columns])}\n".encode())
        self.count += 1

    def close(self) -> None:
        self._closing.set()
        self._syncer.join()
        with self._file:
            os.fsync(self._file.fileno())
            if not os.fstat(self._file.fileno()).st_nlink:  # An editor has saved over it.
                self._file.seek(0)
                replace_file(self._path, self._file.read())
        with suppress(FileNotFoundError, PermissionError):
            stand_in(self._path).replace(self._path)

    def _append(self, row: bytes) -> None:
        try:
            try:
                written = self._file.write(row)
            except PermissionError:
                held = self._file
                self._step_aside()
                held.close()
                written = 0
            while written < len(row):  # A disk that fills up takes part of a row, and then fails.
                written += self._file.write(row[written:])
            if self._sync_failure:
                raise self._sync_failure
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self._size)
            lost = self._header + row if self._size else row
            raise rescue(self._path, lost, self._path.parents[1], error) from None
        self._size += written

    def _step_aside(self) -> None:
        """A spreadsheet holds the file, so go on in a copy. `close` puts it back if it can."""
        warn_held(self._path)
        draft = self._path.with_name(f".{self._path.name}.tmp")
        draft.write_bytes(_whole_rows(self._path))
        self._file = draft.replace(stand_in(self._path)).open("a+b", buffering=0)

    def _keep_synced(self) -> None:
        synced = 0
        while not self._closing.wait(_SYNC_EVERY):
            if not synced:
                sync_folder(self._path.parent)
            if synced != (size := self._size):
                file = self._file
                try:
                    os.fsync(file.fileno())
                    synced = size
                except (OSError, ValueError) as error:
                    if isinstance(error, OSError) and not file.closed:
                        self._sync_failure = error


def count_points(path: Path) -> int:
    return max(_whole_rows(path).count(b"\n") - 1, 0) if newest(path).exists() else 0


def read_points(path: Path, columns: Sequence[str]) -> "pd.DataFrame":
    import pandas as pd

    # Before 3.1, pandas may miss the last bit unless asked. From then on, asking is deprecated.
    is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exactly: dict[str, Any] = {"float_precision": "round_trip"} if is_old else {}
    try:
        points: pd.DataFrame = pd.read_csv(io.BytesIO(_whole_rows(path)), **exactly)
    except (OSError, ValueError) as error:
        raise Refused(f"{path} cannot be read: {error}. Restore it from a backup.") from None
    if list(points.columns) != [inert(column) for column in columns]:
        raise Refused(
            f"{path} no longer has the columns {', '.join(columns)}. "
            "If a spreadsheet saved over it, restore it from a backup."
        )
    return points


def _whole_rows(path: Path) -> bytes:
    """A row with no line end was cut short by a crash, and its last number cannot be trusted."""
    raw = newest(path).read_bytes()
    return raw[: raw.rfind(b"\n") + 1]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return str(value) if value == value else ""
    if isinstance(value, Reading | Estimate):
        raise TypeError(f"a point holds numbers and text. Add the .value of {value!r}")
    if isinstance(value, str):
        text = inert(" ".join(value.splitlines()))
        return '"{}"'.format(text.replace('"', '""')) if "," in text or '"' in text else text
    return "" if value is None or value != value else str(value)
