"""`synbench runs` and `synbench overlay`."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from synbench.cli import options
from synbench.cli.console import print_json, say
from synbench.core.errors import Refused

if TYPE_CHECKING:
    from synbench.results.views import RunView

Folders = Annotated[
    list[Path] | None,
    Argument(metavar="[DIR]...", help="Runs, or folders to search for them. By default, runs/."),
]
Chip = Annotated[str | None, Option("--chip", metavar="NAME", help="Only this chip.")]
Die = Annotated[str | None, Option("--die", metavar="ID", help="Only this die; W3-* for several.")]
Procedure = Annotated[
    str | None, Option("--procedure", metavar="NAME", help="Only runs with this procedure.")
]
Status = Annotated[
    str | None, Option("--status", metavar="STATUS", help="pass, fail, inconclusive or aborted.")
]
Tag = Annotated[
    list[str] | None, Option("--tag", metavar="TAG", help="Only runs with this tag, or all these.")
]


def runs(
    folders: Folders = None,
    chip: Chip = None,
    die: Die = None,
    procedure: Procedure = None,
    status: Status = None,
    tags: Tag = None,
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Write their results, a row per run.")
    ] = None,
    points: Annotated[
        bool, Option("--points", help="With --csv and --procedure: its points, not the results.")
    ] = False,
    as_json: options.JsonOption = False,
) -> None:
    """List stored runs, oldest first, and export their results or points."""
    from synbench.records.exports import write_csv
    from synbench.results.search import points_table, search
    from synbench.results.tables import results_table

    if points and not (csv and procedure):
        raise Refused("--points needs a file and a procedure. Add --csv FILE --procedure NAME.")
    with _notes() as skipped:
        where = folders or [path for path in [Path("runs")] if path.exists()]
        found = search(where, chip, die, procedure, status, tags or ())
        if csv:
            table = points_table(found, procedure) if points and procedure else results_table(found)
            write_csv(table, csv)
    if as_json:
        listed = [run.summary() | {"started": run.record.started} for run in found]
        print_json({"runs": listed, "skipped": skipped, **({"table": str(csv)} if csv else {})})
        return
    _show(found)
    if csv:
        print(f"Table: {csv}")


def overlay(
    folders: Folders = None,
    chip: Chip = None,
    die: Die = None,
    procedure: Annotated[
        str | None, Option(metavar="NAME", help="Whose points to plot, if there are several.")
    ] = None,
    status: Status = None,
    tags: Tag = None,
    x: Annotated[str | None, Option(metavar="COLUMN", help="By default, the first.")] = None,
    y: Annotated[
        str | None,
        Option(metavar="COLUMN", help="By default, the first with an interval, or the second."),
    ] = None,
    log: Annotated[
        str | None, Option(metavar="AXES", help="x, y, xy or none. By default, the data decide.")
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="A .png, .pdf or .svg.")] = Path(
        "overlay.png"
    ),
    as_json: options.JsonOption = False,
) -> None:
    """Plot one procedure's points from several runs together."""
    from synbench.records.exports import write_export
    from synbench.reports.comparisons import overlay_runs
    from synbench.reports.figures import picture_of
    from synbench.results.search import search

    if (kind := out.suffix.lower()[1:]) not in ("png", "pdf", "svg"):
        raise Refused(f"--out {out} is not a picture's name. End it in .png, .pdf or .svg.")
    with _notes() as skipped:
        found = search(folders or "runs", chip, die, None, status, tags or ())
        figure = overlay_runs(found, procedure, x, y, log)
    write_export(out, picture_of(figure, kind))
    curves = len(figure.axes[0].get_legend_handles_labels()[1])
    if as_json:
        print_json({"plot": str(out), "curves": curves, "skipped": skipped})
    else:
        print(f"Plot of {curves} step{'s' * (curves > 1)}: {out}")


@contextmanager
def _notes() -> Iterator[list[str]]:
    """Gathers what was skipped, and says it in a line each."""
    from synbench.results.search import Skipped

    notes: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=Skipped) as caught:
        try:
            yield notes
        finally:
            notes += [str(each.message) for each in caught if each.category is Skipped]
            for note in notes:
                say(f"skipped: {note}")


def _show(found: "list[RunView]") -> None:
    from synbench.cli.display import label_lines, plain_console, verdict

    console = plain_console()
    for run in found:
        record = run.record
        about = [
            record.started[:16].replace("T", " "),
            run.record.chip,
            run.record.die and f"die {run.record.die}",
        ]
        about += ["simulated" * record.simulated]
        status = verdict(run.status)
        status.align("left", len("inconclusive"))
        console.print(status, ", ".join(filter(None, about)))
        steps = ", ".join(dict.fromkeys(step.name for step in run.steps))
        near = run.folder.is_relative_to(Path.cwd())
        place = run.folder.relative_to(Path.cwd()) if near else run.folder
        for line in filter(None, (steps, *label_lines(record), place)):
            console.print(" " * len(status), str(line))
    console.print(f"{len(found) or 'No'} run{'s' * (len(found) != 1)} found.")
