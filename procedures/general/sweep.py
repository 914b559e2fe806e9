import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.errors import Refused, located, unknown
from synbench.core.wiring import OTHER_UNIT, QUANTITIES
from synbench.procedures.general.sweep_plot import draw_sweep
from synbench.procedures.grid import Axis, Grid, too_fine
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_POINTS = 1_000_000

_UNITS = {quantity: unit for unit, quantity in QUANTITIES.items()}
_TRACE = "trace"
_SAMPLES = 1000


def _as_typed(given: object) -> object:
    """Levels stay text until the pin, and so their unit, is known."""
    if isinstance(given, Mapping):
        return "; ".join(f"{name}={_as_typed(levels)}" for name, levels in given.items())
    if isinstance(given, Iterable) and not isinstance(given, str):
        return ", ".join(map(str, given))
    return str(given)


Text = Annotated[str, BeforeValidator(_as_typed)]


class Sweep(Procedure):
    """Step any number of pins or other controls, and read pins or capture their traces."""

    name = "sweep"
    on_resume = "continue"

    pin: Annotated[str, Field(description="the pin to step")] = ""
    levels: Annotated[Text, Field(description="its levels, like 0V:1V:50mV")] = ""
    read: Annotated[Text, Field(description="pins to read; PIN.voltage, .current or .trace")]
    outer: Annotated[str, Field(description="a second pin, stepped once per curve")] = ""
    outer_levels: Annotated[Text, Field(description="its levels")] = ""
    over: Annotated[Text, Field(description="any number more: NAME=LEVELS; NAME=LEVELS")] = ""
    wait: Annotated[float, Setting("s", "from setting to reading", 0, 3600)] = 0.0
    duration: Annotated[float, Setting("s", "of each trace", 1e-9, 3600)] = 0.01

    def point_columns(self, bench: Bench) -> Mapping[str, str]:
        columns = {axis.name: axis.unit for axis in self._grid(bench).axes}
        readings, traced = self._readings(bench)
        for column, (_, unit) in readings.items():
            columns |= {column: unit, f"{column}_accuracy": unit}
        for name in traced:
            ends = ("mean", "mean_accuracy", "min", "max")
            columns |= {f"{name}_{end}": bench.pins[name].unit for end in ends}
        return columns | {"flag": ""}

    def check(self, bench: Bench) -> None:
        axes, (readings, traced) = self._grid(bench).axes, self._readings(bench)
        # Every rule is a bound on a level or on the difference of two, so the corners decide.
        for corner in itertools.product(*({min(a.values), max(a.values)} for a in axes)):
            bench.set({axis.name: level for axis, level in zip(axes, corner, strict=True)})
            for name, unit in readings.values():
                bench.controls[name].read(unit)
            if traced:
                bench.capture(traced, self.duration, self.duration / _SAMPLES)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        grid, (readings, traced) = self._grid(bench), self._readings(bench)
        controls, total = bench.controls, grid.size
        numeric = [axis for axis in grid.axes if not isinstance(axis.values[0], str)]
        notes = [too_fine(controls[axis.name], axis.values) for axis in numeric]
        log.remember(axes=[axis.name for axis in grid.axes], notes=list(filter(None, notes)))
        for levels in grid.points(log.count):
            bench.set(levels)
            bench.clock.sleep(self.wait)
            point = {name: controls[name].made(controls[name].level) for name in levels}
            flags: set[str] = set()
            for column, (name, unit) in readings.items():
                reading = controls[name].read(unit)
                point[column] = reading.value
                point[f"{column}_accuracy"] = reading.accuracy.bound(reading.value)
                flags.add(reading.flag)
            if traced:
                point |= self._capture(bench, log, traced, flags)
            log.add(**point, flag=" ".join(sorted(flags)).strip())
            log.progress(log.count / total)

    def analyze(self, data: StepData) -> Outcome:
        notes = data.facts.get("notes", [])
        if flagged := int(data.points["flag"].notna().sum()):
            problem = (
                f"{flagged} of {len(data.points)} points overflowed or were in compliance. "
                "Raise the pin's read_range or compliance, or sweep less far."
            )
            return Outcome("inconclusive", message=" ".join([problem, *notes]))
        return Outcome(message=" ".join(notes))

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        draw_sweep(figure, data, stepped_in(data.units))

    def _typed_axes(self) -> dict[str, str]:
        """Each control's levels, the fastest first."""
        if bool(self.outer) != bool(self.outer_levels):
            raise Refused("outer and outer_levels go together, and name a second pin.")
        if bool(self.pin) != bool(self.levels) or not (self.pin or self.over):
            raise Refused("there is nothing to step. Give --set pin=NAME --set levels=LEVELS.")
        pairs = [(self.pin, self.levels), (self.outer, self.outer_levels)]
        for item in filter(str.strip, self.over.split(";")):
            name, _, levels = item.partition("=")
            if not (name.strip() and levels.strip()) or "=" in levels:
                raise Refused(f"over: {item[:60]!r} is not NAME=LEVELS. Put a ; between two.")
            pairs.append((name, levels))
        axes: dict[str, str] = {}
        for typed, levels in pairs:
            if (name := typed.strip().lower()) in axes:
                raise Refused(f"{name} is given twice. Name a second pin, or remove one.")
            axes |= {name: levels} if name else {}
        return axes

    def _grid(self, bench: Bench) -> Grid:
        axes = []
        for name, levels in self._typed_axes().items():
            if bench.controls[name].name not in bench.chip.pins | dict(bench.chip.controls):
                raise Refused(f"{name} can only be read on this bench. Name it under read.")
            if name in bench.pins and bench.pins[name].spec.kind == "pulse":
                raise Refused(f"{name} is a pulse input, and a sweep sends no pulses.")
            if name in bench.pins and bench.pins[name].spec.kind == "output":
                raise Refused(f"{name} is an output and must not be driven. Name it under read.")
            if name == "flag":
                raise Refused("a sweep has a column called flag. Rename that pin.")
            with located(f"levels of {name}"):
                axes.append(Axis.of_control(name, levels, bench.chip))
        if (grid := Grid(axes)).size > MOST_POINTS:
            raise Refused(f"that is more than {MOST_POINTS:,} points. Widen the steps.")
        return grid

    def _readings(self, bench: Bench) -> tuple[dict[str, tuple[str, str]], list[str]]:
        """Each column's control and unit, and the pins to capture.

        A pin that is driven gives the other quantity.
        """
        readings, traced = {}, []
        for item in re.findall(r"[^\s,]+", self.read.lower()):
            name, _, quantity = item.partition(".")
            if name not in bench.pins and not quantity:
                readings[f"{name}_measured"] = (name, bench.controls[name].unit)
                continue
            spec = bench.pins[name].spec
            if quantity == _TRACE:
                traced.append(name)
                continue
            if quantity and quantity not in _UNITS:
                raise unknown("quantity", quantity, [*_UNITS, _TRACE], item)
            usual = spec.unit if spec.kind == "output" else OTHER_UNIT[spec.unit]
            unit = _UNITS.get(quantity, usual)
            readings[f"{name}_{QUANTITIES[unit]}"] = (name, unit)
        if not (readings or traced):
            raise Refused("read is empty. Name a pin to read.")
        return readings, traced

    def _capture(
        self, bench: Bench, log: StepLog, pins: list[str], flags: set[str]
    ) -> dict[str, float]:
        """Stores the traces, and gives their columns."""
        columns = {}
        for name, trace in bench.capture(pins, self.duration, self.duration / _SAMPLES).items():
            log.save(f"{name}-{log.count}", times=trace.times, values=trace.values)
            mean = math.fsum(trace.values) / len(trace.values)
            columns[f"{name}_mean"] = mean
            columns[f"{name}_mean_accuracy"] = trace.accuracy.bound(mean)
            columns[f"{name}_min"] = float(trace.values.min())
            columns[f"{name}_max"] = float(trace.values.max())
            flags.add("overflow" if trace.clipped else "")
        return columns


def stepped_in(columns: Mapping[str, str]) -> list[str]:
    """The controls of a stored sweep, the fastest first. They stand before its readings."""
    return list(itertools.takewhile(lambda name: f"{name}_accuracy" not in columns, columns))


def trace_of(data: StepData) -> dict[str, Floats]:
    """`times` and each `PIN_trace`, with a row for each point. Empty if it captured none."""
    arrays = {}
    for pin in (name.removesuffix("_max") for name in data.units if name.endswith("_max")):
        if f"{pin}_mean_accuracy" in data.units:
            traces = [data.raw(f"{pin}-{n}") for n in range(len(data.points))]
            arrays["times"] = np.stack([each["times"] for each in traces])
            arrays[f"{pin}_trace"] = np.stack([each["values"] for each in traces])
    return arrays
