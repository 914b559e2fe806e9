"""An open bench that records what is run on it."""

import atexit
import platform
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import synbench
from synbench.bench.bench import Levels
from synbench.bench.bench_file import wiring_tables
from synbench.bench.interrupts import signals_raise, signals_wait
from synbench.core.clock import calendar_time
from synbench.core.errors import BenchFault, Refused, SynbenchError
from synbench.procedures.procedure import Procedure
from synbench.records.manifest import RunRecord
from synbench.records.run_folder import RunFolder, check_unused, claim_folder
from synbench.records.step import StepLog
from synbench.runs import Run, Step
from synbench.series import Series
from synbench.steps import Limits, Request
from synbench.target import Connection, Target

Progress = Callable[[Step, float], None]
"""Is told which share of a step is done."""


def _unwatched(step: Step, share: float) -> None:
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
    ) -> None:
        """Checks `requests` and connects. If it raises, nothing was powered or stored."""
        check_unused(out)
        self._connection = Connection(target, pins or {})
        self._bench = self._connection.bench
        self._report = report
        self._closed = False
        self._cleanups = ExitStack()
        self.pins = self._bench.pins
        records = [each.checked(self._bench, n) for n, each in enumerate(requests, 1)]
        try:
            record = _new_record(target, self._identify())
            self._stored = RunFolder(claim_folder(out, record.chip, record.die), record)
        except BaseException:
            self._connection.close()
            raise
        record.steps = records
        steps = [
            Step(self._stored, stored, request.procedure)
            for request, stored in zip(requests, records, strict=True)
        ]
        self._run = Run(self._stored, steps)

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
        with self._cleanups, signals_wait():
            self._closed = True
            self._bench.power_down()
            record = self._stored.record
            record.unconfirmed, record.truth = self._bench.unconfirmed, self.truth
            self._update_record()
            self._connection.close()
            try:
                self._run._conclude()
            finally:
                self._bench.require_off()
        if self._report:
            self._run._publish()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is not None and not isinstance(error, SystemExit):
            self._abort(error)
        self.close()

    def _run_now(self, requests: Sequence[Request]) -> list[Step]:
        if not self._bench.is_powered:
            raise Refused("the bench is not powered. Open it again with open_bench().")
        first = len(self._run.steps) + 1
        records = [each.checked(self._bench, n) for n, each in enumerate(requests, first)]
        steps = [Step(self._stored, r, q.procedure) for q, r in zip(requests, records, strict=True)]
        self._stored.record.steps += records
        self._run.steps += steps
        for step in steps:
            self._execute(step)
        return steps

    def _identify(self) -> dict[str, str]:
        try:
            return self._bench.connect()
        except BenchFault as error:
            raise Refused(str(error)) from None

    def _power_up(self) -> None:
        if self._connection.rack is None:
            self._cleanups.enter_context(signals_raise())
            atexit.register(self.close)
            self._cleanups.callback(atexit.unregister, self.close)
        self._connection.traffic.write_to(self.folder / "traffic.log")
        self._stored.save()
        if live := self._bench.live_pins():
            self._bench.report(f"found live, and brought down in order: {', '.join(live)}")
            self._bench.switch_off()
            self._bench.require_off()
        self._bench.power_up()
        self._stored.record.pins = self._bench.levels

    def _run_requested(self, progress: Progress = _unwatched) -> None:
        """A step that fails leaves the die in no state for those after it."""
        failed = False
        for step in self.steps:
            if failed:
                step._record.status = "skipped"
            else:
                self._execute(step, progress)
                failed = step._outcome.status == "fail"

    def _execute(self, step: Step, progress: Progress = _unwatched) -> None:
        record, procedure, run = step._record, step._procedure, self._stored.record
        assert procedure is not None
        record.status = "running"
        record.inputs = {
            name: earlier.results[name]
            for earlier in run.steps
            for name in procedure.inputs
            if earlier.status == "pass" and name in earlier.results
        }
        began = self._bench.clock.now()
        progress(step, 0.0)
        try:
            seed = (run.seed, self._run.steps.index(step))
            log = StepLog(self.folder, record, seed, self._save, lambda s: progress(step, s))
            with log, self._bench.holding(record.pins):
                record.levels = self._bench.levels
                self._save()
                procedure.acquire(self._bench, log)
                record.measured = True
        except BaseException as error:
            self._abort(error)
            record.message = run.message
            raise
        finally:
            record.bench_time += self._bench.clock.now() - began
        self._save()
        step._evaluate()
        self._save()
        progress(step, 1.0)

    def _abort(self, error: BaseException) -> None:
        self._bench.power_down()
        record = self._stored.record
        record.message = record.message or _describe(error)

    def _update_record(self) -> None:
        record = self._stored.record
        record.bench_time = self._bench.clock.now()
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
    progress: Progress = _unwatched,
) -> Run:
    """Power up, run the steps and make the bench safe. A fault is raised once it is on record."""
    with Session(target, requests, pins=pins, out=out, report=report) as session:
        session._power_up()
        session._run_requested(progress)
    return session._run


def _new_record(target: Target, identities: dict[str, str]) -> RunRecord:
    return RunRecord(
        started=calendar_time().isoformat(timespec="seconds"),
        chip=target.wiring.chip,
        die=target.wiring.die,
        simulated=target.options is not None or target.wiring.simulated,
        seed=target.seed,
        sim={key: str(value) for key, value in target.sim.items()},
        wiring=wiring_tables(target.wiring),
        identities=identities,
        versions=_versions(),
    )


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "pyvisa")}
    return {"synbench": synbench.__version__, "python": platform.python_version(), **libraries}


def _describe(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return f"stopped by {str(error) or 'Ctrl-C'}."
    return str(error) if isinstance(error, SynbenchError) else f"{type(error).__name__}: {error}"
