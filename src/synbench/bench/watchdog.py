"""The run's end of the watchdog: a process that plays the shutdown when the run cannot.

The run writes lines of JSON to its standard input: the orders, then heartbeats, and at last what
is left to do. The watchdog answers with its process id once it is ready, and echoes each beat.
"""

import json
import math
import os
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any
from weakref import WeakSet

from synbench.bench.lock import Claim
from synbench.bench.shutdown import ShutdownStep
from synbench.instruments.link import Link

_MOST_UNANSWERED = 20
_TIME_TO_END = 10.0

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


def orders_for(
    steps: Sequence[ShutdownStep], links: Mapping[str, Link], claim: Claim, visa: str
) -> dict[str, Any]:
    return {
        "run": os.getpid(),
        "visa": visa,
        "claim": asdict(claim),
        "instruments": {name: asdict(link.wiring) for name, link in links.items()},
        "gaps": {name: link.gap for name, link in links.items()},
        "error_queries": {name: link.error_query for name, link in links.items()},
        "identities": {name: link.identity for name, link in links.items()},
        "steps": [asdict(step) for step in steps if step.how],
    }


class Watchdog:
    """`program` is a module and its arguments; it calls `keep_watch`.

    It acts on a death of the run from the start, even one that comes before it is ready.
    """

    def __init__(self, program: Sequence[str], orders: Mapping[str, Any]) -> None:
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
        self.pid: int | None = None
        """Known once it is ready."""
        self._unanswered = 0
        self._has_started = threading.Event()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        _STARTED.add(self)
        self._tell(orders)
        self._listener.start()
        launcher.wait()

    def wait_until_ready(self) -> bool:
        while not self._has_started.wait(0.05):  # On Windows, Ctrl-C does not end a wait.
            pass
        return self.pid is not None

    def beat(self, dose_left: float) -> None:
        """`dose_left` is in seconds, and infinite while no dose runs."""
        self._tell({"dose_left": dose_left if math.isfinite(dose_left) else None})

    def is_lost(self) -> bool:
        """Ask after each beat. One that has stopped answering is ended, and lets go of its lock."""
        self._unanswered += self.pid is not None
        if self._unanswered > _MOST_UNANSWERED:
            self._kill()
        return not self._listener.is_alive()

    def dismiss(self, unconfirmed: Sequence[str] = (), strays: Sequence[str] = ()) -> None:
        """The shutdown has been played. It stays to finish these pins, and these instruments."""
        self._tell({"unconfirmed": list(unconfirmed), "strays": list(strays)})
        self._orders.close()
        self._listener.join(_TIME_TO_END)
        if not (unconfirmed or strays):
            self._kill()

    def set_off(self) -> None:
        """Have it play the shutdown, and wait for that."""
        self._orders.close()
        self._listener.join()

    def hang_up(self) -> None:
        self._orders.close()
        self._answers.close()

    def _listen(self) -> None:
        with suppress(OSError, ValueError), self._answers:
            for line in self._answers:
                self._unanswered = 0
                if line.startswith(b"goodbye"):  # On Windows a launcher may keep the pipe open.
                    break
                if line.startswith(b"ready "):
                    self.pid = int(line.split()[1])
                    self._has_started.set()
        self._has_started.set()

    def _kill(self) -> None:
        import psutil

        if self.pid and self._listener.is_alive():  # Its pipe is open, so the id is still its own.
            with suppress(psutil.Error):
                psutil.Process(self.pid).kill()

    def _tell(self, message: Mapping[str, Any]) -> None:
        with suppress(OSError, ValueError):
            self._orders.write(json.dumps(message).encode() + b"\n")


def _hang_up_all() -> None:
    for watchdog in _STARTED:
        watchdog.hang_up()


if hasattr(os, "register_at_fork"):
    # A worker that the run forks would keep the pipe open after the run is killed.
    os.register_at_fork(after_in_child=_hang_up_all)
