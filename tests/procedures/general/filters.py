"""A linear filter of several kinds, in its steady state, with white noise on its output."""

import numpy as np

from synbench.extend import ChipModel, Curve, Response

SHAPES = [
    lambda s: 1 / (1 + s),
    lambda s: 1 / (1 + s / 2 + s**2),  # It resonates.
    lambda s: 1 / (1 + s) ** 3,
    lambda s: s / (1 + s),
    lambda s: (s / 0.7) / (1 + s / 0.7 + s**2),
    lambda s: (1 + s / 4) / (1 + s),  # A shelf, which no sum of powers fits.
]


class Filters(ChipModel):
    name = "filters"
    parameters = {"shape": "", "pole": "Hz", "gain": "", "noise": "V", "bend": ""}
    analog = frozenset({"vin"})

    def __init__(self, die, overrides, noise):
        self.values = {"shape": 0, "pole": 54.0, "gain": 1.0, "noise": 0, "bend": 0, **overrides}
        self.table = noise.standard_normal(200_003) * self.values["noise"]
        self.extremes = [0.0, 0.0]

    def truth(self):
        return {"lowest": self.extremes[0], "highest": self.extremes[1]}

    def advance(self, stimulus):
        wave, values = stimulus.signals.get("vin"), self.values
        seen = stimulus.signal("vin").at(np.linspace(stimulus.start, stimulus.stop, 200))
        self.extremes = [min(self.extremes[0], seen.min()), max(self.extremes[1], seen.max())]

        def at(times):
            volts = 1.2 + self.table[(times * 1e5).astype(int) % len(self.table)]
            if wave is None:
                return volts
            ratio = values["gain"] * SHAPES[int(values["shape"])](1j / wave.period / values["pole"])
            lead = np.angle(ratio) / (2 * np.pi) * wave.period
            change = abs(ratio) * (wave.at(times + lead) - wave.middle)
            return volts + change + values["bend"] * change**2

        return Response({"vout": Curve(at)})


class Stairs(ChipModel):
    """A first-order filter that knows only `levels`."""

    name = "stairs"
    parameters = {}

    def __init__(self, die, overrides, noise):
        self.volts = 0.0

    def truth(self):
        return {}

    def advance(self, stimulus):
        level, start, first = stimulus.levels["vin"], stimulus.start, self.volts

        def at(times):
            return level + (first - level) * np.exp((start - times) * 2 * np.pi * 20)

        self.volts = at(stimulus.stop)
        return Response({"vout": Curve(at)})
