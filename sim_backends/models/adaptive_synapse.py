"""The two arrays of adaptive synapses of Chicca, Indiveri and Douglas (2003).

Each rising edge of `req` gives the addressed synapse a 1 µs pulse. `vmem` and `iout` show the
synapse whose address is on the lines. `iout` reads facilitating minus depressing current.

Printed: the integrators' equations (with the sign in their gain reversed, so that it amplifies),
and the CVs of the two arrays. Fitted to the paper's largest EPSPs: `i_limit`, which is our own
hypothesis, `iwd0` and `v_slope`. Assumed: every other parameter, the log-normal mismatch, the
addressing, a membrane for each synapse, that biases take effect at the next pulse, the supply
current, every limit, and the pole of the buffer on `vmem`.
"""

from collections.abc import Callable, Mapping
from functools import partial
from statistics import fmean
from typing import Any, ClassVar

import numpy as np

from synbench.core.arrays import Floats
from synbench.sim_backends.chip_model import Response, Stimulus
from synbench.sim_backends.models.adaptive_twin import fit_epsps
from synbench.sim_backends.models.damage import PAD, Limit
from synbench.sim_backends.models.die import SILENCE, Die, Parameter
from synbench.sim_backends.models.integrable import Integrable
from synbench.sim_backends.models.mirror_integrators import (
    PARAMETERS,
    History,
    pulses_at,
    synapse_of,
)
from synbench.sim_backends.models.physics import log_normal
from synbench.sim_backends.models.true_epsps import true_epsps
from synbench.sim_backends.signals import Curve, Pulses, Signal, Steady

_ROW_PINS = ("row0", "row1", "row2", "row3", "row4")
_ROWS = 2 ** len(_ROW_PINS)
_NEW_TRAIN, _TRAINS_KEPT, _SPANS_KEPT = 1.5, 8, 2000
_LEAST_SUPPLY = 2.0
_SAMPLES_AT_ONCE = 8192
_AFTER_ONSET = np.concatenate(([0.0], np.geomspace(1e-6, 0.1, 21)))


class AdaptiveSynapse(Die):
    name = "adaptive-synapse"
    pulsed = frozenset({"req"})
    hidden: ClassVar = {
        **PARAMETERS,
        "cv_small": Parameter("", 0.0, 0.0, 2.0),
        "cv_large": Parameter("", 0.0, 0.0, 2.0),
        "buffer_lag": Parameter("s", 0.0, 0.0, 1.0, lab=1e-3),
        "nominal_cell": Parameter("", -1.0, -1.0, 2 * _ROWS - 1),
    }
    limits: ClassVar = {
        "vdd": Limit(0.0, 5.5),
        **dict.fromkeys(("vwf", "vwd", "vtf", "vtd", *_ROW_PINS, "col", "req"), PAD),
        **dict.fromkeys(("ack", "vmem", "iout"), PAD),
    }

    def __init__(
        self, die: int | None, overrides: Mapping[str, float], noise: np.random.Generator
    ) -> None:
        super().__init__(die, overrides, noise)
        cvs = np.array([[self.values["cv_small"]], [self.values["cv_large"]]])
        self._weights = log_normal(np.sqrt(np.log1p(cvs**2)), self._lot.standard_normal((2, _ROWS)))
        if (cell := round(self.values["nominal_cell"])) >= 0:
            self._weights.flat[cell] = 1.0
        self._histories: dict[tuple[int, int], History] = {}
        self._requested, self._response = False, SILENCE
        self.lags = {"vmem": self.values["buffer_lag"]}
        self._trains: dict[tuple[int, int], list[list[History]]] = {}

    def begin_step(self, time: float) -> None:
        self._trains = {}

    def truth(self) -> dict[str, float]:
        """The CVs are those of this die's 32 synapses, not of the lot.

        The EPSPs are those of the step's trains, by the names of their results. Where several
        synapses got trains, they are the means over those.
        """
        small, large = self._weights.std(axis=1, ddof=1) / self._weights.mean(axis=1)
        cvs = {"cv_small": float(small), "cv_large": float(large)}
        each = [true_epsps(trains) for trains in self._trains.values()]
        names = dict.fromkeys(name for found in each for name in found)
        means = {name: fmean(found[name] for found in each if name in found) for name in names}
        return self.values | cvs | means

    @classmethod
    def twin_parameters(
        cls, results: Mapping[str, float], levels: Mapping[str, float], settings: Mapping[str, Any]
    ) -> dict[str, float]:
        """The synapse whose EPSPs were measured is the nominal one, and the others spread."""
        if not (found := fit_epsps(results, levels, settings)):
            return super().twin_parameters(results, levels, settings)
        cell = _ROWS * (settings.get("array") == "large") + settings.get("row", 0)
        is_mean = any(name.endswith("_mismatch") for name in results)
        return found | {"nominal_cell": -1 if is_mean else cell}

    def _draw(self, lot: np.random.Generator) -> dict[str, float]:
        return {"cv_small": 0.17, "cv_large": 0.07}

    def _rebias(self, levels: Mapping[str, float], now: float) -> None:
        self._vdd = vdd = levels["vdd"]
        was_requested, self._requested = self._requested, levels["req"] > vdd / 2
        if vdd < _LEAST_SUPPLY:
            self._histories.clear()
            self._response = SILENCE
            return
        row = sum(2**bit for bit, pin in enumerate(_ROW_PINS) if levels[pin] > vdd / 2)
        self._address = (int(levels["col"] > vdd / 2), row)
        self._biases = levels
        if self._requested and not was_requested:
            self._deliver(np.array([now]))
        self._show()

    def _run(self, stimulus: Stimulus) -> Response:
        req = stimulus.pulses.get("req")
        if req is None or self._response is SILENCE or not req.base <= self._vdd / 2 < req.peak:
            return self._response
        onsets = req.rises[req.rises >= stimulus.start]
        if len(onsets):
            self._deliver(onsets)
            self._show()
        ack = Pulses(0.0, self._vdd, req.rises, req.falls)
        return Response({**self._response.voltages, "ack": ack}, self._response.currents)

    def _deliver(self, onsets: Floats) -> None:
        events = pulses_at(onsets, self.values, self._biases)
        synapse = synapse_of(self.values, float(self._weights[self._address]))
        before = self._histories.get(self._address)
        history = self._histories[self._address] = History.following(before, synapse, events)
        trains = self._trains.setdefault(self._address, [])
        if not (trains and before and onsets[0] - before.events["onset"][-1] < _NEW_TRAIN):
            trains[:] = [*trains[1 - _TRAINS_KEPT :], []]
        if len(trains[-1]) < _SPANS_KEPT:
            trains[-1].append(history)

    def _show(self) -> None:
        voltages: dict[str, Signal] = {"ack": Steady(self._vdd * self._requested)}
        currents: dict[str, Signal] = {"vdd": Steady(self._vdd / 1e6)}
        if history := self._histories.get(self._address):
            marks = (history.events["onset"][:, None] + _AFTER_ONSET).ravel()
            voltages["vmem"] = Curve(partial(_in_pieces, history.vmem), marks)
            iout = partial(_in_pieces, history.iout)
            currents["iout"] = Integrable(iout, marks, area=history.charge)
        self._response = Response(voltages, currents)


def _in_pieces(function: Callable[[Floats], Floats], times: Floats) -> Floats:
    """A scope asks for millions of samples, and each needs dozens of intermediate values."""
    pieces = np.array_split(times, len(times) // _SAMPLES_AT_ONCE + 1)
    return np.concatenate([function(piece) for piece in pieces])
