"""The picture of a sweep: a curve, a family of curves, or a heat map, for each reading."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from synbench.procedures.drawing import in_one_unit, label, spans_decades, wants_log
from synbench.procedures.grid_plots import evenly, family_colours, heat_map, show_levels
from synbench.records.step import StepData

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_IN_LEGEND = 4
_MOST_CURVES = 12
_MOST_SLICES = 4
_MOST_MARKERS = 60
_MOST_BARS = 500
_DECADES_FOR_LOG = 3


def draw_sweep(figure: "Figure", data: StepData, stepped: Sequence[str]) -> None:
    """A column of panels for each reading, and a row for each level of a third control."""
    points, units = data.points, data.units
    shown = [name for name in units if f"{name}_accuracy" in units]
    plane, rest = stepped[:2], list(stepped[2:])
    slices = list(points.groupby(rest)) if rest else [((), points)]
    picked = evenly(len(slices), _MOST_SLICES)
    figure.set_figheight(max(4, 2.4 * len(picked)))
    figure.set_figwidth(max(7, 3.5 * len(shown)))
    panels = figure.subplots(len(picked), len(shown), squeeze=False)
    for row, (levels, rows) in zip(panels, (slices[n] for n in picked), strict=True):
        for axes, y in zip(row, shown, strict=True):
            if len(plane) == 2 and rows[plane[1]].nunique() > _MOST_CURVES:
                heat_map(axes, rows, *((name, units[name]) for name in (*plane, y)))
            else:
                _draw_curves(axes, rows, data, plane, y)
            if rest:
                some = f" ({len(picked)} of {len(slices)} shown)" * (len(picked) < len(slices))
                at = show_levels(dict(zip(rest, levels, strict=True)), units)
                axes.set_title(at + some, size=9, parse_math=False)


def _draw_curves(
    axes: "Axes", points: "pd.DataFrame", data: StepData, plane: Sequence[str], y: str
) -> None:
    (x, *outer), units = plane, data.units
    curves = list(points.groupby(outer, sort=False)) if outer else [((), points)]
    is_family = len(curves) > _MOST_IN_LEGEND
    colours = [f"C{n}" for n in range(len(curves))]
    if is_family:
        levels = [float(str(at[0])) for at, _ in curves]
        colours = family_colours(axes, levels, (outer[0], units[outer[0]]))
    values = points[y]
    is_log = spans_decades(values) or (
        values.min() > 0 and values.quantile(0.1) < values.max() / 10**_DECADES_FOR_LOG
    )
    folded = is_log and bool((values < 0).any())
    texts = in_one_unit(list(points[outer[0]].unique()), units[outer[0]]) if outer else {}
    for (at, rows), colour in zip(curves, colours, strict=True):
        name = f"{outer[0]} = {texts[float(str(at[0]))]}" if outer else y
        for leg, way, line in _legs(rows, x):
            axes.errorbar(
                leg[x],
                leg[y].abs() if folded else leg[y],
                leg[f"{y}_accuracy"] if len(points) <= _MOST_BARS else None,
                label=name + way,
                color=colour,
                ls=line,
                elinewidth=0.6,
                marker="o" * (len(leg) <= _MOST_MARKERS),
                markersize=2.5,
            )
    axes.set(xscale="log" if wants_log(points[x]) else "linear")
    axes.set(yscale="log" if is_log else "linear")
    if not is_family:
        bars = "bars: stated accuracy" if len(points) <= _MOST_BARS else None
        axes.legend(title=bars, title_fontsize=8, loc="best" if bars else "upper left")
    name = y.replace("_", " ")
    label(axes, (x, units[x]), (f"|{name}|" if folded else name, units[y]))


def _legs(rows: "pd.DataFrame", x: str) -> list[tuple["pd.DataFrame", str, str]]:
    """There and back are two lines. A shuffled sweep is joined up in the order of its levels."""
    signs = np.sign(np.diff(rows[x]))
    runs = [list(run) for _, run in itertools.groupby(np.flatnonzero(signs), signs.__getitem__)]
    if len(runs) == 2:
        turn = runs[1][0]
        return [(rows.iloc[: runs[0][-1] + 2], "", "-"), (rows.iloc[turn:], ", back", "--")]
    return [(rows if len(runs) < 2 else rows.sort_values(x), "", "-")]
