"""Progress bars and the table of results."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Table
from rich.text import Text

from synbench import session
from synbench.core.quantities import format_quantity
from synbench.runs import Run, Step

_COLOURS = {"pass": "green", "fail": "red", "aborted": "red", "inconclusive": "yellow"}


def plain_console() -> Console:
    """Users' text is never read as markup, and a path is never broken across lines."""
    return Console(markup=False, emoji=False, highlight=False, soft_wrap=True)


def plain_table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    return table


def verdict(status: str) -> Text:
    return Text(status.upper(), style=f"bold {_COLOURS.get(status, 'dim')}")


@contextmanager
def progress_bars() -> Iterator[session.Progress]:
    """On standard error, and only if that is a terminal."""
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    bars = Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        disable=not console.is_terminal,
        transient=True,
        redirect_stdout=False,
    )
    tasks: dict[Step, TaskID] = {}

    def update(step: Step, share: float) -> None:
        with suppress(OSError):
            if step not in tasks:
                tasks[step] = bars.add_task(step.label, total=1.0)
            bars.update(tasks[step], completed=share)

    bars.start()
    try:
        yield update
    finally:
        with suppress(OSError):
            bars.stop()


def show_runs(runs: Sequence[Run]) -> None:
    console = plain_console()
    for run in runs:
        record = run._stored.record
        about = [record.chip, f"die {record.die}" if record.die else ""]
        about += ["simulated" if record.simulated else ""]
        about += [f"{format_quantity(round(record.bench_time, 1), 's')} of bench time"]
        console.print(verdict(run.status), ", ".join(filter(None, about)), end="\n\n")
        if run.steps:
            console.print(_results(run.steps), soft_wrap=False)
            console.print()
        notes = [
            f"{s.label}: {s.message}" for s in run.steps if s.message not in ("", record.message)
        ]
        for note in [*record.events, *notes]:
            console.print(note)


def _results(steps: Sequence[Step]) -> Table:
    limited = any(step._judged() for step in steps)
    table = plain_table("step", "verdict", "result", "value", "95 % interval", *["limit"] * limited)
    for step in steps:
        lead: tuple[str, Text | str] = (step.label, verdict(step.status))
        results, judged = step.results, step._judged()
        for name in results | judged:
            value, low, high = results[name].texts() if name in results else ("", "", "")
            cells: list[Text | str] = [name, value, low and f"{low} to {high}"]
            if limit := judged.get(name):
                cells.append(Text(limit.text, style=_COLOURS[limit.status]))
            table.add_row(*lead, *cells)
            lead = ("", "")
        if not results | judged:
            table.add_row(*lead)
    return table
