"""`report.html`: one file that needs no network."""

import base64
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.records.files import replace_file
from synbench.runs import Run, Step, worst

_MOST_ROWS = 60


def write_report(runs: Sequence[Run], path: Path) -> None:
    write_page(
        "report.html",
        path,
        status=worst(run.status for run in runs),
        simulated=any(run._stored.record.simulated for run in runs),
        runs=[(run._stored.record, [_describe(step) for step in run.steps]) for run in runs],
    )


def write_page(template: str, path: Path, **content: object) -> None:
    """Whatever a template shows of `content` is escaped."""
    replace_file(path, _templates().get_template(template).render(content).encode())


def embedded(picture: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(picture.read_bytes()).decode()


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["quantity"] = _quantity
    return templates


def _quantity(value: object, unit: str = "") -> str:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return format_quantity(value, unit, 5) if is_number else str(value)  # type: ignore[arg-type]


def _describe(step: Step) -> dict[str, Any]:
    procedure = step._procedure
    try:
        count, rows = len(points := step.points), points.head(_MOST_ROWS).fillna("").to_numpy()
    except Refused:
        count, rows = 0, None
    return {
        "record": step._record,
        "summary": procedure.summary() if procedure else "",
        "results": step.results,
        "settings": {
            key: procedure.setting(key).show(value) if procedure else value
            for key, value in step.settings.items()
        },
        "pictures": [embedded(path) for path in sorted(step.folder.glob("*.png"))],
        "count": count,
        "rows": rows,
    }
