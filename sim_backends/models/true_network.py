"""What the procedures of the translinear synapse and of the network should find."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from synbench.core.arrays import Floats
from synbench.sim_backends.models.capped_nodes import EXCITATORY, INHIBITORY, NETWORK, Circuit
from synbench.sim_backends.models.true_spikes import WIDTH, spelt

Wired = Callable[[int, bool], Circuit]
"""The die with so many active inputs, whose synapses are conventional or not."""

_PATTERNS = {"e": 90, "l": 50, "bar": 10}
_THRESHOLD_AT = (70, 5e3)


def true_gains(circuit: Circuit, height: float, settings: Mapping[str, Any]) -> dict[str, float]:
    nodes, count = circuit.nodes[np.array([EXCITATORY, INHIBITORY])], settings["pulses"]
    gap, found = 1 / settings["rate"] - WIDTH, {"rested": height}
    state: Floats = np.ones(2)

    def after(state: Floats, current: float, time: float) -> Floats:
        return nodes.after(state, np.array(current), np.array(time))

    def gain(state: Floats) -> float:
        return float((state[0] / state[1]) ** circuit.kappa)

    for pulse in range(2, count + 1):
        state = after(after(state, height, WIDTH), 0.0, gap)
        found[f"gain_{pulse}"] = gain(state)
    for delay in settings["delays"]:
        found[f"gain_after_{spelt(delay, 's')}"] = gain(after(state, 0.0, delay))
    return found


def true_network(
    wired: Wired, truth: Mapping[str, Any], settings: Mapping[str, Any]
) -> dict[str, float]:
    """The settings tell the procedure."""
    height, found = truth["pulse_height"], {}
    if truth.get("pulse_active") == 0 and {"rate", "width"} <= settings.keys():
        mean_current = truth["pulse_diodes"] * height * settings["width"] * settings["rate"]
        return {"mean": truth["r_soma"] * mean_current}
    for kind in ("depressing", "conventional") if "bias" in settings else ():
        circuit = partial(lambda n, kind: wired(n, kind == "conventional"), kind=kind)
        threshold = _mean(circuit(_THRESHOLD_AT[0]), height, _THRESHOLD_AT[1])
        found[f"threshold_{kind}"] = threshold
        for pattern, active in _PATTERNS.items() if "highest" in settings else ():
            ending, value = _crossing(circuit(active), height, threshold, settings)
            found[f"{kind}_{pattern}_{ending}"] = value
        for (pattern, active), rate in product(_PATTERNS.items(), settings.get("rates", ())):
            cell = f"{kind}_{pattern}_{spelt(rate, 'Hz')}"
            if (vth := truth.get(f"pulse_vth_{kind}")) is not None:
                found[cell] = _firing_rate(circuit(active), height, rate, vth)
            else:
                found[cell] = _mean(circuit(active), height, rate)
                found[f"{cell}_ratio"] = found[cell] / threshold
    return found


def _steady_pulse(circuit: Circuit, height: float, rate: float) -> tuple[Floats, Floats, Floats]:
    """As a segment, for the circuit's methods."""
    states = np.append(circuit.nodes.cap, 0.0)[None, :]
    states[0, NETWORK] = circuit.nodes[slice(NETWORK.start, None)].steady(height, WIDTH, rate)
    return states, np.array([height]), np.array([WIDTH])


def _mean(circuit: Circuit, height: float, rate: float) -> float:
    passed = circuit.resource_charge(NETWORK, *_steady_pulse(circuit, height, rate))[0]
    return float(circuit.resistance * rate * (passed + circuit.conventional * height * WIDTH))


def _firing_rate(circuit: Circuit, height: float, rate: float, threshold: float) -> float:
    """From a reset, the soma needs a whole number of pulses."""
    rise = float(circuit.soma_rise(*_steady_pulse(circuit, height, rate))[0])
    highest = rise / -math.expm1(-1 / (rate * circuit.tau))
    if highest <= threshold:
        return 0.0
    return rate / math.floor(1 - rate * circuit.tau * math.log1p(-threshold / highest))


def _crossing(
    circuit: Circuit, height: float, threshold: float, settings: Mapping[str, Any]
) -> tuple[str, float]:
    from scipy.optimize import brentq

    def ratio(rate: float) -> float:
        return _mean(circuit, height, rate) / threshold

    lowest, highest = settings["lowest"], settings["highest"]
    if ratio(lowest) >= 1 or ratio(highest) < 1:
        return "ratio", ratio(lowest if ratio(lowest) >= 1 else highest)
    return "rate", float(brentq(lambda rate: ratio(rate) - 1, lowest, highest))
