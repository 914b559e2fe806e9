"""`checksums.txt`: the SHA-256 of a step's raw files, a line for each, as `sha256sum` has it."""

import hashlib
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

NAME = "checksums.txt"


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def note_checksum(folder: Path, path: Path, content: bytes) -> None:
    """Before the file is written, so that a kill leaves none without its line."""
    with suppress(OSError), (folder / NAME).open("ab") as file:  # Storing then fails, and says so.
        file.write(f"{sha256(content)}  {path.relative_to(folder).as_posix()}\n".encode())


def read_checksums(folder: Path) -> dict[Path, set[str]]:
    """A file that was saved again has several. A folder of the first release has none."""
    found: dict[Path, set[str]] = defaultdict(set)
    with suppress(FileNotFoundError):
        for line in (folder / NAME).read_text("ascii", "replace").splitlines():
            digest, _, name = line.partition("  ")
            found[folder / name].add(digest[-64:])  # A kill may have left part of a line before it.
    return dict(found)
