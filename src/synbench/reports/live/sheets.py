"""A step's points, or a series' results, as one table that can be plotted."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from synbench.records.files import newest
from synbench.reports.live.folders import inside
from synbench.reports.live.growing import GrowingPoints
from synbench.results.tables import series_table
from synbench.results.views import RunView, SeriesView, StepView

if TYPE_CHECKING:
    import pandas as pd

Entry = StepView | SeriesView
_MOST_KEPT = 6


@dataclass(frozen=True)
class Sheet:
    table: "pd.DataFrame"
    units: dict[str, str]
    axes: list[str] = field(default_factory=list)
    """The columns that were stepped, the fastest first, where that is known."""


def entries(run: RunView) -> dict[str, Entry]:
    """Each series, and each step that stands alone, by a name that lasts."""
    series = {step: each for each in run.series for step in each.steps}
    found = dict.fromkeys(series.get(step, step) for step in run.steps)
    return {name_of(entry): entry for entry in found}


def name_of(entry: Entry) -> str:
    return entry.stem.name if isinstance(entry, SeriesView) else entry.folder.name


def steps_in(entry: Entry) -> list[StepView]:
    return list(entry.steps) if isinstance(entry, SeriesView) else [entry]


def current_step(steps: list[StepView]) -> StepView:
    """The last that was begun."""
    return next((s for s in reversed(steps) if s.status not in ("pending", "skipped")), steps[0])


class Sheets:
    """Keeps the files that were asked for last."""

    def __init__(self) -> None:
        self._points: dict[tuple[Path, tuple[str, ...]], GrowingPoints] = {}

    def of(self, entry: Entry) -> Sheet:
        if isinstance(entry, SeriesView):
            table = series_table(entry)
            axes = list(table.columns[: len(entry.units)])
            return Sheet(table, table.attrs["units"], axes)
        path, units = entry.folder / "points.csv", entry.record.columns
        inside(entry.run.path, newest(path))
        key = path, tuple(units)
        points = self._points.pop(key, None) or GrowingPoints(path, list(units))
        self._points = dict(list(self._points.items())[1 - _MOST_KEPT :]) | {key: points}
        return Sheet(points.read(), units, _axes_of(entry))


def _axes_of(step: StepView) -> list[str]:
    record = step.record
    named = record.facts.get("axes")
    if not isinstance(named, list):  # As the first release stored a sweep.
        named = [record.settings.get(key) for key in ("pin", "outer")]
    return [name for each in named if (name := str(each).lower()) in record.columns]
