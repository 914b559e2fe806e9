"""`synbench tray`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from synbench.cli import options
from synbench.cli.console import ABORTED, STATUS_CODES, print_json, say
from synbench.cli.run import carry_out
from synbench.core.errors import Refused, SynbenchError

if TYPE_CHECKING:
    from synbench.runs import Run

_MOST_DIES = 1000
_TABLE = "dies.csv"


def tray(
    steps: Annotated[list[str], Argument(metavar="STEP...", help="Procedures or plans, in order.")],
    bench: options.BenchOption,
    dies: Annotated[
        str, Option(metavar="A,B,C", help="The dies, in order. The first is in the socket now.")
    ],
    settings: options.SetOption = None,
    pins: options.PinOption = None,
    out: options.OutOption = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Simulate the instruments, and wait for nobody.")
    ] = False,
    sim: options.SimOption = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
) -> None:
    """Take several dies through the same steps, with the bench safe while you swap them."""
    from synbench.bench.interrupts import signal_number, signals_raise
    from synbench.records.files import file_name
    from synbench.records.run_folder import claim_folder
    from synbench.session import Session
    from synbench.steps import requests_from
    from synbench.tables import results_table, write_csv
    from synbench.target import Target

    names, levels = _die_names(dies), options.pairs("--pin", pins)
    simulation = options.pairs("--sim", sim)
    targets = [
        Target.resolve(bench, dry_run=dry_run, sim=simulation, seed=seed, die=name)
        for name in names
    ]
    requests = requests_from(steps, options.pairs("--set", settings), targets[0].chip)
    folder, cut_short = claim_folder(out, "tray"), None
    runs: list[Run] = []
    try:
        for number, (name, target) in enumerate(zip(names, targets, strict=True), 1):
            if runs and target.options is None:
                with signals_raise():
                    _ask_for(name, runs[-1])
            say(f"die {name}, {number} of {len(names)}")
            place = folder / f"{number:02}-{file_name(name)}"
            session = Session(target, requests, pins=levels, out=place)
            runs.append(session._run)
            status = carry_out(session)
            write_csv(results_table(runs), folder / _TABLE)
            if status not in (None, ABORTED) or session._stored.record.unconfirmed:
                cut_short = status or ABORTED
                break
    except KeyboardInterrupt as interrupt:
        cut_short = 128 + signal_number(interrupt)
    except (SynbenchError, OSError) as error:
        # A bench that cannot be opened is not known to be safe, so no die may be swapped.
        if not runs:
            with suppress(OSError):
                folder.rmdir()
            raise
        say(f"aborted: {error}")
        cut_short = ABORTED
    _finish(runs, names[len(runs) :], folder, as_json, cut_short)


def _die_names(given: str) -> list[str]:
    names = [name.strip() for name in given.strip().rstrip(",").split(",")]
    if not all(names) or len(names) > _MOST_DIES:
        raise Refused(f"--dies takes 1 to {_MOST_DIES} names, none empty. Write it like A,B,C.")
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise Refused(f"--dies has {twice[:80]!r} twice. Give each die a name of its own.")
    return names


def _ask_for(die: str, last: "Run") -> None:
    from synbench.prompts import ask

    ask(f"Die {last.die}: {last.status}. The bench is off. Take it out, and put in die {die}.")


def _finish(
    runs: "list[Run]", left: list[str], folder: Path, as_json: bool, cut_short: int | None
) -> None:
    from synbench.cli.display import show_dies
    from synbench.runs import worst

    status = "aborted" if cut_short else worst(run.status for run in runs)
    passed = sum(run.status == "pass" for run in runs)
    with suppress(OSError):
        if as_json:
            counts = {"dies": len(runs) + len(left), "passed": passed, "not_measured": left}
            paths = {"folder": str(folder), "table": str(folder / _TABLE)}
            print_json({"status": status, **counts, **paths, "runs": [r.summary() for r in runs]})
        elif runs:
            show_dies(runs)
            print(f"{passed} of {len(runs) + len(left)} passed. Table: {folder / _TABLE}")
    if left:
        say(f"not measured: {','.join(left)}")
    raise Exit(cut_short or STATUS_CODES.get(status, ABORTED))


COMMANDS = {"tray": tray}
