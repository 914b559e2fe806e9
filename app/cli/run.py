"""`synbench run` and `synbench analyze`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from synbench.cli import options
from synbench.cli.console import ABORTED, STATUS_CODES, print_json, say
from synbench.core.errors import SynbenchError

if TYPE_CHECKING:
    from synbench.runs import Run
    from synbench.session import Session


def run(
    steps: Annotated[list[str], Argument(metavar="STEP...", help="Procedures, in order.")],
    bench: options.BenchOption,
    settings: options.SetOption = None,
    pins: options.PinOption = None,
    out: options.OutOption = None,
    die: Annotated[
        str | None,
        Option(metavar="ID", help="The die in the socket, in place of the bench file's."),
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Simulate the bench file's instruments; open none of them.")
    ] = False,
    sim: options.SimOption = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
) -> None:
    """Power the chip, run the steps, make the bench safe, and write a report."""
    from synbench.session import Session
    from synbench.steps import requests_from
    from synbench.target import Target

    target = Target.resolve(
        bench, dry_run=dry_run, sim=options.pairs("--sim", sim), seed=seed, die=die
    )
    requests = requests_from(steps, options.pairs("--set", settings), target.chip)
    session = Session(target, requests, pins=options.pairs("--pin", pins), out=out)
    status = carry_out(session)
    finish(session._run, as_json, status)


def analyze(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")],
    as_json: options.JsonOption = False,
) -> None:
    """Work out results, plots and report again from a run folder. Needs no bench."""
    from synbench import runs

    finish(runs.analyze(folder), as_json)


def carry_out(session: "Session") -> int | None:
    """Run a session's steps and close it. Gives an exit status if something cut it short."""
    from synbench.bench.interrupts import signal_number, signals_raise
    from synbench.cli.display import progress_bars

    try:
        with signals_raise(), progress_bars() as progress, session:
            session._power_up()
            session._run_requested(progress)
    except KeyboardInterrupt as interrupt:
        say(f"aborted: {session._stored.record.message or 'stopped.'}")
        return 128 + signal_number(interrupt)
    except (SynbenchError, OSError) as error:
        say(f"aborted: {error}")
        return ABORTED
    return None


def finish(run: "Run", as_json: bool, status: int | None = None) -> None:
    from synbench.cli.display import show_runs

    with suppress(OSError):
        if as_json:
            print_json(run.summary())
            for step in run.steps:
                if step.status in ("fail", "inconclusive"):
                    say(f"{step.procedure}: {step.message}")
        else:
            show_runs([run])
            print(f"Report: {run.report}" if run.report.exists() else f"Folder: {run.folder}")
    raise Exit(STATUS_CODES.get(run.status, ABORTED) if status is None else status)
