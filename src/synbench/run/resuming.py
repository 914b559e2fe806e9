"""Going on with a run that was cut short."""

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal

from synbench.api.runs import Run, Step, analyze, load_run
from synbench.api.session import Session
from synbench.config.target import Target
from synbench.core.clock import calendar_time
from synbench.core.errors import Refused, unknown
from synbench.records.files import replace_file
from synbench.records.manifest import RunRecord, StepRecord
from synbench.records.points import count_points
from synbench.records.run_folder import RunFolder
from synbench.run.rehearsal import rehearse
from synbench.run.replay import levels_before, replay
from synbench.run.requests import Request

Pulse = Literal["repeat", "skip"] | None


def resume(
    folder: str | Path,
    *,
    bench: str | Path | None = None,
    pulse: Pulse = None,
    rehearsal: bool = True,
    report: bool = True,
) -> Run:
    """Measure what a run lacks, with its own settings and wiring.

    `bench` is a bench file with new addresses for the same instruments. `pulse` says what becomes
    of an interrupted step that wears the die; without it, such a run is refused.
    """
    tell = (lambda line: None) if rehearsal else None
    session = reopen(Path(folder), bench, pulse, tell, report)
    if isinstance(session, Run):
        return session
    with session:
        session._power_up()
        session._run_requested()
    return session._run


def reopen(
    folder: Path,
    bench: str | Path | None,
    pulse: Pulse,
    tell_rehearsal: Callable[[str], None] | None,
    report: bool = True,
) -> Session | Run:
    """A session for the steps that are left, or the finished run if none needs the bench."""
    if pulse not in ("repeat", "skip", None):
        raise unknown("choice of pulse", str(pulse), ("repeat", "skip"))
    folder = folder.absolute()
    RunFolder.take_over(folder).release()  # Refuses a run that is going; waits for a reader.
    run = load_run(folder)
    left = [step for step in _unmeasured(run, pulse) if not _is_skipped(step, pulse)]
    if not left:
        return _finished(run, pulse)
    record = run._stored.record
    # The faults that were injected have had their turn.
    sim = {key: value for key, value in record.sim.items() if key != "fault"}
    moved = None if bench is None else Path(bench)
    target = Target.from_record(record.model_copy(update={"sim": sim}), moved)
    requests = [
        Request(step._procedure, step._record.levels or step._record.pins)
        for step in left
        if step._procedure
    ]

    def preflight() -> None:
        if tell_rehearsal and target.options is None:
            for line in rehearse(target, requests, record.pins).lines():
                tell_rehearsal(line)

    return _Resumed(folder, pulse, target, requests, record, report, preflight)


class _Resumed(Session):
    def __init__(
        self,
        folder: Path,
        pulse: Pulse,
        target: Target,
        requests: Sequence[Request],
        record: RunRecord,
        report: bool,
        preflight: Callable[[], None],
    ) -> None:
        self._folder, self._pulse = folder, pulse
        super().__init__(target, requests, pins=record.pins, report=report, preflight=preflight)

    def _open_run(self, record: RunRecord, requests: Sequence[Request], out: Path | None) -> Run:
        """Read again: only now that the instruments are ours has the watchdog had its say."""
        stored = RunFolder.take_over(self._folder)
        try:
            old = stored.record
            run = Run(stored, [Step(stored, step, None) for step in old.steps])
            for name, identity in record.identities.items():
                # Maker, model and serial number. Two of a kind may have swapped their addresses.
                if (before := old.identities.get(name, identity)).split(",")[:3] != identity.split(
                    ","
                )[:3]:
                    raise Refused(
                        f"{name} is now {identity!r}, and was {before!r}. Give its present address "
                        "with --bench; with another instrument, start a new run."
                    )
            _start_again(run, self._pulse)
            old.status, old.unconfirmed, old.truth = "running", [], None
            old.wiring, old.identities = record.wiring, record.identities
        except BaseException:
            stored.release()
            raise
        self._time_before = old.bench_time
        self._connection.traffic.start += old.bench_time
        return run

    def _power_up(self) -> None:
        super()._power_up()
        if self._connection.rack:
            traffic = self._connection.traffic
            with traffic.muted():
                is_same = replay(self)
            traffic.start = self._time_before - self._bench.clock.now()
            if not is_same:
                self._bench.report("the simulated die is near the state it had, not exactly in it")
        for step in self.steps:
            if step.status == "pending" and step._record.levels:
                self.set(levels_before(step._record, self._bench.levels))


def _unmeasured(run: Run, pulse: Pulse) -> list[Step]:
    """Refuses if one of them cannot be taken up."""
    steps = [s for s in run.steps if not s._record.measured and s.status != "skipped"]
    for step in steps:
        if step._procedure is None:
            raise Refused(
                f"{step.label} cannot be resumed, as its procedure is not known here. "
                "Name its file under plugins in the bench file of a run, or install it."
            )
        if step.status != "pending" and step._procedure.on_resume == "ask" and not pulse:
            raise Refused(
                f"{step.label} was interrupted, so the die may have had all, part or none of its "
                "pulse. Add --repeat-pulse to give it again, or --skip-pulse to go on without."
            )
        if _continues(step) and count_points(step.folder / "points.csv"):
            _ = step.points  # Refuses a file that a spreadsheet has saved over.
    return steps


def _continues(step: Step) -> bool:
    """Nobody knows how many points were taken after a source had left its level."""
    may = step._procedure is not None and step._procedure.on_resume == "continue"
    return may and not step._record.in_doubt


def _is_skipped(step: Step, pulse: Pulse) -> bool:
    asks = step._procedure is not None and step._procedure.on_resume == "ask"
    return asks and pulse == "skip" and step.status != "pending"


def _start_again(run: Run, pulse: Pulse) -> None:
    """Leave every step analysed, skipped or pending, with the interruption among the events."""
    record = run._stored.record
    notes = [f"resumed on {calendar_time():%Y-%m-%d at %H:%M:%S}; before that: {record.message}"]
    for step in run.steps:
        if step._record.measured and step.status == "aborted" and step._procedure:
            step._evaluate()
    for step in _unmeasured(run, pulse):
        if _is_skipped(step, pulse):
            step._record.status = "skipped"
            step._record.message = "it was interrupted, and its pulse was not repeated."
        elif step.status != "pending":
            if not _continues(step):
                _set_aside(step)
                notes.append(f"{step.label} started over")
            step._record.status, step._record.message = "pending", ""
            step._record.in_doubt = False
    record.events += notes
    record.message = ""


def _set_aside(step: Step) -> None:
    record: StepRecord = step._record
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
    record.facts = {}


def _finished(run: Run, pulse: Pulse) -> Run:
    if run.status != "aborted" or not run.steps:
        return run
    _start_again(run, pulse)
    run._conclude()
    return analyze(run.folder)
