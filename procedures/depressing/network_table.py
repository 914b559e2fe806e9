from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING, Annotated

from synbench.bench.bench import Bench
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity
from synbench.procedures.depressing.network import (
    KINDS,
    NO_THRESHOLD,
    PAPERS_RATES,
    PATTERNS,
    SHOWN,
    THRESHOLD_AT,
    Network,
    NetworkProcedure,
    voltages,
)
from synbench.procedures.depressing.soma_checks import TIE, soma_checks
from synbench.procedures.depressing.synapses import FASTEST, is_lost
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.names import result_at
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class NetworkTable(NetworkProcedure):
    """Hold the soma's mean voltage against its threshold, by pattern, rate and kind of synapse."""

    name = "network-table"
    on_resume = "continue"

    rates: Annotated[tuple[float, ...], Setting("Hz", "pulse rates", 10, FASTEST)] = PAPERS_RATES

    def result_units(self) -> Mapping[str, str]:
        cells = [_cell(*each) for each in product(KINDS, PATTERNS, self._rates)]
        return {
            **{f"threshold_{kind}": "V" for kind in KINDS},
            **{f"score_{kind}": "" for kind in KINDS},
            **dict.fromkeys(cells, "V"),
            **{f"{cell}_ratio": "" for cell in cells},
        }

    def check(self, bench: Bench) -> None:
        self.check_rates(bench, self._rates)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        network = Network(bench, self, log)
        inputs = sorted([THRESHOLD_AT, *product(PATTERNS.values(), self._rates)])
        points = list(product(inputs, KINDS))
        for (active, rate), kind in points[log.count :]:
            network.measure(kind, active, rate)
            log.progress(log.count / len(points))
        network.return_to_thresholds()

    def analyze(self, data: StepData) -> Outcome:
        measured, found, remarks = voltages(data), {}, []
        for kind in KINDS:
            if is_lost(threshold := measured[(kind, *THRESHOLD_AT)]):
                return NO_THRESHOLD
            found[f"threshold_{kind}"] = threshold.estimate("V")
            right = unsure = 0
            for pattern, rate in product(PATTERNS, self._rates):
                voltage, cell = measured[kind, PATTERNS[pattern], rate], _cell(kind, pattern, rate)
                found[cell], found[f"{cell}_ratio"] = voltage.estimate("V"), voltage.over(threshold)
                side = _side(found[f"{cell}_ratio"])
                right += side == ("above" if pattern == "e" else "below")
                if side in ("a tie", "unclear"):
                    unsure += 1
                    at = format_quantity(rate, "Hz")
                    remarks.append(f"{kind} {SHOWN[pattern]} at {at} is {side}.")
            found[f"score_{kind}"] = Estimate(right, right, right + unsure)
        results = {key: found[key] for key in self.result_units()}
        return Outcome("pass", results, " ".join(remarks), checks=soma_checks(data))

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        results = outcome.results
        for axes, kind in zip(figure.subplots(1, 2), KINDS, strict=True):
            axes.set_title(f"{kind} synapses")
            if results:
                threshold = results[f"threshold_{kind}"]
                axes.axhline(threshold.value, color="0.3", linestyle="--", label="threshold")
                for marker, (pattern, active) in zip("os^", PATTERNS.items(), strict=True):
                    cells = [_cell(kind, pattern, rate) for rate in self._rates]
                    text = f"{SHOWN[pattern]}: {active} inputs"
                    found = [results[cell] for cell in cells]
                    error_bars(axes, self._rates, found, fmt=f"{marker}-", label=text)
                    for rate, cell in zip(self._rates, cells, strict=True):
                        axes.annotate(
                            _side(results[f"{cell}_ratio"]),
                            (rate, results[cell].value),
                            xytext=(-5, 6),
                            textcoords="offset points",
                            ha="center",
                            fontsize=7,
                        )
            axes.margins(0.12)
            axes.set_ylim(0, 1.15 * axes.get_ylim()[1])  # Room for the legend.
            label(axes, ("pulse rate", "Hz"), ("mean vsoma", "V"))
        if results:
            axes.legend(loc="upper left", title="95 % intervals", title_fontsize=8)

    @property
    def _rates(self) -> list[float]:
        return sorted(set(self.rates))


def _cell(kind: str, pattern: str, rate: float) -> str:
    return result_at(f"{kind}_{pattern}", rate, "Hz")


def _side(ratio: Estimate) -> str:
    """Of the threshold."""
    if ratio.within(1 - TIE, 1 + TIE):
        return "a tie"
    return "above" if ratio.low > 1 + TIE else "below" if ratio.high < 1 - TIE else "unclear"
