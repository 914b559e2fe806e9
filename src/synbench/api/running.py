"""The Python forms of `synbench run` and `synbench resume`."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from synbench.api.growing_plot import in_notebook
from synbench.api.runs import Run
from synbench.bench.bench import Levels
from synbench.config.target import Target
from synbench.reports.publishing import publish_or_warn
from synbench.results.views import RunView
from synbench.run.labels import Labels, Tags
from synbench.run.listener import Listener
from synbench.run.rehearsal import start
from synbench.run.requests import Steps, requests_from
from synbench.run.resuming import PulseChoice, reopen
from synbench.run.runner import Beginning


class Publisher(Listener):
    def ended(self, run: RunView) -> None:
        publish_or_warn(run)


def listeners_of_script(report: bool) -> list[Listener]:
    return [*in_notebook(), *[Publisher()] * report]


def run_steps(
    steps: Steps,
    bench: str | Path,
    *,
    settings: Mapping[str, object] | None = None,
    pins: Levels | None = None,
    repeat: Mapping[str, object] | None = None,
    cells: int | str | Iterable[int] | None = None,
    die: str | None = None,
    out: str | Path | None = None,
    dry_run: bool = False,
    sim: Mapping[str, object] | None = None,
    seed: int = 0,
    rehearsal: bool = True,
    report: bool = True,
    note: str = "",
    tags: Tags = (),
) -> Run:
    """Power the chip, run `steps`, make the bench safe, and write a report.

    A step is a procedure, or the name of a procedure or a plan. The other arguments are those of
    `synbench run`, where `settings` is `--set`. A fault is raised once it is on the run's record.
    """
    target = Target.resolve(bench, dry_run=dry_run, sim=sim, seed=seed, die=die)
    requests = requests_from(steps, settings or {}, target.chip, repeat, cells)
    listeners = listeners_of_script(report)
    beginning = Beginning(out, Labels.of(note, tags))
    return Run(start(target, requests, pins, beginning, listeners, rehearsal).carry_out())


def resume(
    folder: str | Path,
    *,
    bench: str | Path | None = None,
    pulse: PulseChoice = None,
    rehearsal: bool = True,
    report: bool = True,
    start_over: bool = False,
    trust_code: bool = False,
) -> Run:
    """Measure what a run lacks, with its own settings and wiring.

    `bench` is a bench file with new addresses for the same instruments. `pulse` says what becomes
    of an interrupted step that wears the die; without it, such a run is refused. So is one whose
    die or bench another run has had since, unless `start_over` says to measure the interrupted
    step anew. `trust_code` lets plugins and adapters run that came with the folder.
    """
    opened = reopen(
        Path(folder), bench, pulse, listeners_of_script(report), rehearsal, start_over, trust_code
    )
    return Run(opened if isinstance(opened, RunView) else opened.carry_out())
