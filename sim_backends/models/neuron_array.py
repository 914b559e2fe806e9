"""64 leaky integrate-and-fire neurons, with a synapse each. Every parameter is assumed.

It decodes the raw registers itself, so a mistake in the chip file's map shows.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from synbench.core.arrays import Floats, Integers
from synbench.core.spikes import Spikes
from synbench.sim_backends.chip_model import Response, Stimulus
from synbench.sim_backends.models.damage import PAD, Limit
from synbench.sim_backends.models.die import SILENCE, Die, Parameter
from synbench.sim_backends.models.leaky_neuron import Biases, Neuron, is_decayed
from synbench.sim_backends.models.physics import log_normal
from synbench.sim_backends.signals import Curve, Signal, Steady

CELLS = 64
_BIASES = ("i_dc", "i_leak", "i_ref", "i_tau", "i_w")
"""By address."""
_SPREADS = np.array([[0.15], [0.15], [0.10], [0.15], [0.15]])
_RANGE_SPREAD = 0.03
_MONITOR, _FIRST_TRIM = 5, 64
_LEAST_SUPPLY, _LEAST_BIAS = 1.0, 1e-16
_INPUTS = ("sclk", "mosi", "cs", "out_ack", "in_req", *(f"in{bit}" for bit in range(6)))
_MOST_SPIKES = 2**14
"""Of one neuron in one go."""


class NeuronArray(Die):
    name = "neuron-array"
    hidden: ClassVar = {
        "cm": Parameter("F", 1e-12, 1e-14, 1e-9),
        "v0": Parameter("V", 37e-3, 1e-3, 1.0),
        "v_threshold": Parameter("V", 0.6, 0.01, 1.5),
        "q_ref": Parameter("C", 0.2e-12, 1e-15, 1e-9),
        "jitter": Parameter("", 0.02, 0.0, 0.2),
        "mismatch": Parameter("", 0.0, 0.0, 5.0),
        "i_static": Parameter("A", 2e-6, 0.0, 1e-3),
        "q_spike": Parameter("C", 100e-12, 0.0, 1e-6),
    }
    limits: ClassVar = {"vdd": Limit(0.0, 2.0), **dict.fromkeys(_INPUTS, PAD)}

    def __init__(
        self, die: int | None, overrides: Mapping[str, float], noise: np.random.Generator
    ) -> None:
        super().__init__(die, overrides, noise)
        scale, draw = self.values["mismatch"], self._lot.standard_normal
        self._gains = log_normal(scale * _SPREADS, draw((len(_BIASES), CELLS)))
        self._range_gains = log_normal(scale * _RANGE_SPREAD, draw((len(_BIASES), 8)))
        self._vdd = self._time = 0.0
        self._setting: tuple[Mapping[int, int], float] = {}, self.temperature
        self._volts, self._slopes, self._held = np.zeros((3, CELLS))
        self._stretches = self._stretch(CELLS)
        self._refractory = np.ones(CELLS)
        self._decode()
        self._truth = self._present_truth()

    def truth(self) -> dict[str, Any]:
        """Lists go by cell. A die that is off gives what it last had."""
        if self._vdd >= _LEAST_SUPPLY:
            self._truth = self._present_truth()
        return self.values | self._truth

    def _present_truth(self) -> dict[str, Any]:
        values = self.values
        # The i_dc to ask for, on whichever range makes it, at which each neuron starts to fire.
        onsets = values["v_threshold"] * values["cm"] / self._tau / self._input_gains
        coarse = np.minimum(np.searchsorted(16e-12 * 8.0 ** np.arange(6), onsets), 5)
        return {
            "rates": self._rates.tolist(),
            "thresholds": (onsets / self._range_gains[0, coarse]).tolist(),
            "refractory_times": self._refractory.tolist(),
            "taus": self._tau.tolist(),
            "synapse_taus": self._synapse_tau.tolist(),
            "synapse_weights": (self._weight * values["cm"]).tolist(),
            "selected": self._selected,
        }

    @classmethod
    def true_results(
        cls, truth: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> Mapping[str, Any]:
        return {
            "rate": truth["rates"],
            "cv": truth["jitter"],
            "threshold": truth["thresholds"],
            "refractory": truth["refractory_times"],
            "tau": truth["taus"],
        }

    def _draw(self, lot: np.random.Generator) -> dict[str, float]:
        return {"mismatch": 1.0}

    def _rebias(self, levels: Mapping[str, float], now: float) -> None:
        if (levels["vdd"] < _LEAST_SUPPLY) != (self._vdd < _LEAST_SUPPLY):
            self._volts, self._slopes, self._held = np.zeros((3, CELLS))
            self._time = now
        self._vdd = levels["vdd"]

    def _decode(self) -> None:
        words, values = self._setting[0], self.values
        codes = np.array([words.get(address, 0) for address in range(len(_BIASES))])
        coarse, fine = codes >> 8 & 7, codes & 255
        shared = 16e-12 * 8.0 ** np.minimum(coarse, 5) * fine / 255
        shared *= self._range_gains[range(len(_BIASES)), coarse]
        trims = np.array([words.get(_FIRST_TRIM + cell, 0) & 127 for cell in range(CELLS)])
        self._input_gains = self._gains[0] * 2.0 ** ((trims - 64) / 48)
        leak, ref, decay, weight = np.maximum(shared[1:, None] * self._gains[1:], _LEAST_BIAS)
        charge = values["cm"] * values["v0"] * self.temperature / 300.0
        self._tau, self._synapse_tau = charge / leak, charge / decay
        self._aim = shared[0] * self._input_gains * self._tau / values["cm"]
        self._weight = weight / values["cm"]
        self._held *= values["q_ref"] / ref / self._refractory
        self._refractory = values["q_ref"] / ref
        self._selected = words.get(_MONITOR, 0) % CELLS
        self._fires = self._aim > values["v_threshold"]
        self._short_of_aim = np.where(
            self._fires, 1 - values["v_threshold"] / (self._aim + 1e-30), 1
        )
        self._periods = self._refractory - self._tau * np.log(self._short_of_aim)
        self._rates = self._fires / self._periods

    def _run(self, stimulus: Stimulus) -> Response:
        if self._vdd < _LEAST_SUPPLY:
            return SILENCE
        setting = stimulus.registers.get("config", {}), self.temperature
        inputs = stimulus.events.get("synapses")
        is_watched = inputs is not None or bool(stimulus.recorded & {"spikes", "vmem"})
        if is_watched or setting != self._setting:
            self._advance(stimulus.start, None, False, False)  # It has lagged while nobody looked.
        if setting != self._setting:
            self._setting = setting
            self._decode()
        values = self.values
        supply = values["i_static"] * self._vdd / 1.8 + values["q_spike"] * self._rates.sum()
        currents = {"vdd": Steady(float(supply))}
        if not is_watched:
            return Response({}, currents)
        shows = "vmem" in stimulus.recorded
        spikes, vmem = self._advance(stimulus.stop, inputs, "spikes" in stimulus.recorded, shows)
        return Response({"vmem": vmem} if vmem else {}, currents, events={"spikes": spikes})

    def _advance(
        self, until: float, inputs: Spikes | None, counts: bool, shows: bool
    ) -> tuple[Spikes, Signal | None]:
        """Neurons with a steady input go together. The others, and the one shown, go one by one."""
        if until <= self._time and not shows:
            return Spikes(np.empty(0)), None
        if not (counts or shows or inputs) and self._slopes.any():
            # Synapses die away, so a long wait need not be followed spike by spike.
            calm = self._time + 30 * self._synapse_tau[self._slopes > 0].max()
            if calm < until:
                self._advance(calm, None, True, False)
        alone = self._slopes > 0
        alone[inputs.addresses % CELLS if inputs else []] = True
        alone[self._selected] |= shows
        times, cells = self._steadily(np.flatnonzero(~alone), until, counts)
        vmem = None
        for cell in np.flatnonzero(alone):
            neuron = self._one(int(cell), inputs.of(int(cell)).times if inputs else (), until)
            times.append(np.array(neuron.spikes))
            cells.append(np.full(len(neuron.spikes), cell))
            if shows and cell == self._selected:
                starts = np.array([piece[0] for piece in neuron.pieces])
                vmem = Curve(neuron.trace, np.sort(np.concatenate((starts - 1e-9, starts))))
        self._time = until
        return Spikes(np.concatenate(times), addresses=np.concatenate(cells)), vmem

    def _one(self, cell: int, inputs: Any, until: float) -> Neuron:
        own = (self._aim, self._tau, self._synapse_tau, self._weight, self._refractory)
        aim, tau, synapse_tau, weight, refractory = (float(each[cell]) for each in own)
        biases = Biases(aim, tau, synapse_tau, weight, refractory, self.values["v_threshold"])
        state = (self._volts, self._slopes, self._held, self._stretches)
        volts, slope, held, stretch = (float(each[cell]) for each in state)
        neuron = Neuron(biases, self._time, volts, slope, held, stretch)
        for time in inputs:
            neuron.run(float(time), lambda: float(self._stretch(1)[0]))
            neuron.slope += weight
        neuron.run(until, lambda: float(self._stretch(1)[0]))
        slope = 0.0 if is_decayed(neuron.slope, synapse_tau) else neuron.slope
        for each, value in zip(
            state, (neuron.volts, slope, neuron.held, neuron.stretch), strict=True
        ):
            each[cell] = value
        return neuron

    def _steadily(
        self, cells: Integers, until: float, counts: bool
    ) -> tuple[list[Floats], list[Integers]]:
        times: list[Floats] = [np.empty(0)]
        addresses: list[Integers] = [np.empty(0, np.int64)]
        free_from = self._time + self._held
        firing = cells[self._fires[cells]]
        aim, periods = self._aim[firing], self._periods[firing]
        short = aim * self._short_of_aim[firing] ** self._stretches[firing]
        rise = self._tau[firing] * np.log(np.maximum((aim - self._volts[firing]) / short, 1.0))
        due = free_from[firing] + rise
        if not counts:  # Only the phase matters.
            skipped = np.maximum(np.floor((until - due) / periods * 0.9) - 8, 0)
            while skipped.any():
                due += periods * (skipped + np.sqrt(skipped) * (self._stretch(len(due)) - 1))
                skipped = np.maximum(np.floor((until - due) / periods * 0.9) - 8, 0)
        while len(rows := np.flatnonzero(due < until)):
            most = min(int(((until - due[rows]) / periods[rows]).max() * 1.02) + 2, _MOST_SPIKES)
            stretches = self._stretch((len(rows), most))
            ends = due[rows, None] + np.cumsum(stretches, axis=1) * periods[rows, None]
            starts = np.column_stack((due[rows], ends[:, :-1]))
            fired = starts < until
            last, those = (range(len(rows)), fired.sum(axis=1) - 1), firing[rows]
            times.append(starts[fired])
            addresses.append(np.repeat(those, last[1] + 1))
            due[rows], self._stretches[those], self._volts[those] = ends[last], stretches[last], 0.0
            free_from[those] = starts[last] + self._refractory[those] * stretches[last]
        self._held[cells] = np.maximum(free_from[cells] - until, 0.0)
        charged = -np.expm1(-np.maximum(until - free_from[cells], 0.0) / self._tau[cells])
        self._volts[cells] += (self._aim[cells] - self._volts[cells]) * charged
        return times, addresses

    def _stretch(self, shape: int | tuple[int, int]) -> Floats:
        return np.maximum(1 + self.values["jitter"] * self._noise.standard_normal(shape), 0.1)
