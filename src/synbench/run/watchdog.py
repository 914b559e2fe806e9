"""The watchdog as a program: it keeps watch, and puts what it does on record."""

import json
import math
import sys
from contextlib import suppress
from pathlib import Path

from synbench.bench.takeover import GONE, LEFT_OVER, Progress, keep_watch
from synbench.core.clock import RealClock, calendar_time
from synbench.core.errors import SynbenchError
from synbench.records.run_folder import RunFolder
from synbench.records.traffic import TrafficLog
from synbench.run.booking import DoseBook, OpenDoses

_PATIENCE = 2.0
"""Seconds to wait for the folder of a run that has just been killed."""
_SERVED_FOR = 600.0
"""Seconds for which a served rack is tried. Once its server has ended, it never comes back."""


def program(folder: Path, bench_time: float, book: DoseBook | None, is_served: bool) -> list[str]:
    """The module and arguments that start it."""
    time_zero = calendar_time().timestamp() - bench_time
    return [__name__, str(folder), json.dumps([time_zero, book and book.address, is_served])]


class _Recorder:
    def __init__(self, folder: Path, time_zero: float, doses: OpenDoses | None) -> None:
        self._folder, self._time_zero, self._doses = folder, time_zero, doses
        self._traffic = TrafficLog(RealClock())
        self._traffic.start = calendar_time().timestamp() - time_zero
        self._lines: list[tuple[str, str, str]] = []
        self._told: Progress | None = None
        self._is_stored = True

    def log(self, instrument: str, direction: str, text: str) -> None:
        """After the first try, only those that get somewhere are logged."""
        if self._told is None:
            self._traffic(instrument, direction, text)
        elif direction != "!":
            self._lines.append((instrument, direction, text))

    def record(self, progress: Progress) -> bool:
        if self._doses:
            with suppress(SynbenchError, OSError):
                self._doses.book(progress.off)
        lines, self._lines, is_first = self._lines, [], self._told is None
        if progress != self._told:
            for line in lines:
                self._traffic(*line)
            self._tell(progress)
        if not self._is_stored:
            self._store(progress, _PATIENCE if is_first and progress.why == GONE else 0.0)
        return self._is_stored or not self._folder.exists()

    def _tell(self, progress: Progress) -> None:
        off = ", ".join(progress.off[len(self._told.off) if self._told else 0 :])
        self._told = progress
        if off or progress.why != LEFT_OVER:
            event = f"the run {progress.why}, so it switched off {off or 'no pin'}"
            self._traffic("watchdog", "!", event)
            self._is_stored = False
        self._traffic.write_to(self._folder / "traffic.log")
        self._traffic.close()
        if progress.unconfirmed:
            _warn(f"not confirmed off: {', '.join(progress.unconfirmed)}. Switch off by hand, now.")

    def _store(self, progress: Progress, patience: float) -> None:
        """A run that is frozen, or still open in a notebook, holds its folder."""
        with suppress(SynbenchError):
            stored = RunFolder.take_over(self._folder, patience)
            try:
                record = stored.record
                record.events += self._traffic.faults
                record.unconfirmed = [pin for pin in record.unconfirmed if pin not in progress.off]
                if progress.why != LEFT_OVER:
                    record.bench_time = calendar_time().timestamp() - self._time_zero
                stored.save()
            finally:
                stored.release()
            self._traffic.faults.clear()
            self._is_stored = True
            if by_hand := [pin for pin in record.unwatched if pin in record.unconfirmed]:
                _warn(f"not confirmed off: {', '.join(by_hand)}. Switch off by hand, now.")


def _warn(text: str) -> None:
    with suppress(OSError):
        print(f"synbench watchdog: {text}", file=sys.stderr, flush=True)


def _main(folder: Path, details: str) -> None:
    time_zero, die, is_served = json.loads(details)
    recorder = _Recorder(folder, time_zero, die and OpenDoses(*die))
    keep_watch(RealClock(), recorder.log, recorder.record, _SERVED_FOR if is_served else math.inf)


if __name__ == "__main__":
    _main(Path(sys.argv[1]), sys.argv[2])
