from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.analysis.intervals import proportion
from synbench.analysis.pairs import paired_ratio, ratio_after_failure
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic.depressed import SATURATED, Drive, Rest
from synbench.procedures.stochastic.spike_counting import SpikeCounter, grid_period
from synbench.procedures.stochastic.trials import TrialProcedure
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_OF_EACH = 5


class PairedPulse(TrialProcedure):
    """Tell facilitation from depression, by how often the second spike of a pair passes."""

    name = "paired-pulse"
    columns = {"spike": "", "p": "", "p_low": "", "p_high": "", "sent": "", "passed": ""}
    results = {"ratio": "", "ratio_after_failure": ""}

    interval: Annotated[float, Setting("s", "from the first spike to the second", 1e-5, 10)] = 0.02
    pairs: Annotated[int, Setting("", "how many pairs", 20, 1e5)] = 600
    drive: Drive = 0.0
    rest: Rest = 1.0

    def trial(self) -> tuple[Floats, int]:
        return np.array([0, grid_period(1 / self.interval, self.width)]), self.pairs

    def measure(self, counter: SpikeCounter, log: StepLog) -> None:
        first, second = self.send_trials(counter, log).T
        for spike, outcomes in {
            "first": first,
            "second": second,
            "second after a pass": second[first],
            "second after a failure": second[~first],
        }.items():
            if sent := len(outcomes):
                p = proportion(passed := int(outcomes.sum()), sent)
                log.add(
                    spike=spike, p=p.value, p_low=p.low, p_high=p.high, sent=sent, passed=passed
                )

    def interpret(self, data: StepData) -> Outcome:
        first, second = self.stored_trials(data).T
        if min(first.sum(), second.sum(), (first != second).sum()) < _FEWEST_OF_EACH:
            return SATURATED
        widening, checks = self.hum(data)
        ratio = paired_ratio(first, second)
        results = {"ratio": (ratio := ratio.widened(widening * abs(1 - ratio.value)))}
        if second[~first].sum() >= _FEWEST_OF_EACH:
            results["ratio_after_failure"] = ratio_after_failure(first, second)
        if ratio.holds(1.0):
            advice = (
                "the second spike passes as often as the first, as far as these pairs can tell. "
                "Send more pairs, or shorten the interval."
            )
            return Outcome("inconclusive", results, advice, checks=checks)
        kind, how = ("facilitation", "more") if ratio.value > 1 else ("depression", "less")
        found = f"{kind}: the second spike passes {how} often."
        return Outcome("pass", results, found, checks=checks)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes = figure.subplots()
        measured = list(map(Estimate, *map(data.column, ("p", "p_low", "p_high"))))
        text = f"{self.pairs} pairs, 95 % interval"
        if "ratio" in outcome.results:
            text += f"\nsecond / first = {outcome.results['ratio']}"
        axes.axhline(measured[0].value, color="0.5", linewidth=0.8, label="no plasticity")
        error_bars(axes, data.points["spike"], measured, label=text)
        axes.set_ylim(-0.03, 1.03)
        axes.margins(x=0.15)
        axes.legend()
        label(axes, ("spike of the pair", ""), ("p, the share of spikes passed", ""))
