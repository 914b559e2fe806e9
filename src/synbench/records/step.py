"""One step's folder, as its procedure writes it and as its analysis reads it."""

import io
import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from synbench.core.errors import Refused
from synbench.core.wiring import MAINS
from synbench.records.checksums import note_checksum, read_checksums, sha256
from synbench.records.files import file_name, newest, store
from synbench.records.manifest import StepRecord
from synbench.records.points import PointsWriter, read_points

if TYPE_CHECKING:
    import pandas as pd


class StepData:
    """All that a step stored. An analysis gets this and nothing else."""

    def __init__(self, run_folder: Path, record: StepRecord) -> None:
        self.folder = run_folder / record.folder
        self._record = record
        self._checksums: dict[Path, set[str]] = {}
        self.units = record.columns
        self.facts = record.facts
        """What `log.remember` stored."""
        self.levels = record.levels
        """The level of each pin and other control as the step began."""
        self.mains = (record.mains,) if record.mains else MAINS
        """The frequencies at which to look for hum: 50 and 60 Hz, unless the bench file says."""
        self.temperature = record.temperature.estimate if record.temperature else None
        """Of the die in kelvin, as an `Estimate` over the step. None where the bench logs none."""
        self.inputs = {name: stored.estimate for name, stored in record.inputs.items()}
        """The same as `log.inputs` was while the step measured."""

    @cached_property
    def points(self) -> "pd.DataFrame":
        path = self.folder / "points.csv"
        points = read_points(path, list(self._record.columns), self._record.points_sha256)
        if self._record.count not in (None, len(points)):
            raise Refused(
                f"{path} has {len(points)} rows, and {self._record.count} were measured. "
                "Restore it from a backup, and edit only copies."
            )
        return points

    def column(self, name: str) -> NDArray[np.float64]:
        return self.points[name].to_numpy(float)

    def raw(self, name: str) -> dict[str, NDArray[Any]]:
        """The arrays that `log.save` stored under this name."""
        path = _raw_path(self.folder, name)
        try:
            packed = newest(path).read_bytes()
            if self._is_as_saved(path, sha256(packed)):
                with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
                    return dict(arrays)
        except MemoryError:
            raise
        except Exception:  # Each layer of the format has errors of its own.
            pass
        raise Refused(f"{path} is missing or damaged. Restore it from a backup.")

    def _is_as_saved(self, path: Path, checksum: str) -> bool:
        if checksum not in self._checksums.get(path, ()):  # The step may have saved more since.
            self._checksums = read_checksums(self.folder)
        return path not in self._checksums or checksum in self._checksums[path]


class StepLog:
    """Where a procedure puts what it measures. What a call has stored outlives a kill."""

    def __init__(
        self,
        run_folder: Path,
        record: StepRecord,
        seed: tuple[int, ...],
        save_record: Callable[[], None],
        on_progress: Callable[[float], None],
        on_point: Callable[[Mapping[str, object]], None] = lambda point: None,
    ) -> None:
        self._folder = run_folder / record.folder
        self._folder.mkdir(exist_ok=True)
        self._record = record
        self._seed = seed
        self._inner_count = 0
        self._on_point = on_point
        self._save_record = save_record
        self._points = PointsWriter(self._folder / "points.csv", list(record.columns))
        record.points_sha256 = None
        self.inputs = {name: stored.estimate for name, stored in record.inputs.items()}
        """An `Estimate` for each name in the procedure's `inputs` that an earlier step measured."""
        self.progress = on_progress
        """Takes the share of the work that is done, from 0 to 1."""

    @property
    def count(self) -> int:
        """How many points there are. A step that is continued starts with those it had."""
        return self._points.count

    def stored(self) -> StepData:
        """What is there already, for a step that goes on after an interruption."""
        return StepData(self._folder.parent, self._record)

    def add(self, **point: object) -> None:
        """Store one point, with every column. Save its raw arrays first, so it never lacks them."""
        self._points.add(point)
        self._on_point(point)

    def save(self, name: str, **arrays: ArrayLike) -> None:
        """Store arrays, such as a waveform. The analysis gets them from `data.raw(name)`."""
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for key, values in arrays.items():
                with archive.open(f"{key}.npy", "w") as member:
                    np.save(member, np.asarray(values), allow_pickle=False)
        path = _raw_path(self._folder, name)
        with suppress(OSError):  # Storing then fails too, and rescues the arrays.
            path.parent.mkdir(exist_ok=True)
        note_checksum(self._folder, path, packed.getvalue())
        store(path, packed.getvalue(), self._folder.parent)

    def remember(self, **facts: object) -> None:
        """Plain numbers and text that the analysis will need."""
        # As JSON gives them back, so that a later analysis sees what the first one saw.
        self._record.facts.update(json.loads(json.dumps(facts, default=_plain)))
        self._save_record()

    def keep(self, levels: Mapping[str, float], *, for_die: bool = True) -> None:
        """Have controls stay at these levels for the later steps, where all others go back.

        With `for_die`, they go into the die's record too, and `load-calibration` finds them there.
        """
        self._record.kept.update({name: float(level) for name, level in levels.items()})
        self._record.calibrates |= for_die

    def random(self) -> np.random.Generator:
        """Randomness for the next point's stimulus, from the run's seed."""
        return np.random.default_rng((*self._seed, self.count))

    def inner(self, record: StepRecord) -> "StepLog":
        """The log of a procedure that runs inside this step, in a new folder within its own."""
        stem = record.folder
        while (self._folder / (name := f"{self._inner_count + 1:04}-{stem}")).exists():
            self._inner_count += 1
        record.folder, record.temperature = name, self._record.temperature

        def save() -> None:
            content = record.model_dump_json(indent=1).encode()
            store(self._folder / name / "step.json", content, self._folder.parent)

        seed = (*self._seed, self.count, self._inner_count)
        return StepLog(self._folder, record, seed, save, lambda share: None)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *error: object) -> None:
        self._points.close()
        self._record.points_sha256 = self._points.sha256


def _raw_path(folder: Path, name: str) -> Path:
    """A checksum keeps "-0.5" from overwriting "0.5", and on Windows "Vg" from "vg"."""
    stem = file_name(name)
    if name != stem.lower():
        stem += f".{zlib.crc32(name.encode()):08x}"
    return folder / "raw" / f"{stem}.npz"


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"remember() takes numbers, text and lists, and no {type(value).__name__}")
