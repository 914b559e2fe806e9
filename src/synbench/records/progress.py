"""`.progress.json`: how a run is getting on. It is there only while the run goes, or if it died.

A reader learns from it whether the run is alive, and so never has to touch the folder's lock.
"""

import socket
from contextlib import suppress
from pathlib import Path

import psutil
from pydantic import BaseModel

_NAME = ".progress.json"
_LARGEST = 2**20


class Progress(BaseModel):
    written: float
    """Seconds since 1970, by the clock of the run's computer."""
    host: str
    pid: int
    levels: dict[str, tuple[float, str]] = {}
    """What each pin is set to, with its unit."""
    step_share: float = 0.0
    share: float = 0.0
    left: float | None = None
    """Seconds."""
    left_is_all: bool = True
    """False if steps remain whose length is not known."""

    def process_is_gone(self) -> bool:
        """Only the run's own computer can know."""
        if self.host != socket.gethostname():
            return False
        try:
            return psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE
        except (psutil.Error, ValueError, OverflowError) as error:
            return isinstance(error, psutil.NoSuchProcess)


def write_progress(folder: Path, progress: Progress) -> None:
    """The next one follows within a second, so it is not synced, and a failure is no loss."""
    with suppress(OSError):
        draft = folder / f"{_NAME}.tmp"
        draft.write_bytes(progress.model_dump_json().encode())
        draft.replace(folder / _NAME)


def read_progress(folder: Path) -> Progress | None:
    try:
        with (folder / _NAME).open("rb") as file:
            return Progress.model_validate_json(file.read(_LARGEST))
    except (OSError, ValueError):
        return None


def remove_progress(folder: Path) -> None:
    for name in (_NAME, f"{_NAME}.tmp"):
        with suppress(OSError):
            (folder / name).unlink()
