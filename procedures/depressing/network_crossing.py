from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Annotated

from synbench.analysis.crossing import Curve, crossing, next_try
from synbench.analysis.repeated import Gauged
from synbench.bench.bench import Bench
from synbench.core.errors import Refused
from synbench.procedures.depressing.network import (
    KINDS,
    NO_THRESHOLD,
    PATTERNS,
    SHOWN,
    THRESHOLD_AT,
    Network,
    NetworkProcedure,
    after_threshold,
    voltages,
)
from synbench.procedures.depressing.soma_checks import soma_checks
from synbench.procedures.depressing.synapses import FASTEST, is_lost
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TRIES = 20


class NetworkCrossing(NetworkProcedure):
    """Raise each pattern's rate until the soma crosses its threshold."""

    name = "network-crossing"

    lowest: Annotated[float, Setting("Hz", "rate to start from", 10, FASTEST)] = 300.0
    highest: Annotated[float, Setting("Hz", "rate to give up at", 10, FASTEST)] = 40e3

    def result_units(self) -> Mapping[str, str]:
        return {
            f"{kind}_{pattern}_{ending}": unit
            for kind, pattern in product(KINDS, PATTERNS)
            for ending, unit in (("rate", "Hz"), ("ratio", ""))
        }

    def check(self, bench: Bench) -> None:
        if self.lowest >= self.highest:
            raise Refused("lowest is not below highest. Change one of the two rates.")
        self.check_rates(bench, [self.lowest, self.highest])

    def acquire(self, bench: Bench, log: StepLog) -> None:
        network = Network(bench, self, log)
        thresholds = {kind: network.measure(kind, *THRESHOLD_AT) for kind in KINDS}
        if any(map(is_lost, thresholds.values())):
            return
        curves = list(product(sorted(PATTERNS.values(), key=after_threshold), KINDS))
        for done, (active, kind) in enumerate(curves, 1):
            self._search(partial(network.measure, kind, active), thresholds[kind])
            log.progress(done / len(curves))
        network.return_to_thresholds()

    def analyze(self, data: StepData) -> Outcome:
        if not (curves := _curves(data)):
            return NO_THRESHOLD
        results, remarks = {}, []
        for (kind, pattern), curve in curves.items():
            if found := crossing(curve, "Hz"):
                results[f"{kind}_{pattern}_rate"] = found
                continue
            results[f"{kind}_{pattern}_ratio"] = ratio = curve[max(curve)]
            what = "never crosses" if ratio.value < 1 else "is above from the start"
            remarks.append(f"{kind} {SHOWN[pattern]} {what}.")
        return Outcome("pass", results, " ".join(remarks), checks=soma_checks(data))

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        panels = dict(zip(KINDS, figure.subplots(1, 2, sharex=True, sharey=True), strict=True))
        for (kind, pattern), curve in _curves(data).items():
            rates, found = sorted(curve), outcome.results.get(f"{kind}_{pattern}_rate")
            text = f"{SHOWN[pattern]}: {found or 'no crossing'}"
            style = f"{'os^'[list(PATTERNS).index(pattern)]}-"
            error_bars(panels[kind], rates, [curve[rate] for rate in rates], fmt=style, label=text)
        for kind, axes in panels.items():
            axes.axhline(1, color="0.3", linestyle="--")
            axes.set(title=f"{kind} synapses", xscale="log", yscale="log")
            axes.set_ylim(top=6)
            if outcome.results:
                axes.legend(loc="upper left", fontsize=7)
            label(axes, ("pulse rate", "Hz"), ("", ""))
        panels[KINDS[0]].set_ylabel("mean vsoma / threshold, with 95 % intervals")

    def _search(self, measure: Callable[[float], Gauged], threshold: Gauged) -> None:
        curve: Curve = {}
        rate: float | None = self.lowest
        while rate and len(curve) < _MOST_TRIES:
            curve[rate] = measure(rate).over(threshold)
            rate = next_try(curve, self.highest)


def _curves(data: StepData) -> dict[tuple[str, str], Curve]:
    measured = voltages(data)
    curves = {
        (kind, pattern): {
            rate: voltage.over(measured[(kind, *THRESHOLD_AT)])
            for (its_kind, active, rate), voltage in measured.items()
            if (its_kind, active) == (kind, PATTERNS[pattern])
        }
        for kind, pattern in product(KINDS, PATTERNS)
    }
    return {key: curve for key, curve in curves.items() if curve}
