import math
from collections.abc import Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.analysis.currents import fit_drift
from synbench.bench.bench import Bench
from synbench.core.checks import Check, Residuals
from synbench.core.clock import calendar_time
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity
from synbench.procedures.cells.together import Cells, Together, named
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.floating_gate.gate import (
    READ_COLUMNS,
    Reader,
    null_findings,
    read_cells,
    stored_currents,
)
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

_FEWEST_POINTS, _MOST_POINTS = 5, 100_000
_MOST_BARS = 500
_MOST_PER_KELVIN = 0.06
_NO_THERMOMETER = (
    "the die's temperature stayed constant. One kelvin moves a subthreshold current by about 3 %, "
    "so wire a thermometer"
)
_REHEARSED_POINTS = 200
"""Every point asks the same of the bench."""
_DAY = 86_400.0


class Retention(Together):
    """Log a floating gate's current over hours or days, and fit its drift."""

    name = "retention"
    columns = {"time": "s", **READ_COLUMNS}
    results = {"start": "A", "drift": "A/s", "change": ""}
    on_resume = "continue"
    draws_cells = True

    duration: Annotated[float, Setting("s", "of the log", 1, 3650 * _DAY)] = 3600.0
    interval: Annotated[float, Setting("s", "between points", 0.1)] = 60.0

    def check(self, bench: Bench) -> None:
        if not _FEWEST_POINTS <= self.duration / self.interval + 1 <= _MOST_POINTS:
            raise Refused(
                f"the log needs from {_FEWEST_POINTS} to {_MOST_POINTS:,} points. "
                "Change its interval or its duration."
            )
        Reader(bench).check()

    def for_rehearsal(self) -> Procedure:
        interval = max(self.interval, self.duration / _REHEARSED_POINTS)
        return self.model_copy(update={"interval": interval})

    def acquire_cells(self, bench: Bench, log: StepLog, cells: Cells) -> None:
        readers, clock = {cell: Reader(bench) for cell in cells}, bench.clock
        bench.enter("read")
        origin = clock.now() - self._elapsed(log)
        while True:
            time = clock.now() - origin
            for cell, reader in readers.items():
                if cell is not None:
                    bench.select(cell)
                log.add(**named(cell), time=clock.now() - origin, **read_cells(reader.read()))
                if log.count == 1:
                    reader.remember_null(log)
            log.progress(min(time / self.duration, 1.0))
            if time >= self.duration - 1e-6:
                return
            due = (math.floor((clock.now() - origin) / self.interval) + 1) * self.interval
            clock.sleep(origin + min(due, self.duration) - clock.now())

    def analyze(self, data: StepData) -> Outcome:
        if len(data.points) < _FEWEST_POINTS:
            why = f"a drift needs {_FEWEST_POINTS} points. Log for longer."
            return Outcome("inconclusive", message=why)
        drift = fit_drift(data.column("time"), stored_currents(data), "A")
        results = {"start": drift.start, "drift": drift.slope}
        if math.isnan(drift.change.value):
            why = "the meter cannot tell the current from zero. Program the gate first."
            return Outcome("inconclusive", results, why)
        results["change"] = drift.change
        times, (checks, assumed) = data.column("time"), null_findings(data)
        left = data.column("current") - drift.start.value - drift.slope.value * (times - times[0])
        found = "The drift is a straight line's. What is left over widens its interval."
        checks.append(Check("form", True, found, Residuals(times, left, "A")))
        if kelvin := data.temperature:
            # One log cannot tell a steady warming from a drift.
            share, span = _MOST_PER_KELVIN * (kelvin.high - kelvin.low), float(np.ptp(times))
            sizes = {"start": drift.start.value / 2, "drift": drift.start.value / span, "change": 1}
            results = {name: each.widened(share * sizes[name]) for name, each in results.items()}
            found = f"The die was at {kelvin}. The intervals allow for that range."
            checks.append(Check("temperature", True, found))
            assumed.append(f"the current moves by at most {_MOST_PER_KELVIN:.0%} per kelvin")
        else:
            assumed.append(_NO_THERMOMETER)
        return Outcome("pass", results, checks=checks, assumed=assumed)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes, times, points = figure.subplots(), data.column("time"), stored_currents(data)
        unit, seconds = ("h", 3600.0) if times[-1] > 7200 else ("s", 1.0)
        start = outcome.results["start"].value if outcome.results else points[0].value
        # The meter's stated error is the same at every point, and would hide the drift.
        moves = [Estimate.around(each.value - start, each.noise) for each in points]
        if len(points) > _MOST_BARS:
            axes.plot(times / seconds, data.column("current") - start, ".", label="readings")
        else:
            error_bars(axes, times / seconds, moves, label="readings, 95 % interval of their noise")
        if drift := outcome.results.get("drift"):
            ends = times[[0, -1]]
            middle = drift.value * np.ptp(ends) / 2
            fan = [middle + each * (ends - ends.mean()) for each in (drift.low, drift.high)]
            per_day = (format_quantity(_DAY * v, "A", 3) for v in (drift.value, drift.half_width))
            text = "drift {} ± {} per day".format(*per_day)
            axes.plot(ends / seconds, drift.value * (ends - ends[0]), "C1", label=text, zorder=3)
            axes.fill_between(ends / seconds, *fan, color="C1", alpha=0.25, linewidth=0)
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
        label(axes, (f"time ({unit})", ""), (f"current − {format_quantity(start, 'A', 6)}", "A"))

    def draw_cells(self, figure: "SubFigure", cells: Mapping[int, StepData]) -> None:
        axes = figure.subplots()
        for data in cells.values():
            currents = data.column("current")
            moved = 100 * (currents / (currents[0] or math.nan) - 1)
            axes.plot(data.column("time"), moved, "C0", lw=0.7, alpha=0.6)
        label(axes, ("time", "s"), ("change of each cell (%)", ""))

    def _elapsed(self, log: StepLog) -> float:
        """Only the calendar knows how long an interruption was."""
        if not log.count:
            log.remember(began=calendar_time().isoformat())
            return 0.0
        stored = log.stored()
        since = calendar_time() - datetime.fromisoformat(stored.facts["began"])
        return max(since.total_seconds(), float(stored.column("time")[-1]))
