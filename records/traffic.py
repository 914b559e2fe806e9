"""`traffic.log`: every command and reply, with its bench time."""

from pathlib import Path
from typing import TextIO

from synbench.core.clock import Clock


class TrafficLog:
    """Keeps its lines until it has a file, since a run that is refused leaves no folder."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._early: list[str] = []
        self._file: TextIO | None = None
        self.faults: list[str] = []

    def __call__(self, instrument: str, direction: str, text: str) -> None:
        shown = text if text.isprintable() else text.encode("unicode_escape").decode()
        line = f"{self._clock.now():12.6f} {instrument} {direction} {shown}\n"
        if direction == "!":
            self.faults.append(f"at {self._clock.now():.1f} s, {instrument}: {shown}")
        if self._file is None:
            self._early.append(line)
            return
        try:
            self._file.write(line)
        except OSError:
            # The shutdown is logged too, and a full disk must not stand in its way.
            self._file = None
            self.faults.append("traffic.log could not be written to its end")

    def write_to(self, path: Path) -> None:
        self._file = path.open("a", buffering=1, encoding="utf-8")
        self._file.writelines(self._early)
        self._early.clear()

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None
