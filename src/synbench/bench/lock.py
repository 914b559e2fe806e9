"""One owner for each instrument, among the programs that share a synbench home.

An instrument has two locks, which the system frees when their holder dies. A run holds the
owner's. Its watchdog holds the other, so the next owner can wait until the bench is safe.
"""

import getpass
import hashlib
import os
import shlex
import socket
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from synbench.core.clock import calendar_time
from synbench.core.errors import Refused
from synbench.core.home import home
from synbench.instruments.link import Link

_OWNER_PATIENCE = 0.5
"""Seconds. A process that has just been killed takes a moment to go."""
_WATCHDOG_PATIENCE = 120.0
"""Seconds. A shutdown waits out the timeouts of every instrument that is dead."""


class InUse(Refused):
    """Another run has the instrument."""


@contextmanager
def owning(links: Iterable[Link]) -> Iterator[None]:
    """Refuses if another run has one of the instruments. Waits for a killed run's watchdog."""
    by_stem = _by_stem(links)
    with ExitStack() as held:
        for stem, link in by_stem.items():
            note = stem.with_suffix(".txt")
            if not _take(stem.with_suffix(".owner"), _OWNER_PATIENCE, held):
                raise InUse(f"{link} is in use by {_holder(note)}.")
            with suppress(OSError):
                note.write_text(f"{os.getpid()}\n{_this_process()}", encoding="utf-8")
        with watching(by_stem.values()):
            pass
        yield


@contextmanager
def watching(links: Iterable[Link]) -> Iterator[None]:
    with ExitStack() as held:
        for stem, link in _by_stem(links).items():
            if not _take(stem.with_suffix(".watchdog"), _WATCHDOG_PATIENCE, held):
                raise Refused(
                    f"{link} is still being switched off by the watchdog of an earlier run. "
                    "Look at the bench, and try again."
                )
        yield


def _by_stem(links: Iterable[Link]) -> dict[Path, Link]:
    """Sorted, so that of two runs that start together one gets every instrument."""
    stems = {home() / "locks" / _key(link.wiring.resource): link for link in links}
    return dict(sorted(stems.items()))


def _key(resource: str) -> str:
    """The same for every spelling of one instrument's address."""
    from pyvisa import rname

    with suppress(rname.InvalidResourceName, OSError, UnicodeError):  # An alias stands as it is.
        parsed = rname.parse_resource_name(resource)
        resource = str(parsed)
        if isinstance(parsed, rname.TCPIPSocket | rname.TCPIPInstr):
            host = socket.gethostbyname(parsed.host_address)
            # A served rack has all its instruments on one host, and a gateway a whole bus.
            device = getattr(parsed, "lan_device_name", "")
            behind = (
                getattr(parsed, "port", device)
                if host.startswith("127.")
                else device * ("," in device)
            )
            resource = f"{host} {behind}"
        elif isinstance(parsed, rname.ASRLInstr):
            resource = parsed.board
    if resource.startswith("/"):
        resource = str(Path(resource).resolve())
    return hashlib.sha256(resource.upper().encode()).hexdigest()[:24]


def _take(path: Path, patience: float, held: ExitStack) -> bool:
    from filelock import FileLock, Timeout

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        held.enter_context(FileLock(path, timeout=patience, thread_local=False))
    except Timeout:
        return False
    except (OSError, NotImplementedError) as error:
        raise Refused(
            f"no lock can be made in {path.parent} ({error}). "
            "Set SYNBENCH_HOME to a folder on a local disk that you can write to."
        ) from None
    return True


def _this_process() -> str:
    user = "an unknown user"
    with suppress(OSError, KeyError, ImportError):
        user = getpass.getuser()
    command = shlex.join([Path(word).name for word in sys.argv[:1]] + sys.argv[1:])
    shown = command[:200].encode(errors="replace").decode()
    return f"{user} since {calendar_time():%Y-%m-%d %H:%M:%S}, in `{shown}`"


def _holder(note: Path) -> str:
    try:
        pid, _, who = note.read_text(encoding="utf-8").partition("\n")
    except OSError:
        return "another run. Wait for its end, or stop it"
    if pid == str(os.getpid()):
        return "a bench that this program has open. Go on with that one, or close() it first"
    return f"process {pid} of {who}. Wait for its end, or stop it"
