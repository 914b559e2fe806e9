import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.bench.bench import Bench
from synbench.bench.pin import Pin
from synbench.core.arrays import Floats
from synbench.core.errors import Refused, located
from synbench.core.estimate import Z95, Estimate
from synbench.procedures.drawing import label
from synbench.procedures.general.sweep import Text
from synbench.procedures.grid import Axis
from synbench.procedures.outputs import chosen, output_pins, unit_read
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.procedures.units import AS_MEASURED
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST, _MOST = 4, 65_536


class TransferCurve(Procedure):
    """Step a converter through its codes, up and back: its step size, INL and DNL."""

    name = "transfer-curve"
    results = {"lsb": AS_MEASURED, "offset": AS_MEASURED, "inl": "", "dnl": ""}

    input: Annotated[str, Field(description="the control to step, such as a register's field")]
    levels: Annotated[Text, Field(description="evenly spaced; else every step that it has")] = ""
    output: Annotated[str, Field(description="an output, or a pin whose current is read")] = ""
    wait: Annotated[float, Setting("s", "from setting to reading", 0, 3600)] = 0.0

    def point_columns(self, bench: Bench) -> Mapping[str, str]:
        unit = unit_read(self._output(bench).spec)
        read = {"output": unit, "gain_error": "", "offset_error": unit}
        return {"step": "", "input": bench.controls[self._input].unit, **read}

    def check(self, bench: Bench) -> None:
        levels, pin = self._levels(bench), self._output(bench)
        for level in (levels[0], levels[-1]):
            bench.set({self._input: level})
        pin.read(unit_read(pin.spec))

    def acquire(self, bench: Bench, log: StepLog) -> None:
        """One range serves all readings, so that its gain error bends nothing."""
        levels, pin = self._levels(bench), self._output(bench)
        unit, ends = unit_read(pin.spec), []
        log.remember(output=pin.name)
        for level in (levels[-1], levels[0]):
            bench.set({self._input: level})
            bench.clock.sleep(self.wait)
            ends.append(abs(pin.read(unit).value))
        span = 1.1 * max(ends) if math.isfinite(sum(ends)) else math.inf
        steps = range(len(levels))
        for step in (*steps, *reversed(steps)):
            bench.set({self._input: levels[step]})
            bench.clock.sleep(self.wait)
            reading = pin.read(unit, span)
            log.add(
                step=step,
                input=levels[step],
                output=None if reading.flag else reading.value,
                gain_error=reading.accuracy.gain,
                offset_error=reading.accuracy.offset,
            )
            log.progress(log.count / (2 * len(levels)))

    def analyze(self, data: StepData) -> Outcome:
        """INL counts from the line through the ends. It and DNL are in steps."""
        from scipy.special import stdtrit

        values, output, unit = data.column("output"), data.facts["output"], data.units["output"]
        count = int(data.column("step").max()) + 1
        if len(values) < 2 * count or np.isnan(values).any():
            return Outcome("inconclusive", message=f"{output} overflowed. Raise its range.")
        up, down = values[:count], values[count:][::-1]
        curve, noise = (up + down) / 2, float(np.sqrt(np.mean((up - down) ** 2))) / 2
        gain, offset = (float(data.column(name).max()) for name in ("gain_error", "offset_error"))
        step, each = float(curve[-1] - curve[0]) / (count - 1), math.hypot(Z95 * noise, offset)
        lsb = Estimate.around(step, math.hypot(1.5 * each / (count - 1), gain * step), unit)
        if lsb.holds(0.0):
            return Outcome("inconclusive", message=f"{output} does not follow {self._input}.")
        inl, dnl = (curve - curve[0]) / step - np.arange(count), np.diff(curve) / step - 1
        # The largest of many may be any of them, so each is given a wider berth.
        reach = math.hypot(stdtrit(count, 1 - 0.025 / count) * noise * math.sqrt(2), offset)
        results = {
            "lsb": lsb,
            "offset": Estimate.around(curve[0], math.hypot(each, gain * curve[0]), unit),
            "inl": _largest(inl, reach / abs(step)),
            "dnl": _largest(dnl, reach / abs(step)),
        }
        falls = int(np.sum(dnl < -1 - reach / abs(step)))
        table = {"input": data.column("input")[:count], "output": curve, "inl": inl}
        return Outcome(
            "pass",
            results,
            f"it is not monotonic: {falls} of its steps go backwards." * bool(falls),
            {"linearity": table | {"dnl": np.append(np.nan, dnl)}},
        )

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        figure.set_figheight(1.4 * figure.get_figheight())
        curve, *errors = figure.subplots(3, sharex=True)
        x = self._input, data.units["input"]
        curve.plot(data.column("input"), data.column("output"), ".", ms=3)
        label(curve, x, (data.facts["output"], data.units["output"]))
        for axes, name in zip(errors, ("inl", "dnl"), strict=True):
            if table := outcome.tables.get("linearity"):
                axes.plot(table["input"], table[name], drawstyle="steps-mid", lw=1)
            label(axes, x, (f"{name.upper()} (steps)", ""))
        for axes in figure.axes:
            axes.label_outer()

    @property
    def _input(self) -> str:
        return self.input.strip().lower()

    def _output(self, bench: Bench) -> Pin:
        return bench.pins[chosen("output", self.output, list(bench.pins), output_pins(bench))]

    def _levels(self, bench: Bench) -> list[float]:
        control = bench.controls[self._input]
        with located("levels"):
            if self.levels:
                levels = np.array(Axis.of_quantities("", control.unit, self.levels).values)
            else:
                (low, high), step = control.reach, control.resolution(control.reach[0])
                if self._input in bench.pins or not step or step != control.resolution(high):
                    raise Refused(f"{self._input} has no one size of step. Give its levels.")
                levels = np.linspace(low, high, min(round((high - low) / step), _MOST) + 1)
            if not _FEWEST <= len(levels) <= _MOST:
                raise Refused(f"give from {_FEWEST} to {_MOST:,} of them.")
            steps = np.diff([control.made(level) for level in levels.tolist()])
            if not steps.mean() or np.ptp(steps) > 1e-3 * abs(steps.mean()):
                raise Refused(f"{self._input} cannot make them evenly spaced. Use whole steps.")
        return [float(level) for level in levels]


def _largest(errors: Floats, reach: float) -> Estimate:
    size = float(np.abs(errors).max())
    return Estimate(size, max(size - reach, 0.0), size + reach)
