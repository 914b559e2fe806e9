from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.currents import Metered
from synbench.bench.bench import Bench
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity
from synbench.core.readings import Flag
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.floating_gate.gate import (
    PULSE_COLUMNS,
    Pulse,
    null_findings,
    pulse_cells,
    stored_currents,
)
from synbench.procedures.floating_gate.holding import Held
from synbench.procedures.floating_gate.programmer import Programmer
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKS = {
    "": ("at the start", "ks"),
    "inject": ("after injection", "C0^"),
    "tunnel": ("after tunneling", "C1v"),
}
_CLOSE_UP = 5
_TRIES, _LAST = 3, 8


class ProgramVerify(Procedure):
    """Pulse a floating gate to a target current, learning the die's rate on the way."""

    name = "program-verify"
    columns = PULSE_COLUMNS
    results = {"current": "A"}
    on_resume = "ask"

    target: Annotated[float, Setting("A", "the current in read mode", 1e-13)]
    tolerance: Annotated[float, Setting("", "as a share of the target", 1e-4, 0.5)] = 0.01
    budget: Annotated[int, Setting("", "the most pulses", 0, 10_000)] = 60
    hold: Annotated[float, Setting("s", "how long it must stay; 0 for no test", 0, 1e6)] = 30.0
    tunnel: Annotated[bool | None, Field(description="whether it may; else not in an array")] = None

    def check(self, bench: Bench) -> None:
        Programmer(bench, self.target, self.tolerance, self.tunnel)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        def record(pulse: Pulse | None, flag: Flag, current: Metered) -> None:
            log.add(pulse=log.count, **pulse_cells(pulse, flag, current))
            log.progress(log.count / (self.budget + 1))

        programmer = Programmer(bench, self.target, self.tolerance, self.tunnel)
        for tries in range(1, _TRIES + 1):
            stop = programmer.run(self.budget - max(log.count - 1, 0), record, resumed=tries > 1)
            programmer.reader.remember_null(log)
            log.remember(stop=stop, held=None)
            if stop or not self.hold:
                return
            held = Held(*programmer.reader.hold(self.hold), self.hold)
            log.save(f"hold-{tries}", times=held.times, currents=held.currents)
            log.remember(held=f"hold-{tries}")
            # Trimming again helps only a gate that has crept off its target.
            is_near = abs(held.currents[-_LAST:].mean() - self.target) < self._allowed / 2
            if is_near or log.count > self.budget or self.analyze(log.stored()).status == "pass":
                return

    @property
    def _allowed(self) -> float:
        return self.tolerance * self.target

    def analyze(self, data: StepData) -> Outcome:
        last, (checks, assumed) = stored_currents(data)[-1], null_findings(data)
        current = last.estimate("A")
        if name := data.facts.get("held"):
            held = Held(**data.raw(name), seconds=self.hold)
            current = held.mean(last)
            checks.append(held.check(self.target, self._allowed))
        else:
            assumed.append("the current stays as it was read just after the last pulse")
        if doubts := [check.found for check in checks if not check.passed]:
            outcome = Outcome("inconclusive", {"current": current}, doubts[0])
        else:
            outcome = self._judge(current, data)
        return replace(outcome, checks=checks, assumed=assumed)

    def _judge(self, current: Estimate, data: StepData) -> Outcome:
        results, allowed = {"current": current}, self._allowed
        if current.within(self.target - allowed, self.target + allowed):
            return Outcome("pass", results)
        if stop := data.facts["stop"]:
            missed = abs(current.value - self.target) > allowed + current.half_width
            return Outcome("fail" if missed else "inconclusive", results, stop)
        return Outcome(
            "inconclusive",
            results,
            f"the reading is on target, but it is only good to "
            f"±{current.half_width / self.target:.2%}, "
            "which leaves no room in the tolerance. Widen that, or use a finer meter.",
        )

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        whole, close = figure.subplots(1, 2)
        pulses, modes = data.column("pulse"), data.points["mode"].fillna("").to_numpy()
        currents = [each.estimate("A") for each in stored_currents(data)]
        near = np.abs(data.column("current") / self.target - 1) < _CLOSE_UP * self.tolerance
        near[-1] = True
        whole.plot(pulses, data.column("current"), color="0.7")
        for mode, (text, mark) in _MARKS.items():
            for axes, shown in ((whole, modes == mode), (close, near & (modes == mode))):
                if shown.any():
                    chosen = [currents[index] for index in np.flatnonzero(shown)]
                    error_bars(axes, pulses[shown], chosen, fmt=mark, label=text)
        band = self.target * (1 + self.tolerance * np.array([-1, 1]))
        target = f"{format_quantity(self.target, 'A')} ± {100 * self.tolerance:g} %"
        whole.axhline(self.target, color="C2", linestyle="--", label=target)
        close.axhspan(*band, color="C2", alpha=0.15)
        close.axhline(self.target, color="C2", linestyle="--")
        close.set_xlim(pulses[near][0] - 0.5, pulses[-1] + 0.5)
        close.set_title("the last pulses, with 95 % intervals", fontsize=9)
        whole.set_yscale("log")
        whole.legend(loc="best")
        for axes in (whole, close):
            axes.locator_params("x", integer=True, min_n_ticks=1)
            label(axes, ("pulse", ""), ("current", "A"))
