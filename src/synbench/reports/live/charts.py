"""What to draw of a table: curves or a map, with no more points than a screen can show."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from synbench.core.arrays import Floats
from synbench.core.quantities import format_quantity
from synbench.procedures.drawing import wants_log
from synbench.reports.live.sheets import Sheet
from synbench.results.intervals import with_interval

if TYPE_CHECKING:
    import pandas as pd

_MOST_POINTS, _MOST_CURVES, _MOST_ACROSS = 4000, 24, 120
_BESIDE = ("_low", "_high", "_accuracy", "_error")
_NEVER_FIRST = ("low", "high", "flag", "status", "provisional")
ROW = "#"
"""The name of a point's number, as a column."""


@dataclass(frozen=True)
class Choice:
    x: str = ""
    y: str = ""
    colour: str = ""
    """A stepped column gives a curve per level. A measured one, over two stepped ones, a map."""


@dataclass(frozen=True)
class Curve:
    name: str
    x: Floats
    y: Floats
    low: Floats
    high: Floats
    joined: bool


@dataclass(frozen=True)
class Map:
    x: list[str]
    y: list[str]
    cells: Floats
    """A row for each level of y."""


@dataclass(frozen=True)
class Chart:
    choice: Choice
    units: dict[str, str]
    """Of every column that can be chosen."""
    count: int
    curves: list[Curve] = field(default_factory=list)
    map: Map | None = None
    words: dict[str, list[str]] = field(default_factory=dict)
    """The ticks of an axis whose column holds text."""
    log: str = ""
    """The axes that the data would like logarithmic."""
    remark: str = ""


def chart_of(sheet: Sheet, asked: Choice | None, span: tuple[float, float] | None = None) -> Chart:
    """`span` is the part of the x axis that is in view, which gets all the detail."""
    units = {name: sheet.units.get(name, "") for name in sheet.table.columns} | {ROW: ""}
    if not (asked and {asked.x, asked.y} <= units.keys() and asked.colour in ("", *units)):
        asked = _first_choice(sheet)
    chart = Chart(asked, units, len(sheet.table))
    table, remark = _latest_slice(sheet, asked)
    if not len(table):
        return chart
    if asked.colour and asked.colour not in sheet.axes and {asked.x, asked.y} <= {*sheet.axes}:
        return _with_map(replace(chart, remark=remark), table)
    return _with_curves(replace(chart, remark=remark), table, span)


def _first_choice(sheet: Sheet) -> Choice:
    table, axes = sheet.table, sheet.axes
    plain = [
        name
        for name in table.select_dtypes("number").columns
        if name not in (*axes, *_NEVER_FIRST) and not name.endswith(_BESIDE)
    ]
    head = table.head(_MOST_POINTS)
    x = axes[0] if axes else ROW
    if not axes and len(plain) > 1 and (len(head) < 2 or head[plain[0]].nunique() > 1):
        x = plain.pop(0)
    uncertain = [n for n in plain if any(n + end in table for end in _BESIDE)]
    measured = [n for n in plain if table[n].dtype.kind == "f" and sheet.units.get(n) != "s"]
    y = [*uncertain, *measured, *plain, ROW][0]
    if len(axes) < 2:
        return Choice(x, y)
    is_series = "status" in table
    if is_series or table[axes[1]].nunique() > _MOST_CURVES:
        return Choice(x, axes[1], y)
    return Choice(x, y, axes[1])


def _latest_slice(sheet: Sheet, choice: Choice) -> "tuple[pd.DataFrame, str]":
    """Stepped columns that the plot has no room for are held where they were last."""
    table, shown = sheet.table, {choice.x, choice.y, choice.colour}
    held = [name for name in sheet.axes if name not in shown]
    if len(sheet.axes) < 3 or len(held) == len(sheet.axes) or not held or not len(table):
        return table, ""
    begun = table[~table["status"].isin(["pending", "skipped"])] if "status" in table else table
    last = (begun if len(begun) else table.head(1))[held].iloc[-1]
    said = ", ".join(f"{name} = {_text(last[name], sheet.units[name])}" for name in held)
    return table[(table[held] == last).all(axis=1)], f"At {said}."


def _with_map(chart: Chart, table: "pd.DataFrame") -> Chart:
    import pandas as pd

    choice, places, ticks, is_thinned = chart.choice, [], [], False
    for name in (choice.x, choice.y):
        place, levels = pd.factorize(table[name], sort=table[name].dtype.kind in "fi")
        stride = max(-(-len(levels) // _MOST_ACROSS), 1)
        places.append(np.where(place % stride == 0, place // stride, -1))
        ticks.append([_text(level, chart.units[name]) for level in levels[::stride]])
        is_thinned |= stride > 1
    values, words = _numbers(table, choice.colour)
    cells, kept = np.full((len(ticks[1]), len(ticks[0])), np.nan), np.minimum(*places) >= 0
    cells[places[1][kept], places[0][kept]] = values[kept]
    remark = f"{chart.remark} {'Not every level is drawn.' * is_thinned}".strip()
    log = "colour" * _wants_log(cells.ravel())
    grid = Map(ticks[0], ticks[1], cells)
    return replace(chart, map=grid, words={"colour": words}, log=log, remark=remark)


def _with_curves(chart: Chart, table: "pd.DataFrame", span: tuple[float, float] | None) -> Chart:
    import pandas as pd

    choice, remarks = chart.choice, [chart.remark]
    (x, x_words), (y, y_words) = _numbers(table, choice.x), _numbers(table, choice.y)
    low = high = y
    if choice.y in table and table[choice.y].dtype.kind in "fi":
        _, low, high = with_interval(table.select_dtypes("number"), choice.y)
    is_drawn = np.isfinite(x) & np.isfinite(y)
    step = max(len(x) // _MOST_POINTS, 1)
    log = "x" * _wants_log(x[is_drawn][::step]) + "y" * _wants_log(y[is_drawn][::step], True)
    if span and len(x) > _MOST_POINTS:
        is_drawn &= (span[0] <= x) & (x <= span[1])
    groups = {"": np.flatnonzero(is_drawn)}
    if choice.colour in table:
        place, levels = pd.factorize(table[choice.colour])
        picked = np.unique(np.linspace(0, len(levels) - 1, _MOST_CURVES).round().astype(int))
        unit = chart.units[choice.colour]
        groups = {
            _text(levels[each], unit, 6): np.flatnonzero(is_drawn & (place == each))
            for each in (picked if len(levels) else ())
        }
        if len(levels) > _MOST_CURVES:
            remarks.append(f"{_MOST_CURVES} of {len(levels):,} curves are drawn.")
    curves, most = [], _MOST_POINTS // max(len(groups), 1)
    for name, rows in groups.items():
        turns = np.count_nonzero(np.diff(np.sign((moves := np.diff(x[rows]))[moves != 0])))
        joined = turns <= 1 and np.count_nonzero(moves) > len(moves) / 2 and not x_words
        kept = rows[_thinned(y[rows], most)]
        curves.append(Curve(name, x[kept], y[kept], low[kept], high[kept], bool(joined)))
    if any(len(rows) > most for rows in groups.values()):
        remarks.append("Thinned, with every peak kept: zoom in for more.")
    words = {"x": x_words, "y": y_words}
    return replace(chart, curves=curves, words=words, log=log, remark=" ".join(remarks).strip())


def _thinned(values: Floats, most: int) -> NDArray[np.intp]:
    """The lowest and the highest of each stretch, so that a single outlier stays in sight."""
    if len(values) <= most:
        return np.arange(len(values))
    size = -(-2 * len(values) // most)
    stretches = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    starts = np.arange(len(stretches)) * size
    ends = [0, len(values) - 1]
    return np.unique([*ends, *(starts + stretches.argmin(1)), *(starts + stretches.argmax(1))])


def _numbers(table: "pd.DataFrame", name: str) -> tuple[Floats, list[str]]:
    """Text becomes its place among the words, which are given too."""
    import pandas as pd

    if name not in table:
        return table.index.to_numpy(float) + 1, []
    if table[name].dtype.kind in "fi":
        return table[name].to_numpy(float), []
    places, words = pd.factorize(table[name], sort=True)
    return np.where(places < 0, np.nan, places), [str(word) for word in words[:_MOST_POINTS]]


def _wants_log(values: Floats, despite_noise: bool = False) -> bool:
    """With `despite_noise`, a floor that dips below zero does not hide five decades above it."""
    values = values[np.isfinite(values)]
    if despite_noise and len(values) > 2 and values.max() > max(-1e4 * values.min(), 0):
        return bool(np.quantile(np.abs(values), 0.2) < 1e-3 * values.max())
    return wants_log(values) and bool(values.max() > 30 * values.min())


def _text(level: Any, unit: str, digits: int = 4) -> str:
    return level if isinstance(level, str) else format_quantity(float(level), unit, digits)
