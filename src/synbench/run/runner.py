"""The one way by which steps reach a bench: check, connect, power, acquire, and make safe."""

import atexit
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from synbench.bench.bench import Levels, supervisor_of
from synbench.bench.interrupts import signals_noted, signals_raise, signals_wait
from synbench.bench.make_pin import learn_adapters
from synbench.bench.registers import codes_of
from synbench.config.target import Target
from synbench.core.clock import RealClock
from synbench.core.errors import BenchFault, InDoubt, Refused, SynbenchError, no_exit
from synbench.procedures.procedure import Procedure
from synbench.records.die_record import Calibration
from synbench.records.manifest import RunRecord, StepRecord, StoredEstimate
from synbench.records.run_folder import RunFolder, check_unused, claim_folder
from synbench.records.step import StepLog
from synbench.results.views import RunView, StepView
from synbench.run.connection import Connection
from synbench.run.evaluation import conclude, evaluate, inputs_for
from synbench.run.labels import Labels
from synbench.run.listener import Listener
from synbench.run.notebook import after_cells
from synbench.run.progress import ProgressFile, SimulationLines
from synbench.run.provenance import new_record
from synbench.run.repeats import refuse_driven
from synbench.run.requests import Request, check_all
from synbench.run.safeguards import Safeguards


class Beginning:
    """How a run begins: in a new folder. A resumed run has a beginning of its own."""

    def __init__(self, out: str | Path | None = None, labels: Labels | None = None) -> None:
        self._labels = labels or Labels()
        self._out = None if out is None else Path(out)
        check_unused(self._out)

    def open(self, record: RunRecord, requests: Sequence[Request]) -> RunView:
        """The run's folder, held. The instruments are ours by now, and nothing is powered."""
        record.note, record.tags = self._labels.note, list(self._labels.tags)
        stored = RunFolder(claim_folder(self._out, record.chip, record.die), record)
        stored.hold()
        try:
            stored.note_origins()
        except BaseException:
            stored.release()
            raise
        return RunView(stored, [request.procedure for request in requests])

    def powered(self, runner: "Runner") -> None:
        """Called before the first step."""


class Runner:
    """Closing it makes the bench safe. It stores and analyses, and leaves drawing to listeners."""

    def __init__(
        self,
        target: Target,
        requests: Sequence[Request] = (),
        pins: Levels | None = None,
        beginning: Beginning | None = None,
        listeners: Sequence[Listener] = (),
        preflight: Callable[[], object] = lambda: None,
    ) -> None:
        """Checks `requests` and connects. If it raises, nothing was powered or stored.

        `preflight` runs once the instruments are ours, and before any of them is opened.
        """
        if target.chip.is_draft and not (target.options or target.wiring.simulated):
            raise Refused(
                f"the chip file of {target.chip.name} is a draft, whose limits are guesses. "
                "Confirm them, then delete its line draft = true. Until then, add --dry-run."
            )
        self._beginning = beginning or Beginning()
        self.connection = Connection(target, pins or {})
        self.bench = self.connection.bench
        self._supervisor = supervisor_of(self.bench)
        self.listeners = [ProgressFile(), *listeners]
        self.is_closed = False
        self._hooks = ExitStack()
        records = check_all(requests, self.bench)
        self._safeguards = None if target.options else Safeguards(self.connection, target.wiring)
        try:
            preflight()
            if self.connection.netlist:
                self.connection.netlist.open()
            self.connection.traffic.start -= self.bench.clock.now()
            record = new_record(target, self._identify())
            if netlist := self.connection.netlist:
                record.versions |= netlist.versions()
                netlist.on_progress = SimulationLines(RealClock(), self.bench.clock, listeners)
            if learn_adapters(self.bench.pins.values()):
                records = check_all(requests, self.bench)
            record.steps, record.unread = records, self.bench.unread()
            with self.bench.checking_only():
                record.pins = self.bench.levels
            self.run = self._beginning.open(record, requests)
        except BaseException:
            self._let_go(is_safe=True)
            raise
        self.connection.traffic.start += self.run.record.bench_time

    @property
    def truth(self) -> dict[str, Any] | None:
        return self.connection.rack.truth() if self.connection.rack else None

    def carry_out(self) -> RunView:
        """Power up, run the steps and make the bench safe. A fault is raised once on record."""
        with self:
            self.power_up()
            self.run_pending()
        return self.run

    def attempt(self) -> BaseException | None:
        """`carry_out`, but what cuts it short is told to the listeners, and given back."""
        try:
            with signals_raise():
                self.carry_out()
        except (KeyboardInterrupt, Exception) as error:
            lines = [self.run.record.message, describe(error)]
            try:
                self.bench.require_off()
            except SynbenchError as left_on:
                lines.append(str(left_on))
            for listener in self.listeners:
                listener.failed(error, list(dict.fromkeys(filter(None, lines))))
            return error
        return None

    def power_up(self) -> None:
        for listener in self.listeners:
            self._hooks.enter_context(listener.following(self.run, self.bench))
        self._hooks.enter_context(after_cells(self._cell_ended))
        self.connection.traffic.write_to(self.run.folder / "traffic.log")
        if self._safeguards:
            self._hooks.enter_context(signals_raise())
            self._hooks.enter_context(signals_noted(self._supervisor.stop, ctrl_c=False))
            atexit.register(self._close_at_exit)
            self._hooks.callback(atexit.unregister, self._close_at_exit)
            self.run.record.unwatched = self._safeguards.announce()
            # Until a shutdown says otherwise, so that it stands if nobody lives to play one.
            self.run.record.unconfirmed = [step.pin for step in self.bench.shutdown_steps()]
        self._save()
        if self._safeguards:
            self._safeguards.watch(self.run.folder, self._bench_time())
        self.connection.opened(self.run.folder)
        try:
            live = self.bench.live_pins()
        except BenchFault:  # Any of them may be on.
            self.bench.switch_off()
            raise
        if live:
            found = f"found live, and brought down in order: {', '.join(live)}"
            self.bench.report(found)
            self.bench.switch_off()
            self.bench.require_off()
            warnings.warn(f"{found}.", stacklevel=1)
        self.bench.power_up()
        self._beginning.powered(self)

    def run_pending(self) -> None:
        """A step that fails leaves the die in no state for those after it.

        The rest of its own series still runs, as a shmoo is expected to fail somewhere, unless the
        procedure changes the die.
        """
        failed, spared = False, None
        for step in self.run.steps:
            series = step.record.repeat and step.record.repeat.first
            if step.status == "pending" and failed and not (series and series == spared):
                step.record.status = "skipped"
            elif step.status == "pending":
                self.execute(step)
            if step.status == "fail" and step.procedure and step.outcome.status == "fail":
                is_harmless = step.procedure.on_resume != "ask" and not step.procedure.outdates
                failed, spared = True, series if is_harmless else None

    def run_now(self, requests: Sequence[Request]) -> list[StepView]:
        """Add steps to a run that is powered."""
        self._supervisor.require_power()
        records = check_all(requests, self.bench, len(self.run.steps) + 1)
        for request in requests:
            refuse_driven(request.pins, type(request.procedure))
        pairs = zip(records, requests, strict=True)
        steps = [StepView(self.run.stored, record, each.procedure) for record, each in pairs]
        self.run.record.steps += records
        self.run.steps += steps
        for step in steps:
            self.execute(step)
        if len(steps) > 1:
            self._save()
        return steps

    def execute(self, step: StepView) -> None:
        """Measure, store and analyse. If the measurement raises, the bench is made safe first."""
        self._tell_progress(step, 0.0)
        try:
            with no_exit(step.name), signals_noted(self._supervisor.stop, ctrl_c=True):
                self._measure(step)
                if step.record.kept:
                    self.bench.set(step.record.kept)
        except BaseException as error:
            self._abort(error)
            step.record.message = self.run.record.message
            step.record.in_doubt = isinstance(error, InDoubt)
            raise
        self._save(step)
        evaluate(step)
        self._save(step)
        if step.record.calibrates and (book := self.connection.book):
            book.add_calibration(Calibration.of(step.record, self.run.record, self.run.folder))
        self._tell_progress(step, 1.0)

    def seed_of(self, step: StepView) -> tuple[int, int]:
        return self.run.record.seed, step.index

    def acquire(self, procedure: Procedure, log: StepLog) -> None:
        """A replay comes through here too, so that a simulated bench gets the same messages."""
        if self.connection.rack:
            self.connection.rack.board.model.begin_step(self.bench.clock.now())
        try:
            procedure.acquire(self.bench, log)
        except SynbenchError:
            self.connection.report_remarks()
            raise
        self.connection.report_remarks()
        if swallowed := self._supervisor.stopped or self._supervisor.fault:
            raise swallowed
        self.bench.audit()

    def die_truth(self) -> dict[str, Any] | None:
        truth = None if self.connection.netlist else self.truth  # It has no hidden parameters.
        return truth and {key: value for key, value in truth.items() if key != "pins"}

    def close(self) -> None:
        if self.is_closed:
            return
        try:
            if not (self.run.record.message or self._supervisor.stopped):
                self.connection.report_remarks()
                with suppress(BenchFault):  # The shutdown names a knob that nobody has turned.
                    self.bench.release_manual_pins()
        finally:
            self._end()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if error is not None and not isinstance(error, SystemExit) and not self.is_closed:
                self._abort(error)
        finally:
            self.close()

    def _identify(self) -> dict[str, str]:
        try:
            return self.bench.connect()
        except BenchFault as error:
            raise Refused(str(error)) from None

    def _measure(self, step: StepView) -> None:
        record, procedure = step.record, step.procedure
        assert procedure is not None
        record.status, record.provisional = "running", None
        record.inputs = inputs_for(self.run, step)
        began = self.bench.clock.now()
        try:
            log = self._log_of(step)
            with log, self.bench.holding(record.pins):
                record.levels, record.mains = self.bench.levels, self.run.record.wiring.get("mains")
                record.codes = codes_of(self.bench.controls, record.levels)
                if thermometer := self.bench.temperature:
                    thermometer.begin_log(
                        record.temperature.estimate if record.temperature and log.count else None
                    )
                self._note_temperature(record)
                self._save(step)
                self.acquire(procedure, log)
                self._note_temperature(record)
                record.measured, record.count = True, log.count
                record.truth = self.die_truth()
        finally:
            record.bench_time += self.bench.clock.now() - began

    def _note_temperature(self, record: StepRecord) -> None:
        if logged := self.bench.temperature and self.bench.temperature.logged():
            record.temperature = StoredEstimate.of(logged)

    def _log_of(self, step: StepView) -> StepLog:
        def added(point: Mapping[str, object]) -> None:
            for listener in self.listeners:
                listener.point(step, point)

        def progress(share: float) -> None:
            self._tell_progress(step, share)

        return StepLog(
            self.run.folder,
            step.record,
            self.seed_of(step),
            lambda: self._save(step),
            progress,
            added,
        )

    def _tell_progress(self, step: StepView, share: float) -> None:
        for listener in self.listeners:
            listener.progress(step, share)

    def _cell_ended(self, error: BaseException | None) -> None:
        """A mistake in a cell leaves the bench up. An interrupt or a fault ends the run."""
        if isinstance(error, KeyboardInterrupt) or not self.bench.is_powered:
            cause = error or self._supervisor.stopped or self._supervisor.fault
            self.__exit__(None, cause or BenchFault("a fault switched the bench off."), None)

    def _close_at_exit(self) -> None:
        """At a prompt, the last error is no more than an old mistake."""
        self.__exit__(None, None if hasattr(sys, "ps1") else getattr(sys, "last_value", None), None)

    def _abort(self, error: BaseException) -> None:
        with signals_wait():
            self.run.record.message = self.run.record.message or describe(error)
            self.connection.stop_netlist()
            self.bench.power_down()
            self._supervisor.stopped = None

    def _end(self) -> None:
        """The hooks change signal handlers, so they go only after the signals stop waiting."""
        with ExitStack() as last:
            with signals_wait():
                last.callback(self.run.stored.release)
                last.enter_context(self._hooks)
                self.is_closed, record, is_safe = True, self.run.record, False
                try:
                    self.connection.stop_netlist()
                    self.bench.power_down()
                    is_safe = True
                    if unseen := self._supervisor.stopped:
                        self._abort(unseen)
                    record.unconfirmed, record.truth = self.bench.unconfirmed, self.truth
                finally:
                    self._let_go(is_safe)
                self._update_record()
                try:
                    conclude(self.run)
                finally:
                    self.bench.require_off()
            for listener in self.listeners:
                listener.ended(self.run)

    def _let_go(self, is_safe: bool) -> None:
        try:
            self.connection.close()
        finally:
            if self._safeguards:
                self._safeguards.release(is_safe)

    def _bench_time(self) -> float:
        return self.connection.traffic.start + self.bench.clock.now()

    def _update_record(self) -> None:
        self.run.record.bench_time = self._bench_time()
        self.run.record.events += self.connection.traffic.faults
        self.connection.traffic.faults.clear()

    def _save(self, step: StepView | None = None) -> None:
        """`step` is the only one that has changed."""
        self._update_record()
        if step and step.record.repeat:
            self.run.stored.save_step(step.index)
        else:
            self.run.stored.save()


def describe(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return f"stopped by {str(error) or 'Ctrl-C'}."
    return str(error) if isinstance(error, SynbenchError) else f"{type(error).__name__}: {error}"
