"""An open bench that records what is run on it."""

import atexit
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from synbench.api.notebook import after_cells
from synbench.api.runs import Run, Step
from synbench.bench.bench import Levels
from synbench.bench.interrupts import signals_raise, signals_wait
from synbench.bench.make_pin import learn_adapters
from synbench.config.target import Target
from synbench.core.errors import BenchFault, InDoubt, Refused, SynbenchError
from synbench.procedures.procedure import Procedure
from synbench.records.manifest import RunRecord, StepRecord
from synbench.records.run_folder import RunFolder, check_unused, claim_folder
from synbench.records.step import StepLog
from synbench.results.series import Series
from synbench.run.connection import Connection
from synbench.run.provenance import new_record
from synbench.run.repeats import refuse_driven
from synbench.run.requests import Limits, Request
from synbench.run.safeguards import Safeguards

Progress = Callable[[Step, float], None]
"""Is told which share of a step is done."""


def _quiet(step: Step, share: float) -> None:
    pass


class Session:
    """What `open_bench` gives. Closing it makes the bench safe and writes the report."""

    def __init__(
        self,
        target: Target,
        requests: Sequence[Request] = (),
        *,
        pins: Levels | None = None,
        out: Path | None = None,
        report: bool = True,
        preflight: Callable[[], object] = lambda: None,
    ) -> None:
        """Checks `requests` and connects. If it raises, nothing was powered or stored.

        `preflight` runs once the instruments are ours, and before any of them is opened.
        """
        check_unused(out)
        self._connection = Connection(target, pins or {})
        self._bench = self._connection.bench
        self._report = report
        self._closed = False
        self._hooks = ExitStack()
        self.pins = self._bench.pins
        records = self._checked(requests)
        self._safeguards = None if target.options else Safeguards(self._bench, target.wiring.visa)
        try:
            preflight()
            self._connection.traffic.start -= self._bench.clock.now()
            record = new_record(target, self._identify())
            if learn_adapters(self.pins.values()):
                records = self._checked(requests)
            record.steps, record.unread = records, self._bench.unread()
            with self._bench.checking_only():
                record.pins = self._bench.levels
            self._run = self._open_run(record, requests, out)
        except BaseException:
            self._let_go(is_safe=True)
            raise
        self._stored = self._run._stored

    @property
    def folder(self) -> Path:
        return self._run.folder

    @property
    def steps(self) -> list[Step]:
        return list(self._run.steps)

    @property
    def truth(self) -> dict[str, Any] | None:
        """The simulated die's hidden state and its pins' levels. None on a real bench."""
        return self._connection.rack.truth() if self._connection.rack else None

    def set(self, levels: Levels) -> None:
        """Change several pins, in an order that the chip allows, or refuse them all."""
        self._bench.set(levels)

    def enter(self, mode: str) -> None:
        """Go to one of the chip's modes."""
        self._bench.enter(mode)

    def sleep(self, seconds: float) -> None:
        """Let bench time pass. On a simulated bench that takes none of yours."""
        self._bench.clock.sleep(seconds)

    def run(
        self, procedure: Procedure, *, pins: Levels | None = None, limits: Limits | None = None
    ) -> Step:
        """Measure, store and analyse. `pins` are levels for this step only.

        `limits` gives results their lowest and highest value. If the measurement raises, the
        bench is made safe before the error reaches you.
        """
        return self._run_now([Request(procedure, pins or {}, limits or {})])[0]

    def repeat(
        self,
        procedure: Procedure,
        over: Mapping[str, object],
        *,
        pins: Levels | None = None,
        limits: Limits | None = None,
    ) -> Series:
        """Run a procedure at every combination of the pin levels and settings in `over`."""
        request = Request(procedure, pins or {}, limits or {})
        return Series(self._run_now(request.repeated(over, self._bench.chip)))

    def close(self) -> None:
        if self._closed:
            return
        try:
            if not self._stored.record.message:
                with suppress(BenchFault):  # The shutdown names a knob that nobody has turned.
                    self._bench.release_manual_pins()
        finally:
            self._end()

    def __repr__(self) -> str:
        record, steps = self._stored.record, len(self._run.steps)
        state = "closed" if self._closed else "powered" if self._bench.is_powered else "off"
        parts = [
            f"{'simulated ' if record.simulated else ''}bench: {record.chip}",
            f"die {record.die}" if record.die else "",
            f"NOT confirmed off: {', '.join(record.unconfirmed)}" if record.unconfirmed else state,
            f"{steps} step{'s' * (steps != 1)} in {self.folder}",
        ]
        return f"<{', '.join(filter(None, parts))}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if error is not None and not isinstance(error, SystemExit) and not self._closed:
                self._abort(error)
        finally:
            self.close()

    def _open_run(self, record: RunRecord, requests: Sequence[Request], out: Path | None) -> Run:
        stored = RunFolder(claim_folder(out, record.chip, record.die), record)
        stored.hold()
        pairs = zip(record.steps, requests, strict=True)
        return Run(stored, [Step(stored, step, request.procedure) for step, request in pairs])

    def _run_now(self, requests: Sequence[Request]) -> list[Step]:
        if not self._bench.is_powered:
            raise Refused("the bench is not powered. Open it again with open_bench().")
        records = self._checked(requests, len(self._run.steps) + 1)
        for request in requests:
            refuse_driven(request.pins, type(request.procedure))
        steps = [Step(self._stored, r, q.procedure) for q, r in zip(requests, records, strict=True)]
        self._stored.record.steps += records
        self._run.steps += steps
        for step in steps:
            self._execute(step)
        return steps

    def _checked(self, requests: Sequence[Request], first: int = 1) -> list[StepRecord]:
        self._bench.doses.drop_plans()
        return [each.checked(self._bench, n) for n, each in enumerate(requests, first)]

    def _identify(self) -> dict[str, str]:
        try:
            return self._bench.connect()
        except BenchFault as error:
            raise Refused(str(error)) from None

    def _power_up(self) -> None:
        self._hooks.enter_context(after_cells(self._cell_ended))
        self._connection.traffic.write_to(self.folder / "traffic.log")
        if self._safeguards:
            self._hooks.enter_context(signals_raise())
            atexit.register(self._close_at_exit)
            self._hooks.callback(atexit.unregister, self._close_at_exit)
            self._stored.record.unwatched = self._safeguards.announce()
        self._save()
        self._keep_watched()
        self._connection.opened(self.folder)
        try:
            live = self._bench.live_pins()
        except BenchFault:  # Any of them may be on.
            self._bench.switch_off()
            raise
        if live:
            found = f"found live, and brought down in order: {', '.join(live)}"
            self._bench.report(found)
            self._bench.switch_off()
            self._bench.require_off()
            warnings.warn(f"{found}.", stacklevel=1)
        self._bench.power_up()

    def _run_requested(self, progress: Progress = _quiet) -> None:
        """A step that fails leaves the die in no state for those after it."""
        failed = False
        for step in self.steps:
            if step.status == "pending" and failed:
                step._record.status = "skipped"
            elif step.status == "pending":
                self._execute(step, progress)
            failed = failed or (step.status == "fail" and step._outcome.status == "fail")

    def _execute(self, step: Step, progress: Progress = _quiet) -> None:
        record = step._record
        progress(step, 0.0)
        try:
            self._keep_watched()
            self._measure(step, progress)
        except BaseException as error:
            self._abort(error)
            record.message = self._stored.record.message
            record.in_doubt = isinstance(error, InDoubt)
            raise
        self._save()
        step._evaluate()
        self._save()
        progress(step, 1.0)

    def _measure(self, step: Step, progress: Progress) -> None:
        record, procedure = step._record, step._procedure
        assert procedure is not None
        record.status = "running"
        record.inputs = self._run._inputs_for(step)
        began = self._bench.clock.now()
        try:
            log = StepLog(
                self.folder, record, self._seed(step), self._save, partial(progress, step)
            )
            with log, self._bench.holding(record.pins):
                record.levels = self._bench.levels
                self._save()
                procedure.acquire(self._bench, log)
                self._bench.audit()
                record.measured, record.count = True, log.count
                record.truth = self._die_truth()
        finally:
            record.bench_time += self._bench.clock.now() - began

    def _seed(self, step: Step) -> tuple[int, int]:
        return self._stored.record.seed, self._run.steps.index(step)

    def _die_truth(self) -> dict[str, Any] | None:
        truth = self.truth
        return truth and {key: value for key, value in truth.items() if key != "pins"}

    def _keep_watched(self) -> None:
        if self._safeguards:
            self._safeguards.watch(self.folder, self._bench_time())

    def _cell_ended(self, error: BaseException | None) -> None:
        """A mistake in a cell leaves the bench up. An interrupt or a fault ends the run."""
        if isinstance(error, KeyboardInterrupt) or not self._bench.is_powered:
            self.__exit__(None, error or BenchFault("a fault switched the bench off."), None)

    def _close_at_exit(self) -> None:
        """At a prompt, the last error is no more than an old mistake."""
        self.__exit__(None, None if hasattr(sys, "ps1") else getattr(sys, "last_value", None), None)

    def _abort(self, error: BaseException) -> None:
        with signals_wait():
            record = self._stored.record
            record.message = record.message or describe(error)
            self._bench.power_down()

    def _end(self) -> None:
        """The hooks change signal handlers, so they go only after the signals stop waiting."""
        with ExitStack() as last:
            with signals_wait():
                last.callback(self._stored.release)
                last.enter_context(self._hooks)
                self._closed, record, is_safe = True, self._stored.record, False
                try:
                    self._bench.power_down()
                    is_safe = True
                    record.unconfirmed, record.truth = self._bench.unconfirmed, self.truth
                finally:
                    self._let_go(is_safe)
                self._update_record()
                try:
                    self._run._conclude()
                finally:
                    self._bench.require_off()
            if self._report:
                try:
                    self._run._publish()
                except OSError as error:
                    warnings.warn(
                        f"the run is stored, but its report is not ({error.strerror}). "
                        f"Make room, then: synbench analyze {self.folder}",
                        stacklevel=1,
                    )

    def _let_go(self, is_safe: bool) -> None:
        try:
            self._connection.close()
        finally:
            if self._safeguards:
                self._safeguards.release(is_safe)

    def _bench_time(self) -> float:
        return self._connection.traffic.start + self._bench.clock.now()

    def _update_record(self) -> None:
        record = self._stored.record
        record.bench_time = self._bench_time()
        record.events += self._connection.traffic.faults
        self._connection.traffic.faults.clear()

    def _save(self) -> None:
        self._update_record()
        self._stored.save()


def open_bench(
    bench: str | Path,
    *,
    pins: Levels | None = None,
    die: str | None = None,
    out: str | Path | None = None,
    dry_run: bool = False,
    sim: Mapping[str, object] | None = None,
    seed: int = 0,
    report: bool = True,
) -> Session:
    """Connect to a bench file's instruments, or to `sim:CHIP`, and power the chip in order.

    The arguments are those of `synbench run`. `report=False` leaves out plots and report, which
    `analyze` can add later.
    """
    target = Target.resolve(bench, dry_run=dry_run, sim=sim, seed=seed, die=die)
    session = Session(target, pins=pins, out=None if out is None else Path(out), report=report)
    with ExitStack() as on_error:
        on_error.enter_context(session)
        session._power_up()
        on_error.pop_all()
    return session


def run_steps(
    target: Target,
    requests: Sequence[Request],
    *,
    pins: Levels | None = None,
    out: Path | None = None,
    report: bool = True,
    progress: Progress = _quiet,
) -> Run:
    """Power up, run the steps and make the bench safe. A fault is raised once it is on record."""
    with Session(target, requests, pins=pins, out=out, report=report) as session:
        session._power_up()
        session._run_requested(progress)
    return session._run


def describe(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return f"stopped by {str(error) or 'Ctrl-C'}."
    return str(error) if isinstance(error, SynbenchError) else f"{type(error).__name__}: {error}"
