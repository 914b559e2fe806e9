from typing import TYPE_CHECKING, Annotated

from synbench.analysis.intervals import proportion
from synbench.bench.bench import Bench
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic.programmer import Programmer
from synbench.procedures.stochastic.search import UndepressedProcedure
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ADVICE = {
    "stuck": "the die is stuck: no level of voff brings p through one half. Run fg-erase first; "
    "if no spike ever passes, check ibias and the probe on tran.",
    "slow": "injection is too slow to reach the target within the budget, as it is on a die "
    "that has not been erased. Run fg-erase first, or raise the budget.",
    "budget": "the budget ran out before p was verified. Run fg-erase first if the die has not "
    "been erased; otherwise raise the budget or the tolerance.",
}


class FgProgram(UndepressedProcedure):
    """Inject until the target share of spikes passes, and verify that with injection off."""

    name = "fg-program"
    columns = {"spikes": "", "p": "", "phase": "", "voff": "V", "sent": "", "passed": ""}
    results = {"p": ""}
    inputs = ("delta",)
    outdates = ("offset",)

    target: Annotated[float, Setting("", "p to reach, at voff = 0", 0.01, 0.99)] = 0.5
    tolerance: Annotated[float, Setting("", "how far p may be from it", 0.001, 0.5)] = 0.02
    budget: Annotated[int, Setting("", "most spikes, verifying included", 10, 1e8)] = 400_000
    injection: Annotated[float, Setting("V", "level of vc that injects")] = 5.3

    def check(self, bench: Bench) -> None:
        super().check(bench)
        bench.set({"vc": self.injection})

    def acquire(self, bench: Bench, log: StepLog) -> None:
        Programmer(
            bench,
            log,
            self.target,
            self.tolerance,
            self.budget,
            self.injection,
            1 / self.rate,
            self.width,
        ).run()

    def analyze(self, data: StepData) -> Outcome:
        backwards = data.points[::-1]
        last = backwards[(backwards["phase"] == "verify").cummin()]
        p = proportion(int(last["passed"].sum()), int(last["sent"].sum()))
        low, high = self.target - self.tolerance, self.target + self.tolerance
        if p.within(low, high):
            return Outcome("pass", {"p": p})
        missed = p.high < low or p.low > high
        advice = _ADVICE[data.facts.get("stopped", "budget")]
        return Outcome("fail" if missed else "inconclusive", {"p": p}, advice)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes = figure.subplots()
        band = (self.target - self.tolerance, self.target + self.tolerance)
        axes.axhspan(
            *band, color="C2", alpha=0.2, label=f"target {self.target:g} ± {self.tolerance:g}"
        )
        for phase, text in (
            ("inject", "injecting, at the holding voff"),
            ("verify", f"injection off, voff = 0; at the end {outcome.results['p']}"),
        ):
            rows = data.points[data.points["phase"] == phase]
            if len(rows):
                counted = list(map(proportion, rows["passed"], rows["sent"]))
                error_bars(axes, rows["spikes"], counted, label=text)
        axes.set_ylim(-0.03, 1.03)
        axes.set_xlim(left=0)
        axes.legend()
        label(axes, ("spikes sent", ""), ("p, with its 95 % interval", ""))
