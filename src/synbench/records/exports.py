"""Files that go to other programs."""

from pathlib import Path
from typing import TYPE_CHECKING

from synbench.core.errors import Refused
from synbench.records.files import inert, replace_file

if TYPE_CHECKING:
    import pandas as pd


def write_csv(table: "pd.DataFrame", path: str | Path) -> None:
    """One header row and SI units. No text in it is a formula to a spreadsheet."""
    safe = table.rename(columns=lambda name: inert(str(name)))
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(lambda cell: inert(cell) if isinstance(cell, str) else cell)
    write_export(Path(path), safe.to_csv(index=False, lineterminator="\n").encode())


def write_export(path: Path, content: bytes) -> None:
    """To a path that a user chose."""
    try:
        if path.is_dir():
            raise Refused(f"{path} is a folder. Name a file.")
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, content)
    except OSError as error:
        raise Refused(f"{path} cannot be written: {error.strerror}. Choose another.") from None
