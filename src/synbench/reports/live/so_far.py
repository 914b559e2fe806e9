"""Provisional results for the page, worked out beside it at a pace that spares the run."""

import threading
from pathlib import Path

from synbench.core.clock import RealClock
from synbench.core.errors import Refused
from synbench.procedures.registry import PROCEDURES
from synbench.records.files import newest
from synbench.records.manifest import Provisional
from synbench.reports.live.folders import inside
from synbench.results.provisional import provisional_of
from synbench.results.views import StepView

_LEAST_REST, _REST_PER_WORK = 2.0, 30
"""Seconds, and seconds for each second of analysis."""


class ResultsSoFar:
    def __init__(self) -> None:
        self._found: dict[Path, tuple[int, Provisional | None]] = {}
        """By step: the size of the file that was analysed, and what it gave."""
        self._clock, self._due = RealClock(), 0.0

    def of(self, step: StepView) -> Provisional | None:
        """The latest that there is. A newer one is begun if it is due."""
        try:
            size = inside(step.run.path, newest(step.folder / "points.csv")).stat().st_size
        except (OSError, Refused):
            return None
        analysed, found = self._found.get(step.folder, (0, None))
        if size != analysed and self._clock.now() >= self._due:
            self._due = float("inf")
            threading.Thread(target=self._analyse, args=(step, size), daemon=True).start()
        return found if size >= analysed else None

    def _analyse(self, step: StepView, size: int) -> None:
        began, found = self._clock.now(), None
        try:
            # Looked up here, since `step.procedure` would load the plugins that the run names.
            if kind := PROCEDURES.get(step.name):
                procedure = kind(**step.record.settings)
                began = self._clock.now()
                if procedure.result_units():
                    found = provisional_of(StepView(step.run, step.record, procedure))
        except Refused:
            pass  # Settings of another release. The points are still drawn.
        finally:
            self._found[step.folder] = size, found
            now = self._clock.now()
            self._due = now + min(max((now - began) * _REST_PER_WORK, _LEAST_REST), 120.0)
