"""Several dies through the same steps, with the bench safe while they are swapped."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synbench.api.running import listeners_of_script
from synbench.api.runs import Run
from synbench.bench.bench import Levels
from synbench.bench.interrupts import signals_raise
from synbench.config.target import Target
from synbench.core.errors import BenchFault, Refused, SynbenchError, located
from synbench.core.schema import text_of
from synbench.records.exports import write_csv
from synbench.records.files import file_name
from synbench.records.manifest import Status
from synbench.records.run_folder import claim_folder
from synbench.results.tables import results_table
from synbench.results.views import RunView, worst
from synbench.run import prompts
from synbench.run.labels import Labels, Tags
from synbench.run.listener import Listener
from synbench.run.off import switch_off
from synbench.run.rehearsal import start
from synbench.run.requests import Steps, requests_from
from synbench.run.runner import Beginning

if TYPE_CHECKING:
    import pandas as pd

_MOST_DIES = 1000
TABLE = "dies.csv"


class Tray:
    """What `run_tray` gives."""

    def __init__(
        self, folder: Path, runs: list[RunView], not_measured: list[str], is_whole: bool
    ) -> None:
        self._views = runs
        self.folder = folder
        """It has a run folder for each die, and the table as `dies.csv`."""
        self.runs = [Run(run) for run in runs]
        """A `Run` for each die that was begun, in order."""
        self.not_measured = not_measured
        """The dies that were refused, or that the tray did not come to."""
        self.passed = sum(run.status == "pass" for run in runs)
        """How many dies passed."""
        self.status: Status = worst(run.status for run in runs) if is_whole else "aborted"
        """The worst of the dies' verdicts, or `aborted` if one is missing."""

    @property
    def table(self) -> "pd.DataFrame":
        """A row of results for each die."""
        return results_table(self._views)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "status": self.status,
            "dies": len(self.runs) + len(self.not_measured),
            "passed": self.passed,
            "not_measured": self.not_measured,
            "folder": str(self.folder),
            "table": str(self.folder / TABLE),
            "runs": [run.summary() for run in self.runs],
        }

    def __repr__(self) -> str:
        dies = len(self.runs) + len(self.not_measured)
        return f"<tray {self.folder}: {self.passed} of {dies} dies passed>"


def run_tray(
    steps: Steps,
    bench: str | Path,
    dies: Sequence[str],
    *,
    settings: Mapping[str, object] | None = None,
    repeat: Mapping[str, object] | None = None,
    cells: int | str | Iterable[int] | None = None,
    pins: Levels | None = None,
    out: str | Path | None = None,
    dry_run: bool = False,
    sim: Mapping[str, object] | None = None,
    seed: int = 0,
    rehearsal: bool = True,
    report: bool = True,
    note: str = "",
    tags: Tags = (),
) -> Tray:
    """Take `dies` through the same steps, asking for each to be swapped while the bench is off.

    The arguments are those of `synbench tray`. A die that fails or aborts does not end the tray.
    What does end it, such as an output that stays on, is raised once the table is written.
    """
    labels = Labels.of(note, tags)
    job = TrayJob(
        steps,
        bench,
        settings or {},
        pins or {},
        dry_run,
        sim,
        seed,
        rehearsal,
        labels,
        repeat,
        cells,
    )
    tray, stopped_by = job.carry_out(dies, out, [prompts.Speaker(), *listeners_of_script(report)])
    if stopped_by:
        raise stopped_by
    return tray


@dataclass(frozen=True)
class TrayJob:
    steps: Steps
    bench: str | Path
    settings: Mapping[str, object]
    pins: Levels
    dry_run: bool
    sim: Mapping[str, object] | None
    seed: int
    rehearsal: bool
    labels: Labels
    repeat: Mapping[str, object] | None = None
    cells: object = None

    def carry_out(
        self, dies: Sequence[str], out: str | Path | None, listeners: Sequence[Listener]
    ) -> tuple[Tray, BaseException | None]:
        """Gives what ended it early, if anything did. The first listener is told of each die."""
        names, say = _die_names(dies), listeners[0].say
        aim = partial(
            Target.resolve, self.bench, dry_run=self.dry_run, sim=self.sim, seed=self.seed
        )
        first = aim(die=names[0])
        requests = requests_from(self.steps, self.settings, first.chip, self.repeat, self.cells)
        is_real, is_new = first.options is None, not (out and Path(out).exists())
        folder = claim_folder(None if out is None else Path(out), "tray")
        varies = not is_real and first.has_model and not {"die", "twin"} & set(self.sim or {})
        if not (is_real or varies):
            say("every simulated die of this tray is the same one, with the same noise.")
        runs: dict[str, RunView] = {}
        stopped_by: BaseException | None = None
        try:
            for number, name in enumerate(names, 1):
                if is_real and number > 1:
                    with signals_raise():
                        prompts.ask(
                            f"The bench is off. Swap die {names[number - 2]} for die {name}."
                        )
                say(f"die {name}, {number} of {len(names)}")
                sim = {**(self.sim or {}), "die": number} if varies else self.sim
                target, place = aim(die=name, sim=sim), folder / f"{number:02}-{file_name(name)}"
                try:
                    beginning = Beginning(place, self.labels)
                    runner = start(
                        target, requests, self.pins, beginning, listeners, self.rehearsal
                    )
                except Refused as error:
                    if not runs:
                        raise
                    say(f"refused: {error}")
                    self._confirm_off(is_real)
                    continue
                runs[name] = run = runner.run
                failure = runner.attempt()
                write_csv(results_table(runs.values()), folder / TABLE)
                say(f"die {name}: {run.status}")
                if isinstance(failure, KeyboardInterrupt) or run.record.unconfirmed:
                    stopped_by = failure
                    break
                if all(step.status == "pending" for step in run.steps):
                    self._confirm_off(is_real)
        except KeyboardInterrupt as interrupt:
            stopped_by = interrupt
        except (SynbenchError, OSError) as error:
            if not runs:
                if is_new:
                    with suppress(OSError):
                        folder.rmdir()
                raise
            say(f"aborted: {error}")
            stopped_by = error
        left = [name for name in names if name not in runs]
        return Tray(folder, list(runs.values()), left, not (stopped_by or left)), stopped_by

    def _confirm_off(self, is_real: bool) -> None:
        """A run that ended before power-up played no shutdown, so nothing is known to be off."""
        try:
            if is_real:
                switch_off(self.bench)
        except BenchFault as error:
            raise BenchFault(
                f"{error} The bench is not known to be off, so the tray ends here."
            ) from None


def _die_names(given: Sequence[str]) -> list[str]:
    with located("--dies"):
        listed = given.strip().rstrip(",").split(",") if isinstance(given, str) else given
        names = [text_of(name) for name in listed]
    if not all(names) or not 1 <= len(names) <= _MOST_DIES:
        raise Refused(f"--dies takes 1 to {_MOST_DIES} names, none empty. Write it like A,B,C.")
    folded = [name.casefold() for name in names]  # Case does not count in a die's record.
    if twice := next((name for name in names if folded.count(name.casefold()) > 1), None):
        raise Refused(f"--dies has {twice[:80]!r} twice. Give each die a name of its own.")
    return names
