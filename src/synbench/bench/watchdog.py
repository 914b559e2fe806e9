"""A process that plays the shutdown if a run dies without playing it.

The run writes lines to its standard input: the orders; once it has answered `ready`, `armed`; and
`done` when the bench is safe. It opens no instrument unless that pipe closes while it is armed.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any
from weakref import WeakSet

from synbench.bench import lock
from synbench.bench.interrupts import ignore_signals
from synbench.bench.shutdown import ShutdownStep, play
from synbench.core.capabilities import SwitchOff
from synbench.core.clock import Clock
from synbench.core.errors import Refused
from synbench.core.wiring import InstrumentWiring
from synbench.instruments.link import Link

_READY, _ARMED, _DONE = b"ready\n", b"armed\n", b"done\n"
_GAP = 0.005
"""Seconds between commands: there is no time to learn which firmware needs them."""

# The launcher ends at once, which leaves the watchdog in nobody's tree of processes.
if sys.platform == "win32":
    # A job may forbid breaking away. The watchdog then ends with the job, and not before.
    _LAUNCHER = """
import subprocess as s, sys
apart = s.CREATE_NO_WINDOW | s.CREATE_NEW_PROCESS_GROUP
pipes = dict(stdin=sys.stdin, stdout=sys.stdout)
try:
    s.Popen(sys.argv[1:], creationflags=apart | s.CREATE_BREAKAWAY_FROM_JOB, **pipes)
except OSError:
    s.Popen(sys.argv[1:], creationflags=apart, **pipes)
"""
else:
    _LAUNCHER = "import subprocess, sys; subprocess.Popen(sys.argv[1:], start_new_session=True)"

_STARTED: "WeakSet[Watchdog]" = WeakSet()


class Watchdog:
    """The run's end of the pipe. `program` is a module and its arguments; it calls `keep_watch`."""

    def __init__(
        self,
        program: Sequence[str],
        steps: Sequence[ShutdownStep],
        links: Mapping[str, Link],
        visa: str,
    ) -> None:
        """Returns once the watchdog has loaded all that it needs."""
        orders = {
            "visa": visa,
            "instruments": {name: asdict(link.wiring) for name, link in links.items()},
            "steps": [asdict(step) for step in steps if step.how],
        }
        launcher = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _LAUNCHER, sys.executable, "-P", "-m", *program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        assert launcher.stdin
        assert launcher.stdout
        self._orders, self._answers = launcher.stdin, launcher.stdout
        _STARTED.add(self)
        try:
            self._tell(json.dumps(orders).encode() + b"\n")
            launcher.wait()
            if _READY not in iter(self._answers.readline, b"") or not self._tell(_ARMED):
                raise Refused(
                    "the watchdog did not start, so nothing was powered. "
                    "Its own error, just above, says why."
                )
        except BaseException:
            self.hang_up()
            raise

    @property
    def is_alive(self) -> bool:
        return self._tell(b"\n")

    def dismiss(self, is_safe: bool) -> None:
        """Wait for its end. Unless the bench is safe, it plays the shutdown first."""
        if is_safe:
            self._tell(_DONE)
        self._orders.close()
        with suppress(OSError, ValueError):
            self._answers.read()
        self.hang_up()

    def _tell(self, line: bytes) -> bool:
        try:
            self._orders.write(line)
        except (OSError, ValueError):
            return False
        return True

    def hang_up(self) -> None:
        self._orders.close()
        self._answers.close()


def _hang_up_all() -> None:
    for watchdog in _STARTED:
        watchdog.hang_up()


if hasattr(os, "register_at_fork"):
    # A worker that the run forks would keep the pipe open after the run is killed.
    os.register_at_fork(after_in_child=_hang_up_all)


def keep_watch(
    clock: Clock,
    log: Callable[[str, str, str], None],
    record: Callable[[list[str], list[str]], None],
) -> None:
    """The watchdog's life. `record` is told the pins that are off, and those not confirmed off."""
    from pyvisa import ResourceManager

    ignore_signals()
    if not (first := sys.stdin.buffer.readline()).endswith(b"\n"):
        return
    orders = json.loads(first)
    manager = ResourceManager(orders["visa"])
    steps = [_step_from(fields) for fields in orders["steps"]]
    links = {
        name: Link(name, InstrumentWiring(**fields), lambda: manager, clock, log)
        for name, fields in orders["instruments"].items()
    }
    with lock.watching(links.values()):
        with suppress(OSError):
            os.write(sys.stdout.fileno(), _READY)
        heard = set(sys.stdin.buffer)
        if _ARMED not in heard or _DONE in heard:
            return
        for link in links.values():
            link.gap = _GAP
        unconfirmed = play(steps, links, clock)
        for link in links.values():
            link.close()
        record([step.pin for step in steps if step.pin not in unconfirmed], unconfirmed)


def _step_from(fields: dict[str, Any]) -> ShutdownStep:
    how = {key: tuple(v) if isinstance(v, list) else v for key, v in fields.pop("how").items()}
    return ShutdownStep(how=SwitchOff(**how), **fields)  # type: ignore[arg-type]
