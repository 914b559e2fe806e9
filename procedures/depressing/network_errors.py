from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.core.trains import Pattern, Train
from synbench.procedures.depressing.firing import FiringProcedure
from synbench.procedures.depressing.network import THRESHOLD_AT
from synbench.procedures.depressing.synapses import WIDTH
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SLOT = 2 * WIDTH
"""A pulse, and a gap as long."""
_BEAT = round(1 / THRESHOLD_AT[1] / _SLOT)


class NetworkErrors(FiringProcedure):
    """Drop or add input spikes at random, and hear whether the soma still tells E from L."""

    name = "network-errors"

    missing: Annotated[
        tuple[float, ...], Setting("", "shares of the 5 kHz pulses to drop", 0.01, 0.9)
    ] = (0.5,)
    extra: Annotated[
        tuple[float, ...], Setting("", "pulses to add, as shares of those", 0.01, _BEAT - 1)
    ] = (0.5, 1.0)

    @property
    def patterns(self) -> list[str]:
        """The two on either side of the threshold."""
        return ["e", "l"]

    @property
    def train_names(self) -> list[str]:
        return [
            f"{'extra' if share > 0 else 'missing'}_{100 * abs(share):g}".replace(".", "p")
            if share
            else "regular"
            for share in self._errors
        ]

    def trains(self, log: StepLog | None) -> list[Train]:
        """All patterns and both kinds of synapse get the same errors."""
        random = log.random() if log else np.random.default_rng(0)
        slots = np.arange(self.regular(THRESHOLD_AT[1]).count * _BEAT)
        beats, between = slots[::_BEAT], slots[slots % _BEAT > 0]
        trains: list[Train] = []
        for share in self._errors:
            among = between if share > 0 else beats[1:]
            wrong = random.choice(among, round(abs(share) * len(beats)), replace=False)
            trains.append(Pattern.of(np.setxor1d(beats, wrong) * _SLOT, WIDTH, WIDTH))
        return trains

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        shown = [
            f"{100 * abs(share):g} % {'extra' if share > 0 else 'missing'}" if share else "regular"
            for share in self._errors
        ]
        self.draw_rasters(figure, data, shown)

    @property
    def _errors(self) -> list[float]:
        return sorted({0.0, *self.extra, *(-share for share in self.missing)})
