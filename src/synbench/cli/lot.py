"""`synbench lot`."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from synbench.cli import options
from synbench.cli.console import STATUS_CODES, print_json, say
from synbench.core.errors import Refused

if TYPE_CHECKING:
    from synbench.lots.lot import Progress
    from synbench.lots.results import LotView

_MOST_LISTED = 10


def lot(
    steps: Annotated[
        list[str] | None, Argument(metavar="STEP...", help="Procedures or plans, in order.")
    ] = None,
    bench: Annotated[
        str | None,
        Option("--bench", metavar="BENCH", help="sim:CHIP, or a bench file to simulate."),
    ] = None,
    dies: Annotated[int | None, Option(metavar="N", help="Run dies 1 to N.")] = None,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Local processes. By default, one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run the dies on.")
    ] = None,
    resume: Annotated[
        Path | None, Option(metavar="DIR", help="Go on with a lot that was stopped.")
    ] = None,
    settings: options.SetOption = None,
    pins: options.PinOption = None,
    repeat: options.RepeatOption = None,
    cells: options.CellsOption = None,
    sim: options.SimOption = None,
    seed: options.SeedOption = 0,
    out: options.OutOption = None,
    trust_code: options.TrustCodeOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Run steps on many simulated dies, for yield, spread and the intervals' coverage."""
    from synbench.bench.interrupts import signals_raise
    from synbench.config.target import Target
    from synbench.lots.folder import LotFolder
    from synbench.lots.job import Job
    from synbench.lots.lot import carry_out
    from synbench.run.requests import requests_from

    if resume is not None:
        if any((steps, bench, settings, pins, repeat, cells, sim, seed, out)):
            raise Refused(
                "--resume takes the lot as it is. "
                "Add only --dies, --jobs, --scheduler or --trust-code."
            )
        job, asked = LotFolder(resume).asked(trust_code)
        out, dies = resume, asked if dies is None else dies
    elif steps and bench and dies is not None:
        target = Target.resolve(bench, dry_run=True, sim=options.pairs("--sim", sim), seed=seed)
        over = options.pairs("--repeat", repeat)
        requests = requests_from(steps, options.pairs("--set", settings), target.chip, over, cells)
        job = Job.of(target, requests, options.pairs("--pin", pins))
    else:
        raise Refused("a lot needs STEP..., --bench and --dies. Give all three, or --resume DIR.")
    with signals_raise(), _progress(as_json) as progress:
        done = carry_out(job, dies, out, jobs, scheduler, progress=progress)
    if as_json:
        print_json(done.summary())
    else:
        _show(done)
    raise Exit(STATUS_CODES[done.status])


@contextmanager
def _progress(as_json: bool) -> "Iterator[Progress]":
    """A bar on a terminal. If the lot is cut short, says how to go on."""
    from rich.console import Console
    from rich.progress import Progress as Bars

    from synbench.bench.interrupts import signal_number

    console = Console(stderr=True)
    bars = Bars(console=console, transient=True, redirect_stdout=False)
    task = bars.add_task("dies", total=None)
    state: dict[str, object] = {}

    def update(folder: Path, done: int, dies: int) -> None:
        state.update(folder=str(folder), dies=dies, done=done)
        bars.update(task, completed=done, total=dies)

    try:
        with bars if console.is_terminal else nullcontext():
            yield update
    except BaseException as error:
        if state:
            say(
                "{done} of {dies} dies are done. Go on: synbench lot --resume {folder}".format(
                    **state
                )
            )
        if not isinstance(error, KeyboardInterrupt):
            raise
        if as_json:
            print_json({"status": "aborted", "message": "the lot was stopped.", **state})
        raise Exit(128 + signal_number(error)) from None


def _show(done: "LotView") -> None:
    from synbench.cli.display import plain_console, plain_table, verdict
    from synbench.lots.results import percent

    console, table = plain_console(), plain_table("result", "5 %", "median", "95 %", "coverage")
    about = f"{done.job.wiring.chip}, simulated: {done.passed} of {len(done.dies)} dies passed"
    console.print(verdict(done.status), f"{about}, yield {percent(done.yield_)}", end="\n\n")
    for step, spreads in groupby(done.spreads, lambda spread: spread.name.rpartition(".")[0]):
        table.add_row(step)
        for spread in spreads:
            held = f"{spread.held} of {len(spread.compared)}" if spread.compared else ""
            table.add_row(f"  {spread.name.rpartition('.')[2]}", *spread.texts(), held)
    if table.row_count:
        console.print(table, soft_wrap=False)
        console.print()
    for die in [die for die in done.dies if die.status != "pass"][:_MOST_LISTED]:
        console.print(f"die {die.die}:", verdict(die.status), die.message)
    console.print(f"Table: {done.csv}\nReport: {done.report}")
