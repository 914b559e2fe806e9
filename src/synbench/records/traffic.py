"""`traffic.log`: every command and reply, with its bench time."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from synbench.core.clock import Clock
from synbench.records.abridging import Abridger

_LISTED_IN_FULL = 2**20
"""Bytes. Beyond them, the log is abridged."""


class TrafficLog:
    """Keeps its lines until it has a file, since a run that is refused leaves no folder.

    It never raises: the shutdown is logged too, and a full disk must not stand in its way.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._early: list[tuple[float, str]] | None = []
        self._file: BinaryIO | None = None
        self._polls: dict[int, list[tuple[float, str]]] = {}
        """The lines of the polls that are under way, by thread."""
        self._listed: set[tuple[str, ...]] = set()
        self._unlisted = 0
        self._abridger, self._size = Abridger(), 0
        self.faults: list[str] = []
        self.start = 0.0
        """The run's bench time when the clock was at zero."""

    def __call__(self, instrument: str, direction: str, text: str) -> None:
        shown = text if text.isprintable() else text.encode("unicode_escape").decode()
        now = self._clock.now()
        if direction == "!":
            self.faults.append(f"at {self.start + now:.1f} s, {instrument}: {shown}")
        entry = now, f"{instrument} {direction} {shown}"
        if self._polls and (poll := self._polls.get(threading.get_ident())) is not None:
            poll.append(entry)
        else:
            self._add([entry])

    @contextmanager
    def polling(self) -> Iterator[None]:
        """A poll that meets no fault, and asks what a listed one asked, is only counted."""
        entries = self._polls[threading.get_ident()] = []
        faults, is_new = len(self.faults), True
        try:
            yield
            asked = tuple(line for _, line in entries if " < " not in line)
            is_new = asked not in self._listed or len(self.faults) != faults
            self._listed.add(asked)
        finally:
            del self._polls[threading.get_ident()]
            if entries and is_new:
                self._add(entries)
            elif entries:
                self._unlisted += 1

    def unwritten(self) -> str:
        """The log so far, for as long as it has no file."""
        return self._text(self._early or [])

    def write_to(self, path: Path) -> None:
        early, self._early = self._early or [], None
        try:
            self._file = path.open("ab", buffering=0)
        except OSError as error:
            self._give_up(error)
        self._write(early)

    @contextmanager
    def muted(self) -> Iterator[None]:
        kept, self._early, self.faults = (self._early, self.faults), [], []
        try:
            yield
        finally:
            self._early, self.faults = kept

    def close(self) -> None:
        self._put(self._abridger.rest(self._clock.now()))
        file, self._file = self._file, None
        if file:
            with suppress(OSError):
                file.close()

    def _add(self, entries: list[tuple[float, str]]) -> None:
        count, self._unlisted = self._unlisted, 0
        if count:
            entries = [(entries[0][0], f"bench = unchanged polls: {count}"), *entries]
        if self._early is None:
            self._write(entries)
        else:
            self._early += entries

    def _write(self, entries: list[tuple[float, str]]) -> None:
        self._put(self._abridger.abridge(entries) if self._size > _LISTED_IN_FULL else entries)

    def _put(self, entries: list[tuple[float, str]]) -> None:
        if self._file and entries:
            try:
                self._size += self._file.write(self._text(entries).encode())
            except OSError as error:
                self._give_up(error)

    def _text(self, entries: list[tuple[float, str]]) -> str:
        return "".join([f"{self.start + time:12.6f} {line}\n" for time, line in entries])

    def _give_up(self, error: OSError) -> None:
        self.close()
        self.faults.append(f"traffic.log could not be written to its end: {error.strerror}")
