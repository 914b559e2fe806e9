"""What the procedures of the diode and depressing synapses should find, in closed form."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from synbench.core.quantities import format_quantity
from synbench.sim_backends.models.capped_nodes import Nodes

WIDTH = 10e-6
_SPELLING = str.maketrans({" ": "", ".": "p"})


def true_spikes(truth: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, float]:
    """The settings tell the procedure. `truth` has the charges, and the last pulses' height."""
    if not (height := truth.get("pulse_height")):
        return {}
    if settings.get("size", "onset") != "onset":
        return {}
    if "onsets" in settings:
        along = _along_train(truth, sorted(settings["onsets"]))
        is_ve = settings.get("node", "").strip().lower() == "ve"
        return {name: each for name, each in along.items() if is_ve or not name.startswith("node_")}
    if not {"rates", "pulses", "repeats"} <= settings.keys():
        return {}
    rates = {spelt(rate, "Hz"): rate for rate in settings["rates"]}
    if "height" in settings:
        resource = _resource(truth)
        steady = {f"steady_{at}": _steady(resource, height, rate)[0] for at, rate in rates.items()}
        return {"rested": height, **steady}
    found = {"charge": height * WIDTH, "small_over_large": 1.0, "fast_over_slow": 1.0}
    for size in ("large", "small"):
        diode = _node(1 / truth[f"q_{size}"], truth[f"q_{size}"], np.inf)
        for at, rate in rates.items():
            found[f"charge_{size}_{at}"] = found["charge"]
            found[f"peak_{size}_{at}"] = 1 / _steady(diode, height, rate)[1]
    return found


def spelt(value: float, unit: str) -> str:
    """As in the name of a result."""
    return format_quantity(value, unit, 8).translate(_SPELLING).lower()


def _along_train(truth: Mapping[str, Any], onsets: list[float]) -> dict[str, float]:
    resource, height = _resource(truth), truth["pulse_height"]
    state, ended, shares, ends = 1.0, onsets[0], [1.0], []
    for onset in onsets:
        if onset > ended:
            ends.append(state)
            shares.append(state := _after(resource, state, 0.0, onset - ended))
        state = _after(resource, state, height, onset + WIDTH - max(onset, ended))
        ended = onset + WIDTH
    found = {"first": height, "node_peak": truth["vm"] * (1 - [*ends, state][0])}
    for number, share in enumerate(shares[1:], 2):
        found |= {f"pulse_{number}": share, f"node_{number}": truth["vm"] * (1 - share)}
    return found


def _steady(node: Nodes, height: float, rate: float) -> tuple[float, float]:
    """The state as a pulse of a long train begins, and as it ends."""
    begins = float(node.steady(height, WIDTH, rate))
    return begins, _after(node, begins, height, WIDTH)


def _after(node: Nodes, state: float, current: float, time: float) -> float:
    return float(node.after(np.array(state), np.array(current), np.array(time)))


def _resource(truth: Mapping[str, Any]) -> Nodes:
    return _node(truth["refill"], truth["q_resource"], 1.0)


def _node(feed: float, charge: float, cap: float) -> Nodes:
    return Nodes(np.array(feed), np.array(0.0), np.array(1 / charge), np.array(cap))
