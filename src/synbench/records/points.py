"""`points.csv`: one header row, SI units, a row appended as each point is measured."""

import itertools
import os
import re
import threading
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from synbench.core.errors import Refused
from synbench.records.backup import BackupWriter, backed_up
from synbench.records.cells import cell, header_of, parse_rows
from synbench.records.checksums import sha256
from synbench.records.files import (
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
_SPREADSHEET = re.compile(rb"\A\xef\xbb\xbf|\r\n|[,\n]-?[\d.]+E[+-]\d+[,\n]")
"""A byte order mark, a Windows line end or a capital exponent. We write none of them."""


class PointsWriter:
    """A point is with the operating system when `add` returns, and on the disk within a second.

    It goes on after the whole rows of a file that is there already.
    """

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._path = path
        self._columns = list(columns)
        self._names = set(columns)
        self._header = header_of(columns)
        rows = _whole_rows(path)
        self.count, self._size = _count(rows), len(rows)
        self._sync_failure: OSError | None = None
        try:
            self._file = newest(path).open("a+b", buffering=0)
            self._file.truncate(self._size)
        except PermissionError:
            self._step_aside()
        if not self._size:
            self._append(self._header)
        self._backup = BackupWriter(path.parent, rows or self._header)
        self._is_idle = True
        self._closing = threading.Event()
        self._syncer = threading.Thread(target=self._keep_synced, daemon=True)
        self._syncer.start()

    def add(self, point: Mapping[str, object]) -> None:
        if point.keys() != self._names:
            raise TypeError(f"a point has the columns {self._columns}, not {list(point)}")
        # Most readers pass over a blank line, so a lone gap is written as empty text.
        line = ",".join([cell(point[column]) for column in self._columns]) or '""'
        self._append(row := f"{line}\n".encode())
        self._backup.waiting.append(row)
        self.count += 1
        if self._is_idle:  # Points in quick succession are backed up together, by the thread.
            self._is_idle = False
            self._backup.flush()

    @property
    def sha256(self) -> str:
        """Of the rows that were written, once it is closed."""
        return self._backup.sha256

    def close(self) -> None:
        self._closing.set()
        self._syncer.join()
        self._backup.flush()
        self._backup.sync()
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
            self._is_idle = not self._backup.waiting
            self._backup.flush()
            if synced != (size := self._size):
                self._backup.sync()
                file = self._file
                try:
                    os.fsync(file.fileno())
                    synced = size
                except (OSError, ValueError) as error:
                    if isinstance(error, OSError) and not file.closed:
                        self._sync_failure = error


def count_points(path: Path) -> int:
    return _count(_measured_rows(path, None)[0])


def read_points(path: Path, columns: Sequence[str], checksum: str | None = None) -> "pd.DataFrame":
    """As they were measured, also if the file has been changed since. It may still be growing."""
    try:
        rows, is_changed = _measured_rows(path, checksum)
        points = parse_rows(rows, columns)
    except Refused:
        raise
    except (OSError, ValueError) as error:
        raise Refused(f"{path} cannot be read: {error}. Restore it from a backup.") from None
    if points is None:
        raise Refused(
            f"{path} no longer has the columns {', '.join(columns)}. "
            "If a spreadsheet saved over it, restore it from a backup."
        )
    if is_changed:
        warnings.warn(
            f"{path} was changed after it was measured, so its backup is read instead. "
            "synbench analyze restores it.",
            stacklevel=1,
        )
    return points


def restore_points(path: Path, checksum: str | None) -> str:
    """Put the measured rows back, if the file has others. Gives a line for the record, if so."""
    rows, is_changed = _measured_rows(path, checksum)
    if not is_changed:
        return ""
    note = f"{path.parent.name}/{path.name} had been changed, and was restored from its backup"
    if newest(path).exists():
        names = (path.with_name(f"points.changed-{number}.csv") for number in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        replace_file(aside, newest(path).read_bytes())
        note += f"; the changed file is {aside.name}"
    replace_file(path, rows)
    return note


def seal_points(path: Path) -> str:
    """Back up a file that was written in one go, and give its checksum."""
    return BackupWriter(path.parent, _whole_rows(path)).sha256


def looks_resaved(path: Path) -> bool:
    """For a file that has neither a checksum nor a backup."""
    return bool(_SPREADSHEET.search(_measured_rows(path, None)[0]))


def _measured_rows(path: Path, checksum: str | None) -> tuple[bytes, bool]:
    """The rows, and whether the file holds something else."""
    if checksum is None:
        # The backup first: while they grow, it is the one that lags.
        kept, rows = backed_up(path.parent), _whole_rows(path)
        return (rows, False) if rows.startswith(kept) else (kept, True)
    if sha256(rows := _whole_rows(path)) == checksum:
        return rows, False
    if sha256(kept := backed_up(path.parent)) == checksum:
        return kept, True
    raise Refused(
        f"{path} is not as it was measured, and its backup is missing or damaged. "
        "Restore it from a copy of the run, and edit only copies."
    )


def _whole_rows(path: Path) -> bytes:
    """A row with no line end was cut short by a crash, and its last number cannot be trusted."""
    for candidate in (stand_in(path), path):
        with suppress(FileNotFoundError):
            raw = candidate.read_bytes()
            return raw[: raw.rfind(b"\n") + 1]
    return b""


def _count(rows: bytes) -> int:
    return max(rows.count(b"\n") - 1, 0)
