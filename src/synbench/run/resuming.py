"""Going on with a run that was cut short."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

from synbench.config.target import Target
from synbench.core.clock import calendar_time
from synbench.core.errors import Refused, unknown
from synbench.records.files import replace_file
from synbench.records.manifest import RunRecord, StepRecord
from synbench.records.points import count_points, looks_resaved
from synbench.records.run_folder import RunFolder
from synbench.results.views import RunView, StepView
from synbench.run.evaluation import conclude, evaluate, evaluate_again, restore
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
) -> Runner | RunView:
    """A runner for the steps that are left, or the finished run if none needs the bench."""
    if pulse not in ("repeat", "skip", None):
        raise unknown("choice of pulse", str(pulse), ("repeat", "skip"))
    folder = folder.absolute()
    RunFolder.take_over(folder).release()  # Refuses a run that is going; waits for a reader.
    run = RunView.open(folder)
    left = [step for step in _unmeasured(run, pulse) if not _is_skipped(step, pulse)]
    if not left:
        return _finished(run, pulse, listeners)
    record = run.record
    # The faults that were injected have had their turn.
    sim = {key: value for key, value in record.sim.items() if key != "fault"}
    moved = None if bench is None else Path(bench)
    target = Target.from_record(record.model_copy(update={"sim": sim}), moved)
    requests = [
        Request(step.procedure, step.record.levels or step.record.pins)
        for step in left
        if step.procedure
    ]

    return start(target, requests, record.pins, _Resumption(folder, pulse), listeners, rehearsal)


class _Resumption(Beginning):
    def __init__(self, folder: Path, pulse: PulseChoice) -> None:
        self._folder, self._pulse = folder, pulse

    def open(self, record: RunRecord, requests: Sequence[Request]) -> RunView:
        """Read again: only now that the instruments are ours has the watchdog had its say."""
        run = RunView(RunFolder.take_over(self._folder))
        old = run.record
        try:
            _require_same_instruments(old.identities, record.identities)
            _start_again(run, self._pulse)
        except BaseException:
            run.stored.release()
            raise
        old.status, old.unconfirmed, old.truth = "running", [], None
        old.wiring, old.identities = record.wiring, record.identities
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


def _require_same_instruments(before: Mapping[str, str], now: Mapping[str, str]) -> None:
    """By maker, model and serial number. Two of a kind may have swapped their addresses."""
    for name, identity in now.items():
        if before.get(name, identity).split(",")[:3] != identity.split(",")[:3]:
            raise Refused(
                f"{name} is now {identity!r}, and was {before[name]!r}. Give its present address "
                "with --bench; with another instrument, start a new run."
            )


def _unmeasured(run: RunView, pulse: PulseChoice) -> list[StepView]:
    """Refuses if one of them cannot be taken up."""
    steps = [s for s in run.steps if not s.record.measured and s.status != "skipped"]
    for step in steps:
        if step.procedure is None:
            raise Refused(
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


def _start_again(run: RunView, pulse: PulseChoice) -> None:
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
            if not _continues(step):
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
    record.facts, record.points_sha256 = {}, None


def _finished(run: RunView, pulse: PulseChoice, listeners: Sequence[Listener]) -> RunView:
    if run.status != "aborted" or not run.steps:
        return run
    _start_again(run, pulse)
    conclude(run)
    run = evaluate_again(run.folder)
    for listener in listeners:
        listener.ended(run)
    return run
