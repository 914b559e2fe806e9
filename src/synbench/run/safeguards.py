"""What keeps a bench of real instruments safe for as long as a session has it."""

import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from synbench.bench import lock
from synbench.bench.bench import supervisor_of
from synbench.bench.watchdog import Watchdog, orders_for
from synbench.core.clock import calendar_time
from synbench.core.errors import BenchFault, Refused
from synbench.core.wiring import Wiring
from synbench.run import watchdog
from synbench.run.booking import settle_last_die
from synbench.run.connection import Connection

_BEAT, _PATROL = 0.5, 0.1
_MOST_FAILED_STARTS = 3
_STRAYS_BAR = 30.0
"""Seconds after a run that left a command on its way, before the next may power the die."""


class Safeguards:
    """Making one takes the instruments' locks, or refuses.

    Once it watches, one thread keeps the heartbeat. Another, the patrol, polls the bench whenever
    the program is busy with something else, or idle.
    """

    def __init__(self, connection: Connection, wiring: Wiring) -> None:
        self._connection, self._bench, self._wiring = connection, connection.bench, wiring
        self._supervisor = supervisor_of(self._bench)
        self._watchdog: Watchdog | None = None
        self._start: Callable[[], Watchdog] | None = None
        self._failed_starts = 0
        self._is_over, self._ending = threading.Event(), threading.Lock()
        self._locks = ExitStack()
        self._claim = self._locks.enter_context(lock.owning(self._bench.claims()))

    def announce(self) -> list[str]:
        """Warn of the pins that stay as they are if the process is killed, and give them."""
        if pins := self._bench.unwatched():
            warning = f"if this run is killed, the watchdog cannot switch off {', '.join(pins)}"
            self._bench.report(warning)
            warnings.warn(f"{warning}.", stacklevel=1)
        return pins

    def watch(self, folder: Path, bench_time: float) -> None:
        """Return once a watchdog is ready, and that of an earlier run has yielded."""
        bench, links = self._bench, self._bench.links()
        reached = {link.name: link for link in bench.claims() if "off" in link.wiring.options}
        self._wait_out_strays()
        self._start = partial(
            Watchdog,
            watchdog.program(folder, bench_time, self._connection.book, self._wiring.simulated),
            orders_for(bench.watchdog_steps(), reached | links, self._claim, self._wiring.visa),
        )
        self._watchdog = self._start()
        if not self._watchdog.wait_until_ready():
            raise Refused(
                "the watchdog did not start, so nothing was powered. "
                "Its own error, just above, says why."
            )
        self._claim.take()
        settle_last_die(self._claim, None, self._connection.book)
        for name, link in links.items():
            link.gate = partial(self._gate, name)
        self._supervisor.is_backed_up = True
        bench.doses.on_change = self._dose_changed
        for pause, duty in ((_BEAT, self._keep_heartbeat), (_PATROL, self._patrol)):
            threading.Thread(target=self._repeat, args=(pause, duty), daemon=True).start()

    def release(self, is_safe: bool) -> None:
        """Unless the shutdown has been played, the watchdog plays it now."""
        with self._locks:
            self._end_watch(is_safe)

    def _wait_out_strays(self) -> None:
        now, left = calendar_time().timestamp(), 0.0
        for note in self._claim.notes("stray"):
            with suppress(ValueError):
                left = max(left, _STRAYS_BAR - abs(now - float(note)))
        if left > 0:
            warnings.warn(
                f"a command of the last run may still arrive, so power-up waits {left:.0f} s.",
                stacklevel=1,
            )
            self._bench.clock.sleep(left)

    def _gate(self, instrument: str) -> None:
        if not self._claim.holds(instrument):
            self._note_takeover()
        self._supervisor.gate()

    def _is_taken_over(self) -> bool:
        return not all(map(self._claim.holds, self._claim.stems))

    def _note_takeover(self) -> None:
        self._supervisor.stop(
            BenchFault(
                "the run stood still while the die was taking a dose, so the watchdog switched "
                "the bench off. Pause a run only at levels that do not wear the die."
            )
        )

    def _dose_changed(self) -> None:
        """The watchdog and the record learn of a dose before its level is sent."""
        if not self._is_taken_over():  # Or else the watchdog keeps the book.
            self._beat()
            if self._connection.book:
                self._connection.book.follow(self._bench.doses)

    def _beat(self) -> None:
        if dog := self._watchdog:
            dog.beat(self._bench.doses.seconds_left())

    def _repeat(self, pause: float, duty: Callable[[], None]) -> None:
        while not self._is_over.wait(pause):
            duty()

    def _keep_heartbeat(self) -> None:
        with self._ending:
            self._beat()
            if not (self._watchdog and self._watchdog.is_lost()):
                return
            if self._is_taken_over():
                self._note_takeover()
            elif self._failed_starts < _MOST_FAILED_STARTS:
                self._replace(self._watchdog)
            else:
                why = "the watchdog is gone, and no new one starts. Its own error says why."
                self._supervisor.stop(BenchFault(why))

    def _replace(self, lost: Watchdog) -> None:
        assert self._start
        self._failed_starts = 0 if lost.pid else self._failed_starts + 1
        lost.hang_up()
        with suppress(OSError):
            self._watchdog = self._start()
            self._beat()
            self._bench.report("the watchdog was gone, and a new one was started")

    def _patrol(self) -> None:
        if fault := self._supervisor.patrol():
            self._bench.report(f"switched off: {str(fault) or type(fault).__name__}")
            if not isinstance(fault, KeyboardInterrupt):  # The program may be at a prompt.
                with suppress(OSError, ValueError):
                    print(f"synbench switched the bench off: {fault}", file=sys.stderr, flush=True)
        # A notebook may keep the run open for hours after its shutdown has failed.
        if self._supervisor.is_down and (self._bench.unconfirmed or self._strays()):
            self._end_watch(is_safe=True)

    def _strays(self) -> list[str]:
        return [name for name, link in self._bench.links().items() if link.stray]

    def _end_watch(self, is_safe: bool) -> None:
        with self._ending:
            self._is_over.set()
            dog, self._watchdog = self._watchdog, None
            if dog is None:
                return
            self._supervisor.is_backed_up = False
            self._claim.only(self._strays()).leave_note("stray", str(calendar_time().timestamp()))
            strays = [name for name, link in self._bench.links().items() if link.may_switch_on]
            if not is_safe:
                dog.set_off()
                return
            reachable = set(self._bench.unconfirmed) - set(self._bench.unwatched())
            if reachable:
                self._bench.report("the watchdog keeps trying to switch off what is left")
            if (reachable or strays) and dog.is_lost() and not self._is_taken_over():
                assert self._start
                dog = self._start()
            dog.dismiss(sorted(reachable), strays)
