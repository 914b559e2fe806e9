"""The stochastic synapse's procedures wired straight to a model, for campaigns of many runs.

There are no instruments, no guard and no disk, so a run costs a quarter of the time. Levels are
exact, and `tran` is seen without crosstalk or edges.
"""

import math
from collections import defaultdict
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pandas as pd

from synbench import Trace
from synbench.config.target import Target
from synbench.core.readings import Accuracy
from synbench.extend import Pulses, Steady, Stimulus
from synbench.sim_backends.models.registry import model_of
from synbench.sim_backends.options import parse_options
from synbench.sim_backends.surroundings import Surroundings

CHIP = "stochastic-synapse"
LEVELS = {"vdd": 5, "vc": 5, "vicm": 2, "vr": 1.59, "vw": 0.3, "ibias": 1e-7, "pre": 5}
BETWEEN_CAPTURES = 0.1
LONGEST_WINDOW = 100.0


class Pin:
    reach, most_pulses, most_samples = (-0.4, 0.4), 10**8, 10**6

    def __init__(self, bench, name):
        self._bench, self._name, self.level = bench, name, float(LEVELS.get(name, 0))

    def set(self, level):
        self.level = {"low": 0.0, "high": 5.0}.get(level, level)

    def accuracy(self, level):
        return Accuracy()

    def pulse(self, level, seconds):
        self.set(level)
        self._bench.sleep(seconds)
        self.set(0.0)
        return SimpleNamespace(value=0.0, flag=None)


class Step:
    """Both the log and the data of one step."""

    mains, temperature = (50.0, 60.0), None

    def __init__(self, inputs):
        self.inputs, self.facts, self._rows, self._raw = inputs, {}, [], {}
        self.raw, self.remember = self._raw.__getitem__, self.facts.update

    @property
    def count(self):
        return len(self._rows)

    @property
    def points(self):
        return pd.DataFrame(self._rows)

    def column(self, name):
        return np.array([row[name] for row in self._rows], float)

    def add(self, **point):
        self._rows.append(point)

    def save(self, name, **arrays):
        self._raw[name] = arrays

    def stored(self):
        return self

    def progress(self, share):
        pass

    def random(self):
        return np.random.default_rng(self.count)


class DirectBench:
    def __init__(self, bench_file, sim, seed):
        wiring, options = (
            Target.resolve(bench_file, dry_run=True).wiring,
            parse_options(CHIP, sim, seed),
        )
        noise = np.random.default_rng([seed, options.die or 0])
        self._model = model_of(CHIP, sim)(options.die, options.overrides, noise)
        self._surroundings = Surroundings(wiring.pins, options.conditions, seed)
        self.pins = {name: Pin(self, name) for name in wiring.pins}
        self.clock, self._time, self._results = self, 0.0, {}

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    @property
    def truth(self):
        return self._model.truth()

    def run(self, procedure):
        step = Step(
            {name: self._results[name] for name in procedure.inputs if name in self._results}
        )
        self._model.begin_step(self._time)
        procedure.acquire(self, step)
        self.set({"voff": 0.0, "vc": 5.0, "std_enable": "low"})
        outcome = procedure.analyze(step)
        for name in procedure.outdates:
            self._results.pop(name, None)
        self._results |= outcome.results if outcome.status == "pass" else {}
        return SimpleNamespace(**vars(outcome), settings=procedure.model_dump(), points=step.points)

    def now(self):
        return self._time

    def sleep(self, seconds, pre=None):
        """Gives the edges on `tran` meanwhile."""
        end, edges = self._time + seconds, [np.empty((0, 2))]
        levels = defaultdict(float, {name: pin.level for name, pin in self.pins.items()}, pre=0.0)
        while self._time < end:
            kelvin, until = self._surroundings.room.steady_from(self._time)
            start, self._time = self._time, min(end, until)
            pulses = {}
            if pre and (inside := (pre.falls > start) & (pre.rises < self._time)).any():
                pulses["pre"] = Pulses(0.0, pre.peak, pre.rises[inside], pre.falls[inside])
            driven, around = frozenset(levels), self._surroundings
            stimulus = Stimulus(start, self._time, levels, pulses, driven, kelvin, around)
            if isinstance(tran := self._model.advance(stimulus).voltages.get("tran"), Pulses):
                edges.append(np.column_stack((tran.rises, tran.falls)))
        joined = np.concatenate(edges)
        return joined[np.diff(joined[:, 0], prepend=-math.inf) > 0].T

    def set(self, levels):
        for name, level in levels.items():
            self.pins[name].set(level)

    @contextmanager
    def holding(self, levels):
        before = {name: self.pins[name].level for name in levels}
        self.set(levels)
        self.sleep(BETWEEN_CAPTURES)
        yield
        self.set(before)

    def pulse_input(self, name):
        return self.pins[name]

    def longest_capture(self, pins, interval):
        return min(LONGEST_WINDOW, 4e6 * interval)

    def capture(self, pins, duration, interval, stimulus):
        self.sleep(BETWEEN_CAPTURES)
        train, zero = stimulus[1], self._time + 1e-3
        pre = Pulses(0.0, 5.0, zero + train.onsets, zero + train.onsets + train.finest)
        rises, falls = self.sleep(duration + 2e-3, pre)
        tran = Pulses(0.0, 5.0, rises, falls) if len(rises) else Steady(0.0)
        start, count = -10.37 * interval, int(duration / interval) + 20
        return {
            name: Trace(
                start, interval, signal.render(zero + start, interval, count), Accuracy(), 0.03
            )
            for name, signal in (("pre", pre), ("tran", tran))
        }
