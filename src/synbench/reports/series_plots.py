"""The picture of a series: curves of its results, or maps of them and of its verdicts."""

import math
from typing import TYPE_CHECKING

import numpy as np

from synbench.procedures.drawing import wants_log
from synbench.procedures.grid_plots import evenly, heat_map, shmoo, show_levels
from synbench.reports.curves import add_legend, curve_style, draw_intervals, label_axes, places_of
from synbench.reports.figures import origin_of, styled_figure
from synbench.results.tables import series_table
from synbench.results.views import SeriesView, show_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CURVES = 3
_MOST_SLICES = 4
_MOST_MAPS = 9


def is_mapped(series: SeriesView) -> bool:
    """Whether it has too many curves to tell apart."""
    others = list(series.units)[1:]
    return len({tuple(step.varied[key] for key in others) for step in series.steps}) > _MOST_CURVES


def draw_series(series: SeriesView) -> "Figure":
    """Every result, on axes that the data choose."""
    run, mapped = series.run.record, is_mapped(series)
    results = list(dict.fromkeys(name for step in series.steps for name in step.results))
    intervals = f"intervals in {series.stem.name}.csv" if mapped else "95 % intervals"
    title = series.title + " (provisional)" * any(step.provisional for step in series.steps)
    with styled_figure(title, f"{intervals} · {origin_of(run)}", run.simulated) as figure:
        if mapped:
            _draw_maps(figure, series, results)
        else:
            for axes, result in zip(_panels(figure, len(results)), results, strict=True):
                _draw_result(axes, series, result)
            add_legend(figure)
    return figure


def _draw_maps(figure: "Figure", series: SeriesView, results: list[str]) -> None:
    """Over the first two keys, with a row of maps for each of a few levels of the others."""
    table = series_table(series)
    units, (x, y, *rest) = table.attrs["units"], table.columns[: len(series.units)]
    limits = {name: each.text for step in series.steps for name, each in step.judged().items()}
    shown = sorted(results, key=lambda name: name not in limits)
    if limits or not results or set(table["status"]) != {"pass"}:
        shown.insert(0, "status")
    slices = list(table.groupby(rest)) if rest else [((), table)]
    picked = evenly(len(slices), _MOST_SLICES)
    shown = shown[: 3 if rest else _MOST_MAPS]
    panels = iter(_panels(figure, len(shown) * len(picked), len(shown) if rest else 0, size=4))
    figure.set_layout_engine("constrained", wspace=0.08)
    for levels, rows in (slices[n] for n in picked):
        for name, axes in zip(shown, panels, strict=False):
            titles = [show_levels(dict(zip(rest, levels, strict=True)), units)]
            if name == "status":
                shmoo(axes, rows, (x, units[x]), (y, units[y]))
            else:
                heat_map(axes, rows, (x, units[x]), (y, units[y]), (name, units[name]))
                titles += [f"limit {limits[name]}"] if name in limits else []
            pad = 28 if name == "status" else None
            axes.set_title("; ".join(filter(None, titles)), size=8, pad=pad, parse_math=False)
    if len(picked) < len(slices):
        some = f"{len(picked)} of {len(slices)} levels of {' and '.join(rest)}"
        figure.suptitle(f"{figure.get_suptitle()}: {some}", x=0.01, ha="left", parse_math=False)


def _draw_result(axes: "Axes", series: SeriesView, result: str) -> None:
    units = series.units
    x = next(iter(units))
    places, names = places_of([step.varied[x] for step in series.steps])
    # Every curve is there in every panel, even if empty, so that it keeps its colour.
    curves: dict[str, list[tuple[float, ...]]] = {}
    for step in series.steps:
        others = {name: value for name, value in step.varied.items() if name != x}
        rows = curves.setdefault(show_values(others, units), [])
        if found := step.results.get(result):
            rows.append((places[step.varied[x]], found.value, found.low, found.high))
            unit, limit = found.unit, step.judged().get(result)
    for index, (name, rows) in enumerate(curves.items()):
        draw_intervals(axes, sorted(rows), curve_style(index, name) | {"ls": "" if names else "-"})
    for end in (limit.low, limit.high) if limit else ():
        if end is not None:
            axes.axhline(end, color="#B3261E", ls="--", lw=0.9, label="limit")
    if names:
        axes.set_xticks(range(len(names)), names, parse_math=False)
        axes.set_xlim(-0.5, len(names) - 0.5)
    _, values, lows, _ = np.array([row for rows in curves.values() for row in rows]).T
    log = "x" * wants_log(list(places.values())) + "y" * (wants_log(values) and all(lows > 0))
    label_axes(axes, (x, "" if names else units[x]), (result, unit), log)


def _panels(figure: "Figure", count: int, across: int = 0, size: float = 0) -> list["Axes"]:
    """`size` is the least width of a panel, in inches."""
    across = across or (1 if count == 1 else 2 if count <= 4 else 3)
    down = math.ceil(count / across)
    height = max(3.6, 2.5 * down, 0.7 * size * down + 0.6)
    figure.set_size_inches(max(figure.get_figwidth(), size * across), height)
    return [figure.add_subplot(down, across, place + 1) for place in range(count)]
