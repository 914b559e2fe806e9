import math
from typing import TYPE_CHECKING

import numpy as np

from synbench.bench.bench import Bench
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity
from synbench.procedures.agc.loop import SteppedProcedure
from synbench.procedures.agc.ramps import RampProcedure
from synbench.procedures.drawing import label
from synbench.procedures.procedure import Outcome
from synbench.records.step import StepData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOCKS_WITHIN = 2.0


class AgcPredict(RampProcedure, SteppedProcedure):
    """Predict both lock times from the start of each ramp, without waiting for a lock."""

    name = "agc-predict"
    results = {"predicted_lock_up": "s", "predicted_lock_down": "s"}
    assumption = f"the loop locks within a factor of {_LOCKS_WITHIN:g} of iref"
    remark = (
        "these lock times are predictions: they hold if each ramp goes on as it began. "
        "agc-settling measures them."
    )

    def check(self, bench: Bench) -> None:
        # It is never applied, but a step that the chip cannot take has no lock time.
        bench.set({"iin": self.high})
        super().check(bench)

    def from_rate(
        self, phase: str, rate: Estimate, gain: float, curvature: Estimate, data: StepData
    ) -> tuple[str, Estimate]:
        step = math.log(self.high / self.low)
        top = math.log((data.levels["iref"] or self.low) / self.low) - gain
        way = np.linspace(top - step, top, 65)
        length, *others = (
            step * float(np.mean(np.exp(-each * way)))
            for each in (curvature.value, curvature.low, curvature.high)
        )
        time = Estimate(length / rate.value, length / rate.high, length / rate.low, "s")
        time = time.widened(*(abs(each - length) / rate.value for each in sorted(others)))
        of_lock = time.value * abs(curvature.value) * math.log(_LOCKS_WITHIN)
        return f"predicted_lock_{phase}", time.widened(of_lock)

    def farthest(self) -> float:
        return max(math.log(self.high / self.low), 1.0)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        if not outcome.results:
            super().plot(figure, data, outcome)
            return
        axes, step = figure.subplots(), self.high / self.low
        axes.axhline(1, color="0.5", linewidth=0.8)
        for phase, sign, colour in (("up", 1, "C1"), ("down", -1, "C2")):
            lock = outcome.results[f"predicted_lock_{phase}"]
            rows = data.points[data.points["phase"] == phase]
            times, isyn = rows["since_step"].to_numpy(), rows["isyn"].to_numpy()
            course = step ** (sign * (1 - times / lock.value))
            scaled = isyn * np.mean(course / isyn)
            axes.plot(times, scaled, "o", color=colour, label=f"measured start, step {phase}")
            text = f"predicted lock: {lock}"
            axes.plot([times[-1], lock.value], [course[-1], 1], "--", color=colour, label=text)
            ends = [0, lock.low, lock.high]
            axes.fill(ends, [step**sign, 1, 1], color=colour, alpha=0.25, linewidth=0)
        axes.set_yscale("log")
        axes.set_ylim(step**-1.1, step**1.5)
        ticks = (1 / step, 1, step)
        axes.set_yticks(ticks, [f"{tick:.3g}" for tick in ticks])
        axes.minorticks_off()
        low, high = (format_quantity(level, "A") for level in (self.low, self.high))
        axes.legend(loc="upper right", title=f"Prediction for steps between {low} and {high}")
        label(axes, ("time since the step", "s"), ("isyn / iref, scaled to that step", ""))
