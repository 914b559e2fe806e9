"""Recording spikes, from a pin on a scope or from an event port, for one cell or for many."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from synbench.analysis.events import FEWEST_SPIKES, find_spikes
from synbench.analysis.spike_trains import drift, fills, misplaced, stuck_line, widths_between
from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.errors import CaptureError
from synbench.core.quantities import format_quantity
from synbench.core.spikes import Spikes
from synbench.core.trains import Train
from synbench.procedures.cells.together import Cells, Together
from synbench.procedures.outputs import chosen, output_pins, ports
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

_SAMPLES = 50_000
_FEWEST_PER_SPIKE = 3
_LEAST_SWING = 0.1
"""As a share of the pin's range. Less is taken for hum or crosstalk."""
_SCOPE_CLOCK_ERROR = 1e-4
_TRIES = 3
_MOST_DRIFT = 0.02

Stimulus = tuple[str, Train] | None
"""A pulse input and a train. The spikes on a pin are then recorded from its first pulse."""


@dataclass(frozen=True, eq=False)
class Heard:
    spikes: Spikes
    widths: Floats = field(default_factory=lambda: np.empty(0))
    problem: str = ""
    """Why its spikes cannot be trusted."""

    def of(self, address: int | None) -> "Heard":
        """One address of an event port, or a pin's spikes, checked for what spoils a rate."""
        own = self if address is None else replace(self, spikes=self.spikes.of(address))
        if self.problem:
            return own
        if (change := drift(own.spikes)) > _MOST_DRIFT:
            problem = (
                f"the rate moves by {100 * change:.2g} % within a recording. Lengthen the wait."
            )
            return replace(own, problem=problem)
        if address is not None and (count := misplaced(own.spikes)):
            problem = (
                f"a regular train has {count} missing or extra events. "
                "Check the address lines and the handshake."
            )
            return replace(own, problem=problem)
        return own

    @property
    def doubt(self) -> str:
        """A reason to record again, such as a cable that was still charging."""
        is_partial = len(self.spikes.times) >= FEWEST_SPIKES and not fills(self.spikes)
        return self.problem or "they fill only a part of the recording." * is_partial

    def save(self, log: StepLog, name: str) -> None:
        log.save(name, **vars(self.spikes), widths=self.widths, problem=self.problem)

    @classmethod
    def stored(cls, data: StepData, name: str) -> "Heard":
        raw: dict[str, Any] = {
            key: each if each.ndim else each.item() for key, each in data.raw(name).items()
        }
        widths, problem = raw.pop("widths"), raw.pop("problem")
        return cls(Spikes(**raw), widths, problem)


class SpikeProcedure(Together):
    """Takes its spikes from `output`, for all cells at once where that is an event port."""

    draws_cells = True

    output: Annotated[str, Field(description="the pin or event port that spikes")] = ""
    duration: Annotated[float, Setting("s", "of a recording", 1e-6, 3600)] = 1.0
    wait: Annotated[float, Setting("s", "before a recording", 0, 3600)] = 0.05
    edge: Annotated[Literal["rising", "falling"], Field(description="that starts a spike")] = (
        "rising"
    )
    crossing: Annotated[float | None, Setting("V", "that marks a spike; else half its height")] = (
        None
    )

    @abstractmethod
    def measure(self, bench: Bench, log: StepLog, ear: "Ear", cells: Cells) -> None: ...

    def takes_together(self, bench: Bench) -> bool:
        return Ear(bench, self).is_port

    def acquire_cells(self, bench: Bench, log: StepLog, cells: Cells) -> None:
        ear = Ear(bench, self)
        log.remember(output=ear.name, is_port=ear.is_port)
        self.measure(bench, log, ear, cells)


class Ear:
    """It learns how finely a scope has to sample, and keeps to that."""

    def __init__(self, bench: Bench, settings: SpikeProcedure) -> None:
        self._bench, self._settings = bench, settings
        out = ports(bench, "out")
        self.name = chosen("output", settings.output, [*out, *bench.pins], out, output_pins(bench))
        self.is_port = self.name in out
        self._interval = settings.duration / _SAMPLES
        if not self.is_port and (held := bench.longest_capture([self.name], self._interval)):
            self._interval *= max(1.001 * settings.duration / held, 1.0)  # On a small scope.
        self._has_looked = False

    def check(self, stimulus: Stimulus = None) -> None:
        if self.is_port:
            self._bench.events(self.name, self._settings.duration)
        else:
            duration = self._settings.duration
            self._bench.capture([self.name], duration, self._interval, stimulus=stimulus)

    def address(self, cell: int | None) -> int | None:
        return (cell or 0) if self.is_port else None

    def listen(self, cells: Cells, stimulus: Stimulus = None) -> Heard:
        """A recording that cannot be trusted is taken again, twice at most."""
        self._bench.clock.sleep(self._settings.wait)
        for left in reversed(range(_TRIES)):
            heard = self._events() if self.is_port else self._trace(stimulus)
            problems = (heard.of(self.address(cell)).doubt for cell in cells)
            if not (left and (problem := next(filter(None, problems), ""))):
                break
            self._bench.report(f"spikes were recorded again: {problem}")
        return heard

    def _events(self) -> Heard:
        try:
            spikes = self._bench.events(self.name, self._settings.duration)
        except CaptureError as error:
            return Heard(Spikes(np.empty(0), duration=self._settings.duration), problem=str(error))
        array = self._bench.chip.array
        if array and (line := stuck_line(spikes.addresses, array.size)) is not None:
            problem = f"address line {line} of {self.name} never moves. Check its wiring."
            return Heard(spikes, problem=problem)
        return Heard(spikes)

    def _trace(self, stimulus: Stimulus) -> Heard:
        """Spikes of a sample or two may have siblings that fell between the samples."""
        bench, duration = self._bench, self._settings.duration
        while True:
            heard = self._capture(stimulus)
            count = len(heard.spikes.times)
            narrow = heard.widths < (_FEWEST_PER_SPIKE - 0.5) * heard.spikes.resolution
            if heard.problem or not (narrow.any() or not (count or self._has_looked)):
                self._has_looked = True
                return heard
            finer = (self._interval / share for share in (20, 10, 5, 2))
            held = [each for each in finer if bench.longest_capture([self.name], each) >= duration]
            if not held and count:
                apart = format_quantity(heard.spikes.resolution, "s", 2)
                problem = f"the spikes on {self.name} are too short for samples {apart} apart."
                return replace(heard, problem=f"{problem} Shorten the duration.")
            self._interval, self._has_looked = (held or [self._interval])[0], True
            if not held:
                return heard

    def _capture(self, stimulus: Stimulus) -> Heard:
        settings, none = self._settings, Spikes(np.empty(0), duration=self._settings.duration)
        try:
            trace = self._bench.capture(
                [self.name], settings.duration, self._interval, stimulus=stimulus
            )[self.name]
        except CaptureError as error:
            return Heard(none, problem=str(error))
        low, high = self._bench.pins[self.name].reach
        if settings.crossing is None and np.ptp(trace.values) < _LEAST_SWING * (high - low):
            return Heard(none)
        if stimulus:
            self._bench.clock.sleep(settings.wait)  # Another try must start from rest too.
            first = int(np.searchsorted(trace.times, 0.0))
            trace = replace(trace, start=float(trace.times[first]), values=trace.values[first:])
        times, edge = trace.times, 1 if settings.edge == "rising" else -1
        spikes = find_spikes(times, trace.values, edge, settings.crossing)
        ends = find_spikes(times, trace.values, -edge, spikes.threshold).times
        whole = replace(
            spikes,
            times=spikes.times - trace.start,
            duration=float(np.ptp(times)),
            clock_error=_SCOPE_CLOCK_ERROR,
        )
        return Heard(whole, widths_between(spikes.times, ends))


def address_in(data: StepData) -> int | None:
    return int(data.facts.get("cell", 0)) if data.facts["is_port"] else None
