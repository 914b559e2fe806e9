"""Many stored runs: finding them, and putting them into one table, plot or JUnit file."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from synbench.api.runs import Run, view_of
from synbench.records.run_folder import RUNS
from synbench.reports.comparisons import overlay_runs
from synbench.reports.junit import write_cases
from synbench.results.search import Places, points_table, search
from synbench.results.tables import results_table
from synbench.run.labels import Tags

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Runs = str | Path | Run | Iterable[str | Path | Run]
"""Runs, their folders, or folders to search for them."""


def find_runs(
    folders: Runs = RUNS,
    *,
    chip: str | None = None,
    die: str | None = None,
    procedure: str | None = None,
    status: str | None = None,
    tags: Tags = (),
) -> list[Run]:
    """The runs in or below `folders` that match, oldest first. Runs none of their code.

    `chip`, `die`, `procedure` and `tags` take `*` and `?`, and a run must have all of `tags`.
    A damaged run is skipped, with a warning.
    """
    return [Run(run) for run in search(_places(folders), chip, die, procedure, status, tags)]


def load_table(runs: Runs = RUNS, points: str | None = None) -> "pd.DataFrame":
    """Many runs as one table in SI units, with the units in `attrs["units"]`.

    By default it has a row of results per run. With `points`, the name of a procedure, it has
    every point that this procedure measured, beside its die, its run and its step.
    """
    found = search(_places(runs))
    return results_table(found) if points is None else points_table(found, points)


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
    return overlay_runs(search(_places(runs)), procedure, x, y, log)


def write_junit(run: Run, path: str | Path) -> None:
    """Write a run's verdicts as JUnit XML for a CI server, with a test case per step."""
    write_cases(view_of(run), Path(path))


def _places(runs: Runs) -> Places:
    listed = [runs] if isinstance(runs, str | os.PathLike | Run) else runs
    return [view_of(each) if isinstance(each, Run) else each for each in listed]
