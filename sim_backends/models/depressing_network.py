"""The network of Kanazawa et al. (2003) with a soma that fires, and the two synapses of Fig. 1.

It is the network of `depressing_synapse`. `excite` and `inhibit` connect a diode synapse each to
the soma, which the first charges and the second discharges. The soma leaks to `vrest`. If it is
above `vth` as a pulse ends, `spike` goes high and the soma goes back to `vrest`.

Printed: both diode synapses' equations, and that the soma fires and resets. Assumed: that it does
so at a pulse's end and with no refractory time, the spike's width, and that the soma is linear.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from synbench.core.arrays import Floats
from synbench.sim_backends.chip_model import Response
from synbench.sim_backends.models.capped_nodes import DIODE, SMALL_DIODE, Circuit, Course
from synbench.sim_backends.models.damage import PAD
from synbench.sim_backends.models.depressing_synapse import DepressingSynapse
from synbench.sim_backends.signals import Pulses, Shifted

_SPIKE_WIDTH = 20e-6
_PARKED = 0.95
"""Above this share of the supply, `vth` has only been put out of the way."""
_SHARED = ("kappa", "i0", "qe", "c_diode", "r_soma", "tau", "dead_band", "sigma_i0", "sigma_c")
_PADS = ("vbias", "vth", "vrest", "mode", "excite", "inhibit", "mask_data", "mask_clock")
_DIODES = {"excite": (DIODE, 1), "inhibit": (SMALL_DIODE, -1)}


class DepressingNetwork(DepressingSynapse):
    name = "depressing-network"
    _capacitors = ("c_diode", "c_diode")
    hidden: ClassVar = {name: DepressingSynapse.hidden[name] for name in (*_SHARED, "i0_network")}
    limits: ClassVar = {
        **{pin: DepressingSynapse.limits[pin] for pin in ("vdd", "iin")},
        **dict.fromkeys((*_PADS, "vsoma", "spike"), PAD),
    }
    _firings: Floats = np.empty(0)

    def _rebias(self, levels: Mapping[str, float], now: float) -> None:
        super()._rebias(levels, now)
        self._rest, self._threshold = levels["vrest"], levels["vth"]
        self._diodes = tuple(each for pin, each in _DIODES.items() if levels[pin] > self._vdd / 2)

    def _new_circuit(self) -> Circuit:
        threshold = self._threshold - self._rest
        return replace(super()._new_circuit(), diodes=self._diodes, threshold=threshold)

    def _note_pulses(self, height: float, biases: tuple[float, ...]) -> None:
        super()._note_pulses(height, biases)
        if self._levels is None:  # A twin that is being fitted has no levels.
            return
        kind = "conventional" if self._conventional else "depressing"
        if self._threshold < _PARKED * self._vdd:
            self._last_pulses[f"pulse_vth_{kind}"] = self._threshold - self._rest
        signs = sum(sign for _, sign in self._diodes)
        self._last_pulses |= {"pulse_diodes": signs, "pulse_active": float(self._mask.sum())}

    def _resting_levels(self) -> tuple[float, ...]:
        return (*super()._resting_levels(), self._rest, *(sign for _, sign in self._diodes))

    def _outputs(self, course: Course, start: float) -> Response:
        lasting = self._firings[(self._firings <= start) & (self._firings > start - _SPIKE_WIDTH)]
        rises = self._firings = np.append(lasting, course.firings())
        falls = np.minimum(rises + _SPIKE_WIDTH, np.append(rises[1:], np.inf))
        soma = course.signal(course.circuit.soma, course.circuit.soma_area)
        spike = Pulses(0.0, self._vdd, rises, falls)
        return Response({"vsoma": Shifted(soma, self._rest), "spike": spike})
