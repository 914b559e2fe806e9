"""Going on with a run that was cut short."""

import itertools
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

from synbench.config.bench_file import read_bench_file
from synbench.config.plugins import load_plugins
from synbench.config.target import Target
from synbench.core.clock import calendar_time
from synbench.core.errors import Refused, unknown
from synbench.records.files import replace_file
from synbench.records.manifest import RunRecord, StepRecord
from synbench.records.points import count_points, looks_resaved
from synbench.records.run_folder import RunFolder
from synbench.results import views
from synbench.results.views import RunView, StepView
from synbench.run.evaluation import conclude, evaluate, evaluate_again, restore
from synbench.run.interlude import interlude_of
from synbench.run.listener import Listener
from synbench.run.rehearsal import start
from synbench.run.replay import levels_before, replay
from synbench.run.requests import Request
from synbench.run.runner import Beginning, Runner

PulseChoice = Literal["repeat", "skip"] | None


def reopen(
    folder: Path,
    bench: str | Path | None,
    pulse: PulseChoice,
    listeners: Sequence[Listener],
    rehearsal: bool,
    start_over: bool = False,
    trust_code: bool = False,
) -> Runner | RunView:
    """A runner for the steps that are left, or the finished run if none needs the bench."""
    if pulse not in ("repeat", "skip", None):
        raise unknown("choice of pulse", str(pulse), ("repeat", "skip"))
    folder = folder.absolute()
    RunFolder.take_over(folder).release()  # Refuses a run that is going; waits for a reader.
    run = RunView.open(folder, trust_code)
    moved = None if bench is None else Path(bench)
    if moved:
        read_bench_file(moved, load_plugins)
    left = [step for step in _unmeasured(run, pulse) if not _is_skipped(step, pulse)]
    if not left:
        return _finished(run, pulse, listeners)
    record = run.record
    # The faults that were injected have had their turn.
    sim = {key: value for key, value in record.sim.items() if key != "fault"}
    run.stored.code.check_sim(sim)
    # A bench file brings the user's own code in place of all that the run names.
    wiring = record.wiring | {"plugins": []} if moved else run.stored.code.runnable_wiring()
    target = Target.from_record(record.model_copy(update={"sim": sim, "wiring": wiring}), moved)
    if not start_over:
        interlude_of(folder, record).refuse()
    requests = [
        Request(step.procedure, step.record.levels or step.record.pins)
        for step in left
        if step.procedure
    ]
    resumption = _Resumption(folder, pulse, start_over, trust_code)
    return start(target, requests, record.pins, resumption, listeners, rehearsal)


class _Resumption(Beginning):
    def __init__(
        self, folder: Path, pulse: PulseChoice, start_over: bool, trust_code: bool
    ) -> None:
        self._folder, self._pulse = folder, pulse
        self._start_over, self._trust_code = start_over, trust_code

    def open(self, record: RunRecord, requests: Sequence[Request]) -> RunView:
        """Read again: only now that the instruments are ours has the watchdog had its say."""
        run = RunView(RunFolder.take_over(self._folder))
        old, run.stored.trust_code = run.record, self._trust_code
        try:
            _require_same_instruments(old.identities, record.identities)
            interlude = interlude_of(self._folder, old)
            if not self._start_over:
                interlude.refuse()
            _start_again(run, self._pulse, self._start_over)
            old.events += filter(None, [interlude.cause])
            for step in old.steps:
                step.outdated |= step.measured and interlude.may_have_changed_die
            old.wiring, old.identities = record.wiring, record.identities
            run.stored.note_origins()
        except BaseException:
            run.stored.release()
            raise
        old.status, old.unconfirmed, old.truth = "running", [], None
        self._time_before = old.bench_time
        return run

    def powered(self, runner: Runner) -> None:
        bench, traffic = runner.bench, runner.connection.traffic
        if runner.connection.rack:
            with traffic.muted():
                is_same = replay(runner)
            traffic.start = self._time_before - bench.clock.now()
            if not is_same:
                bench.report("the simulated die is near the state it had, not exactly in it")
        for step in runner.run.steps:
            if step.status == "pending" and step.record.levels:
                bench.set(levels_before(step.record, bench.levels))
        _restore_lasting_levels(runner)


def _restore_lasting_levels(runner: Runner) -> None:
    """An earlier step's calibration holds. So does its temperature, unless the next sets one."""
    bench, records = runner.bench, runner.run.record.steps
    own = next((record.pins for record in records if record.status == "pending"), {})
    last = next((record.levels for record in reversed(records) if record.levels), {})
    bench.set({k: at for k, at in last.items() if not bench.controls[k].returns and k not in own})
    bench.set({k: at for record in records if record.measured for k, at in record.kept.items()})


def _require_same_instruments(before: Mapping[str, str], now: Mapping[str, str]) -> None:
    """By maker, model and serial number. Two of a kind may have swapped their addresses."""
    for name, identity in now.items():
        if _which(before.get(name, identity)) != _which(identity):
            raise Refused(
                f"{name} is now {identity!r}, and was {before[name]!r}. Give its present address "
                "with --bench; with another instrument, start a new run."
            )


def _which(identity: str) -> list[str]:
    """An adapter is known by its factory's file and name, in whichever folder that now lies."""
    is_adapter = identity.startswith("adapter ")
    return re.split(r"[/\\]", identity)[-1:] if is_adapter else identity.split(",")[:3]


def _unmeasured(run: RunView, pulse: PulseChoice) -> list[StepView]:
    """Refuses if one of them cannot be taken up."""
    steps = [s for s in run.steps if not s.record.measured and s.status != "skipped"]
    for step in steps:
        if step.procedure is None:
            raise views.load_plugins(run.stored) or Refused(
                f"{step.label} cannot be resumed, as its procedure is not known here. "
                "Name its file under plugins in the bench file of a run, or install it."
            )
        if step.status != "pending" and step.procedure.on_resume == "ask" and not pulse:
            raise Refused(
                f"{step.label} was interrupted, so the die may have had all, part or none of its "
                "pulse. Add --repeat-pulse to give it again, or --skip-pulse to go on without."
            )
        if _continues(step) and count_points(step.folder / "points.csv"):
            with warnings.catch_warnings(action="ignore"):  # Restoring it will say so.
                _ = step.points  # Refuses a changed file that has no backup.
    return steps


def _continues(step: StepView) -> bool:
    """Nobody knows how many points were taken after a source had left its level."""
    may = step.procedure is not None and step.procedure.on_resume == "continue"
    return may and not step.record.in_doubt and not looks_resaved(step.folder / "points.csv")


def _is_skipped(step: StepView, pulse: PulseChoice) -> bool:
    asks = step.procedure is not None and step.procedure.on_resume == "ask"
    return asks and pulse == "skip" and step.status != "pending"


def _start_again(run: RunView, pulse: PulseChoice, start_over: bool = False) -> None:
    """Leave every step analysed, skipped or pending, with the interruption among the events."""
    record = run.record
    notes = [f"resumed on {calendar_time():%Y-%m-%d at %H:%M:%S}; before that: {record.message}"]
    for step in run.steps:
        restore(step)
        if step.record.measured and step.status == "aborted" and step.procedure:
            evaluate(step)
    for step in _unmeasured(run, pulse):
        if _is_skipped(step, pulse):
            step.record.status = "skipped"
            step.record.message = "it was interrupted, and its pulse was not repeated."
        elif step.status != "pending":
            if start_over or not _continues(step):
                _set_aside(step)
                notes.append(f"{step.label} started over")
            step.record.status, step.record.message = "pending", ""
            step.record.in_doubt = False
    record.events += notes
    record.message = ""


def _set_aside(step: StepView) -> None:
    record: StepRecord = step.record
    names = (f"{record.folder}-partial-{number}" for number in itertools.count(1))
    name = next(name for name in names if name not in record.partial)
    aside = step.folder.with_name(name)
    try:
        if step.folder.exists() and not aside.exists():
            replace_file(step.folder / "step.json", record.model_dump_json(indent=1).encode())
            step.folder.rename(aside)
    except OSError as error:
        raise Refused(
            f"{step.folder} cannot be set aside: {error.strerror}. Close its files, and try again."
        ) from None
    record.partial += [name] if aside.exists() else []
    record.facts, record.points_sha256, record.temperature = {}, None, None


def _finished(run: RunView, pulse: PulseChoice, listeners: Sequence[Listener]) -> RunView:
    if run.status != "aborted" or not run.steps:
        return run
    _start_again(run, pulse)
    conclude(run)
    run = evaluate_again(run.folder, run.stored.trust_code)
    for listener in listeners:
        listener.ended(run)
    return run
