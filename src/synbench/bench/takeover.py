"""The watchdog's own life: it listens to the run, takes over, and tries until all is off."""

import itertools
import json
import math
import os
import queue
import sys
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from synbench.bench.interrupts import ignore_signals
from synbench.bench.lock import Claim
from synbench.bench.shutdown import ShutdownStep, play, switching_off
from synbench.core.capabilities import SwitchOff
from synbench.core.clock import Clock
from synbench.core.errors import Refused
from synbench.core.wiring import InstrumentWiring
from synbench.instruments.link import Link

GONE, FROZEN, OVERDOSE = "was gone", "was frozen", "had exceeded a budget"
LEFT_OVER = "could not finish its shutdown"

_GAP = 0.005
"""Seconds between commands: there is no time to learn which firmware needs them."""
_TICK = 0.25
_SILENCE = 4.0
"""Seconds for which a run may neither beat nor compute while a dose runs."""
_GRACE = 5.0
"""Seconds past a budget, in which the run can end the dose by itself."""
_BUSY = 0.1
"""The share of a core from which a process counts as computing."""
_PAUSE = 0.5
_PATIENCE = (5.0, 1.0, 1.0, 1.0)
"""The longest timeout, in seconds, try by try. Whoever wants the instruments waits for a try."""
_STRAYS_WATCHED = 120.0

Log = Callable[[str, str, str], None]


@dataclass(frozen=True)
class Progress:
    why: str
    """What had become of the run."""
    off: list[str]
    """The pins that are now confirmed off, of those that were left to the watchdog."""
    unconfirmed: list[str]


def keep_watch(
    clock: Clock, log: Log, record: Callable[[Progress], bool], longest: float = math.inf
) -> None:
    """`record` is called after each try, and tells whether the run's folder is up to date.

    It tries for `longest` seconds, or until someone else claims the instruments.
    """
    ignore_signals()
    run = _Run()
    if (orders := run.next_message(None)) is None:
        return
    rack = _Rack(orders, clock, log)
    with rack.claim.watching():
        run.answer(f"ready {os.getpid()}")
        why, last = run.wait_for_trouble(orders["run"], clock)
        if last and not (last["unconfirmed"] or last["strays"]):
            return
        rack.take_over(last)
        if not (last or rack.has_yielded):
            rack.switch_off(rack.pending)
            record(rack.progress(why))
    run.detach()
    began, is_done = clock.now(), False
    while not (is_done or rack.has_yielded) and clock.now() - began < longest:
        clock.sleep(_PAUSE)
        with suppress(Refused), rack.keep_own().watching(patience=0):
            rack.keep_own()
            if rack.has_yielded:
                return
            if clock.now() - began > _STRAYS_WATCHED:
                rack.strays = []
            rack.try_again()
            is_done = record(rack.progress(why)) and not (rack.pending or rack.strays)


class _Run:
    """The watchdog's end of the pipe."""

    def __init__(self) -> None:
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=self._read, daemon=True).start()

    def next_message(self, patience: float | None) -> dict[str, Any] | None:
        """None once the run is gone."""
        line = self._lines.get(timeout=patience)
        return json.loads(line) if line.endswith(b"\n") else None

    def answer(self, text: str) -> None:
        with suppress(OSError):
            os.write(sys.stdout.fileno(), f"{text}\n".encode())

    def detach(self) -> None:
        """Whoever reads the run's output must not have to wait for the watchdog's end."""
        self.answer("goodbye")
        nowhere = os.open(os.devnull, os.O_WRONLY)
        for stream in filter(None, (sys.stdout, sys.stderr)):
            os.dup2(nowhere, stream.fileno())

    def wait_for_trouble(self, pid: int, clock: Clock) -> tuple[str, dict[str, Any] | None]:
        """What became of the run, and its last message if it had one."""
        is_computing, deadline, silence = _activity(pid), math.inf, 0.0
        while True:
            try:
                message = self.next_message(_TICK)
            except queue.Empty:
                # Counted in ticks, so that a pause of the whole computer is not held against it.
                silence += 0.0 if is_computing() else _TICK
                if silence >= _SILENCE and math.isfinite(deadline):
                    return FROZEN, None
            else:
                if message is None:
                    return GONE, None
                if "dose_left" not in message:
                    return LEFT_OVER, message
                left, silence = message["dose_left"], 0.0
                deadline = math.inf if left is None else clock.now() + left + _GRACE
                self.answer("")
            if clock.now() > deadline:
                return OVERDOSE, None

    def _read(self) -> None:
        with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as pipe:
            for line in pipe:
                self._lines.put(line)
        self._lines.put(b"")


def _activity(pid: int) -> Callable[[], bool]:
    """Whether a process has computed since the last call, or is waiting for a core."""
    import psutil

    used = 0.0

    def is_computing() -> bool:
        nonlocal used
        try:
            process = psutil.Process(pid)
            before, used = used, sum(process.cpu_times()[:2])
            # Elsewhere, every process that is not suspended counts as running.
            is_ready = psutil.LINUX and process.status() == psutil.STATUS_RUNNING
        except psutil.Error:
            return False
        return is_ready or used - before >= _BUSY * _TICK

    return is_computing


class _Rack:
    """The instruments, for as long as nobody else claims them."""

    def __init__(self, orders: dict[str, Any], clock: Clock, log: Log) -> None:
        from pyvisa import ResourceManager

        manager = ResourceManager(orders["visa"])
        self._clock = clock
        self._steps = [_step_from(fields) for fields in orders["steps"]]
        self._identities: dict[str, str] = orders["identities"]
        self._links = {
            name: Link(name, InstrumentWiring(**fields), lambda: manager, clock, log)
            for name, fields in orders["instruments"].items()
        }
        for name, link in self._links.items():
            link.gap = max(orders["gaps"][name], _GAP)
            link.error_query = orders["error_queries"][name]
        self._wirings = {name: link.wiring for name, link in self._links.items()}
        self._patience = itertools.cycle(_PATIENCE)
        self._next_try()
        self.claim = Claim(**orders["claim"])
        self.pending = [step.pin for step in self._steps]
        self.strays: list[str] = []
        self.has_yielded = False
        self._off: list[str] = []

    def take_over(self, last: dict[str, Any] | None) -> None:
        """With the claim goes the run's right to send: it finds that out before each command."""
        if last:
            self.pending = [pin for pin in self.pending if pin in last["unconfirmed"]]
            self.strays = last["strays"]
        self.claim = Claim(self.keep_own().stems)
        with suppress(OSError):
            self.claim.take()

    def keep_own(self) -> Claim:
        had_any, self.claim = bool(self.claim.stems), self.claim.held()
        self.has_yielded |= had_any and not self.claim.stems
        self._steps = [step for step in self._steps if step.instrument in self.claim.stems]
        self.pending = [step.pin for step in self._steps if step.pin in self.pending]
        return self.claim

    def switch_off(self, pins: Collection[str], absent: Collection[str] = ()) -> None:
        steps = [step for step in self._steps if step.pin in pins]
        if any(step.needs_rail and step.instrument in absent for step in steps):
            steps = [step for step in steps if not step.is_rail]
        steps = [step for step in steps if step.instrument not in absent]
        unconfirmed = play(steps, self._links, self._clock, hold_rails=True)
        self._off += [s.pin for s in steps if s.pin in self.pending and s.pin not in unconfirmed]
        self.pending = [pin for pin in self.pending if pin not in self._off]
        self._next_try()

    def try_again(self) -> None:
        """Only with instruments that say who they are, as another may have got an address."""
        steps = [s for s in self._steps if s.pin in self.pending or s.instrument in self.strays]
        absent = [name for name in {step.instrument for step in steps} if not self._answers(name)]
        pins = [s.pin for s in steps if s.pin in self.pending or s.instrument not in absent]
        self.switch_off(pins, absent)

    def progress(self, why: str) -> Progress:
        return Progress(why, list(self._off), list(self.pending))

    def _next_try(self) -> None:
        patience = next(self._patience)
        for name, link in self._links.items():
            link.close()
            wiring = self._wirings[name]
            link.wiring = replace(wiring, timeout=min(wiring.timeout, patience))

    def _answers(self, name: str) -> bool:
        with suppress(Exception), switching_off(self._links[name], math.inf):
            # The run has never asked an adapter's instrument who it is.
            return self._identities[name] in (self._links[name].identify(), "")
        return False


def _step_from(fields: dict[str, Any]) -> ShutdownStep:
    how = {key: tuple(v) if isinstance(v, list) else v for key, v in fields.pop("how").items()}
    return ShutdownStep(how=SwitchOff(**how), **fields)  # type: ignore[arg-type]
