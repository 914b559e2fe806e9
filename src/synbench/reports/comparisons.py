"""Several steps in one plot: their points, or their results."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np

from synbench.core.errors import Refused, unknown
from synbench.procedures.drawing import in_one_unit, spans_decades, wants_log
from synbench.procedures.grid_plots import family_colours
from synbench.reports.curves import (
    MOST_MARKERS,
    add_legend,
    curve_style,
    draw_intervals,
    label_axes,
    places_of,
)
from synbench.reports.figures import origin_of, styled_figure
from synbench.results.intervals import usual_column, with_interval
from synbench.results.search import steps_of
from synbench.results.views import RunView, StepView

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 7


def overlay_runs(
    runs: list[RunView], procedure: str | None, x: str | None, y: str | None, log: str | None
) -> "Figure":
    if log not in (None, "x", "y", "xy", "none"):
        raise unknown("choice of log axes", str(log), ("x", "y", "xy", "none"))
    return overlay_steps([step for _, step in steps_of(runs, procedure)], x, y, log)


def overlay_steps(
    steps: Sequence[StepView], x: str | None = None, y: str | None = None, log: str | None = None
) -> "Figure":
    """`y` is a column of their points, or else a result."""
    results = dict.fromkeys(name for step in steps for name in step.results)
    if y in results and (y not in steps[0].record.columns or x == "die" or x in steps[0].varied):
        return _draw_results([step for step in steps if y in step.results], x, str(y), log)
    numeric = [set(step.points.select_dtypes("number")) for step in steps]
    columns = [name for name in steps[0].record.columns if all(name in n for n in numeric)]
    for name in (x, y):
        if name is not None and name not in columns:
            known = [*columns, *results] if name == y else columns
            raise unknown("numeric column", name, known, steps[0].name)
    if len(columns) < 2:
        raise Refused(f"these {steps[0].name} steps share no two numeric columns to plot.")
    x = x or next(name for name in columns if name not in (y, "cell"))
    others = [name for name in columns if name != x]
    y = y or usual_column(steps[0].points, steps[0].record.columns, others)
    for name in (x, y):
        _one_unit(name, (step.record.columns.get(name) for step in steps))
    return draw_overlay(steps, x, y, log)


def _one_unit(name: str, units: Iterable[str | None]) -> str:
    if len(found := sorted(set(filter(None, units)))) > 1:
        raise Refused(
            f"these runs have {name} in {' and in '.join(found)}. Choose runs of one unit."
        )
    return "".join(found)


def _draw_results(steps: Sequence[StepView], x: str | None, y: str, log: str | None) -> "Figure":
    """Against a key that all were repeated over, with a curve per die; or else against the die."""
    keys = [key for key in steps[0].varied if all(key in step.varied for step in steps)]
    if (x := x or [*keys, "die"][0]) not in (*keys, "die"):
        raise unknown(f"thing to plot the result {y} against,", x, [*keys, "die"])
    unit = _one_unit(y, (step.results[y].unit for step in steps))
    x_unit = _one_unit(x, (r.units.get(x) for s in steps if (r := s.record.repeat)))
    dies = _told_apart(steps, [_die_name(step, steps) for step in steps], by_step=False)
    at = [step.varied[x] for step in steps] if x in keys else [n.removeprefix("die ") for n in dies]
    places, ticks = places_of(at)
    names = _varied_names(steps, without=x)
    if x in keys:
        names = [", ".join(filter(None, pair)) for pair in zip(dies, names, strict=True)]
    curves: dict[str, list[tuple[float, ...]]] = {}
    for step, name, place in zip(steps, names, at, strict=True):
        found = step.results[y]
        curves.setdefault(name, []).append((places[place], found.value, found.low, found.high))
    if log is None:
        log = "x" * (not ticks and wants_log(list(places.values())))
        log += "y" * wants_log([step.results[y].value for step in steps])
    title = f"{steps[0].name}: {y} against {x}"
    title += " (provisional)" * any(step.provisional for step in steps)
    with _figure(steps, title, "95 % intervals · ") as figure:
        axes = figure.add_subplot()
        for index, (name, rows) in enumerate(curves.items()):
            draw_intervals(axes, sorted(rows), curve_style(index, name) | {"ls": "-" * (not ticks)})
        if ticks:
            turn = 90 * (len(ticks) * max(map(len, ticks)) > 60)
            axes.set_xticks(range(len(ticks)), ticks, rotation=turn, parse_math=False)
            axes.set_xlim(-0.5, len(ticks) - 0.5)
            figure.set_figwidth(min(max(7, 0.17 * len(ticks)), 30))
        label_axes(axes, (x, "" if ticks else x_unit), (y, unit), log)
        add_legend(figure)
    return figure


def _figure(
    steps: Sequence[StepView], title: str, lead: str = ""
) -> "AbstractContextManager[Figure]":
    runs = [step.run.record for step in steps]
    origins = set(map(origin_of, runs))
    origin = origins.pop() if len(origins) == 1 else ", ".join(dict.fromkeys(r.chip for r in runs))
    return styled_figure(title, lead + origin, any(run.simulated for run in runs))


def draw_overlay(
    steps: Sequence[StepView], x: str, y: str, log: str | None, table: str = "points"
) -> "Figure":
    """`log` names the logarithmic axes, as `"xy"`, `"y"` or `""`. With None, the data decide."""
    title, units = f"{steps[0].name}: {y} against {x}", steps[0].record.columns
    tables = [step.table(table) for step in steps]
    if log is None:
        log = "x" * all(wants_log(points[x]) for points in tables)
        log += "y" * (2 * sum(wants_log(p[y]) or spans_decades(p[y]) for p in tables) > len(tables))
    # A pFET's current is negative, and so is a part of any noise floor.
    folded = "y" in log and any((points[y] < 0).any() for points in tables)
    with _figure(steps, title) as figure:
        axes = figure.add_subplot()
        for points, style in zip(tables, _styles(axes, steps), strict=True):
            if len(points) > MOST_MARKERS:
                style["marker"] = ""
            if "cell" in points and x != "cell":
                _draw_cells(
                    axes, points.assign(y=points[y].abs() if folded else points[y]), x, style
                )
                continue
            if not (points[x].is_monotonic_increasing or points[x].is_monotonic_decreasing):
                style |= {"linestyle": "", "marker": style["marker"] or "."}
            values = with_interval(points, y)
            if folded:
                values = np.where(values[0] < 0, -values[[0, 2, 1]], values)
            draw_intervals(axes, np.column_stack([points[x], *values]), style)
        label_axes(axes, (x, units.get(x, "")), (f"|{y}|" if folded else y, units.get(y, "")), log)
        add_legend(figure)
    return figure


def _draw_cells(axes: "Axes", points: "pd.DataFrame", x: str, style: dict[str, Any]) -> None:
    """A thin curve for each, and one entry in the legend for all."""
    style |= {"linewidth": 0.8, "markersize": 3, "alpha": 0.6}
    for _, own in points.sort_values(x).groupby("cell"):
        axes.plot(own[x], own["y"], **style)
        style["label"] = None


def _styles(axes: "Axes", steps: Sequence[StepView]) -> list[dict[str, Any]]:
    """A name for each curve. Many that differ in one level get a colour bar, and a line per die."""
    key, *others = steps[0].varied or [""]
    levels = [step.varied.get(key, "") for step in steps]
    numbers = [level for level in levels if not isinstance(level, str)]
    dies = [_die_name(step, steps) for step in steps]
    repeat = steps[0].record.repeat
    if repeat and len(numbers) == len(steps) > _MOST_NAMED and not others and len(set(dies)) <= 4:
        lines = dict(zip(dict.fromkeys(dies), ("-", "--", ":", "-."), strict=False))
        for die, line in lines.items() if len(lines) > 1 else ():
            axes.plot([], [], color="0.3", linestyle=line, label=die)
        colours = family_colours(axes, numbers, (key, repeat.units[key]))
        pairs = zip(colours, dies, strict=True)
        return [{"color": c, "marker": "", "linestyle": lines[die]} for c, die in pairs]
    if len({step.run.path for step in steps}) == 1 and all(step.varied for step in steps):
        dies = [""] * len(steps)
    names = [", ".join(filter(None, each)) for each in zip(dies, _varied_names(steps), strict=True)]
    return [curve_style(index, name) for index, name in enumerate(_told_apart(steps, names))]


def _die_name(step: StepView, among: Sequence[StepView]) -> str:
    run = step.run.record
    is_odd = run.simulated and not all(each.run.record.simulated for each in among)
    return (f"die {run.die:.30}" if run.die else "unnamed die") + ", simulated" * is_odd


def _varied_names(steps: Sequence[StepView], without: str = "") -> list[str]:
    """With one prefix for all the levels of a key, so that 900 mV does not stand beside 1.1 V."""
    levels: dict[tuple[str, str], list[float | str]] = {}
    repeats = [step.record.repeat for step in steps]
    for repeat in filter(None, repeats):
        for key, value in repeat.values.items():
            levels.setdefault((key, repeat.units[key]), []).append(value)
    texts = {named: in_one_unit(values, named[1]) for named, values in levels.items()}
    return [
        ", ".join(
            f"{key} = {texts[key, repeat.units[key]][value]}"
            for key, value in repeat.values.items()
            if key != without
        )
        if repeat
        else ""
        for repeat in repeats
    ]


def _told_apart(steps: Sequence[StepView], names: list[str], by_step: bool = True) -> list[str]:
    """Where names do not tell runs or steps apart, their folders are added."""
    runs = Counter(name for name, _ in set(zip(names, (s.run.path for s in steps), strict=True)))
    names = [
        f"{name}\n{step.run.path.name[:30]}" if runs[name] > 1 else name
        for name, step in zip(names, steps, strict=True)
    ]
    counts = Counter(names if by_step else [])
    return [
        f"{name}\n{step.folder.name}" if counts[name] > 1 else name
        for name, step in zip(names, steps, strict=True)
    ]
