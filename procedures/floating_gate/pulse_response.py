import math
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.currents import Metered, log_ratio
from synbench.analysis.intervals import log_normal
from synbench.bench.bench import Bench
from synbench.core.estimate import Z95, Estimate
from synbench.core.quantities import format_quantity
from synbench.core.readings import Flag
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.floating_gate.gate import (
    PULSE_COLUMNS,
    Direction,
    Pulse,
    Pulser,
    Reader,
    limited,
    null_findings,
    pulse_cells,
    stored_currents,
)
from synbench.procedures.floating_gate.programmer import Programmer
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_START_TOLERANCE, _START_BUDGET = 0.05, 60
_SHARE_OF_COMPLIANCE = 0.2


class PulseResponse(Procedure):
    """Give a floating gate equal pulses, and read its current after each."""

    name = "pulse-response"
    columns = PULSE_COLUMNS
    results = {"current": "A", "ratio": "", "speed": "Hz"}
    on_resume = "ask"

    mode: Annotated[Direction, Field(description="inject or tunnel")] = "inject"
    height: Annotated[
        float | None, Setting("V", "from the pin that the mode counts from; else its weakest", 0)
    ] = None
    width: Annotated[float, Setting("s", "of each pulse", 0)] = 1.0
    pulses: Annotated[int, Setting("", "how many", 1, 10_000)] = 20
    start: Annotated[float | None, Setting("A", "program to this current first", 1e-13)] = None
    until: Annotated[
        float | None, Setting("A", "stop past this; else at a fifth of the compliance", 0)
    ] = None

    def check(self, bench: Bench) -> None:
        Reader(bench).check()
        if self.start is not None:
            Programmer(bench, self.start, _START_TOLERANCE)
        pulser = Pulser(bench, self.mode)
        for _ in range(self.pulses):
            pulser.fire(self._height(pulser), self.width)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        def prepare(pulse: Pulse | None, flag: Flag, current: Metered) -> None:
            log.add(pulse=None, **pulse_cells(pulse, flag, current))

        if self.start is not None:
            stop = Programmer(bench, self.start, _START_TOLERANCE).run(_START_BUDGET, prepare)
            if stop:
                log.remember(stop=f"it did not reach the current to start from: {stop}")
                return
        reader, pulser = Reader(bench), Pulser(bench, self.mode)
        pulse, current = Pulse(self.mode, self._height(pulser), self.width), reader.read()
        log.add(pulse=0, **pulse_cells(None, "", current))
        reader.remember_null(log)
        for number in range(1, self.pulses + 1):
            if self._is_past(current.value, reader):
                return
            flag = pulser.fire(pulse.height, pulse.width)
            current = reader.read()
            log.add(pulse=number, **pulse_cells(pulse, flag, current))
            log.progress(number / self.pulses)
            if flag:
                log.remember(stop=limited(self.mode, flag))
                return

    def analyze(self, data: StepData) -> Outcome:
        if "stop" in data.facts:
            return Outcome("fail", message=data.facts["stop"])
        train = _train(data)
        results, given = {"current": train[-1].estimate("A")}, len(train) - 1
        if not given:
            why = "the current is past `until` already, so no pulse was given. Set `start`."
            return Outcome("inconclusive", results, why)
        if (moved := log_ratio(train[0], train[-1])) is None:
            why = "the meter cannot tell the first or last current from zero. Set `start` higher."
            return Outcome("inconclusive", results, why)
        seconds = given * self.width
        results["ratio"] = log_normal(math.exp(moved.value), min(moved.half_width, 100) / Z95)
        results["speed"] = Estimate.around(moved.value / seconds, moved.half_width / seconds, "Hz")
        remark = f"it stopped after {given} pulses, past `until`." if given < self.pulses else ""
        checks, assumed = null_findings(data)
        assumed.append("the current neither jumps nor creeps: each is read just after its pulse")
        return Outcome("pass", results, remark, checks=checks, assumed=assumed)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        train = _train(data)
        if len(train) < 2:
            axes, read = figure.subplots(), stored_currents(data)
            error_bars(axes, np.arange(len(read)), [each.estimate("A") for each in read])
            axes.locator_params("x", integer=True, min_n_ticks=1)
            label(axes, ("reading before the first of the pulses", ""), ("current", "A"))
            return
        by_count, by_current = figure.subplots(1, 2)
        height, width = (data.column(name)[-1] for name in ("height", "width"))
        text = f"{self.mode}: {format_quantity(height, 'V')} for {format_quantity(width, 's')}"
        currents = [each.estimate("A") for each in train]
        error_bars(by_count, np.arange(len(train)), currents, fmt="o-", label=text)
        steps = [(a.value, log_ratio(a, b)) for a, b in pairwise(train)]
        known = [(before, step) for before, step in steps if step]
        error_bars(by_current, [before for before, _ in known], [step for _, step in known])
        by_current.set_title("with 95 % intervals", fontsize=9)
        values = [each.value for each in train]
        if max(values) > 20 * min(values) > 0:
            by_count.set_yscale("log")
            by_current.set_xscale("log")
        by_count.locator_params("x", integer=True)
        by_count.legend(loc="best")
        label(by_count, ("pulse", ""), ("current", "A"))
        label(by_current, ("current before the pulse", "A"), ("change of ln(current)", ""))

    def _height(self, pulser: Pulser) -> float:
        return pulser.weakest if self.height is None else self.height

    def _is_past(self, current: float, reader: Reader) -> bool:
        if self.mode == "tunnel":
            return current < (self.until or 0.0)
        return current > (self.until or _SHARE_OF_COMPLIANCE * reader.most)


def _train(data: StepData) -> list[Metered]:
    """The rows with a pulse number. Those before them led to `start`."""
    currents = stored_currents(data)
    return [currents[index] for index in np.flatnonzero(np.isfinite(data.column("pulse")))]
