"""Finding stored runs, and putting many of them into one table or one plot."""

import os
import warnings
from collections.abc import Iterable, Iterator
from datetime import datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from synbench.api.runs import Run, Step, load_run
from synbench.core.errors import Refused, unknown
from synbench.records.manifest import Status
from synbench.records.run_folder import RUNS
from synbench.results.tables import about, results_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Runs = str | Path | Run | Iterable[str | Path | Run]
"""Runs, their folders, or folders to search for them."""


class Skipped(UserWarning):
    """A damaged run or step was left out."""


def _skip(error: Exception) -> None:
    warnings.warn(str(error), Skipped, stacklevel=2)


def find_runs(
    folders: Runs = RUNS,
    *,
    chip: str | None = None,
    die: str | None = None,
    procedure: str | None = None,
    status: str | None = None,
) -> list[Run]:
    """The runs in or below `folders` that match, oldest first. Runs none of their code.

    `chip`, `die` and `procedure` take `*` and `?`. A damaged run is skipped, with a warning.
    """
    if status is not None and (status := status.lower()) not in get_args(Status):
        raise unknown("status", status, get_args(Status))
    found = {run.folder.resolve(): run for run in _runs_in(folders)}
    matching = (
        run
        for run in found.values()
        if _matches(chip, [run.chip])
        and _matches(die, [run.die])
        and _matches(procedure, [step.procedure for step in run.steps])
        and status in (None, run.status)
    )
    return sorted(matching, key=_start_of)


def load_table(runs: Runs = RUNS, points: str | None = None) -> "pd.DataFrame":
    """Many runs as one table in SI units, with the units in `attrs["units"]`.

    By default it has a row of results per run. With `points`, the name of a procedure, it has
    every point that this procedure measured, beside its die, its run and its step.
    """
    import pandas as pd

    if points is None:
        return results_table(find_runs(runs))
    steps = _steps_of(find_runs(runs), points)
    measured = {name: unit for _, step in steps for name, unit in step._record.columns.items()}
    parts, units = [], dict(measured)
    context: dict[str, object] = {}
    for run, step in steps:
        place = {**about(run), "step": step.folder.name}
        here: dict[str, Any] = {
            f"run_{key}" if key in measured else key: value for key, value in place.items()
        }
        if repeat := step._record.repeat:
            for key, value in repeat.values.items():
                column = f"set_{key}" if key in measured or key in place else key
                here[column], units[column] = value, repeat.units[key]
        parts.append(step.points.assign(**here))
        context |= here
    table = pd.concat(parts, ignore_index=True)
    table = table[[*context, *(name for name in table.columns if name not in context)]]
    table.attrs["units"] = units
    return table


def overlay(
    runs: Runs = RUNS,
    procedure: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    log: str | None = None,
) -> "Figure":
    """One procedure's points from several runs in one plot, with a curve per step.

    `x` and `y` are columns of its points. `log` is `"x"`, `"y"`, `"xy"` or `"none"`; by default
    the data decide.
    """
    from synbench.reports.comparisons import draw_overlay, with_interval

    if log not in (None, "x", "y", "xy", "none"):
        raise unknown("choice of log axes", str(log), ("x", "y", "xy", "none"))
    steps = [step for _, step in _steps_of(find_runs(runs), procedure)]
    numeric = [set(step.points.select_dtypes("number")) for step in steps]
    columns = [name for name in steps[0]._record.columns if all(name in n for n in numeric)]
    for name in (x, y):
        if name is not None and name not in columns:
            raise unknown("numeric column", name, columns, steps[0].procedure)
    if len(columns) < 2:
        raise Refused(f"these {steps[0].procedure} steps share no two numeric columns to plot.")
    x = x or next(name for name in columns if name != y)
    others = [name for name in columns if name != x]
    # The first measured column that is no time, unless another has an interval.
    points, units = steps[0].points, steps[0]._record.columns
    measured = [
        n
        for n in others
        if points[n].dtype.kind == "f" and points[n].notna().any() and units[n] != "s"
    ]
    uncertain = [n for n in measured if np.any(np.ptp(with_interval(points, n), axis=0) > 0)]
    y = y or [*uncertain, *measured, *others][0]
    for name in (x, y):
        if len(found := {step._record.columns.get(name) or "" for step in steps} - {""}) > 1:
            raise Refused(
                f"these runs have {name} in {' and in '.join(sorted(found))}. "
                "Choose runs of one unit."
            )
    return draw_overlay(steps, x, y, log)


def _runs_in(given: Runs) -> Iterator[Run]:
    for each in [given] if isinstance(given, str | os.PathLike | Run) else given:
        if isinstance(each, Run):
            yield each
            continue
        if not Path(each).is_dir():
            raise Refused(f"{each} is not a folder. Name one that has runs in or below it.")
        for folder, below, files in os.walk(each, onerror=_skip):
            below[:] = sorted(name for name in below if not name.startswith("."))
            if "run.json" in files or "traffic.log" in files:
                below.clear()
                try:
                    yield load_run(folder)
                except Refused as error:
                    _skip(error)


def _matches(pattern: str | None, names: list[str]) -> bool:
    if pattern is None:
        return True
    # A bracket is text: a die may be called W3[2].
    wanted = str(pattern).lower().replace("[", "[[]")
    return any(fnmatchcase(name.lower(), wanted) for name in names)


def _start_of(run: Run) -> float:
    try:
        return datetime.fromisoformat(run._stored.record.started).timestamp()
    except (ValueError, OverflowError, OSError):
        return 0.0


def _steps_of(runs: list[Run], procedure: str | None) -> list[tuple[Run, Step]]:
    """Those that have points. With no `procedure`, the runs must have only one."""
    steps = [(run, step) for run in runs for step in run.steps]
    names = dict.fromkeys(step.procedure for _, step in steps)
    if names and not _matches(procedure, list(names)):
        raise unknown("procedure", str(procedure), names, "in these runs")
    steps = [(r, s) for r, s in steps if _matches(procedure, [s.procedure]) and _has_points(s)]
    if not steps:
        raise Refused("no run with points was found. Check the folders and the filters.")
    if len(names := dict.fromkeys(step.procedure for _, step in steps)) > 1:
        raise Refused(f"these runs have several procedures. Name one of: {', '.join(names)}.")
    return steps


def _has_points(step: Step) -> bool:
    try:
        return step._count() > 0
    except Refused as error:
        _skip(error)
        return False
