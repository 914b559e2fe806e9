"""The runs in some folders, kept up to date cheaply, and whether each is alive."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from synbench.core.clock import RealClock, calendar_time
from synbench.core.errors import Refused
from synbench.records.progress import Progress, read_progress
from synbench.records.run_folder import RunFolder
from synbench.results.search import run_folders, start_of
from synbench.results.views import RunView

_SILENT_AFTER = 3.0
"""Seconds. A run writes its progress twice a second."""
_SILENT_AFTER_WITHOUT_PROGRESS = 60.0
"""The first release wrote none, so only its data show that it is alive."""
_MOST_SHARE_SEARCHING = 0.02


@dataclass(frozen=True)
class Sighting:
    """A run as it was at one moment."""

    key: str
    name: str
    run: RunView
    edition: int
    """Changes whenever its record does."""
    state: str
    """Its status; or, where that is `running`, perhaps `killed` or `silent`."""
    progress: Progress | None = None
    quiet: float = 0.0
    """Seconds since its last sign of life."""


class WatchedRun:
    def __init__(self, folder: Path, name: str) -> None:
        self.key = hashlib.sha256(os.fsencode(folder)).hexdigest()[:12]
        self._folder, self._name = folder, name
        self._read: tuple[int, RunView] | None = None
        self._clock = RealClock()
        self._heard: tuple[float, float] | None = None
        """The last time that the run wrote down, and when we saw it by our own clock."""

    def look(self) -> Sighting:
        # Before the record: a run removes its progress only once its record is final.
        progress = read_progress(self._folder)
        is_gone = progress is not None and progress.process_is_gone()
        edition, run = self._run()
        if run.status != "running":
            return Sighting(self.key, self._name, run, edition, run.status)
        if progress:
            quiet, patience = self._quiet_since(progress.written), _SILENT_AFTER
        else:
            quiet, patience = self._quiet_since(_last_change(run)), _SILENT_AFTER_WITHOUT_PROGRESS
        state = "silent" if quiet > patience else "running"
        # A process in a container may have our host's name, and a number that we cannot see.
        state = "killed" if is_gone and quiet > _SILENT_AFTER / 2 else state
        return Sighting(self.key, self._name, run, edition, state, progress, quiet)

    def _quiet_since(self, written: float) -> float:
        """Another computer's clock is trusted only until the run is seen to write."""
        now = self._clock.now()
        if self._heard is None:
            self._heard = written, now - max(calendar_time().timestamp() - written, 0.0)
        elif self._heard[0] != written:
            self._heard = written, now
        return now - self._heard[1]

    def _run(self) -> tuple[int, RunView]:
        stamp = []
        for name in ("run.json", "run.new.json", "steps.jsonl"):
            with suppress(FileNotFoundError):
                found = inside(self._folder, self._folder / name).stat()
                stamp.append((name, found.st_ino, found.st_mtime_ns, found.st_size))
        if not self._read or self._read[0] != hash(tuple(stamp)):
            self._read = hash(tuple(stamp)), RunView(RunFolder.peek(self._folder))
        return self._read


class WatchedFolders:
    def __init__(self, roots: Sequence[Path]) -> None:
        self.roots = roots
        self._runs: dict[str, WatchedRun] = {}
        self._seen: list[Sighting] = []
        self.skipped: list[str] = []
        """Why some runs cannot be shown."""
        self._clock, self._due = RealClock(), 0.0

    def all(self) -> list[Sighting]:
        """The newest first. The more there are, the less often they are searched for."""
        began = self._clock.now()
        if began >= self._due:
            self._search()
            took = self._clock.now() - began
            self._due = began + min(max(took / _MOST_SHARE_SEARCHING, 0.4), 4.0)
        return self._seen

    def look(self, key: str) -> Sighting:
        """A request names a run by its key, and so never by a path."""
        return self._runs[key].look()

    def _search(self) -> None:
        known, self._runs, seen, self.skipped = self._runs, {}, {}, []
        for root in self.roots:
            for folder in run_folders(root, lambda error: self.skipped.append(str(error))):
                name = folder.name if folder == root else folder.relative_to(root).as_posix()
                run = WatchedRun(folder, name)
                run = self._runs[run.key] = known.get(run.key, run)
                try:
                    seen[run.key] = run.look()
                except (Refused, OSError) as error:
                    self.skipped.append(str(error))
        self._seen = sorted(seen.values(), key=lambda s: (start_of(s.run), s.name), reverse=True)


def inside(folder: Path, path: Path) -> Path:
    """A link in a run folder must not show what lies outside it."""
    if not path.resolve().is_relative_to(folder.resolve()):
        raise Refused(f"{path} leads out of its run folder, so it is not shown.")
    return path


def _last_change(run: RunView) -> float:
    going = [step.folder / "points.csv" for step in run.steps if step.status == "running"]
    times = [0.0]
    for path in (run.folder / "run.json", run.folder / "traffic.log", *going):
        with suppress(OSError):
            times.append(path.stat().st_mtime)
    return max(times)
