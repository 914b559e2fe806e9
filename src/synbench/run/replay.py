"""Giving a simulated die its state back, by running the same steps with the same seed."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from synbench.records.manifest import StepRecord
from synbench.records.points import count_points
from synbench.records.step import StepLog
from synbench.results.views import StepView
from synbench.run.runner import Runner


class _FarEnough(BaseException):
    """No `Exception`, so that no procedure catches it."""


def replay(runner: Runner) -> bool:
    """An interrupted step goes as far as its points. Says whether the die is as on record."""
    is_same = True
    for step in runner.run.steps:
        record = step.record
        unfinished = record.partial + ([] if record.measured else [record.folder])
        for folder in unfinished:
            if count := count_points(runner.run.folder / folder / "points.csv"):
                _acquire(runner, step, count)
        if record.measured and step.procedure:
            is_same = _acquire(runner, step, None) == record.truth or not record.truth
    return is_same


def levels_before(record: StepRecord, now: Mapping[str, float]) -> dict[str, float]:
    """The levels that a script had changed before a step, beside the step's own."""
    return {
        pin: level
        for pin, level in record.levels.items()
        if pin not in record.pins and level != now.get(pin)
    }


def _acquire(runner: Runner, step: StepView, last: int | None) -> object:
    assert step.procedure is not None
    bench, record = runner.bench, step.record.model_copy(update={"facts": {}}, deep=True)
    bench.set(levels_before(record, bench.levels))

    def stop_at_last(point: object) -> None:
        if log.count == last:
            raise _FarEnough

    with TemporaryDirectory(prefix="synbench-") as scratch, suppress(_FarEnough):
        seed = runner.seed_of(step)
        log = StepLog(Path(scratch), record, seed, lambda: None, lambda _: None, stop_at_last)
        with log, bench.holding(record.pins):
            runner.acquire(step.procedure, log)
            return runner.die_truth()
    return None
