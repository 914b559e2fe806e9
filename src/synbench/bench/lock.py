"""One owner for each instrument, among all the programs and users of a computer.

An instrument has two locks, which the system frees when their holder dies. A run holds the
owner's. Its watchdog holds the other while it may act, so the next owner can wait for it. A
`Claim` outlives them both, and says who answers for the instrument's outputs.
"""

import getpass
import hashlib
import os
import shlex
import sys
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from synbench.core.addresses import plain_address
from synbench.core.clock import calendar_time
from synbench.core.errors import Refused
from synbench.instruments.link import Link

_OWNER_PATIENCE = 0.5
"""Seconds. A process that has just been killed takes a moment to go."""
_WATCHDOG_PATIENCE = 120.0
"""Seconds. A shutdown waits out the timeouts of every instrument that is dead."""


class InUse(Refused):
    """Another run has the instrument."""


@contextmanager
def owning(links: Iterable[Link]) -> Iterator["Claim"]:
    """Refuses if another run has one of the instruments. Waits for a killed run's watchdog.

    Gives a claim to them, which is not yet taken.
    """
    stems = {link: _folder() / _key(link.wiring.resource) for link in links}
    with ExitStack() as held:
        # Sorted, so that of two runs that start together one gets every instrument.
        for stem, link in sorted({stem: link for link, stem in stems.items()}.items()):
            note = stem.with_suffix(".txt")
            if not _take(stem.with_suffix(".owner"), _OWNER_PATIENCE, held):
                raise InUse(f"{link} is in use by {_holder(note)}.")
            with suppress(OSError):
                _write(note, f"{os.getpid()}\n{_this_process()}")
        claim = Claim({link.name: str(stem) for link, stem in stems.items()})
        with claim.watching():
            pass
        yield claim


@dataclass(frozen=True)
class Claim:
    """Whoever took it last may set the instruments' outputs, and has to switch them off."""

    stems: Mapping[str, str]
    """Where the files of each instrument are, by its name."""
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def only(self, names: Iterable[str]) -> "Claim":
        return replace(self, stems={name: self.stems[name] for name in names})

    def take(self) -> None:
        for stem in self.stems.values():
            _write(Path(f"{stem}.claim"), self.token)

    def holds(self, name: str) -> bool:
        """A file that has been cleaned away takes nobody's claim."""
        return _read(f"{self.stems[name]}.claim") in ("", self.token)

    def held(self) -> "Claim":
        return self.only(filter(self.holds, self.stems))

    @contextmanager
    def watching(self, patience: float = _WATCHDOG_PATIENCE) -> Iterator[None]:
        with ExitStack() as held:
            for stem, name in sorted({stem: name for name, stem in self.stems.items()}.items()):
                if not _take(Path(f"{stem}.watchdog"), patience, held):
                    raise Refused(
                        f"{name} is still being switched off by the watchdog of an earlier run. "
                        "Look at the bench, and try again."
                    )
            yield

    def leave_note(self, subject: str, text: str) -> None:
        """For whoever has one of the instruments next."""
        for stem in self.stems.values():
            with suppress(OSError):
                _write(Path(f"{stem}.{subject}"), text)

    def notes(self, subject: str) -> set[str]:
        return {_read(f"{stem}.{subject}") for stem in self.stems.values()} - {""}


def _folder() -> Path:
    """The same for every user, which the folder for temporary files is not."""
    shared = os.environ.get("PUBLIC", "C:/Users/Public") if sys.platform == "win32" else "/tmp"
    return Path(os.environ.get("SYNBENCH_LOCKS") or Path(shared, "synbench-locks")).absolute()


def _key(resource: str) -> str:
    return hashlib.sha256(plain_address(resource).encode()).hexdigest()[:24]


def _take(path: Path, patience: float, held: ExitStack) -> bool:
    from filelock import FileLock, Timeout

    try:
        _make_folder(path.parent)
        held.enter_context(FileLock(path, timeout=patience, mode=0o666, thread_local=False))
    except Timeout:
        return False
    except (OSError, NotImplementedError) as error:
        raise Refused(
            f"no lock can be made in {path.parent} ({error}). Let every user write there, or "
            "have them all set SYNBENCH_LOCKS to one folder on a local disk."
        ) from None
    return True


def _make_folder(folder: Path) -> None:
    with suppress(FileExistsError):
        folder.mkdir(parents=True)
        folder.chmod(0o777)  # Not sticky: Linux would then keep users out of each other's files.


def _write(path: Path, text: str) -> None:
    """So that any user can write it next."""

    def opener(name: str, flags: int) -> int:
        return os.open(name, flags | getattr(os, "O_NOFOLLOW", 0), 0o666)

    _make_folder(path.parent)
    with open(path, "w", encoding="utf-8", opener=opener) as file:
        file.write(text)
        if sys.platform != "win32":
            with suppress(PermissionError):  # Another user's, who has seen to it.
                os.fchmod(file.fileno(), 0o666)


def _read(path: str) -> str:
    try:
        return Path(path).read_bytes().decode(errors="replace")
    except OSError:
        return ""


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
