"""A step's results as text, for the terminal, the report and notebooks alike."""

from contextlib import suppress
from dataclasses import dataclass

from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.results.limits import Judgement
from synbench.results.views import StepView
from synbench.sim_backends.models.registry import model_of


@dataclass(frozen=True)
class ResultRow:
    name: str
    value: str
    interval: tuple[str, ...]
    """Its two ends, or nothing for a result that has a limit and is missing."""
    limit: Judgement | None
    truth: str
    """The simulated die's own value, if it has one of that name."""


def result_rows(step: StepView) -> list[ResultRow]:
    rows, judged = [], step.judged()
    truth = step.record.truth or {}
    truth = truth and dict(model_of(step.run.record.chip).true_results(truth, step.record.settings))
    for name, result in step.results.items():
        value, *interval = result.texts()
        true = truth.get(name)
        shown = format_quantity(true, result.unit) if isinstance(true, int | float) else ""
        if step.provisional:
            name += " (provisional)"
        rows.append(ResultRow(name, value, tuple(interval), judged.pop(name, None), shown))
    if step.record.measured:
        rows += [ResultRow(name, "none", (), limit, "") for name, limit in judged.items()]
    return rows


def notes_on(step: StepView) -> list[str]:
    """What a reader should know beside its results, unless the run's own message says it."""
    notes = [step.message if step.message != step.run.record.message else "", step.trouble]
    if step.status in ("aborted", "running"):
        with suppress(Refused):
            if count := step.count():
                notes.append(f"{count} point{'s' * (count > 1)} so far, in {step.record.points}.")
    if so_far := step.provisional:
        points = f"{so_far.count} point{'s' * (so_far.count > 1)}"
        if so_far.results:
            notes.append(f"its results are provisional, from {points}; no limit is judged.")
        if so_far.message:
            notes.append(f"provisionally, after {points}: {so_far.message}")
    if partial := step.record.partial:
        notes.append(f"it was started over; its earlier points are in {', '.join(partial)}.")
    return list(filter(None, notes))
