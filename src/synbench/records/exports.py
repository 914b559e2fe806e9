"""Files that go to other programs."""

from pathlib import Path
from typing import TYPE_CHECKING

from synbench.core.errors import Refused
from synbench.core.home import home
from synbench.core.inputs import is_input
from synbench.records import backup, checksums
from synbench.records.files import inert, replace_file, stand_in

if TYPE_CHECKING:
    import pandas as pd

_TYPED = (".toml", ".py")
_OF_A_FOLDER = ("run.json", "steps.jsonl", "traffic.log", "lot.json", "dies.jsonl", backup.NAME)


def write_csv(table: "pd.DataFrame", path: str | Path) -> None:
    """One header row and SI units. No text in it is a formula to a spreadsheet."""
    safe = table.rename(columns=lambda name: inert(str(name)))
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(lambda cell: inert(cell) if isinstance(cell, str) else cell)
    write_export(Path(path), safe.to_csv(index=False, lineterminator="\n").encode())


def check_output(path: Path) -> None:
    """Refuse to write over what cannot be made again. Call it before slow work, to refuse early."""
    if path.is_dir():
        raise Refused(f"{path} is a folder. Name a file.")
    for each in (path, stand_in(path)):  # Writing the one removes the other.
        if is_input(each):
            raise Refused(f"{each} is the file that is read, and would be lost. Name another.")
    if path.suffix.lower() in _TYPED and path.exists():
        raise Refused(f"{path} is a file of your own, and would be lost. Name another.")
    if _is_record(path.resolve()):
        raise Refused(f"{path} belongs to a run's or a die's record. Name another file.")


def _is_record(path: Path) -> bool:
    name, step = path.name.lower(), path.parent
    if name in _OF_A_FOLDER or path == home().resolve() / "history.jsonl":
        return True
    if step == home().resolve() / "dies":
        return True
    if step.name == "raw" or step.name.startswith("earlier-"):
        return (step.parent.parent / "run.json").exists()
    is_measured = name.startswith("points.") or name in (checksums.NAME, "step.json")
    return is_measured and (step.parent / "run.json").exists()


def write_export(path: Path, content: bytes) -> None:
    """To a path that a user chose."""
    try:
        check_output(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, content)
    except OSError as error:
        raise Refused(f"{path} cannot be written: {error.strerror}. Choose another.") from None
