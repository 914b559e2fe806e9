"""Giving a simulated die its state back, by running the same steps with the same seed."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from synbench.api.runs import Step
from synbench.api.session import Session
from synbench.records.manifest import StepRecord
from synbench.records.points import count_points
from synbench.records.step import StepLog


class _FarEnough(BaseException):
    """No `Exception`, so that no procedure catches it."""


class _ReplayLog(StepLog):
    last: int | None = None

    def add(self, **point: object) -> None:
        super().add(**point)
        if self.count == self.last:
            raise _FarEnough


def replay(session: Session) -> bool:
    """An interrupted step goes as far as its points. Says whether the die is as on record."""
    is_same = True
    for step in session.steps:
        record = step._record
        unfinished = record.partial + ([] if record.measured else [record.folder])
        for folder in unfinished:
            if count := count_points(session.folder / folder / "points.csv"):
                _acquire(session, step, count)
        if record.measured and step._procedure:
            is_same = _acquire(session, step, None) == record.truth or not record.truth
    return is_same


def levels_before(record: StepRecord, now: Mapping[str, float]) -> dict[str, float]:
    """The levels that a script had changed before a step, beside the step's own."""
    return {
        pin: level
        for pin, level in record.levels.items()
        if pin not in record.pins and level != now[pin]
    }


def _acquire(session: Session, step: Step, last: int | None) -> object:
    assert step._procedure is not None
    bench, record = session._bench, step._record.model_copy(deep=True)
    bench.set(levels_before(record, bench.levels))
    with TemporaryDirectory(prefix="synbench-") as scratch, suppress(_FarEnough):
        log = _ReplayLog(Path(scratch), record, session._seed(step), lambda: None, lambda _: None)
        log.last = last
        with log, bench.holding(record.pins):
            step._procedure.acquire(bench, log)
            return session._die_truth()
    return None
