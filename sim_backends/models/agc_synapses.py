"""The gain control loop of Rovere et al. (2014), with three synapses in place of one input.

Printed: a voltage sets each synapse's weight, and one gain multiplies the sum of their currents.
Assumed: that there are three, that each is a steady subthreshold current, its size, and its
threshold errors `w1` to `w3`.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from synbench.sim_backends.models.agc import Agc
from synbench.sim_backends.models.damage import Limit
from synbench.sim_backends.models.die import Parameter

_ERRORS = {"vw1": "w1", "vw2": "w2", "vw3": "w3"}
_USUAL_BIAS, _USUAL_CURRENT, _MOST_CURRENT = 0.3, 0.3e-9, 100e-9
_MISMATCH = 4e-3


class AgcSynapses(Agc):
    name = "agc-synapses"
    hidden: ClassVar = {
        **Agc.hidden,
        **dict.fromkeys(_ERRORS.values(), Parameter("V", 0.0, -0.1, 0.1)),
    }
    limits: ClassVar = {
        **{pin: limit for pin, limit in Agc.limits.items() if pin != "iin"},
        **dict.fromkeys(_ERRORS, Limit(-0.3, 2.0)),
    }

    def _draw(self, lot: np.random.Generator) -> dict[str, float]:
        return super()._draw(lot) | {key: lot.normal(0, _MISMATCH) for key in _ERRORS.values()}

    def _input(self, levels: Mapping[str, float]) -> float:
        drives = (levels[pin] - self.values[key] - _USUAL_BIAS for pin, key in _ERRORS.items())
        return sum(
            min(_USUAL_CURRENT * math.exp(drive / self._e_fold), _MOST_CURRENT) for drive in drives
        )
