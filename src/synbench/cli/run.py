"""`synbench run` and `synbench analyze`."""

import traceback
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from synbench.cli import options
from synbench.cli.console import ABORTED, STATUS_CODES, print_json, say
from synbench.core.errors import SynbenchError

if TYPE_CHECKING:
    from synbench.api.runs import Run
    from synbench.api.session import Session
    from synbench.bench.bench import Levels
    from synbench.config.target import Target
    from synbench.run.requests import Request

NoRehearsalOption = Annotated[
    bool, Option("--no-rehearsal", help="Do not first play the steps on a simulation of the bench.")
]
JunitOption = Annotated[
    Path | None, Option("--junit", metavar="FILE", help="Also write the verdicts as JUnit XML.")
]


def run(
    steps: Annotated[
        list[str], Argument(metavar="STEP...", help="Procedures or plan files, in order.")
    ],
    bench: options.BenchOption,
    settings: options.SetOption = None,
    pins: options.PinOption = None,
    out: options.OutOption = None,
    die: options.DieOption = None,
    dry_run: options.DryRunOption = False,
    sim: options.SimOption = None,
    seed: options.SeedOption = 0,
    no_rehearsal: NoRehearsalOption = False,
    junit: JunitOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Power the chip, run the steps, make the bench safe, and write a report."""
    from synbench.api.session import Session
    from synbench.config.target import Target
    from synbench.run.requests import requests_from

    target = Target.resolve(
        bench, dry_run=dry_run, sim=options.pairs("--sim", sim), seed=seed, die=die
    )
    requests = requests_from(steps, options.pairs("--set", settings), target.chip)
    levels = options.pairs("--pin", pins)

    preflight = partial(rehearse_aloud, target, requests, levels, not no_rehearsal)
    session = Session(target, requests, pins=levels, out=out, preflight=preflight)
    finish(session._run, as_json, carry_out(session), junit)


def analyze(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")],
    as_json: options.JsonOption = False,
) -> None:
    """Work out results, plots and report again from a run folder. Needs no bench."""
    from synbench.api import runs

    finish(runs.analyze(folder), as_json)


def rehearse_aloud(
    target: "Target", requests: "list[Request]", levels: "Levels", wanted: bool
) -> None:
    from synbench.run.rehearsal import rehearse

    if wanted and target.options is None:
        for line in rehearse(target, requests, levels).lines():
            say(line)


def carry_out(session: "Session") -> int | None:
    """Run a session's steps and close it. Gives an exit status if something cut it short."""
    from synbench.bench.interrupts import signal_number, signals_raise
    from synbench.cli.display import progress_bars

    try:
        with signals_raise(), progress_bars() as progress, session:
            session._power_up()
            session._run_requested(progress)
    except (KeyboardInterrupt, SynbenchError, OSError) as error:
        _say_why(session, error)
        return 128 + signal_number(error) if isinstance(error, KeyboardInterrupt) else ABORTED
    except Exception as error:
        traceback.print_exc()  # A bug in a procedure, which its author has to find.
        _say_why(session, error)
        return ABORTED
    return None


def _say_why(session: "Session", error: BaseException) -> None:
    """The first cause, then what went wrong while the run was ending."""
    from synbench.api.session import describe

    lines = [session._stored.record.message, describe(error)]
    try:
        session._bench.require_off()
    except SynbenchError as left_on:
        lines.append(str(left_on))
    for line in dict.fromkeys(filter(None, lines)):
        say(f"aborted: {line}")


def finish(run: "Run", as_json: bool, status: int | None = None, junit: Path | None = None) -> None:
    from synbench.cli.display import show_runs
    from synbench.records.files import newest

    with suppress(OSError):
        if as_json:
            print_json(run.summary())
            for step in run.steps:
                if step.status in ("fail", "inconclusive"):
                    say(f"{step.label}: {step.message}")
        else:
            show_runs([run])
            report = newest(run.report)
            print(f"Report: {report}" if report.exists() else f"Folder: {run.folder}")
    if status is None and (left_on := run._stored.record.unconfirmed):
        say(f"not confirmed off when the run ended: {', '.join(left_on)}.")
    if junit:
        from synbench.reports.junit import write_junit

        try:
            write_junit(run, junit)
        except (SynbenchError, OSError) as error:
            say(f"the run is stored, but its JUnit file is not: {error}")
            status = status or ABORTED
    raise Exit(STATUS_CODES.get(run.status, ABORTED) if status is None else status)
