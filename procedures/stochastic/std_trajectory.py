from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.analysis.intervals import proportion
from synbench.analysis.repeated import mean_of
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic.depressed import SATURATED, Rest
from synbench.procedures.stochastic.spike_counting import SpikeCounter, grid_period
from synbench.procedures.stochastic.trials import TrialProcedure
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_OF_EACH = 10


class StdTrajectory(TrialProcedure):
    """Follow p from spike to spike, over repeated trains that start from rest."""

    name = "std-trajectory"
    columns = {"time": "s", "p": "", "p_low": "", "p_high": "", "trains": "", "passed": ""}
    results = {"p_first": "", "p_late": ""}

    rate: Annotated[float, Setting("Hz", "spike rate", 0.1, 1e5)] = 100.0
    length: Annotated[int, Setting("", "spikes in each train", 2, 10_000)] = 40
    trains: Annotated[int, Setting("", "how many trains", 20, 1e5)] = 200
    rest: Rest = 2.0

    def trial(self) -> tuple[Floats, int]:
        return np.arange(self.length) * grid_period(self.rate, self.width), self.trains

    def measure(self, counter: SpikeCounter, log: StepLog) -> None:
        counts = self.send_trials(counter, log).sum(axis=0).tolist()
        for time, passed in zip(self.trial()[0].tolist(), counts, strict=True):
            p = proportion(passed, self.trains)
            log.add(
                time=time, p=p.value, p_low=p.low, p_high=p.high, trains=self.trains, passed=passed
            )

    def interpret(self, data: StepData) -> Outcome:
        passed = self.stored_trials(data)
        late = passed[:, self.length // 2 :]
        if min(late.sum(), (~late).sum()) < _FEWEST_OF_EACH:
            return SATURATED
        # The spikes of one train depend on each other, but the trains do not.
        shares = late.mean(axis=1)
        mean = mean_of(shares)
        first = proportion(int(passed[:, 0].sum()), self.trains)
        widening, checks = self.hum(data)
        results = {"p_first": first, "p_late": mean.estimate()}
        results = {name: _allowing_for_hum(p, widening) for name, p in results.items()}
        return Outcome("pass", results, checks=checks)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes, times = figure.subplots(), data.column("time")
        measured = list(map(Estimate, *map(data.column, ("p", "p_low", "p_high"))))
        text = f"{self.trains} trains, 95 % interval"
        error_bars(axes, times, measured, fmt="o-", linewidth=0.8, label=text)
        if late := outcome.results.get("p_late"):
            span, text = times[[self.length // 2, -1]], f"second half: {late}"
            axes.fill_between(span, late.low, late.high, color="C1", alpha=0.3, linewidth=0)
            axes.plot(span, [late.value] * 2, color="C1", zorder=3, label=text)
        axes.set_ylim(-0.03, 1.03)
        axes.legend()
        label(axes, ("time since the first spike", "s"), ("p, the share of spikes passed", ""))


def _allowing_for_hum(p: Estimate, widening: float) -> Estimate:
    """A wider curve pulls p toward one half. Depression undoes an unknown part of that."""
    from scipy.special import ndtr, ndtri

    shift = float(ndtr(ndtri(p.value) * (1 + widening))) - p.value
    p = p.widened(max(-shift, 0.0), max(shift, 0.0))
    return Estimate(p.value, max(p.low, 0.0), min(p.high, 1.0))
