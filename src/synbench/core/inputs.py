"""The files that a command has read, so that none of its outputs replaces one."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

_read: ContextVar[set[Path]] = ContextVar("inputs")


@contextmanager
def noting_inputs() -> Iterator[None]:
    """For the length of one command."""
    token = _read.set(set())
    try:
        yield
    finally:
        _read.reset(token)


def note_input(path: Path) -> None:
    _read.get(set()).add(path.absolute())


def is_input(path: Path) -> bool:
    """Under whatever name or link."""
    for each in _read.get(set()):
        with suppress(OSError):
            if each.samefile(path):
                return True
    return False
