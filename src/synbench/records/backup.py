"""A second copy of a step's points, in a form that no spreadsheet saves over.

It is a gzip file that grows by a member at a time. Each member has its own checksum, so the copy
can be verified while it grows, and after a kill.
"""

import gzip
import hashlib
import os
import threading
import zlib
from collections import deque
from contextlib import suppress
from pathlib import Path

NAME = "points.backup.gz"
_GZIP, _CHUNK = 31, 4096


class BackupWriter:
    """It never raises: a backup that stops early still vouches for the rows that it has."""

    def __init__(self, folder: Path, rows: bytes) -> None:
        """`rows` are those that the step has already."""
        self._path, self._lock = folder / NAME, threading.Lock()
        self._hash, self._is_whole = hashlib.sha256(), True
        self.waiting = deque([rows])
        """Rows for the next `flush`."""
        draft = self._path.with_name(f".{NAME}.tmp")
        self._append(draft, "wb")
        try:
            draft.replace(self._path)
        except OSError:
            self._is_whole = False

    @property
    def sha256(self) -> str:
        """Of all rows that were flushed."""
        return self._hash.hexdigest()

    def flush(self) -> None:
        self._append(self._path, "ab")

    def sync(self) -> None:
        with suppress(OSError), self._path.open("ab") as file:
            os.fsync(file.fileno())

    def _append(self, path: Path, mode: str) -> None:
        with self._lock:
            if not self.waiting:
                return
            rows = b"".join([self.waiting.popleft() for _ in range(len(self.waiting))])
            self._hash.update(rows)
            try:
                if self._is_whole:
                    with path.open(mode) as file:
                        file.write(gzip.compress(rows, compresslevel=1, mtime=0))
            except OSError:
                self._is_whole = False


def backed_up(folder: Path) -> bytes:
    """The rows up to the first member that is cut short or damaged. Empty if there is no backup."""
    members, start = [], 0
    with suppress(OSError, zlib.error):
        packed = (folder / NAME).read_bytes()
        while start < len(packed):
            member, parts = zlib.decompressobj(_GZIP), []
            while not member.eof and (chunk := packed[start : start + _CHUNK]):
                parts.append(member.decompress(chunk))
                start += len(chunk) - len(member.unused_data)
            members += parts if member.eof else []
    return b"".join(members)
