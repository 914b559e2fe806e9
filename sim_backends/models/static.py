"""The shortest way to model a chip whose outputs follow from its levels alone."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from synbench.core.errors import unknown
from synbench.sim_backends.chip_model import Response, Stimulus
from synbench.sim_backends.models.damage import Limit
from synbench.sim_backends.models.die import SILENCE, Die, Parameter
from synbench.sim_backends.signals import Signal, Steady


class StaticModel(Die):
    """`self.values` holds this die's `hidden` parameters, which are also its truth."""

    hidden: ClassVar[Mapping[str, Parameter]] = {}
    limits: ClassVar[Mapping[str, Limit]] = {}
    _response = SILENCE

    @abstractmethod
    def respond(self, levels: Mapping[str, float]) -> Mapping[str, float]:
        """Values for keys like `"vout.voltage"` and `"vdd.current"`. An open pin's level is 0."""

    def draw(self, lot: np.random.Generator) -> dict[str, float]:
        """The parameters in which a numbered die differs from the nominal one."""
        return {}

    def truth(self) -> dict[str, float]:
        return dict(self.values)

    def _draw(self, lot: np.random.Generator) -> dict[str, float]:
        return self.draw(lot)

    def _rebias(self, levels: Mapping[str, float], now: float) -> None:
        signals: dict[str, dict[str, Signal]] = {"voltage": {}, "current": {}}
        for key, value in self.respond(levels).items():
            pin, _, quantity = key.partition(".")
            if quantity not in signals:
                raise unknown("quantity", quantity, signals, f"the model {self.name}, {key}")
            signals[quantity][pin] = Steady(float(value))
        self._response = Response(signals["voltage"], signals["current"])

    def _run(self, stimulus: Stimulus) -> Response:
        return self._response
