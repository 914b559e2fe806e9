"""Stored runs, their steps and their series, as scripts and notebooks see them."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.records.manifest import Status
from synbench.reports import publishing
from synbench.reports.pages import notebook_html, write_report
from synbench.reports.plots import figure_of
from synbench.results.datasets import run_tree, series_dataset, step_dataset
from synbench.results.provisional import add_provisional
from synbench.results.tables import series_table
from synbench.results.views import RunView, SeriesView, StepView
from synbench.run.evaluation import evaluate_again

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure


class Step:
    """One procedure's part of a run. In a notebook it shows as a table and a plot."""

    def __init__(self, view: StepView) -> None:
        self._view = view

    @property
    def procedure(self) -> str:
        """The procedure's name, as on the command line."""
        return self._view.name

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting of the procedure, in SI units."""
        return dict(self._view.record.settings)

    @property
    def varied(self) -> dict[str, float | str]:
        """In a series, the pin levels and settings that set this step apart."""
        return self._view.varied

    @property
    def label(self) -> str:
        """Its procedure, with what was varied: `std-sweep (vr = 1.56 V)`.

        Of several steps of one procedure, each that stands alone also has its number.
        """
        return self._view.label

    @property
    def status(self) -> Status:
        """`pass`, `fail` or `inconclusive`; else `aborted`, `running`, `pending` or `skipped`."""
        return self._view.status

    @property
    def message(self) -> str:
        """Unless it passed: why not, and what to do."""
        return self._view.message

    @property
    def results(self) -> dict[str, Estimate]:
        """Each result by its name, with its 95 % interval and its unit."""
        return self._view.results

    @property
    def checks(self) -> list[dict[str, Any]]:
        """What it tested, each with a `name`, whether it `passed`, and what it `found`."""
        return [check.model_dump() for check in self._view.record.checks]

    @property
    def assumed(self) -> list[str]:
        """What its results rest on, and it could not test."""
        return list(self._view.record.assumed)

    @property
    def provisional(self) -> bool:
        """Whether `analyze` took its results from only the points that it has so far."""
        return self._view.provisional is not None

    @property
    def folder(self) -> Path:
        """Where its points, raw arrays and plots are."""
        return self._view.folder

    @property
    def points(self) -> "pd.DataFrame":
        """A row for each point that was measured, in SI units."""
        return self._view.points

    @property
    def cells(self) -> "pd.DataFrame":
        """For a step on cells: a row for each, with its verdict and its results."""
        if self._view.procedure is None or "cells" not in self._view.outcome.tables:
            raise Refused(f"{self.label} has no results by cell. Run it with cells=.")
        return self._view.table("cells").set_index("cell")

    def figure(self) -> "Figure | None":
        """None for a step that has nothing to draw. An interrupted one shows the points it has."""
        if self._view.procedure is None:
            warnings.warn(f"{self.label}: {self._view.trouble}", stacklevel=2)
        return figure_of(self._view)

    def to_xarray(self) -> "xr.Dataset":
        """Its points and results, with units. A sweep has a dimension for each control."""
        return step_dataset(self._view)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Step) and self._view is other._view

    def __hash__(self) -> int:
        return hash(self._view)

    def __repr__(self) -> str:
        results = [f"{name} = {estimate}" for name, estimate in self.results.items()]
        parts = [
            f"{self.label}: {self.status}",
            "provisional" * self.provisional,
            *results,
            self.message,
        ]
        return f"<{'; '.join(filter(None, parts))}>"

    def _repr_html_(self) -> str:
        return notebook_html(self._view.run.record, [self._view], [self._view])


class Series:
    """One procedure, run at every combination of some pin levels and settings."""

    def __init__(self, steps: list[Step]) -> None:
        self.steps = steps
        """A `Step` for each combination."""
        self._view = SeriesView([step._view for step in steps])  # noqa: SLF001 (as view_of)

    def table(self) -> "pd.DataFrame":
        """A row per step: what was varied, `status`, and each result with `_low` and `_high`.

        Values are SI, and `attrs["units"]` has their units. Where a result has the name of
        something that was varied, the latter's column is `set_NAME`.
        """
        return series_table(self._view)

    def figure(self) -> "Figure | None":
        """Each result against the first varied key, with a curve for each value of the others.

        Where those would be more than three, a heat map, and a shmoo plot of the verdicts. Sweeps
        show as a family of curves. None if there is nothing to draw.
        """
        return figure_of(self._view)

    def to_xarray(self) -> "xr.Dataset":
        """A dimension for each varied key, and a variable for each result and column of points."""
        return series_dataset(self._view)

    def __repr__(self) -> str:
        return f"<{self._view.title}: {len(self.steps)} steps>"

    def _repr_html_(self) -> str:
        series = self._view
        return notebook_html(
            series.run.record, [series] if series.is_large else series.steps, [series]
        )


class Run:
    """A run folder. In a notebook it shows as a table and plots."""

    def __init__(self, view: RunView) -> None:
        self._view = view
        self.folder = view.folder
        """Where it is stored."""
        self.steps = [Step(step) for step in view.steps]
        """In the order in which they were asked for."""

    @property
    def status(self) -> Status:
        """The worst of its steps' verdicts, or `aborted` or `running`."""
        return self._view.status

    @property
    def series(self) -> list[Series]:
        """Its repeated steps, a `Series` for each repeat."""
        steps = dict(zip(self._view.steps, self.steps, strict=True))
        return [Series([steps[step] for step in series.steps]) for series in self._view.series]

    @property
    def chip(self) -> str:
        """The chip's name."""
        return self._view.record.chip

    @property
    def die(self) -> str:
        """The die's name, which is empty if it was given none."""
        return self._view.record.die

    @property
    def note(self) -> str:
        """What `--note` said."""
        return self._view.record.note

    @property
    def tags(self) -> list[str]:
        """What `--tag` gave it."""
        return list(self._view.record.tags)

    @property
    def provisional(self) -> bool:
        """Whether it is still going, or has a step whose results are provisional."""
        return self._view.is_provisional

    @property
    def report(self) -> Path:
        """Its `report.html`, or `report-provisional.html` while it is going."""
        return self._view.report

    def to_xarray(self) -> "xr.DataTree":
        """A dataset for each step or series, under the name of its first folder."""
        return run_tree(self._view)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self._view.summary()

    def __repr__(self) -> str:
        return f"<run {self.folder}: {self.status}>"

    def _repr_html_(self) -> str:
        run = self._view
        alone = [step for step in run.steps if not step.varied]
        return notebook_html(run.record, run.entries, [*alone, *run.series], whole=True)


def view_of(run: Run) -> RunView:
    return run._view  # noqa: SLF001 (the view is hidden from users, not from this file)


def load_run(folder: str | Path, *, trust_code: bool = False) -> Run:
    """A stored run, with its results as they are on disk. Changes nothing.

    `trust_code` lets plugins that came with the folder run, to draw its figures.
    """
    return Run(RunView.open(folder, trust_code))


def analyze(folder: str | Path, *, trust_code: bool = False, accept_points: bool = False) -> Run:
    """Work out results, plots and report again from what a run stored. Needs no bench.

    A step that is going, or was stopped early, gets provisional results. A run that is going
    gains a `report-provisional.html`, and nothing else in its folder changes.

    `trust_code` lets plugins run that came with the folder. `accept_points` takes points that
    have no checksum as they are, even if they no longer give the stored results.
    """
    run = RunView.open(folder, trust_code)
    if run.stored.is_going:
        run.record.unconfirmed = []  # Its shutdown is yet to come.
        add_provisional(run.steps)
        write_report([run], run.report)
        return Run(run)
    run = evaluate_again(folder, trust_code, accept_points)
    if run.status == "aborted":
        add_provisional(run.steps)
        run.stored.save()
    publishing.publish(run)
    return Run(run)
