"""`report.html`: one file that needs no network."""

import base64
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.records.files import newest, replace_file
from synbench.records.manifest import RunRecord
from synbench.reports.figures import origin_of, picture_of
from synbench.reports.plots import figure_of
from synbench.results.rows import notes_on, resolution_notes, result_rows
from synbench.results.tables import series_table
from synbench.results.views import RunView, SeriesView, StepView, worst

if TYPE_CHECKING:
    import jinja2

_MOST_ROWS = 60
_MOST_SERIES_ROWS = 1000


def write_report(runs: Sequence[RunView], path: Path) -> None:
    is_going = any(run.status == "running" for run in runs)
    write_page(
        "report.html",
        path,
        status="running" if is_going else worst(run.status for run in runs),
        provisional=any(run.is_provisional for run in runs),
        simulated=any(run.record.simulated for run in runs),
        runs=[_describe_run(run) for run in runs],
    )


def notebook_html(
    run: RunRecord,
    steps: Sequence[StepView | SeriesView],
    drawn: Sequence[StepView | SeriesView],
    whole: bool = False,
) -> str:
    """The results of `steps` and the plots of `drawn`. `whole` adds the run's own verdict."""
    pictures = [picture for each in drawn if (picture := _fresh_picture(each))]
    content = {"run": run, "origin": origin_of(run), "whole": whole, "pictures": pictures}
    return _templates().get_template("notebook.html").render(content, steps=list(map(_line, steps)))


def write_page(template: str, path: Path, **content: object) -> None:
    """Whatever a template shows of `content` is escaped."""
    replace_file(path, _templates().get_template(template).render(content).encode())


def embedded(picture: Path | bytes) -> str:
    content = picture if isinstance(picture, bytes) else picture.read_bytes()
    return "data:image/png;base64," + base64.b64encode(content).decode()


@cache
def _templates() -> "jinja2.Environment":
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["quantity"] = _quantity
    return templates


def _quantity(value: object, unit: str = "", digits: int = 5) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return f"{len(value)} values" if len(value) > 4 else ", ".join(map(_quantity, value))
    if isinstance(value, dict):
        return ", ".join(f"{key} {_quantity(item)}" for key, item in value.items())
    return format_quantity(value, unit, digits) if isinstance(value, int | float) else str(value)


def _fresh_picture(drawn: StepView | SeriesView) -> str:
    """Failing that, the one that the run stored."""
    with suppress(Exception):
        if figure := figure_of(drawn):
            return embedded(picture_of(figure))
    return _stored_picture(drawn)


def _stored_picture(drawn: StepView | SeriesView) -> str:
    path = newest(drawn.stem.with_suffix(".png"))
    return embedded(path) if path.exists() else ""


def _pictures(step: StepView) -> list[str]:
    if step.run.is_going:  # It draws its own only at its end.
        return list(filter(None, [_fresh_picture(step)]))
    return list(map(embedded, sorted(step.folder.glob("*.png"))))


def _describe_run(run: RunView) -> dict[str, Any]:
    """`sections` has, for each step that stands alone and each series, its steps."""
    series_of = {step: series for series in run.series for step in series.steps}
    sections: list[dict[str, Any]] = []
    for series, members in groupby(run.steps, series_of.get):
        steps = [] if series and series.is_large else list(map(_describe, members))
        sections.append({"series": series and _describe_series(series), "steps": steps})
    lines = list(map(_line, run.entries))
    return {"record": run.record, "sections": sections, "steps": lines}


def _describe_series(series: SeriesView) -> dict[str, Any]:
    table, first = series_table(series), series.steps[0]
    rows = table.head(_MOST_SERIES_ROWS if series.is_large else 0)
    return {
        "numbers": (first.index + 1, series.steps[-1].index + 1),
        "folder": series.stem.name,
        "notes": resolution_notes(series),
        "columns": {name: table.attrs["units"].get(name, "") for name in table},
        "rows": rows.astype(object).where(rows.notna(), "").to_numpy(),
        "count": len(table),
        "title": series.title,
        "verdicts": Counter(step.status for step in series.steps),
        "picture": (_fresh_picture if series.run.is_going else _stored_picture)(series),
        "table": f"{series.stem.name}.csv",
    }


def _line(step: StepView | SeriesView) -> dict[str, Any]:
    """What the table of results shows of a step."""
    rows, notes = result_rows(step), notes_on(step)
    folder = step.stem.name if isinstance(step, SeriesView) else step.record.folder
    line = {"status": step.status, "folder": folder, "label": step.label}
    return line | {"results": rows, "notes": notes}


def _describe(step: StepView) -> dict[str, Any]:
    procedure = step.procedure
    try:
        count, rows = len(points := step.points), points.head(_MOST_ROWS)
        cells = rows.astype(object).where(rows.notna(), "").to_numpy()
    except Refused:
        count, cells = 0, None
    return _line(step) | {
        "record": step.record,
        "number": step.index + 1,
        "summary": procedure.summary() if procedure else "",
        "settings": {
            key: procedure.setting(key).show(value) if procedure else _quantity(value)
            for key, value in step.record.settings.items()
            if value is not None
        },
        "pictures": _pictures(step),
        "count": count,
        "rows": cells,
    }
