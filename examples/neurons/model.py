"""Eight leaky integrate-and-fire neurons, for dry runs."""

import numpy as np

from synbench.analysis import Spikes
from synbench.extend import ChipModel, Response

THRESHOLD, TAU, REFRACTORY = 40e-12, 0.02, 0.001


class Neuron8(ChipModel):
    name = "neuron8"
    parameters = {}

    def __init__(self, die, overrides, noise):
        spread = 0.0 if die is None else 0.15
        self.mismatch = np.random.default_rng(die).lognormal(0, spread, 8)
        self.noise = noise
        self.way = noise.random(8)  # The share of the way to its next spike that each has left.

    def advance(self, stimulus):
        gains = self.mismatch * 2 ** ((stimulus.fields["gain"] - 64) / 64)
        times, cells = [], []
        for cell, current in enumerate(stimulus.fields["i_in"] * gains):
            if current > THRESHOLD:
                period = REFRACTORY + TAU * np.log(current / (current - THRESHOLD))
                time = stimulus.start + self.way[cell] * period
                while time < stimulus.stop:
                    times.append(time)
                    cells.append(cell)
                    time += period * self.noise.normal(1, 0.01)
                self.way[cell] = (time - stimulus.stop) / period
        return Response(events={"spikes": Spikes.at(times, cells)})

    def truth(self):
        return {}
