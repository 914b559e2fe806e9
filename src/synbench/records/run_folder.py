"""The run folder: making a new one, and opening a stored one."""

import itertools
import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

from pydantic import ValidationError

from synbench.core.clock import calendar_time
from synbench.core.errors import Refused
from synbench.records.code import StoredCode, author_of, carry_code
from synbench.records.files import file_name, newest, store
from synbench.records.history import is_on_instruments, note_visit
from synbench.records.journal import JOURNAL, append_step, lay_over, read_journal
from synbench.records.manifest import FORMAT, RunRecord

RUNS = Path("runs")
_LARGEST_MANIFEST = 256 * 2**20
_LOCK = ".running"
_PATIENCE = 1.0
"""Seconds to wait for a folder, which a reader holds for a moment."""


class RunFolder:
    """Whoever writes to it holds it. The system lets go for a process that is killed."""

    def __init__(self, path: Path, record: RunRecord) -> None:
        self.path = path
        self.record = record
        self._hold: ExitStack | None = None
        self._was_going = False
        self.trust_code = False
        """Whether the user lets code run that came with the folder."""
        self._saved: tuple[int, int, int] | None = None
        """The bytes, steps and events in the `run.json` that this process last wrote."""

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        """To read. A run that says it is going, and that nobody holds, is shown as aborted."""
        folder = cls(path, _read_record(path))
        if folder.record.status == "running":
            try:
                folder = cls.take_over(path, patience=0)
                folder.release()
            except Refused:
                folder._was_going = True  # noqa: SLF001 (of this very class)
        return folder

    @classmethod
    def peek(cls, path: Path) -> "RunFolder":
        """To read without touching its lock. A run that was killed still says that it is going."""
        return cls(path, _read_record(path))

    @classmethod
    def take_over(cls, path: Path, patience: float = _PATIENCE) -> "RunFolder":
        """To go on writing. It is held from before it is read until `release`."""
        _read_record(path)
        with ExitStack() as hold:
            hold.enter_context(_held(path, patience))
            folder = cls(path, _read_record(path))
            folder._hold = hold.pop_all()
        if folder.record.status == "running":
            folder.record.cut_short("the run was killed, or its computer went down.")
        return folder

    def hold(self) -> None:
        self._hold = ExitStack()
        self._hold.enter_context(_held(self.path, _PATIENCE))

    def release(self) -> None:
        hold, self._hold = self._hold, None
        if hold:
            hold.close()

    @property
    def is_going(self) -> bool:
        """Whether someone else was writing to it when it was opened."""
        return self._was_going

    @property
    def code(self) -> StoredCode:
        record = self.record
        return StoredCode(self.path, record.wiring, record.code, record.author, self.trust_code)

    def note_origins(self) -> None:
        """Before power-up: keep its code, and put it into the history of its instruments."""
        record = self.record
        record.code += [f for f in carry_code(self.path, record.wiring) if f not in record.code]
        record.author = author_of(record.wiring)
        if is_on_instruments(record):
            note_visit(self.path, record)

    def require_over(self) -> None:
        if self._was_going:
            raise _still_going(self.path)

    def save(self) -> None:
        self.require_over()
        with nullcontext() if self._hold else _held(self.path, _PATIENCE):
            record, journal, self._saved = self.record, self.path / JOURNAL, None
            record.edition += journal.exists()
            content = record.model_dump_json(indent=1).encode()
            store(self.path / "run.json", content, self.path)
            with suppress(OSError):  # One that a reader holds open is out of date by its edition.
                journal.unlink(missing_ok=True)
                self._saved = len(content), len(record.steps), len(record.events)

    def save_step(self, index: int) -> None:
        """Like `save` when only one step has changed, but as quick in a run of any size."""
        record = self.record
        if (
            self._hold
            and self._saved
            and self._saved[1:] == (len(record.steps), len(record.events))
        ):
            with suppress(OSError):  # A whole save tries again, and says what is wrong.
                if append_step(self.path, record, index) < self._saved[0]:
                    return
        self.save()


def _still_going(folder: Path) -> Refused:
    return Refused(f"the run in {folder} is still going. Wait for its end, or stop it first.")


@contextmanager
def _held(folder: Path, patience: float) -> Iterator[None]:
    from filelock import FileLock, Timeout

    lock = FileLock(folder / _LOCK, timeout=patience, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise _still_going(folder) from None
    except (OSError, NotImplementedError):
        pass  # The disk is read-only or full, or has no locks. Whoever writes will find out.
    try:
        yield
    finally:
        if lock.is_locked:
            with suppress(OSError):
                (folder / _LOCK).unlink()
            lock.release()


def _read_record(path: Path) -> RunRecord:
    manifest = newest(path / "run.json")
    try:
        journal = read_journal(path)
        if manifest.stat().st_size > _LARGEST_MANIFEST:
            raise ValueError("it is larger than 256 MB")
        content = json.loads(manifest.read_bytes())
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise Refused(
                f"{manifest} is not a run of format {FORMAT}. "
                "If a newer synbench wrote it, upgrade."
            )
        lay_over(content, journal)
        return RunRecord.model_validate(content)
    except Refused:
        raise
    except OSError:
        if (path / "lot.json").is_file():
            raise Refused(
                f"{path} is a lot, not a run. To go on with it: synbench lot --resume {path}"
            ) from None
        raise Refused(f"{path} is not a run folder. Name the one that has run.json.") from None
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (ValueError, RecursionError) as error:
        cause = str(error)
    raise Refused(f"{manifest} is damaged ({cause}). Restore it from a backup.")


def check_unused(out: Path | None) -> None:
    if out is not None and out.exists() and not (out.is_dir() and not any(out.iterdir())):
        raise Refused(f"{out} already exists, and a run is never overwritten. Name a new folder.")


def claim_folder(out: Path | None, *labels: str) -> Path:
    """`out`, or a new folder under `runs/` named after the time and the labels."""
    check_unused(out)
    try:
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            return out.absolute()
        RUNS.mkdir(exist_ok=True)
        parts = [f"{calendar_time():%Y%m%d-%H%M%S}", *(file_name(text) for text in labels if text)]
        for attempt in itertools.count(1):
            path = RUNS / "-".join(parts if attempt == 1 else [*parts, str(attempt)])
            try:
                path.mkdir()
                break
            except FileExistsError:
                continue
        return path.absolute()
    except OSError as error:
        raise Refused(
            f"the run folder {out or RUNS} cannot be made: {error.strerror}. Choose another --out."
        ) from None
