"""A MOS transistor of either polarity, after Enz, Krummenacher and Vittoz (1995).

Currents are positive into the chip, so a pFET's drain current is negative. Only differences between
the pins matter. With no supply pin, `vd` stands in as the one that fixed pins follow.

The EKV form is printed. Every parameter, spread and limit is assumed, as are the Early effect's
form and a drain leakage that is constant beyond a few thermal voltages. Temperature changes the
thermal voltage alone.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from synbench.core.errors import Refused
from synbench.sim_backends.chip_model import Response, Stimulus
from synbench.sim_backends.models.damage import Limit
from synbench.sim_backends.models.die import SILENCE, Die, Parameter
from synbench.sim_backends.models.physics import KAPPA
from synbench.sim_backends.signals import Steady

_BOLTZMANN, _CHARGE = 1.380649e-23, 1.602176634e-19
_LONGEST_GLITCH = 1e-4
"""Seconds. A source that changes its range passes through other levels."""


class Mosfet(Die):
    name = "mosfet"
    supply = "vd"
    hidden: ClassVar = {
        "polarity": Parameter("", 1.0, -1.0, 1.0),
        "kappa": Parameter("", KAPPA, 0.1, 1.0),
        "threshold": Parameter("V", 0.7, -1.0, 3.0),
        "i_spec": Parameter("A", 1e-6, 1e-12, 1.0),
        "early": Parameter("V", 50.0, 0.1, 1e12),
        "leakage": Parameter("A", 100e-15, 0.0, 1e-3),
        "temperature": Parameter("K", 300.0, 4.0, 600.0),
    }
    limits: ClassVar = dict.fromkeys(("vg", "vd", "vs", "vb"), Limit(-5.5, 5.5))

    def __init__(
        self, die: int | None, overrides: Mapping[str, float], noise: np.random.Generator
    ) -> None:
        super().__init__(die, overrides, noise)
        if abs(self.values["polarity"]) != 1:
            raise Refused("polarity: there is none between. Give 1 for an nFET or -1 for a pFET.")
        self._response = SILENCE
        self._drain_factor = self._factor_now = 1.0
        self._biased_at = 0.0

    @property
    def _thermal(self) -> float:
        return _BOLTZMANN / _CHARGE * self.temperature

    def truth(self) -> dict[str, float]:
        """`swing` is in volts per decade. `i0` is at the drain voltage that the die last held."""
        e_fold = self._thermal / self.values["kappa"]
        i0 = self.values["i_spec"] * math.exp(-self.values["threshold"] / e_fold)
        results = {"swing": e_fold * math.log(10), "i0": i0 * self._drain_factor}
        return {**results, **self.values, "temperature": self.temperature}

    @classmethod
    def twin_parameters(
        cls, results: Mapping[str, float], levels: Mapping[str, float], settings: Mapping[str, Any]
    ) -> dict[str, float]:
        """Weak inversion cannot tell `i_spec` from `threshold`, so the first stays nominal."""
        if "kappa" not in results or "i0" not in results:
            return {}
        kappa, kelvin = results["kappa"], settings.get("temperature", 300.0)
        thermal, across = _BOLTZMANN / _CHARGE * kelvin, settings.get("vds", 0.5)
        i_spec, early = cls.hidden["i_spec"].nominal, cls.hidden["early"].nominal
        at_threshold = i_spec * (1 + across / early) * -math.expm1(-across / thermal)
        return {
            "polarity": -1.0 if settings.get("polarity") == "p" else 1.0,
            "kappa": kappa,
            "threshold": thermal / kappa * math.log(at_threshold / results["i0"]),
            "i_spec": i_spec,
            "temperature": kelvin,
        }

    def _draw(self, lot: np.random.Generator) -> dict[str, float]:
        spreads = {"i_spec": 0.1, "early": 0.1, "leakage": 0.5}
        return {
            "kappa": min(lot.normal(KAPPA, 0.03), 1.0),
            "threshold": lot.normal(self.values["threshold"], 0.02),
            **{name: self.values[name] * lot.lognormal(0, each) for name, each in spreads.items()},
        }

    def _rebias(self, levels: Mapping[str, float], now: float) -> None:
        self._factor_now, self._biased_at = self._drain_factor, now
        if "vd" not in levels:
            self._response = SILENCE
            return
        values, sign = self.values, self.values["polarity"]
        gate, drain, source = (sign * (levels[pin] - levels["vb"]) for pin in ("vg", "vd", "vs"))
        pinch_off = values["kappa"] * (gate - values["threshold"])
        forward, reverse = (
            float(np.logaddexp(0.0, (pinch_off - end) / (2 * self._thermal))) ** 2
            for end in (source, drain)
        )
        across = abs(drain - source)
        early = 1 + across / values["early"]
        if across > self._thermal:  # Less is what is left of a drain that was set to zero.
            self._factor_now = early * -math.expm1(-across / self._thermal)
        channel = values["i_spec"] * (forward - reverse) * early
        leakage = values["leakage"] * math.tanh(drain / (2 * self._thermal))
        currents = {"vd": channel + leakage, "vs": -channel, "vb": -leakage}
        self._response = Response(currents={pin: Steady(sign * i) for pin, i in currents.items()})

    def _run(self, stimulus: Stimulus) -> Response:
        if stimulus.stop - self._biased_at > _LONGEST_GLITCH:
            self._drain_factor = self._factor_now
        return self._response
