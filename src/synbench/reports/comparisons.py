"""Plots that set several steps side by side: a series' summary, and an overlay of runs."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from synbench.core.arrays import Floats
from synbench.core.errors import Refused, unknown
from synbench.core.estimate import Z95
from synbench.procedures.drawing import label
from synbench.reports.figures import origin_of, styled_figure
from synbench.results.search import steps_of
from synbench.results.views import RunView, SeriesView, StepView, show_values

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^v<>"
_COLOURS = 7
_MOST_MARKERS = 100
_MOST_IN_LEGEND = 16


def draw_series(series: SeriesView) -> "Figure":
    """Every result, on axes that the data choose."""
    run = series.steps[0].run.record
    results = list(dict.fromkeys(name for step in series.steps for name in step.results))
    origin = f"95 % intervals · {origin_of(run)}"
    with styled_figure(series.title, origin, run.simulated) as figure:
        for axes, result in zip(_panels(figure, len(results)), results, strict=True):
            _draw_result(axes, series, result)
        _legend(figure)
    return figure


def _draw_result(axes: "Axes", series: SeriesView, result: str) -> None:
    units = series.units
    x = next(iter(units))
    places, names = _places([step.varied[x] for step in series.steps])
    # Every curve is there in every panel, even if empty, so that it keeps its colour.
    curves: dict[str, list[tuple[float, ...]]] = {}
    for step in series.steps:
        others = {name: value for name, value in step.varied.items() if name != x}
        rows = curves.setdefault(show_values(others, units), [])
        if found := step.results.get(result):
            rows.append((places[step.varied[x]], found.value, found.low, found.high))
            unit, limit = found.unit, step.judged().get(result)
    for index, (name, rows) in enumerate(curves.items()):
        _draw_intervals(axes, sorted(rows), _style(index, name) | {"ls": "" if names else "-"})
    for end in (limit.low, limit.high) if limit else ():
        if end is not None:
            axes.axhline(end, color="#B3261E", ls="--", lw=0.9, label="limit")
    if names:
        axes.set_xticks(range(len(names)), names, parse_math=False)
        axes.set_xlim(-0.5, len(names) - 0.5)
    _, values, lows, _ = np.array([row for rows in curves.values() for row in rows]).T
    log = "x" * wants_log(list(places.values())) + "y" * (wants_log(values) and all(lows > 0))
    _label(axes, (x, "" if names else units[x]), (result, unit), log)


def overlay_runs(
    runs: list[RunView], procedure: str | None, x: str | None, y: str | None, log: str | None
) -> "Figure":
    if log not in (None, "x", "y", "xy", "none"):
        raise unknown("choice of log axes", str(log), ("x", "y", "xy", "none"))
    steps = [step for _, step in steps_of(runs, procedure)]
    numeric = [set(step.points.select_dtypes("number")) for step in steps]
    columns = [name for name in steps[0].record.columns if all(name in n for n in numeric)]
    for name in (x, y):
        if name is not None and name not in columns:
            raise unknown("numeric column", name, columns, steps[0].name)
    if len(columns) < 2:
        raise Refused(f"these {steps[0].name} steps share no two numeric columns to plot.")
    x = x or next(name for name in columns if name != y)
    others = [name for name in columns if name != x]
    # The first measured column that is no time, unless another has an interval.
    points, units = steps[0].points, steps[0].record.columns
    measured = [
        n
        for n in others
        if points[n].dtype.kind == "f" and points[n].notna().any() and units[n] != "s"
    ]
    uncertain = [n for n in measured if np.any(np.ptp(with_interval(points, n), axis=0) > 0)]
    y = y or [*uncertain, *measured, *others][0]
    for name in (x, y):
        if len(found := {step.record.columns.get(name) or "" for step in steps} - {""}) > 1:
            raise Refused(
                f"these runs have {name} in {' and in '.join(sorted(found))}. "
                "Choose runs of one unit."
            )
    return draw_overlay(steps, x, y, log)


def draw_overlay(
    steps: Sequence[StepView], x: str, y: str, log: str | None, table: str = "points"
) -> "Figure":
    """`log` names the logarithmic axes, as `"xy"`, `"y"` or `""`. With None, the data decide."""
    runs = [step.run.record for step in steps]
    origins = set(map(origin_of, runs))
    origin = origins.pop() if len(origins) == 1 else ", ".join(dict.fromkeys(r.chip for r in runs))
    title, units = f"{steps[0].name}: {y} against {x}", steps[0].record.columns
    tables = [step.table(table) for step in steps]
    if log is None:
        log = "x" * all(wants_log(points[x]) for points in tables)
        log += "y" * all(wants_log(p[y]) or _spans_decades(p[y]) for p in tables)
    # A pFET's current is negative, and so is a part of any noise floor.
    folded = "y" in log and any((points[y] < 0).any() for points in tables)
    with styled_figure(title, origin, any(run.simulated for run in runs)) as figure:
        axes = figure.add_subplot()
        for index, (points, name) in enumerate(zip(tables, _curve_names(steps), strict=True)):
            style = _style(index, name)
            if len(points) > _MOST_MARKERS:
                style["marker"] = ""
            if not (points[x].is_monotonic_increasing or points[x].is_monotonic_decreasing):
                style |= {"linestyle": "", "marker": style["marker"] or "."}
            values = with_interval(points, y)
            if folded:
                values = np.where(values[0] < 0, -values[[0, 2, 1]], values)
            _draw_intervals(axes, np.column_stack([points[x], *values]), style)
        _label(axes, (x, units.get(x, "")), (f"|{y}|" if folded else y, units.get(y, "")), log)
        _legend(figure)
    return figure


def with_interval(table: "pd.DataFrame", name: str) -> Floats:
    """A column's values, low ends and high ends, by whichever columns stand beside it."""
    following = list(table.columns[list(table.columns).index(name) + 1 :][:2])
    for ends in ([f"{name}_low", f"{name}_high"], ["low", "high"]):
        if following == ends:
            return table[[name, *ends]].to_numpy(float).T
    reach = np.zeros(len(table))
    for column, factor in ((f"{name}_accuracy", 1.0), (f"{name}_error", Z95)):
        if column in table:
            reach = factor * table[column].to_numpy(float)
    return np.asarray(table[name].to_numpy(float) + np.outer([0, -1, 1], reach))


def _curve_names(steps: Sequence[StepView]) -> list[str]:
    """By die; and where that does not tell them apart, by run and step as well."""
    mixed = len({step.run.record.simulated for step in steps}) > 1
    one_series = len({step.run.path for step in steps}) == 1 and all(s.varied for s in steps)
    names = []
    for step in steps:
        run, repeat = step.run.record, step.record.repeat
        die = f"die {run.die:.30}" if run.die else "unnamed die"
        varied = show_values(repeat.values, repeat.units) if repeat else ""
        names.append(
            ", ".join(
                filter(
                    None, [die * (not one_series), varied, "simulated" * (mixed and run.simulated)]
                )
            )
        )
    for more in ([s.run.path.name[:30] for s in steps], [s.folder.name for s in steps]):
        counts = Counter(names)
        names = [f"{n}\n{m}" if counts[n] > 1 else n for n, m in zip(names, more, strict=True)]
    return names


def wants_log(values: ArrayLike) -> bool:
    """Whether values span a wide range, and lie more evenly on a logarithmic axis."""
    given = np.asarray(values, float)
    distinct = np.unique(given[np.isfinite(given)])
    if len(distinct) < 3 or distinct[0] <= 0 or distinct[-1] < 10 * distinct[0]:
        return False
    linear, logarithmic = (
        np.abs((v - v[0]) / (v[-1] - v[0]) - np.linspace(0, 1, len(v))).max()
        for v in (distinct, np.log(distinct))
    )
    return bool(logarithmic < linear)


def _spans_decades(values: ArrayLike) -> bool:
    """Whether values of one sign, but for their noise floor, fill four decades."""
    given = np.asarray(values, float)
    given = given[np.isfinite(given) & (given != 0)]
    if len(given) < 3:
        return False
    sizes = np.abs(given)
    stray = min(given.max(), -given.min())
    return bool(max(stray, np.quantile(sizes, 0.05)) < 1e-4 * sizes.max())


def _places(values: Sequence[float | str]) -> tuple[Mapping[float | str, float], list[str]]:
    """Where each value lies on its axis, and the ticks' names if the values are not numbers."""
    distinct = list(dict.fromkeys(values))
    if any(isinstance(value, str) for value in distinct):
        return {value: place for place, value in enumerate(distinct)}, list(map(str, distinct))
    return {value: float(value) for value in distinct}, []


def _panels(figure: "Figure", count: int) -> list["Axes"]:
    across = 1 if count == 1 else 2 if count <= 4 else 3
    down = math.ceil(count / across)
    figure.set_figheight(max(3.6, 2.5 * down))
    return [figure.add_subplot(down, across, place + 1) for place in range(count)]


def _style(index: int, name: str) -> dict[str, Any]:
    marker = _MARKERS[(index + index // _COLOURS) % len(_MARKERS)]
    return {"color": f"C{index % _COLOURS}", "marker": marker, "label": name}


def _draw_intervals(axes: "Axes", rows: ArrayLike, style: Mapping[str, Any]) -> None:
    """Each row is x, the value, and the two ends of its interval."""
    x, value, low, high = np.asarray(rows, float).reshape(-1, 4).T
    if len(x) > _MOST_MARKERS and style.get("linestyle") != "":  # Bars would hide each other.
        axes.plot(x, value, **style)
        axes.fill_between(x, low, high, color=style["color"], alpha=0.25, linewidth=0)
        return
    reach = np.abs([value - low, high - value])
    reach[~np.isfinite(reach)] = 0
    axes.errorbar(x, value, reach if reach.any() else None, capsize=2, **style)


def _label(axes: "Axes", x: tuple[str, str], y: tuple[str, str], log: str) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    label(axes, x, y)
    for key, axis, (name, unit) in (("x", axes.xaxis, x), ("y", axes.yaxis, y)):
        axis.label.set_parse_math(False)
        if key not in log:
            continue
        with_prefix = axis.get_major_formatter() if unit else "{x:g}"
        axes.set(**{f"{key}scale": "log"})
        axes.autoscale_view()
        low, high = axis.get_view_interval()
        if high < 200 * low:  # Too few decades for their ticks alone to be read.
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(with_prefix)
            axis.set_minor_formatter(NullFormatter())
        else:
            axis.set_label_text(f"{name} ({unit})" if unit else name)


def _legend(figure: "Figure") -> None:
    """Beside the panels, where it can hide nothing."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries |= {name: handle for name, handle in zip(names, handles, strict=True) if name}
    if entries:
        shown = list(entries.items())[:_MOST_IN_LEGEND]
        title = f"{len(shown)} of {len(entries)}" if len(shown) < len(entries) else None
        names, handles = map(list, zip(*shown, strict=True))
        legend = figure.legend(
            handles, names, loc="outside right center", title=title, frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
