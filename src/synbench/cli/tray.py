"""`synbench tray`."""

import sys
from contextlib import redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from synbench.cli import options
from synbench.cli.console import ABORTED, STATUS_CODES, print_json, say
from synbench.cli.recover import off
from synbench.cli.run import NoRehearsalOption, carry_out, rehearse_aloud
from synbench.core.errors import BenchFault, Refused, SynbenchError

if TYPE_CHECKING:
    from synbench.api.runs import Run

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
    dry_run: options.DryRunOption = False,
    sim: options.SimOption = None,
    seed: options.SeedOption = 0,
    no_rehearsal: NoRehearsalOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Take several dies through the same steps, with the bench safe while you swap them."""
    from synbench.api.session import Session
    from synbench.bench.interrupts import signal_number, signals_raise
    from synbench.config.target import Target
    from synbench.records.files import file_name
    from synbench.records.run_folder import claim_folder
    from synbench.results.tables import results_table, write_csv
    from synbench.run.prompts import ask
    from synbench.run.requests import requests_from

    names, levels = _die_names(dies), options.pairs("--pin", pins)
    aim = partial(
        Target.resolve, bench, dry_run=dry_run, sim=options.pairs("--sim", sim), seed=seed
    )
    first = aim(die=names[0])
    requests = requests_from(steps, options.pairs("--set", settings), first.chip)
    is_real, is_new = first.options is None, not (out and out.exists())
    folder, cut_short = claim_folder(out, "tray"), None
    runs: dict[str, Run] = {}
    try:
        for number, name in enumerate(names, 1):
            if is_real and number > 1:
                with signals_raise():
                    ask(f"The bench is off. Swap die {names[number - 2]} for die {name}.")
            say(f"die {name}, {number} of {len(names)}")
            target, place = aim(die=name), folder / f"{number:02}-{file_name(name)}"
            preflight = partial(rehearse_aloud, target, requests, levels, not no_rehearsal)
            try:
                session = Session(target, requests, pins=levels, out=place, preflight=preflight)
            except Refused as error:
                if not runs:
                    raise
                say(f"refused: {error}")
                _confirm_off(bench, is_real)
                continue
            runs[name] = run = session._run
            status = carry_out(session)
            write_csv(results_table(runs.values()), folder / _TABLE)
            say(f"die {name}: {run.status}")
            if status not in (None, ABORTED) or run._stored.record.unconfirmed:
                cut_short = status or ABORTED
                break
            if all(step.status == "pending" for step in run.steps):
                _confirm_off(bench, is_real)
    except KeyboardInterrupt as interrupt:
        cut_short = 128 + signal_number(interrupt)
    except (SynbenchError, OSError) as error:
        if not runs:
            if is_new:
                with suppress(OSError):
                    folder.rmdir()
            raise
        say(f"aborted: {error}")
        cut_short = ABORTED
    _finish(list(runs.values()), [n for n in names if n not in runs], folder, as_json, cut_short)


def _die_names(given: str) -> list[str]:
    from synbench.config.toml_files import text_of
    from synbench.core.errors import located

    with located("--dies"):
        names = [text_of(name) for name in given.strip().rstrip(",").split(",")]
    if not all(names) or len(names) > _MOST_DIES:
        raise Refused(f"--dies takes 1 to {_MOST_DIES} names, none empty. Write it like A,B,C.")
    folded = [name.casefold() for name in names]  # Case does not count in a die's record.
    if twice := next((name for name in names if folded.count(name.casefold()) > 1), None):
        raise Refused(f"--dies has {twice[:80]!r} twice. Give each die a name of its own.")
    return names


def _confirm_off(bench: str, is_real: bool) -> None:
    """A run that ended before power-up has played no shutdown, so nothing is known to be off."""
    if is_real:
        try:
            with redirect_stdout(sys.stderr):
                off(bench)
        except Exit:
            raise BenchFault("the bench is not known to be off, so the tray ends here.") from None


def _finish(
    runs: "list[Run]", left: list[str], folder: Path, as_json: bool, cut_short: int | None
) -> None:
    from synbench.api.runs import worst
    from synbench.cli.display import show_dies

    status = "aborted" if cut_short or left else worst(run.status for run in runs)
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
