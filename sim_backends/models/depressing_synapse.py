"""The diode, depressing and translinear synapses, and the network, of Kanazawa et al. (2003).

`iin` feeds every synapse. `sel1` and `sel0` choose the one that `iout` and `ve` show: 0 diode,
1 depressing, 2 translinear, 3 diode with the small capacitor. A rising edge of `mask_clock` shifts
`mask_data` into synapse 0 of the network, so the first of 100 bits ends at synapse 99. `mode` high
makes the network's synapses conventional ones.

A generator's low level is never quite zero, and a few pA of it would drain a synapse between
pulses. So the input is assumed to have a dead band: a base below `dead_band` counts as no current.
Pulses of any height pass.

Printed: the diode's and the translinear synapse's equations, `c_translinear` and `tau`. Fitted:
`i0` and `r_soma`. Assumed: the depressing synapse's equation, every other parameter, the clamp of
the translinear nodes, the diode's floor at `i0`, the mismatch, the mask and select pins, the supply
current and every limit.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from synbench.core.arrays import Bits, Floats
from synbench.sim_backends.chip_model import Response, Stimulus
from synbench.sim_backends.models.capped_nodes import (
    DIODE,
    EXCITATORY,
    INHIBITORY,
    NETWORK,
    RESOURCE,
    SMALL_DIODE,
    Circuit,
    Course,
    Nodes,
)
from synbench.sim_backends.models.damage import PAD, Limit
from synbench.sim_backends.models.depressing_twin import fitted_parameters
from synbench.sim_backends.models.die import SILENCE, Die, Parameter
from synbench.sim_backends.models.physics import KAPPA, THERMAL_VOLTAGE, diode_voltage, log_normal
from synbench.sim_backends.models.true_network import true_gains, true_network
from synbench.sim_backends.models.true_spikes import true_spikes
from synbench.sim_backends.signals import Curve, Pulses, Signal, Steady

_SYNAPSES = 100
_DIODES = [DIODE, SMALL_DIODE]
_TRANSLINEAR = [EXCITATORY, INHIBITORY]
_RESOURCES = [RESOURCE, *range(INHIBITORY + 1, INHIBITORY + 1 + _SYNAPSES)]
_NODES = len(_DIODES + _TRANSLINEAR + _RESOURCES)
_LEAST_SUPPLY = 2.0
_LOGIC_PINS = ("mode", "mask_data", "mask_clock", "sel0", "sel1")
_BIASES = ("vbias", "vge", "vgi")
_OWN_I0: dict[str, int | slice] = {
    "i0_depressing": RESOURCE,
    "i0_excitatory": EXCITATORY,
    "i0_inhibitory": INHIBITORY,
    "i0_network": slice(NETWORK.start, None),
}
"""Factors on `i0` for single transistors, in which a twin holds its die's mismatch."""


class DepressingSynapse(Die):
    name = "depressing-synapse"
    pulsed = frozenset({"iin"})
    _capacitors = ("c_diode", "c_small")
    hidden: ClassVar = {
        "kappa": Parameter("", KAPPA, 0.1, 1.0),
        "i0": Parameter("A", 25e-15, 1e-18, 1e-9),
        "qe": Parameter("C", 10e-15, 1e-17, 1e-9),
        "vm": Parameter("V", 4.0, 0.0, 5.5),
        "c_diode": Parameter("F", 1e-12, 1e-15, 1e-9),
        "c_small": Parameter("F", 0.1e-12, 1e-15, 1e-9),
        "c_translinear": Parameter("F", 10e-12, 1e-15, 1e-9),
        "r_soma": Parameter("ohm", 562.86e6, 1e3, 1e12),
        "tau": Parameter("s", 2e-3, 1e-6, 1e3),
        "dead_band": Parameter("A", 2e-9, 0.0, 1e-5),
        "sigma_i0": Parameter("", 0.0, 0.0, 2.0),
        "sigma_c": Parameter("", 0.0, 0.0, 2.0),
        **dict.fromkeys(_OWN_I0, Parameter("", 1.0, 1e-3, 1e3)),
    }
    limits: ClassVar = {
        "vdd": Limit(0.0, 5.5),
        "iin": Limit(-10e-6, 10e-6, "A"),
        **dict.fromkeys(("vbias", "vge", "vgi", *_LOGIC_PINS, "iout", "ve", "vi", "vsoma"), PAD),
    }

    def __init__(
        self, die: int | None, overrides: Mapping[str, float], noise: np.random.Generator
    ) -> None:
        super().__init__(die, overrides, noise)
        # A chip with only some of these circuits has only their parameters.
        values = {name: each.nominal for name, each in DepressingSynapse.hidden.items()}
        values, deviates = values | self.values, self._lot.standard_normal((2, _NODES))
        self._number = die or 0
        self._e_fold = THERMAL_VOLTAGE / values["kappa"]
        self._i0 = values["i0"] * log_normal(values["sigma_i0"], deviates[0])
        for name, nodes in _OWN_I0.items():
            self._i0[nodes] *= values[name]
        charges = np.full(_NODES, values["qe"])
        charges[_DIODES] = [values[name] * self._e_fold for name in self._capacitors]
        charges[_TRANSLINEAR] = values["c_translinear"] * THERMAL_VOLTAGE
        self._charges = charges * log_normal(values["sigma_c"], deviates[1])
        self._mask = np.zeros(_SYNAPSES, bool)
        self._clock_was_high = self._was_pulsed = False
        self._circuit: Circuit | None = None
        self._shown: tuple[float, ...] = ()
        self._course: Course | None = None
        self._response = SILENCE
        self._last_pulses: dict[str, float] = {}

    def truth(self) -> dict[str, float]:
        """`active` counts the mask's set bits, and `network_i0` is the mean over its synapses.

        The charges `q_…` have their mismatch. `refill` is the resource's, per second.
        `pulse_…` are as the last pulse met them, and `number` is the die's.
        """
        network_i0 = float(self._i0[-_SYNAPSES:].mean())
        nodes = {"q_large": DIODE, "q_small": SMALL_DIODE, "q_resource": RESOURCE}
        charges = {name: float(self._charges[node]) for name, node in nodes.items()}
        network = {"active": float(self._mask.sum()), "network_i0": network_i0}
        return self.values | network | charges | self._last_pulses | {"number": self._number}

    @classmethod
    def true_results(
        cls, truth: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> Mapping[str, Any]:
        found = {**truth, **true_spikes(truth, settings)}
        if "pulse_vbias" not in truth:
            return found
        values = {name: truth[name] for name in cls.hidden}
        die = cls(int(truth["number"]), values, np.random.default_rng(0))
        biases = tuple(truth[f"pulse_{pin}"] for pin in _BIASES)

        def circuit(active: int, conventional: bool) -> Circuit:
            return die._wired(biases, np.arange(_SYNAPSES) < active, conventional)

        if "delays" in settings:
            found |= true_gains(circuit(0, False), truth["pulse_height"], settings)
        return found | true_network(circuit, truth, settings)

    @classmethod
    def twin_parameters(
        cls, results: Mapping[str, float], levels: Mapping[str, float], settings: Mapping[str, Any]
    ) -> dict[str, float]:
        """Those with which a die with no mismatch comes nearest to the results."""
        given = {**levels, "vbias": settings.get("bias", levels.get("vbias", 0.0))}
        biases = tuple(given.get(pin, 0.0) for pin in _BIASES)

        def predicted(parameters: Mapping[str, float]) -> Mapping[str, Any]:
            die = cls(None, parameters, np.random.default_rng(0))
            die._note_pulses(settings.get("height", levels["iin"]), biases)
            return cls.true_results(die.truth(), settings)

        return fitted_parameters(results, cls.hidden, predicted)

    def _draw(self, lot: np.random.Generator) -> dict[str, float]:
        return {"sigma_i0": 0.4, "sigma_c": 0.1}

    def _rebias(self, levels: Mapping[str, float], now: float) -> None:
        self._vdd = levels["vdd"]
        high = {pin: levels[pin] > self._vdd / 2 for pin in _LOGIC_PINS}
        if high["mask_clock"] and not self._clock_was_high:
            self._mask = np.append(high["mask_data"], self._mask[:-1])
        self._clock_was_high = high["mask_clock"]
        self._circuit = None
        if self._vdd < _LEAST_SUPPLY:
            self._mask[:] = False
            self._course = None
        self._selected = high["sel0"] + 2 * high["sel1"]
        self._base = levels["iin"] if levels["iin"] > self.values["dead_band"] else 0.0
        self._biases = tuple(levels[pin] for pin in _BIASES)
        self._conventional = high["mode"]

    def _new_circuit(self) -> Circuit:
        return self._wired(self._biases, self._mask, self._conventional)

    def _wired(self, biases: tuple[float, ...], mask: Bits, conventional: bool) -> Circuit:
        gates = np.full(_NODES, biases[0])
        gates[_TRANSLINEAR] = biases[1:]
        feed = self._i0 * np.exp(gates / self._e_fold) / self._charges
        leak, gain, cap = np.zeros(_NODES), 1 / self._charges, np.ones(_NODES)
        feed[_DIODES], cap[_DIODES] = gain[_DIODES], 1 / self._i0[_DIODES]
        leak[_TRANSLINEAR], cap[_TRANSLINEAR] = feed[_TRANSLINEAR], math.exp(4)
        gain[_TRANSLINEAR] *= -1
        gain[-_SYNAPSES:] *= mask & (not conventional)
        return Circuit(
            Nodes(feed, leak, gain, cap),
            self.values["kappa"],
            self.values["r_soma"],
            self.values["tau"],
            conventional=int(mask.sum()) * conventional,
        )

    def _note_pulses(self, height: float, biases: tuple[float, ...]) -> None:
        refill = self._i0[RESOURCE] * math.exp(biases[0] / self._e_fold) / self._charges[RESOURCE]
        self._last_pulses |= {"pulse_height": height, "refill": float(refill)}
        self._last_pulses |= {f"pulse_{pin}": at for pin, at in zip(_BIASES, biases, strict=True)}

    def _resting_levels(self) -> tuple[float, ...]:
        """All that the outputs depend on while no pulses come."""
        return (self._vdd, self._selected, self._base, *self._biases)

    def _run(self, stimulus: Stimulus) -> Response:
        before = self._course
        if self._vdd < _LEAST_SUPPLY:
            return SILENCE
        pulses = stimulus.pulses.get("iin")
        if pulses is not None and not len(pulses.rises):
            pulses = None
        # The last course holds, unless it counted on the end of a pulse that has been cut short.
        # Without input, the mask and the mode change nothing.
        shown = self._resting_levels()
        unchanged = self._circuit is not None or (shown == self._shown and not self._base)
        if before and unchanged and pulses is None and not self._was_pulsed:
            return self._response
        self._was_pulsed, self._shown = pulses is not None, shown
        circuit = self._circuit = self._circuit or self._new_circuit()
        if before:
            state = before.state(stimulus.start)
        else:
            state = np.append(circuit.nodes.cap, 0.0)
            state[_TRANSLINEAR] = 1.0
        starts, currents = np.array([stimulus.start]), np.array([self._base])
        at_pin: Signal = Steady(diode_voltage(self._base))
        if pulses is not None:
            edges = np.column_stack((pulses.rises, pulses.falls)).ravel()
            starts = np.maximum(np.append(starts, edges), stimulus.start)
            currents = np.resize([self._base, max(pulses.peak, 0.0)], len(starts))
            levels = diode_voltage(self._base), diode_voltage(pulses.peak)
            at_pin = Pulses(*levels, pulses.rises, pulses.falls)
            self._note_pulses(pulses.peak, self._biases)
        course = self._course = Course(circuit, state, starts, currents)
        shows = self._outputs(course, stimulus.start)
        self._response = Response(
            {"iin": at_pin, **shows.voltages}, {"vdd": Steady(self._vdd / 1e6), **shows.currents}
        )
        return self._response

    def _outputs(self, course: Course, start: float) -> Response:
        iout, ve = self._selected_outputs(course)
        vsoma = course.signal(course.circuit.soma, course.circuit.soma_area)
        vi = _translinear_node(course, INHIBITORY)
        return Response({"ve": ve, "vi": vi, "vsoma": vsoma}, {"iout": iout})

    def _selected_outputs(self, course: Course) -> tuple[Curve, Curve]:
        circuit = course.circuit
        if self._selected == 2:
            iout = course.signal(circuit.translinear, circuit.translinear_charge)
            return iout, _translinear_node(course, EXCITATORY)
        column = {0: DIODE, 1: RESOURCE, 3: SMALL_DIODE}[self._selected]
        node, vm, e_fold = partial(circuit.node, column), self.values["vm"], self._e_fold
        if column == RESOURCE:

            def passed(states: Floats, current: Floats, time: Floats) -> Floats:
                return current * node(states, current, time)

            charge = partial(circuit.resource_charge, slice(column, column + 1))
            return course.signal(passed, charge), course.signal(lambda *at: vm * (1 - node(*at)))
        return (
            course.signal(lambda *at: 1 / node(*at), partial(circuit.diode_charge, column)),
            course.signal(lambda *at: e_fold * np.log(circuit.nodes.cap[column] / node(*at))),
        )


def _translinear_node(course: Course, column: int) -> Curve:
    return course.signal(lambda *at: THERMAL_VOLTAGE * np.log(course.circuit.node(column, *at)))
