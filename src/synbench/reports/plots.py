"""The figure of a step or a series."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from synbench.core.errors import no_exit
from synbench.procedures.general.sweep import Sweep
from synbench.procedures.grid_plots import evenly
from synbench.procedures.procedure import Outcome, Procedure
from synbench.records.step import StepData
from synbench.reports.comparisons import overlay_steps
from synbench.reports.figures import origin_of, styled_figure
from synbench.reports.series_plots import draw_series, is_mapped
from synbench.results.views import VERDICTS, SeriesView, StepView

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES = 48


def figure_of(drawn: StepView | SeriesView) -> "Figure | None":
    """None if there is nothing to draw. An interrupted step shows the points that it has."""
    if isinstance(drawn, SeriesView):
        return _series_figure(drawn)
    if not drawn.count() or (procedure := drawn.procedure) is None:
        return None
    if type(procedure).plot is Procedure.plot and drawn.points.select_dtypes("number").empty:
        return None
    if drawn.record.measured and drawn.status in VERDICTS:
        return _draw(drawn, procedure.plot, drawn.outcome)
    try:
        return _draw(drawn, procedure.plot, Outcome("inconclusive"))
    except Exception:  # A procedure's own plot may count on all of its data.
        return _draw(drawn, partial(Procedure.plot, procedure), Outcome("inconclusive"))


def _series_figure(series: SeriesView) -> "Figure | None":
    """Its results. Sweeps have none, and show as a family of curves."""
    if any(step.results for step in series.steps):
        return draw_series(series)
    if series.steps[0].name == Sweep.name:
        steps = [step for step in series.steps if step.count()]
        return (
            overlay_steps([steps[n] for n in evenly(len(steps), _MOST_CURVES)]) if steps else None
        )
    return draw_series(series) if is_mapped(series) else None


def _draw(
    step: StepView, plot: Callable[["Figure", StepData, Outcome], None], outcome: Outcome
) -> "Figure":
    run, title = step.run.record, f"{step.status.upper()}: {step.label}"
    title += " (provisional)" * bool(step.provisional)
    with styled_figure(title, origin_of(run), run.simulated) as figure, no_exit(step.name):
        plot(figure, step.data(), outcome)
    return figure
