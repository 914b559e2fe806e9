from typing import TYPE_CHECKING, Annotated

from synbench.analysis.intervals import proportion
from synbench.bench.bench import Bench
from synbench.core.checks import Check, Residuals
from synbench.core.quantities import format_quantity
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic import findings
from synbench.procedures.stochastic.holding import Held
from synbench.procedures.stochastic.programmer import Programmer
from synbench.procedures.stochastic.search import UndepressedProcedure
from synbench.procedures.stochastic.spike_counting import CountedSpikes
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ADVICE = {
    "stuck": "the die is stuck: no level of voff brings p through one half. Run fg-erase first; "
    "if no spike ever passes, check ibias, the pulse width and the probe on tran.",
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
    hold: Annotated[float, Setting("s", "time over which p must stay on target", 0, 1e6)] = 30.0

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
            self.hold,
            log.stored().mains,
        ).run()

    def analyze(self, data: StepData) -> Outcome:
        low, high = self.target - self.tolerance, self.target + self.tolerance
        checks, stopped = findings.waveform(data), data.facts.get("stopped")
        if "held" in data.facts and stopped in (None, "unsteady"):
            raws = (data.raw(f"{row:04}") for row in range(*data.facts["held"]))
            trains = [t for raw in raws for t in CountedSpikes.load(raw).responses(0.0, False)]
            held = Held(trains, data.mains)
            checks += [findings.hum(held.hum, None), check := _hold_check(held, low, high)]
            missed = held.p.high < low or held.p.low > high
            return Outcome("fail" if missed else "pass", {"p": held.p}, check.found, checks=checks)
        backwards = data.points[::-1]
        last = backwards[(backwards["phase"] == "verify").cummin()]
        p = proportion(int(last["passed"].sum()), int(last["sent"].sum()))
        if p.within(low, high) and not findings.has_look(data):
            return Outcome("pass", {"p": p}, assumed=["p stays as it was right after injection"])
        missed = p.high < low or p.low > high
        advice = _ADVICE[stopped or "budget"]
        return Outcome("fail" if missed else "inconclusive", {"p": p}, advice, checks=checks)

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


def _hold_check(held: Held, low: float, high: float) -> Check:
    seconds, stayed = format_quantity(held.seconds, "s", 2), held.stays_within(low, high)
    creeps = not held.creep.holds(0)
    if stayed:
        found = f"p is the mean over {seconds}, in which it stayed on target."
        if creeps:
            found += (
                f" It creeps by {held.creep} for each tenfold of time, and at that pace leaves "
                f"the tolerance after {format_quantity(held.leaves_after(low, high), 's', 1)}."
            )
    else:
        found = f"p went from {held.shares.min():.3f} to {held.shares.max():.3f} in {seconds}"
        if creeps:
            found += f", and creeps by {held.creep} for each tenfold of time"
        found += ", with injection off. It cannot be held this closely: raise the tolerance."
    return Check("hold", stayed, found, Residuals(held.ages, held.shares - held.p.value))
