"""A 4-bit current DAC with mismatched branches. The level of `vin` stands for its code."""

from typing import ClassVar

import numpy as np

from synbench.extend import Parameter, StaticModel

BITS, VOLTS_PER_CODE = 4, 0.1


class Converter(StaticModel):
    name = "converter"
    hidden: ClassVar = {
        "zero": Parameter("A", 5e-9, 0.0, 1.0),
        **{f"bit{n}": Parameter("A", 100e-9 * 2**n, 0.0, 1.0) for n in range(BITS)},
    }

    def draw(self, lot):
        return {name: value * lot.lognormal(0, 0.03) for name, value in self.values.items()}

    def respond(self, levels):
        return {"iout.current": self.current(round(levels["vin"] / VOLTS_PER_CODE))}

    def current(self, code):
        branches = (self.values[f"bit{n}"] for n in range(BITS) if code >> n & 1)
        return self.values["zero"] + sum(branches)

    def truth(self):
        curve = np.array([self.current(code) for code in range(2**BITS)])
        lsb = (curve[-1] - curve[0]) / (len(curve) - 1)
        return {
            "lsb": lsb,
            "offset": curve[0],
            "inl": np.abs((curve - curve[0]) / lsb - np.arange(len(curve))).max(),
            "dnl": np.abs(np.diff(curve) / lsb - 1).max(),
        }
