"""A neuron that spikes on a pin and a low-pass filter, in two cells; a synapse; a converter."""

import numpy as np

from synbench.extend import ChipModel, Curve, Pulses, Response, Steady


class SmallCircuits(ChipModel):
    name = "small-circuits"
    parameters = {"width": "s", "tau": "s", "constant": "", "ringing": "", "graded": ""}
    pulsed = frozenset({"pre"})

    def __init__(self, die, overrides, noise):
        self.values = {"width": 2e-4, "tau": 3e-3, "constant": 0, "ringing": 0, **overrides}
        self.noise, self.phase, self.due, self.last = noise, 0.0, 1.0, -1.0
        self.level, self.since, self.start = 0.0, 0.0, 0.0
        self.inputs, self.weight = np.empty(0), 1.0

    def truth(self):
        return {"threshold": 30e-12, "refractory": 2e-3}

    def period(self, current):
        if current <= 30e-12:
            return np.inf
        if self.values["constant"]:
            return 2e-3 + 0.6e-12 / (current - 30e-12)
        return 2e-3 + 0.02 * np.log(current / (current - 30e-12))

    def advance(self, stimulus):
        size = 1.25 if stimulus.levels.get("side", 0) > 1 else 1.0
        period, now = self.period(size * stimulus.levels.get("iin", 0)), stimulus.start
        rises = [self.last]
        while (time := now + (self.due - self.phase) * period) < stimulus.stop:
            rises.append(time)
            now, self.last, self.phase, self.due = time, time, 0.0, self.noise.normal(1, 0.02)
        self.phase += (stimulus.stop - now) / period
        rises = np.array(rises)
        tau = size * self.values["tau"]
        if (vin := stimulus.levels.get("vin", 0)) != self.level:
            self.start = self.filtered(tau)(np.array([stimulus.start]))[0]
            self.level, self.since = vin, stimulus.start
        spk = Pulses(0.0, 3.3, rises, rises + self.values["width"])
        if pre := stimulus.pulses.get("pre"):
            recent = self.inputs[self.inputs > stimulus.start - 0.3]
            self.weight = pre.peak / 3.3 if self.values.get("graded") else float(pre.peak > 2)
            self.inputs = np.union1d(recent, pre.rises.round(9)) if self.weight else recent
        synapse = self.synapse(self.inputs).scaled(self.weight or 1.0)
        currents = {
            "isyn": synapse.scaled(1e-8),
            "idac": Steady(1e-6 * (vin + 0.02 * vin**2 + 0.03 * (vin > 0.75))),
            "vdd": Steady(1e-6 + 1e-9 / period),
        }
        voltages = {"spk": spk, "vout": Curve(self.filtered(tau)), "vsyn": synapse.scaled(0.1)}
        return Response(voltages, currents)

    def synapse(self, inputs):
        inputs = np.append(-1e3, inputs)

        def at(times):
            last = np.searchsorted(inputs, times, "right") - 1
            ages = inputs[:, None] - inputs
            heights = np.where(ages >= 0, np.exp(-np.abs(ages) / 0.02), 0).sum(axis=1)
            return heights[last] * np.exp((inputs[last] - times) / 0.02)

        return Curve(at, np.add.outer(inputs, np.arange(20) * 5e-4).ravel())

    def filtered(self, tau):
        level, since, start, turns = self.level, self.since, self.start, self.values["ringing"]

        def at(times):
            x = np.maximum(times - since, 0) / tau
            return level + (start - level) * np.exp(-x) * np.cos(turns * x)

        return at
