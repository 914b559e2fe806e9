import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.intervals import Mean, line_through, t95
from synbench.analysis.repeated import mean_of
from synbench.analysis.spike_trains import rate_in
from synbench.bench.bench import Bench
from synbench.core.checks import Check
from synbench.core.errors import Refused, located
from synbench.core.estimate import Estimate
from synbench.procedures.cells.together import Cells
from synbench.procedures.drawing import label
from synbench.procedures.general.sweep import Text
from synbench.procedures.grid import Axis
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.spiking import Ear, SpikeProcedure
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WINDOW = 0.1
"""Whole periods of the mains, at 50 Hz and at 60 Hz."""


class Power(SpikeProcedure):
    """Read the power on a chip's rails and, over levels of an input, its energy per spike."""

    name = "power"
    draws_cells = False
    columns = {"point": "", "rate": "Hz", "power": "W", "gain_error": "", "offset_error": "W"}
    results = {"power": "W", "static": "W", "energy": "J"}

    input: Annotated[str, Field(description="a control that changes the rate of spikes")] = ""
    levels: Annotated[Text, Field(description="two or more of its levels")] = ""
    readings: Annotated[int, Setting("", "of 0.1 s, at each level", 3, 10_000)] = 20

    def takes_together(self, bench: Bench) -> bool:
        return False

    def check(self, bench: Bench) -> None:
        for levels in self._points(bench):
            bench.set(levels)
        if self.input:
            Ear(bench, self).check()
        self._read(bench)

    def acquire_cells(self, bench: Bench, log: StepLog, cells: Cells) -> None:
        self.measure(bench, log, Ear(bench, self) if self.input else None, cells)

    def measure(self, bench: Bench, log: StepLog, ear: Ear | None, cells: Cells) -> None:
        """The first point is the chip as it stands. The rate is that of all cells together."""
        points = self._points(bench)
        for number, levels in enumerate(points):
            bench.set(levels)
            rate = math.nan
            if ear and levels:
                heard = ear.listen([None])
                heard.save(log, f"spikes-{number}")
                each = map(heard.spikes.of, np.unique(heard.spikes.addresses).tolist())
                rate = math.nan if heard.problem else sum(rate_in(own).value for own in each)
                log.remember(**{"problem": heard.problem} if heard.problem else {})
            for _ in range(self.readings):
                log.add(point=number, rate=rate, **self._read(bench))
            log.progress((number + 1) / len(points))

    def analyze(self, data: StepData) -> Outcome:
        if data.points["power"].isna().any():
            return Outcome("inconclusive", message="a rail overflowed. Raise its read_range.")
        gain, offset = (float(data.column(name).max()) for name in ("gain_error", "offset_error"))
        groups = [each for _, each in data.points.groupby("point")]
        now, *means = (mean_of(each["power"].to_numpy(float)) for each in groups)

        def stated(power: Mean) -> Estimate:
            return power.estimate("W").widened(gain * abs(power.value) + offset)

        results, rates = {"power": stated(now)}, np.array([g["rate"].iloc[0] for g in groups[1:]])
        if problem := data.facts.get("problem"):
            return Outcome("inconclusive", results, problem)
        if len(rates) < 2:
            return Outcome("pass", results)
        if np.ptp(rates) < 0.2 * rates.max() or not rates.max():
            return Outcome("inconclusive", results, "the rate hardly changes. Spread the levels.")
        slope, static = line_through(rates, means)
        misses = np.array([each.value for each in means]) - static.value - slope.value * rates
        spare = len(rates) - 2
        bent = t95(spare) * float(np.sqrt(misses @ misses / spare)) if spare else 0.0
        # The meter's offset may differ between its ranges, and the rates are good to about 1 %.
        doubt = math.hypot((gain + 0.01) * slope.value, (offset + bent) / np.ptp(rates))
        results["static"] = stated(static).widened(math.hypot(bent, doubt * rates.min()))
        results["energy"] = energy = slope.estimate("J").widened(doubt)
        found = "The energy stands clear of zero."
        if not (is_clear := energy.low > 0):
            found = "The rails' meter cannot tell the spikes' power from none. Use an SMU."
        assumed = [f"{self.input} changes the power only through the rate of spikes"]
        return Outcome("pass", results, checks=[Check("energy", is_clear, found)], assumed=assumed)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes, rates = figure.subplots(), data.column("rate")
        if "energy" not in outcome.results:
            axes.plot(data.column("power"), ".")
            label(axes, ("reading", ""), ("power", "W"))
            return
        energy, ends = outcome.results["energy"], np.array([0, np.nanmax(rates)])
        axes.plot(rates, data.column("power"), ".", alpha=0.5)
        line = outcome.results["static"].value + energy.value * ends
        axes.plot(ends, line, label=f"a spike takes {energy}")
        axes.legend()
        label(axes, ("spikes of all cells", "Hz"), ("power", "W"))

    def _points(self, bench: Bench) -> list[Mapping[str, float]]:
        if bool(self.input) != bool(self.levels):
            raise Refused("input and levels go together. Give both, or neither.")
        if not (name := self.input.strip().lower()):
            return [{}]
        with located("levels"):
            levels = Axis.of_quantities("", bench.controls[name].unit, self.levels).values
            if not 2 <= len(levels) <= 1000:
                raise Refused("give from 2 to 1,000 of them.")
        return [{}, *({name: level} for level in levels)]

    def _read(self, bench: Bench) -> dict[str, float]:
        if not bench.chip.rails:
            raise Refused("the chip names no rails. Add rails = [...] to its chip file.")
        power = gain = offset = 0.0
        for pin in (bench.pins[name] for name in bench.chip.rails):
            reading, volts = pin.read_current(integration=_WINDOW), pin.level
            power += math.nan if reading.flag else volts * reading.value
            of_volts = pin.accuracy(volts).bound(volts) / abs(volts) if volts else 0.0
            gain = max(gain, reading.accuracy.gain + of_volts)
            offset += abs(volts) * reading.accuracy.offset
        return {"power": power, "gain_error": gain, "offset_error": offset}
