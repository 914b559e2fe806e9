"""In a notebook, a plot that grows in place while a step measures."""

import io
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from synbench.bench.bench import Bench
from synbench.core.clock import RealClock
from synbench.reports.live.sheets import Sheets, entries, name_of, steps_in
from synbench.reports.live.sketch import sketch
from synbench.results.views import VERDICTS, RunView, StepView
from synbench.run.listener import Listener

_LEAST_REST, _REST_PER_WORK = 1.0, 20
"""Seconds, and seconds for each second of drawing."""


def in_notebook() -> list[Listener]:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return [GrowingPlot()] if hasattr(shell, "kernel") else []


class GrowingPlot(Listener):
    """A thread of its own draws, so that no point waits for a picture. A quick step gets none."""

    def __init__(self) -> None:
        self._clock, self._sheets, self._drawing = RealClock(), Sheets(), threading.Lock()
        self._step: StepView | None = None
        self._began, self._is_stale = 0.0, False
        self._output: Any = None

    @contextmanager
    def following(self, run: RunView, bench: Bench) -> Iterator[None]:
        self._run, over = run, threading.Event()

        def keep_drawing() -> None:
            while not over.wait(self._rest):
                self._draw()

        self._rest = _LEAST_REST / 4
        drawer = threading.Thread(target=keep_drawing, daemon=True)
        drawer.start()
        try:
            yield
        finally:
            over.set()
            drawer.join()
            self._finish()

    def progress(self, step: StepView, share: float) -> None:
        if self._step is None:
            self._began = self._clock.now()
        self._step = step
        if step.status in VERDICTS:
            self._is_stale = True
            last, repeat = self._run.steps.index(step) + 1, step.record.repeat
            following = next((each.record.repeat for each in self._run.steps[last:]), None)
            if not (repeat and following and following.first == repeat.first):
                self._finish()

    def point(self, step: StepView, point: Mapping[str, object]) -> None:
        self._is_stale = True
        if self._output is None and self._clock.now() - self._began > _LEAST_REST / 2:
            # Made in the run's thread, so that it lands under the cell that is running.
            display = sys.modules["IPython.display"].display
            self._output = display({"text/plain": step.label}, raw=True, display_id=True)

    def _finish(self) -> None:
        self._draw()
        with self._drawing:
            self._step = self._output = None

    def _draw(self) -> None:
        with self._drawing, suppress(Exception):  # No picture is worth a run.
            if not (self._is_stale and self._output and (step := self._step)):
                return
            self._is_stale, began = False, self._clock.now()
            entry = next(each for each in entries(self._run).values() if step in steps_in(each))
            entry = entry if any(each.results for each in steps_in(entry)) else step
            picture = io.BytesIO()
            sketch(entry, self._sheets.of(entry)).savefig(picture, format="png", dpi=100)
            shown = {"image/png": picture.getvalue(), "text/plain": name_of(entry)}
            self._output.update(shown, raw=True)
            self._rest = min(max((self._clock.now() - began) * _REST_PER_WORK, _LEAST_REST), 5.0)
