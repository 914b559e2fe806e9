"""The state that the controls of one bench share, and the clock that keeps an eye on it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from synbench.bench.dose import DoseMeter
from synbench.bench.guard import Guard
from synbench.bench.narrow_ranges import NarrowRanges
from synbench.core.clock import Clock
from synbench.core.errors import BenchFault, CaptureError, InDoubt, LinkError, Refused
from synbench.core.quantities import parse_quantity

_AUDIT_EVERY = 3.0
_GLANCE_EVERY = 0.25
_SHORTEST_IDLE_WAIT = 0.25


@dataclass
class Supervisor:
    guard: Guard
    doses: DoseMeter
    clock: Clock
    on_fault: Callable[[], object]
    state: Literal["off", "on", "checking"] = "off"
    """While checking, levels are checked and remembered, and nothing is sent."""
    audits: list[Callable[[], None]] = field(default_factory=list)
    """Each raises if a pin's instrument no longer holds what it was set to."""
    rail_checks: list[Callable[[], None]] = field(default_factory=list)
    """Each raises if a rail is at its current limit, as it is when the die has latched up."""
    ranges: NarrowRanges = field(default_factory=NarrowRanges)
    lead: Callable[[str, float], bool] = lambda name, level: False
    """Sets a control together with the pins that follow it, if any do, and tells whether."""
    has_moved: bool = False
    """Whether a pin has been set since the rails were checked."""
    is_playing: bool = False
    audited: float = 0.0
    looked: float = 0.0

    def require_power(self) -> None:
        if self.state == "off":
            raise Refused("the bench is not powered. Open it again with open_bench().")

    def audit(self, always: bool = False) -> None:
        """Someone may turn a knob, and a protection may trip. Not while a train times a reading."""
        if self.state != "on" or (self.is_playing and not always):
            return
        if always or self.clock.now() - self.audited >= _AUDIT_EVERY:
            self._look([*self.audits, *self.rail_checks])
            self.audited = self.clock.now()
        elif self.has_moved:
            self._look(self.rail_checks)

    def glance(self) -> None:
        """Check the rails now and then, in a loop that neither waits nor captures."""
        is_due = self.has_moved and self.clock.now() - self.looked >= _GLANCE_EVERY
        if self.state == "on" and is_due and not self.is_playing:
            self._look(self.rail_checks)

    def _look(self, checks: list[Callable[[], None]]) -> None:
        with self.acting():
            try:
                for check in checks:
                    check()
            except LinkError:
                raise
            except BenchFault as fault:
                raise InDoubt(f"{fault} What was measured last is in doubt.") from None
        self.has_moved, self.looked = False, self.clock.now()

    @contextmanager
    def acting(self) -> Iterator[None]:
        """Round every use of an instrument. If one is cut short, levels are no longer known."""
        assert self.state != "checking"
        self.require_power()
        try:
            yield
            self.doses.enforce(self.guard.levels)
        except (Refused, CaptureError):
            raise
        except BaseException:
            self.on_fault()
            raise


class WatchfulClock:
    """The clock that procedures get. Its waits audit the sources, and book a dose that runs."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self.now = supervisor.clock.now

    def sleep(self, seconds: float | str) -> None:
        supervisor, left = self._supervisor, parse_quantity(seconds, "s")
        if not 0 < left < _SHORTEST_IDLE_WAIT:  # A short wait is timing something.
            began = self.now()
            supervisor.audit()
            left -= self.now() - began
        while left > 0 and supervisor.state == "on" and supervisor.doses.is_running:
            with supervisor.acting():
                supervisor.clock.sleep(min(left, 1.0))
            left -= 1.0
        supervisor.clock.sleep(left)
