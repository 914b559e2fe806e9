"""The figure of a step or a series."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from synbench.procedures.procedure import Outcome, Procedure
from synbench.records.step import StepData
from synbench.reports.comparisons import draw_series
from synbench.reports.figures import origin_of, styled_figure
from synbench.results.views import VERDICTS, SeriesView, StepView

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure_of(drawn: StepView | SeriesView) -> "Figure | None":
    """None if there is nothing to draw. An interrupted step shows the points that it has."""
    if isinstance(drawn, SeriesView):
        return draw_series(drawn) if any(step.results for step in drawn.steps) else None
    if not drawn.count() or (procedure := drawn.procedure) is None:
        return None
    if drawn.record.measured and drawn.status in VERDICTS:
        return _draw(drawn, procedure.plot, drawn.outcome)
    try:
        return _draw(drawn, procedure.plot, Outcome("inconclusive"))
    except Exception:  # A procedure's own plot may count on all of its data.
        return _draw(drawn, partial(Procedure.plot, procedure), Outcome("inconclusive"))


def _draw(
    step: StepView, plot: Callable[["Figure", StepData, Outcome], None], outcome: Outcome
) -> "Figure":
    run, title = step.run.record, f"{step.status.upper()}: {step.label}"
    title += " (provisional)" * bool(step.provisional)
    with styled_figure(title, origin_of(run), run.simulated) as figure:
        plot(figure, step.data(), outcome)
    return figure
