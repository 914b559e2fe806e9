"""A run's plots, its series' tables and its report."""

import warnings
from collections.abc import Sequence
from contextlib import suppress

from synbench.records.exports import write_csv
from synbench.reports.figures import remove_figure, save_figure
from synbench.reports.pages import write_report
from synbench.reports.plots import figure_of
from synbench.results.tables import series_table
from synbench.results.views import PROVISIONAL_REPORT, RunView, SeriesView, StepView


def publish(run: RunView) -> None:
    """A plot that fails costs only itself."""
    for series in run.series:
        write_csv(series_table(series), series.stem.with_suffix(".csv"))
    drawn: Sequence[StepView | SeriesView] = list(dict.fromkeys([*run.entries, *run.series]))
    for each in drawn:
        try:
            if figure := figure_of(each):
                save_figure(figure, each.stem)
        except Exception as error:
            remove_figure(each.stem)  # An earlier one might show other results.
            step = each if isinstance(each, StepView) else each.steps[0]
            step.trouble = f"no plot could be drawn ({type(error).__name__}: {error!s:.200})."
    write_report([run], run.report)
    with suppress(OSError):
        (run.folder / PROVISIONAL_REPORT).unlink()


def publish_or_warn(run: RunView) -> None:
    try:
        publish(run)
    except OSError as error:
        warnings.warn(
            f"the run is stored, but its report is not ({error.strerror}). "
            f"Make room, then: synbench analyze {run.folder}",
            stacklevel=1,
        )
