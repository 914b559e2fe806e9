"""A step's results as text, for the terminal, the report and notebooks alike."""

import math
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from statistics import fmean

from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.records.manifest import StepRecord
from synbench.results.limits import Judgement
from synbench.results.tables import rounded_keys
from synbench.results.views import SeriesView, StepView
from synbench.sim_backends.chip_model import ChipModel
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


def true_results(model: type[ChipModel], record: StepRecord) -> Mapping[str, object]:
    """A model gives a list where each cell has its own. A step with no cells measures the first."""
    true = dict(model.true_results(record.truth, record.settings)) if record.truth else {}
    for name, each in true.items():
        if isinstance(each, list) and all(isinstance(value, int | float) for value in each):
            cells = [cell for cell in record.cells or [0] if cell < len(each)]
            true[name] = fmean(each[cell] for cell in cells) if cells else None
    return true


def result_rows(step: StepView | SeriesView) -> list[ResultRow]:
    if isinstance(step, SeriesView):
        return []
    rows, judged = [], step.judged()
    truth: Mapping[str, object] = {}
    # The model may be a plugin's that did not run, or the stored truth may be damaged.
    with suppress(ValueError, TypeError, LookupError):
        if step.record.truth:
            model = model_of(step.run.record.chip, step.run.record.sim)
            truth = true_results(model, step.record)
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


def notes_on(step: StepView | SeriesView) -> list[str]:
    """What a reader should know beside its results, unless the run's own message says it."""
    if isinstance(step, SeriesView):
        return _series_notes(step)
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


def checks_on(step: StepView | SeriesView) -> list[str]:
    """In brief, what was tested and what was not. A series gives what any of its steps does."""
    records = [each.record for each in (step.steps if isinstance(step, SeriesView) else [step])]
    named = []
    for check in records[0].checks:
        left = check.residuals if len(records) == 1 else None
        named.append(check.name + " (not passed)" * (len(records) == 1 and not check.passed))
        named[-1] += f" (residuals {format_quantity(left.rms, left.unit, 2)} rms)" if left else ""
    assumed = dict.fromkeys(text.rstrip(".") for record in records for text in record.assumed)
    lines = [f"checked {', '.join(named)}."] if named else []
    return lines + [f"it assumes that {text}." for text in assumed]


def resolution_notes(series: SeriesView) -> list[str]:
    """Of the controls that were asked for steps finer than their source can make."""
    notes = []
    for key in rounded_keys(series):
        levels = {s.varied[key]: s.record.made.get(key, s.varied[key]) for s in series.steps}
        if (made := len(set(levels.values()))) < len(levels):
            notes.append(
                f"the source of {key} makes only {made} of the {len(levels)} levels that were "
                f"asked for: see {key}_made in {series.stem.name}.csv."
            )
    return notes


def _series_notes(series: SeriesView) -> list[str]:
    steps = series.steps
    counts = ", ".join(f"{n} {status}" for status, n in Counter(s.status for s in steps).items())
    notes = [f"{len(steps)} steps: {counts}. A row for each is in {series.stem.name}.csv."]
    found: dict[tuple[str, str], list[float]] = {}
    for step in steps:
        for name, result in step.results.items():
            if math.isfinite(result.value):
                found.setdefault((name, result.unit), []).append(result.value)
    for (name, unit), values in found.items():
        low, high = (format_quantity(end(values), unit) for end in (min, max))
        notes.append(f"{name} goes from {low} to {high}.")
    told = [step for step in steps if step.message and step.message != step.run.record.message]
    examples = {step.status: step for step in reversed(told)}.values()
    notes += [f"for example, {s.label}: {s.message}" for s in examples]
    return [*notes, *filter(None, [steps[0].trouble])]
