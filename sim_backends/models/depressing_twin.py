"""Fitting the depressing synapses' parameters to one step's results."""

import math
from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any

import numpy as np

from synbench.core.arrays import Floats
from synbench.sim_backends.parameter import Parameter

_FIXED_BY = {
    "peak_": ("c_diode", "c_small"),
    "pulse_": ("i0_depressing",),
    "steady_": ("i0_depressing",),
    "gain_": ("c_translinear", "i0_excitatory", "i0_inhibitory"),
    "threshold_": ("r_soma", "i0_network"),
}
"""The parameters that results fix, by the start of their names."""
_PULL = 1e-3
"""Towards the nominal value, at which a parameter stays if the results say nothing of it."""
_FELT = 0.01
"""A parameter counts as measured if it moves some result by this share per e-fold."""


def fitted_parameters(
    results: Mapping[str, float],
    hidden: Mapping[str, Parameter],
    predicted: Callable[[Mapping[str, float]], Mapping[str, Any]],
) -> dict[str, float]:
    from scipy.optimize import least_squares

    known = predicted({})
    usable = [name for name, value in results.items() if name in known and value > 0]
    start = next((each for each in _FIXED_BY if any(n.startswith(each) for n in usable)), None)
    if start is None:
        return {}
    used, names = [name for name in usable if name.startswith(start)], _FIXED_BY[start]
    nominal = np.array([hidden[name].nominal for name in names])

    def shape(found: Mapping[str, float]) -> Floats:
        """A diode's peak counts over its charge, from which the scope's gain cancels."""
        over = (name.replace("peak_", "charge_") if start == "peak_" else "" for name in used)
        return np.log([found[n] / found.get(each, 1.0) for n, each in zip(used, over, strict=True)])

    def parameters(logs: Floats) -> dict[str, float]:
        return dict(zip(names, (nominal * np.exp(logs)).tolist(), strict=True))

    def misses(logs: Floats) -> Floats:
        return np.append(shape(predicted(parameters(logs))) - shape(results), _PULL * logs)

    ends = np.array([(hidden[name].low, hidden[name].high) for name in names]).T
    bounds = np.log(ends / nominal) * (1 - 1e-6)
    # A synapse that recovers fully between pulses shows no slope, so one start is a slow one.
    fits = (least_squares(misses, np.full(len(names), x), bounds=bounds) for x in (0, -math.e))
    best = min(fits, key=lambda fit: fit.cost)
    felt = np.abs(np.asarray(best.jac)[: len(used)]).max(axis=0) > _FELT
    return dict(compress(parameters(best.x).items(), felt))
