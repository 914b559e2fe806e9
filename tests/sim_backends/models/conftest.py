from itertools import pairwise

import numpy as np
import pytest

from synbench.sim_backends.chip_model import Stimulus
from synbench.sim_backends.models.registry import MODELS
from synbench.sim_backends.signals import Pulses, Steady

NOMINAL = {
    "stochastic-synapse": {"vdd": 5, "vc": 5, "vicm": 2, "vr": 1.59, "vw": 0.3, "ibias": 1e-7},
    "agc": {"vdd": 1.8, "vb": 1.2, "iin": 0.9e-9, "iref": 0.9e-9, "itau": 5e-12, "isyn": 0.9},
    "agc-synapses": {"vdd": 1.8, "vb": 1.2, "iref": 0.9e-9, "itau": 5e-12, "vw1": 0.3},
    "adaptive-synapse": {"vdd": 5, "vwf": 0.7, "vwd": 4.19, "vtf": 4.89, "vtd": 0.1},
    "adaptive-network": {"vdd": 5, "vwf": 0.7, "vwd": 4.19, "vtf": 4.89, "vtd": 0.1, "vthr": 0.6},
    "depressing-synapse": {"vdd": 5, "vbias": 0.3, "vge": 0.3, "vgi": 0.2},
    "depressing-network": {"vdd": 5, "vbias": 0.19622, "vth": 4.5},
    "fg-transistor": {"vdd": 2.5, "vg": 1.5, "vd": 1.5},
    "fg-array": {"vdd": 2.5, "vg": 1.5, "vd": 1.5, "en": 2.5},
    "mosfet": {"vd": 1.0},
    "neuron-array": {"vdd": 1.8},
}


class Output:
    """What a model gave over consecutive spans, in seconds from the first one's start."""

    def __init__(self, spans):
        self.spans, self.start = spans, spans[0][0]

    def signals(self, pin):
        for start, stop, response in self.spans:
            yield start, stop, {**response.voltages, **response.currents}.get(pin, Steady(0.0))

    def at(self, pin, times):
        times = self.start + np.atleast_1d(np.asarray(times, float))
        values = np.full(len(times), np.nan)
        for start, stop, signal in self.signals(pin):
            inside = (times >= start) & (times <= stop)
            values[inside] = signal.at(times[inside])
        return values

    def mean(self, pin, first, last):
        area = 0.0
        for start, stop, signal in self.signals(pin):
            start, stop = max(start, self.start + first), min(stop, self.start + last)
            area += signal.mean(start, stop) * (stop - start) if stop > start else 0.0
        return area / (last - first)

    def crossing(self, pin, level, rising):
        for start, stop, signal in self.signals(pin):
            if (time := signal.crossing(level, rising, start, stop)) is not None:
                return time - self.start
        return None

    def rises(self, pin):
        found = [getattr(signal, "rises", []) for _, _, signal in self.signals(pin)]
        return np.unique(np.concatenate(found))


class Jig:
    """Holds a model's pins at their nominal levels, as the board would."""

    def __init__(self, chip, die=None, seed=0, **overrides):
        self.model = MODELS[chip](die, overrides, np.random.default_rng(seed))
        self.levels, self.now = dict(NOMINAL[chip]), 0.0
        self.wait(0)

    def set(self, **levels):
        self.levels |= levels
        self.wait(0)
        return self

    def wait(self, seconds, cuts=()):
        return self.pulse(None, np.empty(0), 0.0, 0.0, seconds, cuts)

    def pulse(self, pin, onsets, width, peak, seconds, cuts=()):
        rises = self.now + np.asarray(onsets)
        falls, spans = rises + width, []
        for start, stop in pairwise(self.now + np.array([0.0, *sorted(cuts), seconds])):
            inside = (falls > start) & (rises < stop)
            train = Pulses(self.levels.get(pin, 0.0), peak, rises[inside], falls[inside])
            stimulus = Stimulus(
                start, stop, dict(self.levels), {pin: train} if pin else {}, frozenset(self.levels)
            )
            spans.append((start, stop, self.model.advance(stimulus)))
        self.now = spans[-1][1]
        return Output(spans)

    def truth(self, key):
        return self.model.truth()[key]


@pytest.fixture
def jig():
    return Jig
