"""`synbench tray`."""

from contextlib import suppress
from typing import Annotated

from typer import Argument, Exit, Option

from synbench.cli import options
from synbench.cli.console import ABORTED, STATUS_CODES, print_json, say, status_of
from synbench.cli.run import NoRehearsalOption


def tray(
    steps: Annotated[list[str], Argument(metavar="STEP...", help="Procedures or plans, in order.")],
    bench: options.BenchOption,
    dies: Annotated[
        str, Option(metavar="A,B,C", help="The dies, in order. The first is in the socket now.")
    ],
    settings: options.SetOption = None,
    pins: options.PinOption = None,
    repeat: options.RepeatOption = None,
    cells: options.CellsOption = None,
    out: options.OutOption = None,
    dry_run: options.DryRunOption = False,
    sim: options.SimOption = None,
    seed: options.SeedOption = 0,
    note: options.NoteOption = "",
    tags: options.TagOption = None,
    no_rehearsal: NoRehearsalOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Take several dies through the same steps, with the bench safe while you swap them."""
    from synbench.api.runs import view_of
    from synbench.api.tray import TABLE, TrayJob
    from synbench.cli.display import listeners, show_dies
    from synbench.run.labels import Labels

    given = options.pairs("--set", settings), options.pairs("--pin", pins)
    labels = Labels.of(note, tags)
    job = TrayJob(
        steps,
        bench,
        *given,
        dry_run,
        options.pairs("--sim", sim),
        seed,
        not no_rehearsal,
        labels,
        options.pairs("--repeat", repeat),
        cells,
    )
    done, stopped_by = job.carry_out(dies, out, listeners())
    with suppress(OSError):
        if as_json:
            print_json(done.summary())
        elif done.runs:
            show_dies([view_of(run) for run in done.runs])
            count = len(done.runs) + len(done.not_measured)
            print(f"{done.passed} of {count} passed. Table: {done.folder / TABLE}")
    if done.not_measured:
        say(f"not measured: {','.join(done.not_measured)}")
    raise Exit(status_of(stopped_by) or STATUS_CODES.get(done.status, ABORTED))
