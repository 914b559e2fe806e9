from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.bench.bench import Bench
from synbench.core.checks import Check
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity
from synbench.core.spikes import Spikes
from synbench.procedures.captures import retaken
from synbench.procedures.cells.together import Cells, Together, named
from synbench.procedures.drawing import label
from synbench.procedures.outputs import chosen, ports
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

_LONGEST_NULL = 1.0


class EventResponse(Together):
    """Send a train of address events to a synapse, and count the spikes that each one causes."""

    name = "event-response"
    columns = {"event": "", "spikes": "", "strays": "", "delay": "s"}
    results = {"answered": "", "strays": ""}
    draws_cells = True

    input: Annotated[str, Field(description="the event port into the chip")] = ""
    output: Annotated[str, Field(description="the event port out of it")] = ""
    offset: Annotated[int, Setting("", "a synapse's address, minus its cell's number", 0)] = 0
    rate: Annotated[float, Setting("Hz", "of the train", 0.1, 1e4)] = 20.0
    events: Annotated[int, Setting("", "in the train", 2, 1000)] = 40
    rest: Annotated[float, Setting("s", "wait before each train", 0, 3600)] = 1.0

    def check(self, bench: Bench) -> None:
        last = bench.chip.array.size - 1 if bench.chip.array else 0
        self._record(bench, last)

    def acquire_cells(self, bench: Bench, log: StepLog, cells: Cells) -> None:
        """In turn, so that a spike from any other cell is a stray."""
        for done, cell in enumerate(cells, 1):
            bench.clock.sleep(self.rest - self._null)
            if self._null:
                null = retaken(bench, partial(bench.events, self._port(bench), self._null))
                log.save(f"null-{cell or 0}", times=null.of(cell or 0).times)
            heard = retaken(bench, partial(self._record, bench, cell or 0), self.rest)
            log.save(f"spikes-{cell or 0}", times=heard.times, addresses=heard.addresses)
            causes = np.minimum(heard.times * self.rate, self.events - 1).astype(int)
            is_own = heard.addresses == (cell or 0)
            for event in range(self.events):
                own = heard.times[is_own & (causes == event)]
                counts = {"spikes": len(own), "strays": np.sum(~is_own & (causes == event))}
                delay = own[0] - event / self.rate if len(own) else None
                log.add(**named(cell), event=event + 1, **counts, delay=delay)
            log.progress(done / len(cells))

    def analyze(self, data: StepData) -> Outcome:
        spikes, strays = data.column("spikes"), data.column("strays").sum()
        results = {
            "answered": Estimate.around(int(np.count_nonzero(spikes)), 0),
            "strays": Estimate.around(strays, 0),
        }
        if strays:
            why = (
                f"{strays:g} spikes came from cells that got no event. Check the address lines, "
                "and that no cell fires by itself."
            )
            return Outcome("inconclusive", results, why)
        cell = int(data.facts.get("cell", 0))
        if self._null and len(data.raw(f"null-{cell}")["times"]):
            why = "the cell fires before its train. Lower its steady input, or lengthen the rest."
            return Outcome("inconclusive", results, why)
        if not spikes.any():
            why = "no event caused a spike. Raise the synapse's weight, or lower the threshold."
            return Outcome("inconclusive", results, why)
        if not self._null:
            return Outcome("pass", results, assumed=["the cell is silent while it gets no events"])
        found = f"The cell is silent for {format_quantity(self._null, 's')} before its train."
        return Outcome("pass", results, checks=[Check("null", True, found)])

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        self.draw_cells(figure, {int(data.facts.get("cell", 0)): data})

    def draw_cells(self, figure: "Figure | SubFigure", cells: Mapping[int, StepData]) -> None:
        axes, sent = figure.subplots(), np.arange(self.events) / self.rate
        heard = [data.raw(f"spikes-{cell}") for cell, data in cells.items()]
        times, addresses = (np.concatenate([h[k] for h in heard]) for k in ("times", "addresses"))
        rows = np.unique([*cells, *addresses])
        above = range(len(rows))
        axes.eventplot([sent], lineoffsets=-1, linelengths=0.6, colors="0.5")
        axes.eventplot([times[addresses == n] for n in rows], lineoffsets=above, linelengths=0.6)
        step = len(rows) // 16 + 1
        axes.set_yticks([-1, *above[::step]], ["events sent", *(f"cell {n}" for n in rows[::step])])
        axes.grid(visible=False)
        if len(cells) > 1:
            axes.set_title("each cell had a train of its own", fontsize=9)
        label(axes, ("time", "s"), ("", ""))

    @property
    def _null(self) -> float:
        """The end of the rest, by which an earlier train's spikes have died away."""
        return min(self.rest / 2, _LONGEST_NULL)

    def _port(self, bench: Bench) -> str:
        return chosen("output", self.output, ports(bench, "out"), ports(bench, "out"))

    def _record(self, bench: Bench, cell: int) -> Spikes:
        into, out = ports(bench, "in"), ports(bench, "out")
        if not (into and out):
            raise Refused(f"{bench.chip.name} needs an event port each way. Add them to [events].")
        sent = Spikes.at(np.arange(self.events) / self.rate, cell + self.offset)
        stimulus = chosen("input", self.input, into, into), sent
        return bench.events(self._port(bench), self.events / self.rate, stimulus=stimulus)
