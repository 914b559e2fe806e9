"""`synbench run` and `synbench analyze`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from synbench.cli import options
from synbench.cli.console import ABORTED, STATUS_CODES, print_json, say, status_of
from synbench.core.errors import SynbenchError

if TYPE_CHECKING:
    from synbench.results.views import RunView
    from synbench.run.runner import Runner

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
    repeat: options.RepeatOption = None,
    cells: options.CellsOption = None,
    out: options.OutOption = None,
    die: options.DieOption = None,
    dry_run: options.DryRunOption = False,
    sim: options.SimOption = None,
    seed: options.SeedOption = 0,
    note: options.NoteOption = "",
    tags: options.TagOption = None,
    no_rehearsal: NoRehearsalOption = False,
    junit: JunitOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Power the chip, run the steps, make the bench safe, and write a report."""
    from synbench.cli.display import listeners
    from synbench.config.target import Target
    from synbench.records.exports import check_output
    from synbench.run.labels import Labels
    from synbench.run.rehearsal import start
    from synbench.run.requests import requests_from
    from synbench.run.runner import Beginning

    target = Target.resolve(
        bench, dry_run=dry_run, sim=options.pairs("--sim", sim), seed=seed, die=die
    )
    over = options.pairs("--repeat", repeat)
    requests = requests_from(steps, options.pairs("--set", settings), target.chip, over, cells)
    levels = options.pairs("--pin", pins)
    beginning = Beginning(out, Labels.of(note, tags))
    if junit:
        check_output(junit)
    runner = start(target, requests, levels, beginning, listeners(), not no_rehearsal)
    carry_out(runner, as_json, junit)


def analyze(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")],
    trust_code: options.TrustCodeOption = False,
    accept_points: Annotated[
        bool,
        Option(
            "--accept-points",
            help="Take points that have no checksum, even if they now give other results.",
        ),
    ] = False,
    as_json: options.JsonOption = False,
) -> None:
    """Work out results, plots and report again from a run folder. Needs no bench.

    A step that is going, or was stopped early, gets provisional results.
    """
    from synbench.api import runs

    run = runs.analyze(folder, trust_code=trust_code, accept_points=accept_points)
    finish(runs.view_of(run), as_json)


def carry_out(runner: "Runner", as_json: bool, junit: Path | None = None) -> None:
    finish(runner.run, as_json, status_of(runner.attempt()), junit)


def finish(
    run: "RunView", as_json: bool, status: int | None = None, junit: Path | None = None
) -> None:
    from synbench.cli.display import show_runs
    from synbench.records.files import newest
    from synbench.results.rows import notes_on
    from synbench.results.views import StepView

    with suppress(OSError):
        if as_json:
            print_json(run.summary())
            for step in run.entries:
                if step.status in ("fail", "inconclusive"):
                    why = step.message if isinstance(step, StepView) else " ".join(notes_on(step))
                    say(f"{step.label}: {why}")
        else:
            show_runs([run])
            report = newest(run.report)
            print(f"Report: {report}" if report.exists() else f"Folder: {run.folder}")
    if status is None and (left_on := run.record.unconfirmed):
        say(f"not confirmed off when the run ended: {', '.join(left_on)}.")
    if junit:
        from synbench.reports.junit import write_cases

        try:
            write_cases(run, junit)
        except (SynbenchError, OSError) as error:
            say(f"the run is stored, but its JUnit file is not: {error}")
            status = status or ABORTED
    raise Exit(STATUS_CODES.get(run.status, ABORTED) if status is None else status)
