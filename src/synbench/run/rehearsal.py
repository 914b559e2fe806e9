"""Playing a run on the simulated twin of its bench, before the real one is touched."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from synbench.api.runs import Step
from synbench.api.session import Session, describe
from synbench.bench.bench import Levels
from synbench.bench.interrupts import signals_raise
from synbench.config.target import Target
from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.run.requests import Request


@dataclass
class Rehearsal:
    duration: float | None = None
    """Seconds of bench time. None if the twin could not be powered."""
    gaps: list[str] = field(default_factory=list)
    """What could not be rehearsed, and why."""

    def lines(self) -> list[str]:
        gaps = [f"not rehearsed: {gap}" for gap in self.gaps]
        if self.duration is None:
            return gaps
        return [f"rehearsed on a simulated die: expect about {_rounded(self.duration)}.", *gaps]


class _WouldHarm(Refused):
    pass


def rehearse(target: Target, requests: Sequence[Request], pins: Levels | None = None) -> Rehearsal:
    """Refuses what would break a limit or an interlock, or exceed an instrument.

    Anything else that goes wrong may be the simulation's doing, and is only listed.
    """
    rehearsal = Rehearsal()
    if not target.has_model:
        rehearsal.gaps.append(f"what depends on readings, as {target.wiring.chip} has no model.")
    try:
        with (
            signals_raise(),
            TemporaryDirectory(prefix="synbench-", ignore_cleanup_errors=True) as scratch,
        ):
            _play(
                Session(target.simulated(), requests, pins=pins, out=Path(scratch), report=False),
                rehearsal,
            )
    except _WouldHarm as refusal:
        raise Refused(str(refusal)) from None
    except Exception as error:
        rehearsal.gaps.append(f"the run, as its simulation stopped: {describe(error)}")
    return rehearsal


def _play(twin: Session, rehearsal: Rehearsal) -> None:
    bench = twin._bench
    with twin:
        twin._power_up()
        _require_unharmed(twin, "power-up")
        if stand_ins := bench.unwatched():
            rehearsal.gaps.append(
                f"the instruments of {', '.join(stand_ins)}, which have stand-ins."
            )
        for step in twin.steps:
            if not bench.is_powered:
                bench.power_up()
            if gap := _play_step(twin, step):
                rehearsal.gaps.append(gap)
            _require_unharmed(twin, step.label)
        bench.release_manual_pins()
        bench.power_down()
        rehearsal.duration = bench.clock.now()


def _play_step(twin: Session, step: Step) -> str:
    try:
        twin._execute(step)
    except Exception as error:
        if step._record.measured:
            return f"the analysis of {step.label}: {describe(error)}"
        if isinstance(error, Refused):
            raise _WouldHarm(f"in rehearsal, {step.label}: {error}") from None
        return f"the end of {step.label}, which stopped in simulation: {describe(error)}"
    if step._outcome.status == "fail":
        return f"a good course of {step.label}, which failed on the simulated die: {step.message}"
    return ""


def _require_unharmed(twin: Session, after: str) -> None:
    if damage := (twin.truth or {}).get("damage"):
        raise _WouldHarm(
            f"in rehearsal, {after} damaged the simulated die: {damage}. "
            "Check the levels and the bench file."
        )


def _rounded(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return format_quantity(max(round(seconds), 1), "s")
