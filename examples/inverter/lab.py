"""The inverter's own procedure, and a model of it for dry runs and tests."""

import math
from typing import Annotated

from synbench import Estimate, Outcome, Procedure, Setting
from synbench.extend import Parameter, StaticModel


class TripPoint(Procedure):
    """Find the input at which the output crosses half the supply."""

    name = "trip-point"
    chip = "inverter"
    columns = {"vin": "V", "vout": "V"}
    results = {"trip": "V"}

    halvings: Annotated[int, Setting("", "steps of the bisection", 4, 16)] = 10

    def acquire(self, bench, log):
        vdd = bench.pins["vdd"].level
        log.remember(vin_error=bench.pins["vin"].accuracy(vdd).bound(vdd))
        low, high = 0.0, vdd
        for _ in range(self.halvings):
            vin = (low + high) / 2
            bench.pins["vin"].set(vin)
            vout = bench.pins["vout"].read_voltage().value
            log.add(vin=vin, vout=vout)
            low, high = (vin, high) if vout > vdd / 2 else (low, vin)

    def analyze(self, data):
        vin, is_high = data.points["vin"], data.points["vout"] > data.levels["vdd"] / 2
        if is_high.all() or not is_high.any():
            return Outcome("fail", message="the output never switched. Check vbias.")
        below, above = vin[is_high].max(), vin[~is_high].min()
        trip = Estimate((below + above) / 2, below, above, "V")
        return Outcome("pass", {"trip": trip.widened(data.facts["vin_error"])})

    def plot(self, figure, data, outcome):
        axes = figure.subplots()
        axes.plot(data.points["vin"], data.points["vout"], "o")
        axes.set(xlabel="vin (V)", ylabel="vout (V)")


class InverterModel(StaticModel):
    name = "inverter"
    hidden = {"trip": Parameter("V", nominal=1.6, low=0.5, high=3.0)}

    def draw(self, lot):
        return {"trip": lot.normal(1.6, 0.05)}

    def respond(self, levels):
        swing = math.tanh(8 * (self.values["trip"] - levels["vin"]))
        return {"vout.voltage": levels["vdd"] * (1 + swing) / 2}
