"""The steps that repeat one procedure over pin levels or settings."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from synbench.results.tables import frame, result_cells, result_units

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from synbench.api.runs import Step


class Series:
    """One procedure, run at every combination of some pin levels and settings."""

    def __init__(self, steps: list["Step"]) -> None:
        self.steps = steps

    def table(self) -> "pd.DataFrame":
        """A row per step: what was varied, `status`, and each result with `_low` and `_high`.

        Values are SI, and `attrs["units"]` has their units. Where a result has the name of
        something that was varied, the latter's column is `set_NAME`.
        """
        results = {name: each for step in self.steps for name, each in step.results.items()}
        taken = {"status", *result_units(results)}
        column = {name: f"set_{name}" if name in taken else name for name in self._units}
        rows = [
            {column[name]: value for name, value in step.varied.items()}
            | {"status": step.status, **result_cells(step.results)}
            for step in self.steps
        ]
        units = {column[name]: unit for name, unit in self._units.items()}
        return frame(rows, units | result_units(results))

    def figure(self) -> "Figure | None":
        """Each result against the first varied key, with a curve for each value of the others.

        None if no step has a result.
        """
        from synbench.reports.comparisons import draw_series

        return draw_series(self) if any(step.results for step in self.steps) else None

    def __repr__(self) -> str:
        return f"<{self._title}: {len(self.steps)} steps>"

    def _repr_html_(self) -> str:
        from synbench.reports.pages import notebook_html

        return notebook_html(self.steps[0]._run.record, self.steps, [self])

    @property
    def _units(self) -> dict[str, str]:
        repeat = self.steps[0]._record.repeat
        return repeat.units if repeat else {}

    @property
    def _title(self) -> str:
        return f"{self.steps[0].procedure} over {' and '.join(self._units)}"

    @property
    def _stem(self) -> Path:
        """Of its table and its plot, which lie beside the steps' folders."""
        first = self.steps[0].folder
        return first.with_name(f"{first.name}-series")


def series_among(steps: Sequence["Step"]) -> list[Series]:
    groups = groupby(steps, lambda step: step._record.repeat and step._record.repeat.first)
    return [Series(list(group)) for first, group in groups if first]
