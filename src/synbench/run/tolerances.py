"""Repeating a netlist's run with tight tolerances, to see whether its numbers hold."""

from collections.abc import Iterator, Sequence
from tempfile import TemporaryDirectory

from synbench.bench.bench import Levels
from synbench.config.target import Target
from synbench.core.errors import SynbenchError
from synbench.core.estimate import Estimate
from synbench.results.views import StepView
from synbench.run.listener import Listener
from synbench.run.replay import levels_before
from synbench.run.requests import Request
from synbench.run.runner import Beginning, Runner


class CheckedRunner(Runner):
    """Before it ends, it repeats its steps with tight tolerances, and records what changes."""

    def __init__(
        self,
        target: Target,
        requests: Sequence[Request],
        pins: Levels | None,
        beginning: Beginning,
        listeners: Sequence[Listener],
    ) -> None:
        sim = {**target.sim, "tolerances": "tight"}
        self._tight = Target.simulating(target.wiring, sim, target.seed)
        super().__init__(target, requests, pins, beginning, listeners)

    def close(self) -> None:
        try:
            if not (self.is_closed or self.run.record.message):
                for line in self._repeat([s for s in self.run.steps if s.record.measured]):
                    self.bench.report(line)
        except SynbenchError as error:
            self.bench.report(f"the repeat with tight tolerances stopped: {error}")
        finally:
            super().close()

    def _repeat(self, steps: Sequence[StepView]) -> Iterator[str]:
        pins = self.run.record.pins
        requests = [
            Request(step.procedure, {**levels_before(step.record, pins), **step.record.pins})
            for step in steps
            if step.procedure
        ]
        for listener in self.listeners:
            listener.say("repeating the steps with tight tolerances.")
        with TemporaryDirectory(prefix="synbench-", ignore_cleanup_errors=True) as scratch:
            voice = _OnlyWords(self.listeners)
            with Runner(self._tight, requests, pins, Beginning(scratch), [voice]) as again:
                again.power_up()
                for step in again.run.steps:
                    again.execute(step)
            for safe, tight in zip(steps, again.run.steps, strict=True):
                yield f"with tight tolerances, {safe.label}: {_changes(safe, tight)}"


class _OnlyWords(Listener):
    def __init__(self, listeners: Sequence[Listener]) -> None:
        self._listeners = listeners

    def say(self, line: str) -> None:
        for listener in self._listeners:
            listener.say(line)


def _changes(safe: StepView, tight: StepView) -> str:
    names = dict.fromkeys([*safe.results, *tight.results])
    parts = [f"{name} {_change(safe.results.get(name), tight.results.get(name))}" for name in names]
    return "; ".join(parts) or "it has no results to compare"


def _change(safe: Estimate | None, tight: Estimate | None) -> str:
    if safe is None or tight is None:
        return f"appears, as {tight}" if tight else "is lost"
    share = f" ({(tight.value / safe.value - 1) * 100:+.2g} %)" if safe.value else ""
    where = "within" if safe.holds(tight.value) else "outside"
    return f"becomes {tight.texts()[0]}{share}, {where} its interval"
