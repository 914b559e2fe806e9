"""How far a run is, for the live page and for output that is redirected."""

import os
import socket
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from synbench.bench.bench import Bench
from synbench.core.clock import Clock, RealClock, calendar_time
from synbench.core.quantities import format_duration, format_quantity
from synbench.records.progress import Progress, remove_progress, write_progress
from synbench.results.views import RunView, StepView
from synbench.run.listener import Listener
from synbench.run.prompts import Speaker

_WRITE_EVERY = 0.5
_FIRST_LINE, _RAREST_LINE, _REHEARSAL_LINE = 10.0, 60.0, 3.0
"""Seconds."""
_TO_DO = ("pending", "running")


class Pace:
    """The share that is done and the time that is left, from how fast the steps have gone."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._step: StepView | None = None
        self._began = self._now = 0.0
        self._first: tuple[float, float] | None = None
        """The step's first time and share. One that is resumed does not start from zero."""
        self._took: dict[str, tuple[float, int]] = {}
        """By procedure: the seconds that its steps took in all, and how many they were."""
        self.step_share = 0.0

    def note(self, step: StepView, share: float) -> None:
        now = self._clock.now()
        if step is not self._step:
            if self._step:
                seconds, count = self._took.get(self._step.name, (0.0, 0))
                self._took[self._step.name] = seconds + self._now - self._began, count + 1
            self._step, self._began, self._first = step, now, None
        if share > 0 and not self._first:
            self._first = now, share
        self._now, self.step_share = now, min(share, 1.0) if share > 0 else 0.0

    def share(self) -> float:
        """Of the whole run, with each step counting the same."""
        if not (step := self._step):
            return 0.0
        steps = step.run.record.steps
        done = sum(each.status not in _TO_DO for each in steps)
        return (done + self.step_share * (step.status in _TO_DO)) / len(steps)

    def left(self) -> tuple[float | None, bool]:
        """Seconds, if any can be told; and whether they cover every step that remains."""
        if not (step := self._step):
            return None, False
        lengths = {name: seconds / count for name, (seconds, count) in dict(self._took).items()}
        now, first, share, parts = self._clock.now(), self._first, self.step_share, []
        end = self._began + lengths[step.name] if step.name in lengths else None
        if first and share > first[1]:
            end = self._now + (1 - share) * (self._now - first[0]) / (share - first[1])
        if end is not None:
            lengths.setdefault(step.name, end - self._began)
        if step.status in _TO_DO:
            parts.append(None if end is None else max(end - now, 0.0))
        steps = step.run.record.steps
        waiting = (s.procedure for s in steps if s.status == "pending" and s is not step.record)
        for name, count in Counter(waiting).items():
            parts.append(lengths[name] * count if name in lengths else None)
        known = [part for part in parts if part is not None]
        return sum(known) if known else None, len(known) == len(parts)


@contextmanager
def _meanwhile(duty: Callable[[], None]) -> Iterator[None]:
    """Repeats it in a thread, which a long wait of the run does not hold up."""
    over = threading.Event()

    def repeat() -> None:
        while not over.wait(_WRITE_EVERY):
            duty()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


class ProgressFile(Listener):
    """A thread of its own writes it, so that a point costs the run no more than a note."""

    def __init__(self) -> None:
        self._pace = Pace(RealClock())
        self._levels: dict[str, tuple[float, str]] = {}

    def progress(self, step: StepView, share: float) -> None:
        self._pace.note(step, share)

    @contextmanager
    def following(self, run: RunView, bench: Bench) -> Iterator[None]:
        self._write(run, bench)
        try:
            with _meanwhile(lambda: self._write(run, bench)):
                yield
        finally:
            remove_progress(run.folder)

    def _write(self, run: RunView, bench: Bench) -> None:
        if bench.is_powered:  # While requests are checked, the levels are only tried out.
            units = {name: control.unit for name, control in bench.controls.items()}
            levels = bench.levels
            self._levels = {name: (levels[name], units[name]) for name in units if name in levels}
        left, left_is_all = self._pace.left()
        progress = Progress(
            written=calendar_time().timestamp(),
            host=socket.gethostname(),
            pid=os.getpid(),
            levels=self._levels,
            step_share=self._pace.step_share,
            share=self._pace.share(),
            left=left,
            left_is_all=left_is_all,
        )
        write_progress(run.folder, progress)


class SimulationLines:
    """A line now and then while a netlist is simulated, since one wait may take minutes."""

    def __init__(self, clock: Clock, bench_clock: Clock, listeners: Sequence[Listener]) -> None:
        self._clock, self._bench_clock, self._listeners = clock, bench_clock, listeners
        self._pause, self._due = _FIRST_LINE, clock.now() + _FIRST_LINE

    def __call__(self, reached: float) -> None:
        if (now := self._clock.now()) < self._due:
            return
        self._pause = min(2 * self._pause, _RAREST_LINE)
        self._due = now + self._pause
        line = f"ngspice has simulated {format_quantity(reached, 's', 3)} of bench time"
        if (left := self._bench_clock.now() - reached) > reached / 100:
            line += f", and has at least {format_quantity(left, 's', 2)} to go"
        for listener in self._listeners:
            listener.say(f"{calendar_time():%H:%M:%S} {line}. Ctrl-C stops the run.")


class ProgressLines(Listener):
    """A line on standard error now and then, where no bar can be drawn."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._say = clock, Speaker().say
        self._pace = Pace(clock)
        self._pause = _FIRST_LINE
        self._due: float | None = None
        self._step: StepView | None = None

    def following(self, run: RunView, bench: Bench) -> AbstractContextManager[object]:
        self._step = None
        return _meanwhile(self.tell_if_due)

    def progress(self, step: StepView, share: float) -> None:
        self._pace.note(step, share)
        self._step = step

    def rehearsing(self, share: float) -> None:
        now = self._clock.now()
        if share >= 1:
            self._due = None
        elif self._due is None or now >= self._due:
            if self._due is not None:
                self._say(f"{calendar_time():%H:%M:%S} rehearsal: {share * 100:.0f} %")
            self._due = now + _REHEARSAL_LINE

    def tell_if_due(self) -> None:
        if not (step := self._step):
            return
        now = self._clock.now()
        if self._due is None:
            self._due = now + self._pause
        if now < self._due:
            return
        self._pause = min(2 * self._pause, _RAREST_LINE)
        self._due = now + self._pause
        parts = [f"{step.label}: {self._pace.step_share * 100:.0f} %"]
        if len(steps := step.run.record.steps) > 1:
            parts.append(f"{sum(s.status not in _TO_DO for s in steps)} of {len(steps)} steps done")
        left, is_all = self._pace.left()
        if left is not None:
            parts.append(f"{'about' if is_all else 'at least'} {format_duration(left)} left")
        self._say(f"{calendar_time():%H:%M:%S} {', '.join(parts)}")
