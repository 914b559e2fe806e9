"""Results and points of many steps or runs, as one table."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from synbench.core.estimate import Estimate
from synbench.results.views import RunView, SeriesView, StepView

if TYPE_CHECKING:
    import pandas as pd


def results_table(runs: Iterable[RunView]) -> "pd.DataFrame":
    """A row per run: `die`, `chip`, `status`, ..., then each result with its `_low` and `_high`.

    A result's column is `PROCEDURE.RESULT`; see `named_results`. `attrs["units"]` has the units.
    """
    runs, rows = list(runs), []
    any_provisional = any(run.is_provisional for run in runs)
    units: dict[str, str] = {}
    for run in runs:
        results = named_results(run)
        labels = {"note": run.record.note, "tags": ",".join(run.record.tags)}
        marks = {"provisional": run.is_provisional} if any_provisional else {}
        given = {"message": first_complaint(run)} | {k: text for k, text in labels.items() if text}
        rows.append({**about(run), **given, **marks, **result_cells(results)})
        units |= result_units(results)
    first = ["die", "chip", "status", "simulated", "started", "folder", "message"]
    first += [key for key in ("note", "tags", "provisional") if any(key in row for row in rows)]
    return frame(rows, units, first)


def series_table(series: SeriesView) -> "pd.DataFrame":
    results = {name: each for step in series.steps for name, each in step.results.items()}
    any_provisional = any(step.provisional for step in series.steps)
    rounded = rounded_keys(series)
    taken = {"status", *result_units(results)}
    column = {name: f"set_{name}" if name in taken else name for name in series.units}
    rows = [
        {column[name]: value for name, value in step.varied.items()}
        | {"status": step.status}
        | ({"provisional": bool(step.provisional)} if any_provisional else {})
        | result_cells(step.results | logged(step))
        | {f"{name}_made": step.record.made.get(name, step.varied[name]) for name in rounded}
        for step in series.steps
    ]
    units = {column[name]: unit for name, unit in series.units.items()}
    units |= {f"{name}_made": series.units[name] for name in rounded}
    results |= {name: each for step in series.steps for name, each in logged(step).items()}
    return frame(rows, units | result_units(results))


def logged(step: StepView) -> dict[str, Estimate]:
    """What the bench measured beside the step."""
    stored = step.record.temperature
    return {"temperature_measured": stored.estimate} if stored else {}


def rounded_keys(series: SeriesView) -> list[str]:
    """The controls whose source did not make every level exactly as it was asked for."""
    records = [step.record for step in series.steps]
    return [key for key in series.units if any(key in r.made and key in r.pins for r in records)]


def named_results(run: RunView) -> dict[str, Estimate]:
    """By names that line up across runs of one plan.

    `std-sweep.slope`; in a series, `std-sweep[vr=1.56].slope`; for a second such step,
    `std-sweep#2.slope`.
    """
    seen: Counter[str] = Counter()
    named: dict[str, Estimate] = {}
    for step in run.steps:
        values = " ".join(f"{key}={_short(value)}" for key, value in step.varied.items())
        name = f"{step.name}[{values}]" if values else step.name
        seen[name] += 1
        name += f"#{seen[name]}" if seen[name] > 1 else ""
        named |= {f"{name}.{key}": result for key, result in step.results.items()}
    return named


def _short(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"


def first_complaint(run: RunView) -> str:
    """Why a run did not pass."""
    steps: Iterable[StepView] = (step for step in run.steps if step.status == run.status != "pass")
    why = next((f"{step.label}: {step.message}" for step in steps), "")
    return run.record.message or why


def about(run: RunView) -> dict[str, object]:
    record = run.record
    named = {key: getattr(record, key) for key in ("die", "chip", "status", "simulated", "started")}
    return {**named, "folder": str(run.folder)}


def result_cells(results: Mapping[str, Estimate]) -> dict[str, float]:
    return {
        name + suffix: number
        for name, result in results.items()
        for suffix, number in (("", result.value), ("_low", result.low), ("_high", result.high))
    }


def result_units(results: Mapping[str, Estimate]) -> dict[str, str]:
    return {name + end: r.unit for name, r in results.items() for end in ("", "_low", "_high")}


def frame(
    rows: Sequence[Mapping[str, object]], units: Mapping[str, str], always: Sequence[str] = ()
) -> "pd.DataFrame":
    """`always` are the first columns, even with no rows."""
    import pandas as pd

    columns = dict.fromkeys([*always, *(key for row in rows for key in row)])
    table = pd.DataFrame(list(rows), columns=list(columns))
    table.attrs["units"] = dict(units)
    return table
