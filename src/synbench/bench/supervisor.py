"""The state that the controls of one bench share, and the watch that is kept over it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Literal

from synbench.bench.dose import DoseMeter
from synbench.bench.guard import Guard
from synbench.bench.narrow_ranges import NarrowRanges
from synbench.core.clock import Clock
from synbench.core.errors import BenchFault, CaptureError, InDoubt, LinkError, Refused
from synbench.core.quantities import parse_quantity

Check = Callable[[], None]

_AUDIT_EVERY = 3.0
_RAILS_EVERY = 1.0
_DRIVEN_EVERY = 0.2
"""Seconds between looks at the rails while pins move or pulse, which may latch the die up."""
_SHORTEST_IDLE_WAIT = 0.25
"""A shorter wait, or this much of a longer one's end, is timing something and has no poll."""
_LATE = 1.5
"""The patrol makes a poll only when the program is late for it by this factor."""


@dataclass(frozen=True)
class Polls:
    """How a bench's polls are logged, and which of them can be spared."""

    logged: Callable[[], AbstractContextManager[object]] = nullcontext
    spared: Callable[[float], float] = lambda waited: 0.0
    """For how many seconds from now, in a wait that has lasted so long."""


@dataclass
class Supervisor:
    """The program polls the bench in its own waits. On a real one, a patrol covers the rest."""

    guard: Guard
    doses: DoseMeter
    clock: Clock
    on_fault: Callable[[], object]
    state: Literal["off", "on", "checking"] = "off"
    """While checking, levels are checked and remembered, and nothing is sent."""
    polls: Polls = field(default_factory=Polls)
    audits: list[Check] = field(default_factory=list)
    """Each raises if a pin's instrument no longer holds what it was set to."""
    rail_checks: list[Check] = field(default_factory=list)
    """Each raises if a rail is off its level or at its current limit, as after a latch-up."""
    pings: list[Check] = field(default_factory=list)
    """Those of the rail checks without which a controller lets go of its lines."""
    drivers: dict[Check, str] = field(default_factory=dict)
    """The instrument of each check that uses a driver. A user's code runs in no other thread."""
    ranges: NarrowRanges = field(default_factory=NarrowRanges)
    lead: Callable[[str, float], bool] = lambda name, level: False
    """Sets a control together with the pins that follow it, if any do, and tells whether."""
    after_change: Check = lambda: None
    """Called once a control has its new level."""
    keeps_buses_idle: bool = False
    """In a bring-up, whose socket may be empty."""
    has_moved: bool = False
    """Whether a pin has been set since the rails were checked."""
    is_playing: bool = False
    is_down: bool = False
    """Whether a shutdown has been played to its end since power-up."""
    is_backed_up: bool = False
    """Whether a watchdog will finish what a shutdown leaves."""
    fault: BaseException | None = None
    """What switched the bench off."""
    stopped: BaseException | None = None
    """What has ended the run from outside the program. Each use of the bench raises it."""
    audited: float = 0.0
    looked: float = 0.0

    def __post_init__(self) -> None:
        self.turn = threading.RLock()
        """Held while the instruments may differ from the guard's levels, and round a poll."""
        self._patrolling = threading.Lock()
        self._patrol: int | None = None
        self._patrol_looked = self._patrol_audited = self._pinged = 0.0
        self._is_asking = self._was_driven = False
        self._driving: tuple[int, str] | None = None

    def stop(self, why: BaseException) -> None:
        """From any thread or a signal handler. The next use of the bench or patrol acts on it."""
        self.stopped = self.stopped or why

    def gate(self) -> None:
        """Before each command, so that nothing follows a shutdown in another thread."""
        if self.stopped:
            raise self.stopped
        if self.state == "off" and self._patrol == threading.get_ident():
            raise Refused("the bench is not powered.")

    def require_power(self) -> None:
        if self.stopped:
            self.on_fault()
            raise self.stopped
        if self.state == "off":
            raise Refused("the bench is not powered. Open it again with open_bench().")

    def audit(self, always: bool = False) -> None:
        """Someone may turn a knob, and a protection may trip. Not while a train times a reading."""
        if self.state != "on" or (self.is_playing and not always):
            return
        now = self.clock.now()
        if always or now - self.audited >= _AUDIT_EVERY:
            self._look(with_audits=True)
        elif self.has_moved or (self._was_driven and now - self.looked >= _DRIVEN_EVERY):
            self._look()

    def glance(self) -> None:
        """Check the rails now and then, in a loop that neither waits nor captures."""
        is_due = self.has_moved and self.clock.now() - self.looked >= _DRIVEN_EVERY
        if self.state == "on" and is_due and not self.is_playing:
            self._look()

    def glance_in_ramp(self, own: Check) -> None:
        """`own` is the check of the pin that moves, which is between two levels."""
        self._check([check for check in self.rail_checks if check != own])

    def ping(self) -> None:
        """Before each reading, since a row of slow ones has no poll."""
        if self.pings and self.clock.now() - max(self.looked, self._pinged) >= _AUDIT_EVERY:
            self._check(self.pings)
            self._pinged = self.clock.now()

    def wait(self, seconds: float) -> None:
        """Let time pass, with a poll whenever one is due."""
        self._wait(seconds, self.is_playing, self._poll)
        if self.state == "on" or (self.state == "off" and self.stopped):
            with self.acting(exclusive=False):  # For a stop, or a budget that has run out.
                pass

    def wait_for_instrument(self, seconds: float) -> None:
        """A driver's wait. The rails are polled in it if it is for a train, capture or pulse."""
        driving = self._driving
        if driving is None or driving[0] != threading.get_ident():
            return self.clock.sleep(seconds)

        def poll() -> None:
            # The driver may hold its link, so the shutdown is left to the `acting` around it.
            try:
                self._check([c for c in self.rail_checks if self.drivers.get(c) != driving[1]])
            except LinkError as error:  # Or the driver would take it for its own, and try again.
                raise BenchFault(str(error)) from None
            self.looked = self.clock.now()
            self.gate()
            self.doses.enforce()

        self._driving = None
        try:
            self._wait(seconds, True, poll)
        finally:
            self._driving = driving

    def patrol(self) -> BaseException | None:
        """From another thread, several times a second. Gives what it switched the bench off for."""
        with self._patrolling:
            has_turn = not self._is_asking and self.turn.acquire(timeout=_DRIVEN_EVERY)
            try:
                if (has_turn or self._is_asking) and self.state == "on":
                    self._patrol = threading.get_ident()
                    self._poll_if_late()
            except BaseException as fault:
                if self.state == "on":  # Or else it has only seen a shutdown at work.
                    self.stop(fault)
                    self.on_fault()
                    return self.stopped
            finally:
                self._patrol = None
                if has_turn:
                    self.turn.release()
        return None

    @contextmanager
    def acting(self, exclusive: bool = True) -> Iterator[None]:
        """Round every use of an instrument. If one is cut short, levels are no longer known.

        A use that leaves every level alone need not be `exclusive`, and the patrol goes on in it.
        """
        assert self.state != "checking"
        with self.turn if exclusive else nullcontext():
            self.require_power()
            try:
                yield
                self.gate()
                self.doses.enforce()
            except (Refused, CaptureError):
                raise
            except BaseException as fault:
                self.on_fault()
                self.fault = fault
                raise

    @contextmanager
    def driving(self, busy: str = "") -> Iterator[None]:
        """Round the wait for a train, capture or pulse. The instrument `busy` cannot be polled."""
        self._driving = threading.get_ident(), busy
        try:
            with self.acting(exclusive=False):
                yield
        finally:
            self._driving, self._was_driven = None, True

    @contextmanager
    def asking(self) -> Iterator[None]:
        """Round a prompt. The patrol goes on in it, even if the program has the turn."""
        self._is_asking = True
        try:
            yield
        finally:
            with self._patrolling:
                self._is_asking = False
        if self.stopped:
            self.require_power()

    def _wait(self, seconds: float, is_driven: bool, poll: Callable[[], None]) -> None:
        clock, period = self.clock, _DRIVEN_EVERY if is_driven else _RAILS_EVERY
        began = clock.now()
        while self.state == "on" and (now := clock.now()) < began + seconds - _SHORTEST_IDLE_WAIT:
            pause = max(self.looked + period - now, self.polls.spared(now - began))
            pause = min(pause, self.doses.seconds_left() + 1e-3)
            if now + pause > began + seconds - _SHORTEST_IDLE_WAIT:
                break
            clock.sleep(pause)
            if self.state == "on":
                poll()
        if not self.stopped:
            clock.sleep(seconds - (clock.now() - began))

    def _poll(self) -> None:
        self._look(not self.is_playing and self.clock.now() - self.audited >= _AUDIT_EVERY)

    def _poll_if_late(self) -> None:
        self.gate()
        self.doses.enforce()
        now, period = self.clock.now(), _DRIVEN_EVERY if self.is_playing else _RAILS_EVERY
        audited = max(self.audited, self._patrol_audited)
        with_audits = not self.is_playing and now - audited >= _LATE * _AUDIT_EVERY
        if with_audits or now - max(self.looked, self._patrol_looked) >= _LATE * period:
            # It leaves out the adapters, so it spares the program none of its own polls.
            checks = [*self.audits * with_audits, *self.rail_checks]
            self._check([check for check in checks if check in self.drivers])
            self._patrol_looked = now
            self._patrol_audited = now if with_audits else self._patrol_audited

    def _look(self, with_audits: bool = False) -> None:
        with self.acting():
            self._check([*self.audits * with_audits, *self.rail_checks])
        self.has_moved, self._was_driven, self.looked = False, False, self.clock.now()
        if with_audits:
            self.audited = self.looked

    def _check(self, checks: list[Check]) -> None:
        try:
            with self.polls.logged():
                for check in checks:
                    check()
        except LinkError:
            raise
        except BenchFault as fault:
            if fault is self.stopped:
                raise
            raise InDoubt(f"{fault} What was measured last is in doubt.") from None


class WatchfulClock:
    """The clock that procedures get. The bench is watched through its waits."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self.now = supervisor.clock.now

    def sleep(self, seconds: float | str) -> None:
        supervisor, left = self._supervisor, parse_quantity(seconds, "s")
        if not 0 < left < _SHORTEST_IDLE_WAIT:
            began = self.now()
            supervisor.audit()
            left -= self.now() - began
        supervisor.wait(left)


class DriverClock:
    """The clock that drivers get."""

    def __init__(self, supervisor: Supervisor) -> None:
        self.now, self.sleep = supervisor.clock.now, supervisor.wait_for_instrument
