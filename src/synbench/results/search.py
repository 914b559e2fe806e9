"""Finding stored runs, and putting many of them into one table."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from synbench.core.errors import Refused, unknown
from synbench.core.schema import text_of
from synbench.records.manifest import Status
from synbench.results.tables import about
from synbench.results.views import RunView, StepView

if TYPE_CHECKING:
    import pandas as pd

Places = str | Path | RunView | Iterable[str | Path | RunView]
"""Runs, their folders, or folders to search for them."""


class Skipped(UserWarning):
    """A damaged run or step was left out."""


def _skip(error: Exception) -> None:
    warnings.warn(str(error), Skipped, stacklevel=2)


def search(
    folders: Places,
    chip: str | None = None,
    die: str | None = None,
    procedure: str | None = None,
    status: str | None = None,
    tags: str | Iterable[str] = (),
) -> list[RunView]:
    if status is not None and (status := status.lower()) not in get_args(Status):
        raise unknown("status", status, get_args(Status))
    typed = ",".join(map(text_of, [tags] if isinstance(tags, str) else tags))
    wanted = list(filter(None, map(str.strip, typed.split(","))))
    found = {run.folder.resolve(): run for run in _runs_in(folders)}
    matching = (
        run
        for run in found.values()
        if _matches(chip, [run.record.chip])
        and _matches(die, [run.record.die])
        and _matches(procedure, [step.name for step in run.steps])
        and status in (None, run.status)
        and all(_matches(tag, run.record.tags) for tag in wanted)
    )
    return sorted(matching, key=start_of)


def points_table(runs: list[RunView], procedure: str) -> "pd.DataFrame":
    import pandas as pd

    steps = steps_of(runs, procedure)
    measured = {name: unit for _, step in steps for name, unit in step.record.columns.items()}
    parts, units = [], dict(measured)
    context: dict[str, object] = {}
    for run, step in steps:
        place = {**about(run), "step": step.folder.name}
        here: dict[str, Any] = {
            f"run_{key}" if key in measured else key: value for key, value in place.items()
        }
        if repeat := step.record.repeat:
            for key, value in repeat.values.items():
                column = f"set_{key}" if key in measured or key in place else key
                here[column], units[column] = value, repeat.units[key]
        parts.append(step.points.assign(**here))
        context |= here
    table = pd.concat(parts, ignore_index=True)
    table = table[[*context, *(name for name in table.columns if name not in context)]]
    table.attrs["units"] = units
    return table


def _runs_in(given: Places) -> Iterator[RunView]:
    for each in [given] if isinstance(given, str | os.PathLike | RunView) else given:
        if isinstance(each, RunView):
            yield each
            continue
        if not Path(each).is_dir():
            raise Refused(f"{each} is not a folder. Name one that has runs in or below it.")
        for folder in run_folders(Path(each), _skip):
            try:
                yield RunView.open(folder)
            except Refused as error:
                _skip(error)


def run_folders(root: Path, on_error: Callable[[OSError], object]) -> Iterator[Path]:
    for folder, below, files in os.walk(root, onerror=on_error):
        below[:] = sorted(name for name in below if not name.startswith("."))
        if "run.json" in files or "traffic.log" in files:
            below.clear()
            yield Path(folder)


def _matches(pattern: str | None, names: list[str]) -> bool:
    if pattern is None:
        return True
    # A bracket is text: a die may be called W3[2].
    wanted = str(pattern).lower().replace("[", "[[]")
    return any(fnmatchcase(name.lower(), wanted) for name in names)


def start_of(run: RunView) -> float:
    try:
        return datetime.fromisoformat(run.record.started).timestamp()
    except (ValueError, OverflowError, OSError):
        return 0.0


def steps_of(runs: list[RunView], procedure: str | None) -> list[tuple[RunView, StepView]]:
    """Those that have points. With no `procedure`, the runs must have only one."""
    steps = [(run, step) for run in runs for step in run.steps]
    names = dict.fromkeys(step.name for _, step in steps)
    if names and not _matches(procedure, list(names)):
        raise unknown("procedure", str(procedure), names, "in these runs")
    steps = [(r, s) for r, s in steps if _matches(procedure, [s.name]) and _has_points(s)]
    if not steps:
        raise Refused("no run with points was found. Check the folders and the filters.")
    if len(names := dict.fromkeys(step.name for _, step in steps)) > 1:
        raise Refused(f"these runs have several procedures. Name one of: {', '.join(names)}.")
    return steps


def _has_points(step: StepView) -> bool:
    try:
        return step.count() > 0
    except Refused as error:
        _skip(error)
        return False
