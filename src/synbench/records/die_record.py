"""A die's record: its runs, its calibration, and the tunneling and injection that it has had."""

import warnings
import zlib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from synbench.core.errors import Refused
from synbench.core.home import home
from synbench.records.files import file_name, newest, replace_file, stand_in
from synbench.records.manifest import RunRecord, StepRecord

FORMAT = 1


class Calibration(BaseModel):
    """The levels that one step found."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False)

    levels: dict[str, float]
    run: str
    found: str
    """When that run started."""
    status: str
    settings: dict[str, Any] = {}

    @classmethod
    def of(cls, step: StepRecord, run: RunRecord, folder: Path) -> "Calibration":
        return cls(
            levels=step.kept,
            run=str(folder),
            found=run.started,
            status=step.status,
            settings=step.settings,
        )


class DieRecord(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)

    format: int = FORMAT
    chip: str
    die: str
    simulated: bool
    """A served die has a record of its own, so that trying things costs the real one nothing."""
    runs: list[str] = []
    doses: dict[str, float] = {}
    """In seconds, as are the budgets that its last run had."""
    budgets: dict[str, float] = {}
    open_doses: dict[str, float] = {}
    """Of each dose that may be running, the POSIX time up to which it is booked."""
    calibrations: list[Calibration] = []
    """The oldest first. One is dropped once later ones have replaced all its levels."""

    @classmethod
    def of(cls, chip: str, die: str, simulated: bool) -> "DieRecord":
        """The stored one, or a new one."""
        new = cls(chip=chip, die=die, simulated=simulated)
        return _read(new._path) if newest(new._path).exists() else new

    def add_calibration(self, new: Calibration) -> None:
        later, kept = set(new.levels), [new]
        for each in reversed(self.calibrations):
            kept += [each] if each.levels.keys() - later else []
            later |= each.levels.keys()
        self.calibrations = kept[::-1]

    def save(self) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(self._path, self.model_dump_json(indent=1).encode())

    @property
    def _path(self) -> Path:
        # The checksum keeps apart ids that make the same file name. Case does not count.
        die = self.die.casefold()
        name = f"{file_name(self.chip)}.{file_name(die)}.{zlib.crc32(die.encode()):08x}"
        return home() / "dies" / f"{name}{'.simulated' if self.simulated else ''}.json"


def die_records() -> list[DieRecord]:
    """One that cannot be read is left out, with a warning."""
    paths = sorted((home() / "dies").glob("*.json"))
    copies = set(map(stand_in, paths))
    records = []
    for path in (path for path in paths if path not in copies):
        try:
            records.append(_read(path))
        except Refused as error:
            warnings.warn(str(error), stacklevel=1)
    return records


def _read(path: Path) -> DieRecord:
    try:
        record = DieRecord.model_validate_json(newest(path).read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeError, ValidationError):
        raise Refused(
            f"the die's record {path} cannot be read. Restore it, or delete it to count from zero."
        ) from None
    if record.format != FORMAT:
        raise Refused(f"the die's record {path} has format {record.format}. Upgrade synbench.")
    return record
