"""Writing files so that a crash leaves the old content or the new, and text stays text."""

import os
import re
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from synbench.core.clock import RealClock
from synbench.core.errors import SynbenchError
from synbench.core.home import home

_PATIENCE, _PAUSE = 0.5, 0.01
"""Seconds. On Windows a virus scanner, a sync client or any reader holds a file for a moment."""
_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
"""Windows takes a file of such a name for a device, whatever its suffix."""


class NotStored(SynbenchError):
    """The run folder takes no more. The message says where the content went instead."""


def replace_file(path: Path, content: bytes) -> None:
    """While a program holds `path` open, as on Windows, `stand_in(path)` gets the content."""
    draft, copy = path.with_name(f".{path.name}.tmp"), stand_in(path)
    try:
        _write(draft, content)
        try:
            _when_free(lambda: draft.replace(path), 0.0 if copy.exists() else _PATIENCE)
        except PermissionError:
            if not path.is_file():
                raise
            warn_held(path)
            _when_free(lambda: draft.replace(copy), _PATIENCE)
        else:
            _when_free(lambda: copy.unlink(missing_ok=True), _PATIENCE)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise
    sync_folder(path.parent)


def stand_in(path: Path) -> Path:
    return path.with_name(f"{path.stem}.new{path.suffix}")


def newest(path: Path) -> Path:
    """The file to read for what was last written to `path`."""
    return stand_in(path) if stand_in(path).exists() else path


def warn_held(path: Path) -> None:
    if not stand_in(path).exists():
        warnings.warn(
            f"{path} is held by another program, so {stand_in(path).name} takes its place.",
            stacklevel=1,
        )


def store(path: Path, content: bytes, run_folder: Path) -> None:
    """`replace_file`, for what cannot be measured or worked out again."""
    try:
        replace_file(path, content)
    except OSError as error:
        raise rescue(path, content, run_folder, error) from None


def rescue(path: Path, content: bytes, run_folder: Path, cause: OSError) -> NotStored:
    """Put what `path` did not take on some other disk, and give the error that says where."""
    name = "-".join(path.relative_to(run_folder.parent).parts)
    where = f"It could not be saved elsewhere{_quoted(content)}"
    for place in (home, tempfile.gettempdir):
        with suppress(OSError, RuntimeError):
            copy = _write_new(Path(place()), name, content)
            where = f"What it lacks is in {copy}"
            break
    return NotStored(
        f"{path} could not be written: {cause.strerror or cause}. {where}. "
        f"Make room, then go on with: synbench resume {run_folder}"
    )


def sync_folder(folder: Path) -> None:
    """Make a new name in it last through a power cut. Windows has no such call."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def file_name(text: str) -> str:
    """Any text as one harmless part of a file name."""
    name = re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-")[:40] or "unnamed"
    return f"{name}-" if _DEVICE.fullmatch(name) else name


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _when_free(change: Callable[[], object], patience: float) -> None:
    clock = RealClock()
    while clock.now() < patience:
        with suppress(PermissionError):
            change()
            return
        clock.sleep(_PAUSE)
    change()


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _write_new(place: Path, name: str, content: bytes) -> Path:
    place.mkdir(parents=True, exist_ok=True)
    path = Path(tempfile.mkdtemp(prefix="synbench-rescued-", dir=place)) / name
    try:
        _write(path, content)
    except OSError:
        path.unlink(missing_ok=True)
        path.parent.rmdir()
        raise
    return path


def _quoted(content: bytes) -> str:
    return f": {content.decode(errors='replace')!r}" if len(content) < 500 else ""
