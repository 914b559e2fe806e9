"""Playing a run on a simulation of its bench, before the real one is touched."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from tempfile import TemporaryDirectory

from synbench.bench.bench import Levels
from synbench.bench.interrupts import signals_raise
from synbench.config.target import Target
from synbench.core.errors import Refused
from synbench.core.quantities import format_duration
from synbench.results.views import StepView
from synbench.run.listener import Listener
from synbench.run.requests import Request
from synbench.run.runner import Beginning, Runner, describe
from synbench.run.tolerances import CheckedRunner


@dataclass
class Rehearsal:
    duration: float | None = None
    """Seconds of bench time. None if the simulation could not be powered."""
    gaps: list[str] = field(default_factory=list)
    """What could not be rehearsed, and why."""

    def lines(self) -> list[str]:
        gaps = [f"not rehearsed: {gap}" for gap in self.gaps]
        if self.duration is None:
            return gaps
        return [
            f"rehearsed on a simulated die: expect about {format_duration(self.duration)}.",
            *gaps,
        ]


class _WouldHarm(Refused):
    pass


class _Progress(Listener):
    """Passes the progress of a rehearsal's steps on, as one share of the whole."""

    def __init__(self, steps: int, listeners: Sequence[Listener]) -> None:
        self._steps, self._listeners = steps, listeners
        self._places: dict[StepView, int] = {}

    def progress(self, step: StepView, share: float) -> None:
        done = self._places.setdefault(step, len(self._places))
        self.show(min((done + share) / self._steps, 0.99))

    def show(self, share: float) -> None:
        for listener in self._listeners:
            listener.rehearsing(share)


def start(
    target: Target,
    requests: Sequence[Request],
    pins: Levels | None,
    beginning: Beginning,
    listeners: Sequence[Listener] = (),
    rehearsal: bool = True,
) -> Runner:
    """A runner that is ready to power up. On a real bench, its steps have been rehearsed."""

    def preflight() -> None:
        if rehearsal and target.options is None:
            rehearse(target, requests, pins, listeners)

    if target.checks_tolerances:
        return CheckedRunner(target, requests, pins, beginning, listeners)
    return Runner(target, requests, pins, beginning, listeners, preflight)


def rehearse_next(
    target: Target, runner: Runner, requests: Sequence[Request], listeners: Sequence[Listener]
) -> None:
    """Steps for a bench that is powered already, from the levels that it has now."""
    began = runner.run.record.pins
    moved = {pin: level for pin, level in runner.bench.levels.items() if level != began.get(pin)}
    from_here = [replace(each, pins={**moved, **each.pins}) for each in requests]
    rehearse(target, from_here, began, listeners)


def rehearse(
    target: Target,
    requests: Sequence[Request],
    pins: Levels | None = None,
    listeners: Sequence[Listener] = (),
) -> Rehearsal:
    """Refuses what would break a limit or an interlock, or exceed an instrument.

    Anything else that goes wrong may be the simulation's doing, and is only listed.
    """
    rehearsal, progress = Rehearsal(), _Progress(len(requests), listeners)
    requests = [replace(each, procedure=each.procedure.for_rehearsal()) for each in requests]
    if target.chip.netlist and not (target.chip.netlist.rehearse or target.has_model):
        rehearsal.gaps.append("what depends on readings. Set rehearse = true under [netlist].")
    elif not (target.has_model or target.chip.netlist):
        rehearsal.gaps.append(f"what depends on readings, as {target.wiring.chip} has no model.")
    try:
        with (
            signals_raise(),
            TemporaryDirectory(prefix="synbench-", ignore_cleanup_errors=True) as scratch,
        ):
            runner = Runner(target.simulated(), requests, pins, Beginning(scratch), [progress])
            runner.connection.polls_in_waits = False
            _play(runner, rehearsal)
    except _WouldHarm as refusal:
        raise Refused(str(refusal)) from None
    except Exception as error:
        rehearsal.gaps.append(f"the run, as its simulation stopped: {describe(error)}")
    finally:
        progress.show(1.0)
    for line, listener in product(rehearsal.lines(), listeners):
        listener.say(line)
    return rehearsal


def _play(runner: Runner, rehearsal: Rehearsal) -> None:
    bench = runner.bench
    with runner:
        runner.power_up()
        _require_unharmed(runner, "power-up")
        if stand_ins := [step.pin for step in bench.shutdown_steps() if step.how is None]:
            rehearsal.gaps.append(
                f"the instruments of {', '.join(stand_ins)}, which have stand-ins."
            )
        for step in runner.run.steps:
            if not bench.is_powered:
                bench.power_up()
            if gap := _play_step(runner, step):
                rehearsal.gaps.append(gap)
            _require_unharmed(runner, step.label)
        bench.release_manual_pins()
        bench.power_down()
        rehearsal.duration = bench.clock.now()


def _play_step(runner: Runner, step: StepView) -> str:
    try:
        runner.execute(step)
    except Exception as error:
        if step.record.measured:
            return f"the analysis of {step.label}: {describe(error)}"
        if isinstance(error, Refused):
            raise _WouldHarm(f"in rehearsal, {step.label}: {error}") from None
        return f"the end of {step.label}, which stopped in simulation: {describe(error)}"
    if step.outcome.status == "fail":
        return f"a good course of {step.label}, which failed on the simulated die: {step.message}"
    return ""


def _require_unharmed(runner: Runner, after: str) -> None:
    if damage := (runner.truth or {}).get("damage"):
        raise _WouldHarm(
            f"in rehearsal, {after} damaged the simulated die: {damage}. "
            "Check the levels and the bench file."
        )
