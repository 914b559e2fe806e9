"""One adaptive synapse in closed form: two current-mirror integrators and a membrane.

An integrator's state is the inverse of its output current, in which its equation is linear.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from synbench.core.arrays import Floats, Integers
from synbench.sim_backends.models.physics import KAPPA, THERMAL_VOLTAGE
from synbench.sim_backends.parameter import Parameter

PARAMETERS = {
    "kappa": Parameter("", KAPPA, 0.1, 1.0),
    "cf": Parameter("F", 50e-15, 1e-15, 1e-9),
    "cd": Parameter("F", 3e-12, 1e-15, 1e-9),
    "cm": Parameter("F", 1e-12, 1e-15, 1e-9),
    "i_leak": Parameter("A", 40e-12, 1e-15, 1e-6),
    "i_rest": Parameter("A", 0.2e-12, 1e-18, 1e-9),
    "i_limit": Parameter("A", 22.1e-9, 1e-12, 1.0),
    "iwf0": Parameter("A", 50e-9, 1e-12, 1e-5),
    "iwd0": Parameter("A", 91.3e-9, 1e-12, 1e-5),
    "v_slope": Parameter("V", 54.3e-3, 0.025, 1.0),
    "pulse_width": Parameter("s", 1e-6, 1e-8, 10.0),
}

_INTEGRATOR = [(name, float) for name in ("charge", "gain", "input", "width", "state")]
EVENT = np.dtype([("onset", float), ("vdd", float), ("f", _INTEGRATOR), ("d", _INTEGRATOR)])
"""A pulse, the biases that it met, and the facilitating and depressing integrators at its onset."""
Records = NDArray[Any]


@dataclass(frozen=True)
class Synapse:
    weight: float
    """Mismatch: a factor on the output current."""
    limit: float
    rest: float
    leak: float
    capacitance: float


def synapse_of(values: Mapping[str, float], weight: float = 1.0) -> Synapse:
    return Synapse(weight, *(values[name] for name in ("i_limit", "i_rest", "i_leak", "cm")))


def pulses_at(onsets: Floats, values: Mapping[str, float], levels: Mapping[str, float]) -> Records:
    """The events of a synapse with these hidden values, at these biases."""
    vdd, e_fold = levels["vdd"], THERMAL_VOLTAGE / values["kappa"]
    facilitating = (
        values["cf"] * e_fold,
        math.exp(_clamp(vdd - levels["vtf"], 0.0, 0.2) / THERMAL_VOLTAGE),
        values["iwf0"] * math.exp((_clamp(levels["vwf"], 0.0, 0.85) - 0.70) / e_fold),
    )
    depressing = (
        values["cd"] * e_fold,
        math.exp(_clamp(levels["vtd"], 0.0, 0.2) / THERMAL_VOLTAGE),
        values["iwd0"] * math.exp((4.19 - _clamp(levels["vwd"], 4.05, 5.0)) / values["v_slope"]),
    )
    both = ((*each, values["pulse_width"], math.nan) for each in (facilitating, depressing))
    events = np.full(len(onsets), np.array((0.0, vdd, *both), EVENT))
    events["onset"] = onsets
    return events


def _clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _pulse_step(integrator: Records, elapsed: Floats | float) -> tuple[Floats, Floats]:
    """The state, some time after an onset, is the first times its value then, plus the second."""
    within = np.minimum(elapsed, integrator["width"])
    exponent = -integrator["input"] * within / integrator["charge"]
    filled = -np.expm1(exponent) / integrator["input"]
    return np.exp(exponent), (filled + (elapsed - within) / integrator["charge"]) / integrator[
        "gain"
    ]


def _state(integrator: Records, elapsed: Floats | float) -> Floats:
    kept, added = _pulse_step(integrator, elapsed)
    return np.asarray(kept * integrator["state"] + added)


def _charge(integrator: Records, elapsed: Floats) -> Floats:
    fed = integrator["input"] * np.minimum(elapsed, integrator["width"])
    stored = integrator["charge"] * np.log(_state(integrator, elapsed) / integrator["state"])
    return np.asarray(integrator["gain"] * (fed + stored))


def _time_in_pulse(integrator: Records, current: Floats | float) -> Floats:
    """When, within the pulse, the output passes a current. One of its ends, if it never does."""
    final = 1 / (integrator["gain"] * integrator["input"])
    with np.errstate(divide="ignore", invalid="ignore"):
        folds = np.log((integrator["state"] - final) / (1 / current - final))
    time = np.nan_to_num(folds * integrator["charge"] / integrator["input"], nan=np.inf)
    return np.asarray(np.clip(time, 0.0, integrator["width"]))


def _capacity(integrator: Records) -> Floats:
    return np.asarray(integrator["gain"] * integrator["charge"])


@dataclass(frozen=True, eq=False)
class History:
    """A synapse from the first of its events on."""

    synapse: Synapse
    events: Records
    first_vmem: float = 0.0

    @classmethod
    def following(cls, before: "History | None", synapse: Synapse, events: Records) -> "History":
        """Fills in the events' states. Of what came before, only the last event is kept."""
        vmem = 0.0
        events["f"]["state"] = events["d"]["state"] = at_rest = 1 / synapse.rest
        if before is not None:
            events = np.concatenate((before.events[-1:], events))
            vmem = float(before.vmem(before.events["onset"][-1:])[0])
        for integrator in (events["f"], events["d"]):
            kept, added = _pulse_step(integrator[:-1], np.diff(events["onset"]))
            states = [float(integrator["state"][0])]
            for factor, term in zip(kept.tolist(), added.tolist(), strict=True):
                states.append(min(factor * states[-1] + term, at_rest))
            integrator["state"] = states
        return cls(synapse, events, vmem)

    def iout(self, times: Floats) -> Floats:
        index, elapsed = self._locate(times)
        events = self.events[index]
        facilitating = np.minimum(1 / _state(events["f"], elapsed), self.synapse.limit)
        current = self.synapse.weight * (facilitating - 1 / _state(events["d"], elapsed))
        return np.asarray(current * (times >= self.events["onset"][0]))

    def charge(self, start: float, stop: float) -> float:
        index, elapsed = self._locate(np.array([start, stop]))
        between = np.arange(index[0], index[1])
        whole = self._output_charge(between, self._lengths[between])
        before, after = self._output_charge(index, elapsed)
        return float(whole.sum() + after - before)

    def charges(self, times: Floats) -> Floats:
        """From the first onset until each of these times."""
        index, elapsed = self._locate(times)
        whole = self._output_charge(np.arange(index.max()), self._lengths[: index.max()])
        return np.asarray(
            np.append(0.0, whole.cumsum())[index] + self._output_charge(index, elapsed)
        )

    def vmem(self, times: Floats) -> Floats:
        index, elapsed = self._locate(times)
        corner = np.sum(self.corners[index, 1:] <= elapsed[:, None], axis=1)
        free = self._bases[index, corner] + self._unclamped(index, elapsed)
        return np.asarray(np.clip(free, 0.0, self.events["vdd"][index]))

    @cached_property
    def corners(self) -> Floats:
        """For each event, the times after its onset between which the membrane moves one way."""
        f, d = self.events["f"], self.events["d"]
        leak = self.synapse.leak / self.synapse.weight
        turn = np.zeros(len(self.events))
        for _ in range(3):
            turn = _time_in_pulse(f, 1 / _state(d, turn) + leak).astype(float)
        af, ad = _capacity(f), _capacity(d)
        sf, sd = af * _state(f, f["width"]), ad * _state(d, d["width"])
        linear, constant = leak * (sf + sd) + ad - af, leak * sf * sd + ad * sf - af * sd
        with np.errstate(divide="ignore", invalid="ignore"):
            root = np.sqrt(linear**2 - 4 * leak * constant)
            half = -(linear + np.copysign(root, linear)) / 2
            limited = ad / (self.synapse.limit - leak) - sd
            in_gap = np.nan_to_num([0 * sf, half / leak, constant / half, limited]).clip(0.0, 1e12)
        corners = np.sort(np.column_stack((0 * turn, turn, *(f["width"] + in_gap))))
        return np.asarray(np.minimum(corners, self._lengths[:, None]))

    @cached_property
    def _lengths(self) -> Floats:
        return np.diff(self.events["onset"], append=np.inf)

    @cached_property
    def _bases(self) -> Floats:
        """From each corner on, the membrane is this plus its unclamped course, within the rails."""
        times = np.column_stack((self.corners, self._lengths))
        times[-1, -1] = times[-1, -2]
        free = self._unclamped(np.arange(len(times))[:, None], times)
        vmem, at_corners = self.first_vmem, []
        for moves, vdd in zip(np.diff(free).tolist(), self.events["vdd"].tolist(), strict=True):
            for move in moves:
                at_corners.append(vmem)
                vmem = min(max(vmem + move, 0.0), vdd)
        return np.asarray(np.reshape(at_corners, self.corners.shape) - free[:, :-1])

    @cached_property
    def _limited(self) -> tuple[Floats, Floats]:
        """For each event, from when until when the facilitating output is at its limit."""
        f, least = self.events["f"], 1 / self.synapse.limit
        crossing = _time_in_pulse(f, self.synapse.limit)
        lasts = _capacity(f) * (least - _state(f, f["width"]))
        begin = np.where(f["state"] < least, 0.0, crossing)
        return begin, np.where(lasts > 0, f["width"] + lasts, crossing)

    def _locate(self, times: Floats) -> tuple[Integers, Floats]:
        onsets = self.events["onset"]
        index = np.maximum(np.searchsorted(onsets, times, "right") - 1, 0)
        return index, np.maximum(times - onsets[index], 0.0)

    def _output_charge(self, index: Integers, elapsed: Floats) -> Floats:
        events = self.events[index]
        f, begin = events["f"], self._limited[0][index]
        end = np.clip(elapsed, begin, self._limited[1][index])
        cut = _charge(f, end) - _charge(f, begin) - self.synapse.limit * (end - begin)
        return self.synapse.weight * (_charge(f, elapsed) - cut - _charge(events["d"], elapsed))

    def _unclamped(self, index: Integers, elapsed: Floats) -> Floats:
        charge = self._output_charge(index, elapsed) - self.synapse.leak * elapsed
        return charge / self.synapse.capacitance
