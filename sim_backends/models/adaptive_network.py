"""The neurons of Chicca, Indiveri and Douglas (2003), each behind a row of adaptive synapses.

The synapses are those of `adaptive-synapse`. Printed: rows and columns with address events in and
out, and that the neurons leak and fire. Assumed: the array's size, a constant leak, a threshold
that a bias sets, the reset to 0 V, the refractory time, the addresses, and every limit.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from synbench.core.arrays import Floats
from synbench.core.spikes import Spikes
from synbench.sim_backends.chip_model import Response, Stimulus
from synbench.sim_backends.models.damage import PAD, Limit
from synbench.sim_backends.models.die import SILENCE, Die, Parameter
from synbench.sim_backends.models.mirror_integrators import (
    PARAMETERS,
    History,
    pulses_at,
    synapse_of,
)
from synbench.sim_backends.models.physics import log_normal
from synbench.sim_backends.signals import Curve, Steady

_NEURONS, _COLUMNS = 8, 4
_LEAST_SUPPLY, _LEAST_THRESHOLD = 2.0, 0.05
_INPUTS = ("vwf", "vwd", "vtf", "vtd", "vthr", "in_req", "out_ack", *(f"in{n}" for n in range(5)))
_AGES = np.append(0.0, np.geomspace(1e-7, 1e3, 300))
"""After each event, the times at which a membrane is worked out."""


@dataclass
class _Neuron:
    time: float
    volts: float = 0.0
    free_from: float = -np.inf
    synapses: dict[int, History] = field(default_factory=dict)


class AdaptiveNetwork(Die):
    name = "adaptive-network"
    hidden: ClassVar = {
        **PARAMETERS,
        "refractory": Parameter("s", 1e-3, 1e-5, 1.0),
        "cv": Parameter("", 0.0, 0.0, 2.0),
    }
    limits: ClassVar = {"vdd": Limit(0.0, 5.5), **dict.fromkeys(_INPUTS, PAD)}

    def __init__(
        self, die: int | None, overrides: Mapping[str, float], noise: np.random.Generator
    ) -> None:
        super().__init__(die, overrides, noise)
        spread = np.sqrt(np.log1p(self.values["cv"] ** 2))
        self._weights = log_normal(spread, self._lot.standard_normal(_NEURONS * _COLUMNS))
        self._neurons: dict[int, _Neuron] = {}
        """Those that have had an event since power-up."""

    def truth(self) -> dict[str, float]:
        """The CV is that of this die's synapses, not of the lot."""
        return self.values | {"cv": float(self._weights.std(ddof=1) / self._weights.mean())}

    def _draw(self, lot: np.random.Generator) -> dict[str, float]:
        return {"cv": 0.07}

    def _rebias(self, levels: Mapping[str, float], now: float) -> None:
        for neuron in self._neurons.values():
            self._advance(neuron, now)
        self._biases = levels
        if levels["vdd"] < _LEAST_SUPPLY:
            self._neurons.clear()

    def _run(self, stimulus: Stimulus) -> Response:
        if (vdd := self._biases["vdd"]) < _LEAST_SUPPLY:
            return SILENCE
        currents, inputs = {"vdd": Steady(vdd / 1e6)}, stimulus.events.get("synapses")
        if inputs is None and not stimulus.recorded & {"spikes", "vmem"}:
            return Response({}, currents)
        for neuron in self._neurons.values():
            self._advance(neuron, stimulus.start)  # It has lagged while nobody looked.
        if inputs is not None:
            self._deliver(inputs, stimulus.start)
        voltages, spikes, rows = {}, [], []
        for row, neuron in self._neurons.items():
            times, volts, fired = self._advance(neuron, stimulus.stop)
            spikes += fired
            rows += [row] * len(fired)
            if row == 0:
                voltages["vmem"] = _through(times, volts)
        sent = Spikes(np.array(spikes), addresses=np.array(rows, np.int64))
        return Response(voltages, currents, events={"spikes": sent})

    def _deliver(self, inputs: Spikes, now: float) -> None:
        for address in np.unique(inputs.addresses).tolist():
            synapses = self._neurons.setdefault(address % _NEURONS, _Neuron(now)).synapses
            events = pulses_at(inputs.of(address).times, self.values, self._biases)
            synapse = synapse_of(self.values, float(self._weights[address]))
            synapses[address] = History.following(synapses.get(address), synapse, events)

    def _advance(self, neuron: _Neuron, until: float) -> tuple[Floats, Floats, list[float]]:
        """The membrane's course, as times and volts, and its spikes."""
        if until <= neuron.time:
            return np.array([neuron.time]), np.array([neuron.volts]), []
        values, histories = self.values, neuron.synapses.values()
        onsets = np.unique(np.concatenate([each.events["onset"] for each in histories]))
        marks = (onsets[:, None] + _AGES)[np.diff(onsets, append=np.inf)[:, None] > _AGES]
        times = np.array([neuron.time, *marks[(marks > neuron.time) & (marks < until)], until])
        charge = sum(each.charges(times) for each in histories)
        unclamped = (charge - values["i_leak"] * (times - times[0])) / values["cm"]
        threshold = max(self._biases["vthr"], _LEAST_THRESHOLD)
        course: list[tuple[ArrayLike, ArrayLike]] = []
        spikes, start, volts = [], neuron.time, neuron.volts
        while (start := max(start, neuron.free_from)) < until:
            later = times > start
            t = np.append(start, times[later])
            v = volts + np.append(0.0, unclamped[later] - np.interp(start, times, unclamped))
            v -= np.minimum(np.minimum.accumulate(v), 0.0)  # The leak stops at ground.
            if not (above := np.flatnonzero(v >= threshold)).size:
                course.append((t, v))
                volts = float(v[-1])
                break
            crossing = slice(max(above[0] - 1, 0), above[0] + 1)
            spike = float(np.interp(threshold, v[crossing], t[crossing]))
            course += [(t[: above[0]], v[: above[0]]), ([spike, spike + 1e-9], [threshold, 0.0])]
            spikes.append(spike)
            neuron.free_from, volts = spike + values["refractory"], 0.0
        else:
            course.append(([until], [0.0]))
        neuron.time, neuron.volts = until, volts
        t, v = (np.concatenate(parts) for parts in zip(*course, strict=True))
        return t, v, spikes


def _through(times: Floats, volts: Floats) -> Curve:
    return Curve(lambda at: np.interp(at, times, volts), times)
