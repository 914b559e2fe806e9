"""A file as text, whatever its encoding and line ends, and the choices made for reading it."""

import io
import re
import stat
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

from synbench.core.errors import Refused
from synbench.core.text import encoding_of

LARGEST_FILE = 2 * 2**30
LARGEST_WHOLE = 32 * 2**20
"""For the layouts that must be held as text: a series per row, and tables in several parts."""
_HEAD = 2**20
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


@dataclass(frozen=True)
class Choices:
    """What the user settled; `read_file` describes each."""

    decimal: str | None = None
    series: str | None = None
    date_order: str | None = None
    partial: bool = False
    interval: float | None = None
    sheet: str | None = None
    skip: tuple[int, ...] = ()


@dataclass
class Reading:
    """The reading of one file, text or binary: what was chosen, and what is found on the way."""

    choices: Choices
    notes: list[str] = field(default_factory=list)
    metadata: dict[str, str] = field(default_factory=dict)

    def cut_short(self, evidence: str) -> None:
        """Refuse a file that is not all there, unless the user takes what there is."""
        if not self.choices.partial:
            raise Refused(
                f"the file is truncated: {evidence}. "
                "Copy it again, or read what is there with --partial."
            )
        self.notes.append(f"The file is truncated: {evidence}.")

    def expect_rows(self, found: int, declared: float | None) -> None:
        if declared is not None and found < declared:
            self.cut_short(f"it announces {declared:,.0f} rows and has {found:,}")


@dataclass(kw_only=True)
class Source(Reading):
    open: Callable[[], TextIO]

    def __post_init__(self) -> None:
        with self.open() as stream:
            head = stream.read(_HEAD)
        if not head.strip():
            raise Refused("the file is empty. Export it again.")
        if _CONTROL.search(head):
            raise Refused("the file is binary or damaged, not text. Export it as CSV.")
        self.lines = head.split("\n")
        """The first lines: enough to tell the format and the layout."""
        self.is_long = len(head) == _HEAD
        """Whether the text goes on after `lines`."""
        if self.is_long and len(self.lines) > 1:
            self.lines.pop()

    def whole(self) -> str:
        if not self.is_long:
            return "\n".join(self.lines)
        with self.open() as stream:
            text = stream.read(LARGEST_WHOLE + 1)
        if len(text) > LARGEST_WHOLE:
            raise Refused(f"a file of this layout may have {LARGEST_WHOLE >> 20} MiB. Split it.")
        return text

    def fits_whole(self) -> bool:
        with self.open() as stream:
            return len(stream.read(LARGEST_WHOLE + 1)) <= LARGEST_WHOLE

    def rewritten(self, text: str) -> "Source":
        return Source(self.choices, self.notes, self.metadata, open=lambda: io.StringIO(text))


def first_bytes(path: Path) -> bytes:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):  # A pipe cannot be read twice, and may never end.
        raise Refused("this is not a regular file. Name the exported file itself.")
    if status.st_size > LARGEST_FILE:
        raise Refused(f"the file is larger than {LARGEST_FILE >> 30} GiB. Export a shorter record.")
    with path.open("rb") as stream:
        start = stream.read(2**16)
        while not start[-2:].isascii() and len(start) < _HEAD and (more := stream.read(4)):
            start += more  # So as not to end within a character.
    return start


def open_source(path: Path, start: bytes, choices: Choices) -> Source:
    encoding = encoding_of(start)
    return Source(choices, open=lambda: path.open(encoding=encoding, errors="replace"))
