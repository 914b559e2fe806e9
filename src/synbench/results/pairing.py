"""Which step of one run stands for which step of another, and which of their curves."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from synbench.core.arrays import Floats
from synbench.procedures.general.sweep import stepped_in
from synbench.procedures.imported.file_analysis import IMPORTED
from synbench.results.intervals import usual_column, with_interval
from synbench.results.views import RunView, StepView

Conditions = Mapping[str, float | str]

_COUNTERS = ("repeat", "count")


@dataclass(frozen=True, eq=False)
class Curve:
    x: tuple[str, str]
    y: tuple[str, str]
    """Each is a name and a unit."""
    rows: Floats
    """x, the value, and the two ends of its interval."""
    at: Conditions = field(default_factory=dict)
    """The levels of a sweep's outer controls."""


@dataclass(frozen=True, eq=False)
class Pair:
    measured: StepView
    simulated: StepView
    curves: list[tuple[Curve, Curve]]
    notes: list[str]


def pair_steps(measured: RunView, simulated: RunView) -> list[Pair]:
    """Steps of one procedure pair up in order. A file's step takes any that gives the same."""
    pairs: list[Pair] = []
    curves = {step: list(curves_of(step)) for run in (measured, simulated) for step in run.steps}
    free = [step for step in simulated.steps if step.results or curves[step]]
    for step in (each for each in measured.steps if each.results or curves[each]):
        for other in sorted(free, key=lambda other: other.name != step.name):
            if pair := _pair(step, other, curves[step], curves[other]):
                pairs.append(pair)
                # Each block of a file takes one curve of a family.
                curves[other] = [c for c in curves[other] if c not in dict(pair.curves).values()]
                if not (_is_file(step) and any(curve.at for curve in curves[other])):
                    free.remove(other)
                break
    return pairs


def curves_of(step: StepView) -> Iterator[Curve]:
    if step.count() < 3:
        return
    points, units = step.points, step.record.columns
    if "flag" in points:
        points = points[points["flag"].isna()]
    numeric = [name for name in units if points[name].dtype.kind in "fi"]
    if step.name == "sweep":
        x, *outer = stepped_in(units)
        shown = [name for name in numeric if f"{name}_accuracy" in units]
    else:
        outer = ["cell"] * ("cell" in units and len(set(points["cell"])) < len(points))
        x, *others = [name for name in numeric if name not in outer] or [""]
        shown = [usual_column(points, units, others)] if others else []
        shown += ["phase"] * ("phase" in others and "phase" not in shown)
    if x not in numeric or x in _COUNTERS:
        return
    for _, part in points.groupby(outer, sort=False) if outer else [((), points)]:
        for y in shown:
            rows = np.column_stack([part[x].to_numpy(float), *with_interval(part, y)])
            if len(rows := rows[np.isfinite(rows[:, :2]).all(axis=1)]) > 1:
                yield Curve((x, units[x]), (y, units[y]), rows, {n: part[n].iloc[0] for n in outer})


def _pair(step: StepView, other: StepView, own: list[Curve], theirs: list[Curve]) -> Pair | None:
    if step.name == other.name and not _is_file(step):
        if step.varied.keys() != other.varied.keys() or _differing(step.varied, other.varied):
            return None
        curves = [
            (a, b) for a in own for b in theirs if (a.x, a.y) == (b.x, b.y) and _agree(a.at, b.at)
        ]
        differing = _differing(step.record.settings, other.record.settings)
        differing += _differing(step.record.levels, other.record.levels)
        notes = [f"The two steps differ in {', '.join(differing)}."] * bool(differing)
        return Pair(step, other, curves, notes)
    if not (_is_file(step) or _is_file(other)):
        return None
    here, there = _conditions(step), _conditions(other)
    alike = [(a, b) for a in own for b in theirs if (a.x[1], a.y[1]) == (b.x[1], b.y[1])]
    curves = [(a, b) for a, b in alike if _agree({**here, **a.at}, {**there, **b.at})]
    shares_results = (
        not alike and step.results.keys() & other.results.keys() and _agree(here, there)
    )
    if not (curves or shares_results):
        return None
    notes = ["A file does not say all its conditions. Check that they are the simulation's."]
    if len(curves) > 1:
        first = curves[0][1]
        at = "".join(f" at {name} = {level}" for name, level in first.at.items())
        notes.append(f"Several curves would fit the file, and this is {first.y[0]}{at}.")
    return Pair(step, other, curves[:1], notes)


def _conditions(step: StepView) -> Conditions:
    known: dict[str, float | str] = {**step.record.levels, **step.varied}
    if step.name == "subthreshold-iv":  # It moves the drain itself.
        settings = step.record.settings
        distance = settings["vds"] * (1 if settings["polarity"] == "n" else -1)
        known[settings["drain"]] = step.record.facts.get("source", 0.0) + distance
    return {name.lower(): level for name, level in known.items()}


def _is_file(step: StepView) -> bool:
    return step.name.startswith(f"{IMPORTED}-")


def _agree(one: Conditions, other: Conditions) -> bool:
    return not _differing(one, other)


def _differing(one: Mapping[str, object], other: Mapping[str, object]) -> list[str]:
    """Of the names that both have. Two instruments may round one level differently."""

    def is_same(a: object, b: object) -> bool:
        if isinstance(a, int | float) and isinstance(b, int | float):
            return math.isclose(a, b, rel_tol=1e-4)
        return a == b

    return [name for name in one if name in other and not is_same(one[name], other[name])]
