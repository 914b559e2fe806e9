import itertools
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from synbench.bench.bench import Bench
from synbench.core.errors import Refused, located, unknown
from synbench.core.quantities import format_quantity, parse_quantities
from synbench.core.readings import Reading
from synbench.core.wiring import OTHER_UNIT
from synbench.procedures.drawing import label
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_POINTS = 1_000_000

_UNITS = {"voltage": "V", "current": "A"}
_MOST_LEGEND_ENTRIES = 12
_DECADES_FOR_LOG = 3


def _as_typed(given: object) -> object:
    """Levels stay text until the pin, and so their unit, is known."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return ", ".join(map(str, given))
    return str(given)


Text = Annotated[str, BeforeValidator(_as_typed)]


class Sweep(Procedure):
    """Step one or two pins, and read others."""

    name = "sweep"
    on_resume = "continue"

    pin: Annotated[str, Field(description="the pin to step")]
    levels: Annotated[Text, Field(description="its levels, like 0V:1V:50mV")]
    read: Annotated[Text, Field(description="pins to read; PIN.voltage or PIN.current to choose")]
    outer: Annotated[str, Field(description="a second pin, stepped once per curve")] = ""
    outer_levels: Annotated[Text, Field(description="its levels")] = ""
    wait: Annotated[float, Setting("s", "from setting to reading", 0, 3600)] = 0.0

    def point_columns(self, bench: Bench) -> Mapping[str, str]:
        columns = {name: bench.pins[name].spec.unit for name in reversed(self._axes(bench))}
        for column, (_, unit) in self._readings(bench).items():
            columns |= {column: unit, f"{column}_accuracy": unit}
        return columns | {"flag": ""}

    def check(self, bench: Bench) -> None:
        axes = self._axes(bench)
        # Every rule is a bound on a level or on the difference of two, so the corners decide.
        for corner in itertools.product(*({min(each), max(each)} for each in axes.values())):
            bench.set(dict(zip(axes, corner, strict=True)))
            self._read(bench)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        axes = self._axes(bench)
        total = int(np.prod([len(levels) for levels in axes.values()]))
        for levels in itertools.islice(itertools.product(*axes.values()), log.count, None):
            point: dict[str, float] = dict(zip(axes, levels, strict=True))
            bench.set(point)
            bench.clock.sleep(self.wait)
            readings = self._read(bench)
            for column, reading in readings.items():
                point[column] = reading.value
                point[f"{column}_accuracy"] = reading.accuracy.bound(reading.value)
            log.add(**point, flag=" ".join(sorted({r.flag for r in readings.values()})).strip())
            log.progress(log.count / total)

    def analyze(self, data: StepData) -> Outcome:
        if flagged := int(data.points["flag"].notna().sum()):
            return Outcome(
                "inconclusive",
                message=f"{flagged} of {len(data.points)} points overflowed or were in compliance. "
                "Raise the pin's read_range or compliance, or sweep less far.",
            )
        return Outcome()

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        points, units = data.points, data.units
        x, outer = self.pin.lower(), self.outer.lower()
        shown = [name for name in units if f"{name}_accuracy" in units]
        curves = list(points.groupby(outer, sort=False)) if outer else [(0.0, points)]
        for axes, y in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
            for level, rows in curves:
                text = (
                    f"{outer} = {format_quantity(float(str(level)), units[outer])}" if outer else y
                )
                axes.errorbar(rows[x], rows[y], rows[f"{y}_accuracy"], fmt="o-", label=text)
            if 0 < points[y].min() < points[y].max() / 10**_DECADES_FOR_LOG:
                axes.set_yscale("log")
            if len(curves) <= _MOST_LEGEND_ENTRIES:
                axes.legend(title="bars: stated accuracy", title_fontsize=8)
            label(axes, (x, units[x]), (y.replace("_", " "), units[y]))

    def _axes(self, bench: Bench) -> dict[str, tuple[float, ...]]:
        """The outer pin first."""
        if bool(self.outer) != bool(self.outer_levels) or self.outer.lower() == self.pin.lower():
            raise Refused("outer and outer_levels go together, and name a second pin.")
        axes = {}
        for name, levels in (
            (self.outer.lower(), self.outer_levels),
            (self.pin.lower(), self.levels),
        ):
            if name:
                unit = bench.pins[name].spec.unit
                if bench.pins[name].spec.kind == "pulse":
                    raise Refused(f"{name} is a pulse input, and a sweep sends no pulses.")
                if name == "flag":
                    raise Refused("a sweep has a column called flag. Rename that pin.")
                with located(f"levels of {name}"):
                    axes[name] = parse_quantities(levels, unit)
        if np.prod([len(levels) for levels in axes.values()]) > MOST_POINTS:
            raise Refused(f"that is more than {MOST_POINTS:,} points. Widen the steps.")
        return axes

    def _readings(self, bench: Bench) -> dict[str, tuple[str, str]]:
        """Each column's pin and unit. A pin that is driven gives the other quantity."""
        readings = {}
        for item in re.findall(r"[^\s,]+", self.read.lower()):
            name, _, quantity = item.partition(".")
            spec = bench.pins[name].spec
            if quantity and quantity not in _UNITS:
                raise unknown("quantity", quantity, _UNITS, item)
            unit = _UNITS.get(
                quantity, spec.unit if spec.kind == "output" else OTHER_UNIT[spec.unit]
            )
            readings[f"{name}_{'voltage' if unit == 'V' else 'current'}"] = (name, unit)
        if not readings:
            raise Refused("read is empty. Name a pin to read.")
        return readings

    def _read(self, bench: Bench) -> dict[str, Reading]:
        return {
            column: bench.pins[name].read_voltage()
            if unit == "V"
            else bench.pins[name].read_current()
            for column, (name, unit) in self._readings(bench).items()
        }
