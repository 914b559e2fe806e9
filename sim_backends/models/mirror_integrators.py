"""One adaptive synapse in closed form: two current-mirror integrators and a membrane.

An integrator's state is the inverse of its output current, in which its equation is linear.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from synbench.core.arrays import Floats, Integers

PULSE_WIDTH = 1e-6

_INTEGRATOR = [("charge", float), ("gain", float), ("input", float), ("state", float)]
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


def _pulse_step(integrator: Records, elapsed: Floats | float) -> tuple[Floats, Floats]:
    """The state, some time after an onset, is the first times its value then, plus the second."""
    within = np.minimum(elapsed, PULSE_WIDTH)
    exponent = -integrator["input"] * within / integrator["charge"]
    filled = -np.expm1(exponent) / integrator["input"]
    return np.exp(exponent), (filled + (elapsed - within) / integrator["charge"]) / integrator[
        "gain"
    ]


def _state(integrator: Records, elapsed: Floats | float) -> Floats:
    kept, added = _pulse_step(integrator, elapsed)
    return np.asarray(kept * integrator["state"] + added)


def _charge(integrator: Records, elapsed: Floats) -> Floats:
    fed = integrator["input"] * np.minimum(elapsed, PULSE_WIDTH)
    stored = integrator["charge"] * np.log(_state(integrator, elapsed) / integrator["state"])
    return np.asarray(integrator["gain"] * (fed + stored))


def _time_in_pulse(integrator: Records, current: Floats | float) -> Floats:
    """When, within the pulse, the output passes a current. One of its ends, if it never does."""
    final = 1 / (integrator["gain"] * integrator["input"])
    with np.errstate(divide="ignore", invalid="ignore"):
        folds = np.log((integrator["state"] - final) / (1 / current - final))
    time = np.nan_to_num(folds * integrator["charge"] / integrator["input"], nan=PULSE_WIDTH)
    return np.asarray(np.clip(time, 0.0, PULSE_WIDTH))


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
        sf, sd = af * _state(f, PULSE_WIDTH), ad * _state(d, PULSE_WIDTH)
        linear, constant = leak * (sf + sd) + ad - af, leak * sf * sd + ad * sf - af * sd
        with np.errstate(divide="ignore", invalid="ignore"):
            root = np.sqrt(linear**2 - 4 * leak * constant)
            half = -(linear + np.copysign(root, linear)) / 2
            limited = ad / (self.synapse.limit - leak) - sd
            in_gap = np.nan_to_num([0 * sf, half / leak, constant / half, limited]).clip(0.0, 1e12)
        corners = np.sort(np.column_stack((0 * turn, turn, *(PULSE_WIDTH + in_gap))))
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
        lasts = _capacity(f) * (least - _state(f, PULSE_WIDTH))
        begin = np.where(f["state"] < least, 0.0, crossing)
        return begin, np.where(lasts > 0, PULSE_WIDTH + lasts, crossing)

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
