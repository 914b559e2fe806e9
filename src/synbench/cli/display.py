"""Progress bars and the table of results."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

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

from synbench.api.running import Publisher
from synbench.core.clock import RealClock
from synbench.core.quantities import format_quantity
from synbench.records.manifest import RunRecord
from synbench.results.rows import ResultRow, checks_on, notes_on, resolution_notes, result_rows
from synbench.results.tables import first_complaint, named_results
from synbench.results.views import RunView, SeriesView, StepView
from synbench.run.listener import Listener
from synbench.run.progress import ProgressLines
from synbench.run.prompts import Speaker

_DIE_AND_VERDICT, _RESULT_WIDTH = 28, 16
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


class _Terminal(Speaker):
    """With a bar for each step, until the run is over."""

    def __init__(self) -> None:
        self._shown = ExitStack()
        self._update: Callable[[object, str, float], None] | None = None
        self._sizes: dict[int, int] = {}

    def progress(self, step: StepView, share: float) -> None:
        self._update = self._update or self._shown.enter_context(_bars())
        if step.record.repeat:  # One bar serves a whole series.
            first = step.record.repeat.first
            if first not in self._sizes:
                repeats = (each.repeat for each in step.run.record.steps)
                self._sizes[first] = sum(bool(each and each.first == first) for each in repeats)
            self._update(first, step.label, (step.index + 1 - first + share) / self._sizes[first])
        else:
            self._update(step, step.label, share)

    def rehearsing(self, share: float) -> None:
        self._update = self._update or self._shown.enter_context(_bars())
        self._update(None, "rehearsal", share)
        if share >= 1:
            self._clear()

    def ended(self, run: RunView) -> None:
        self._clear()

    def failed(self, error: BaseException, lines: list[str]) -> None:
        self._clear()
        super().failed(error, lines)

    def _clear(self) -> None:
        self._shown.close()
        self._update, self._sizes = None, {}


def listeners() -> list[Listener]:
    """Those of a run that a command starts."""
    lines = [] if Console(stderr=True).is_terminal else [ProgressLines(RealClock())]
    return [_Terminal(), *lines, Publisher()]


@contextmanager
def one_bar(text: str) -> Iterator[Callable[[float], None]]:
    with _bars() as update:
        update(None, text, 0.0)
        yield lambda share: update(None, text, share)


@contextmanager
def _bars() -> Iterator[Callable[[object, str, float], None]]:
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
    tasks: dict[object, TaskID] = {}

    def update(key: object, text: str, share: float) -> None:
        with suppress(OSError):
            if key not in tasks:
                tasks[key] = bars.add_task(text, total=1.0)
            bars.update(tasks[key], description=text, completed=share)

    bars.start()
    try:
        yield update
    finally:
        with suppress(OSError):
            bars.stop()


def label_lines(record: RunRecord) -> list[str]:
    labels = {"note": " ".join(record.note.splitlines()), "tags": ", ".join(record.tags)}
    return [f"{key}: {text}" for key, text in labels.items() if text]


def show_runs(runs: Sequence[RunView]) -> None:
    console = plain_console()
    for run in runs:
        record = run.record
        about = [record.chip, f"die {record.die}" if record.die else ""]
        about += ["simulated" if record.simulated else ""]
        if record.wiring:
            about += [f"{format_quantity(round(record.bench_time, 1), 's')} of bench time"]
        about += ["provisional" * run.is_provisional]
        console.print(verdict(run.status), ", ".join(filter(None, about)))
        console.print("".join(f"{line}\n" for line in label_lines(record)))
        if run.steps:
            console.print(*_results(run.entries, console.width), sep="\n", end="\n\n")
        for note in record.events:
            console.print(note)
        for series in run.series:
            for note in resolution_notes(series):
                console.print(note)
        for step in run.entries:
            for note in [*notes_on(step), *checks_on(step)]:
                console.print(f"{step.label}: {note}", soft_wrap=not console.is_terminal)


def show_dies(runs: Sequence[RunView]) -> None:
    """A row per die, with as many results as fit. Those that have limits come first."""
    console, results = plain_console(), [named_results(run) for run in runs]
    limited = {name for run in runs for step in run.steps for name in step.judged()}
    names = list(dict.fromkeys(name for each in results for name in each))
    names.sort(key=lambda name: name.rpartition(".")[2] not in limited)
    shown = names[: max(1, (console.width - _DIE_AND_VERDICT) // _RESULT_WIDTH)]
    table = plain_table("die", "verdict", *("\n".join(name.rsplit(".", 1)) for name in shown))
    for run, found in zip(runs, results, strict=True):
        cells = (found[name].texts()[0] if name in found else "" for name in shown)
        table.add_row(run.record.die, verdict(run.status), *cells)
    console.print(table, soft_wrap=False)
    console.print()
    for run in runs:
        if why := first_complaint(run):
            console.print(f"die {run.record.die}: {why}")
    if any(run.record.simulated for run in runs):
        console.print("These dies are simulated.")
    if names:
        console.print(f"The CSV has all {len(names)} of the results, with their 95 % intervals.")


def _results(steps: Sequence[StepView | SeriesView], width: int) -> Iterator[Text]:
    """Each step's line, with its results below it, in columns that hold for the whole run."""
    rows = [result_rows(step) for step in steps]
    every = [row for each in rows for row in each]
    headings = ("result", "value", "95 % interval", "limit" * any(row.limit for row in every))
    widths = [max(map(len, column)) for column in zip(headings, *map(_cells, every), strict=True)]
    fits = 4 + sum(widths) + 3 * (len(widths) - 1) <= width
    shown = slice(None if fits else -1)

    def line(cells: Sequence[str], style: str = "") -> Text:
        return Text("    " + "   ".join(map(str.ljust, cells, widths)).rstrip(), style)

    if every:
        yield line(headings[shown], "bold")
    for step, results in zip(steps, rows, strict=True):
        yield Text.assemble(verdict(step.status), " ", step.label)
        for row in results:
            colour = _COLOURS[row.limit.status] if row.limit else ""
            yield line(_cells(row)[shown], colour)
            if row.limit and not fits:
                yield Text(f"      limit {_cells(row)[-1]}", colour)


def _cells(row: ResultRow) -> tuple[str, str, str, str]:
    limit = f"{row.limit.text}: {row.limit.word}" if row.limit else ""
    return row.name, row.value, " to ".join(row.interval), limit
