from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Annotated

from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity
from synbench.core.trains import Train
from synbench.procedures.depressing.firing import FiringProcedure
from synbench.procedures.depressing.network import KINDS, PAPERS_RATES, PATTERNS
from synbench.procedures.depressing.synapses import FASTEST
from synbench.procedures.names import result_at
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class NetworkSpikes(FiringProcedure):
    """Hear which patterns make the soma fire, by rate and kind of synapse."""

    name = "network-spikes"

    rates: Annotated[tuple[float, ...], Setting("Hz", "pulse rates", 100, FASTEST / 2)] = (
        PAPERS_RATES
    )

    @property
    def patterns(self) -> list[str]:
        return list(PATTERNS)

    @property
    def train_names(self) -> list[str]:
        return [result_at("", rate, "Hz").lstrip("_") for rate in self._rates]

    def trains(self, log: StepLog | None) -> list[Train]:
        return [self.regular(rate) for rate in self._rates]

    def result_units(self) -> Mapping[str, str]:
        rows = {f"{kind}_{pattern}_fires": "" for kind, pattern in product(KINDS, PATTERNS)}
        return {**super().result_units(), **rows}

    def analyze(self, data: StepData) -> Outcome:
        if not (outcome := super().analyze(data)).results:
            return outcome
        results = dict(outcome.results)
        for kind, pattern in product(KINDS, PATTERNS):
            count = sum(results[f"{kind}_{pattern}_{at}"].value > 0 for at in self.train_names)
            results[f"{kind}_{pattern}_fires"] = Estimate(count, count, count)
        return replace(outcome, results=results)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        self.draw_rasters(figure, data, [format_quantity(rate, "Hz") for rate in self._rates])

    @property
    def _rates(self) -> list[float]:
        return sorted(set(self.rates))
