"""What the plots of several steps share: curves with intervals, axes, and a legend that fits."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from synbench.procedures.drawing import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^v<>"
_COLOURS = 7
MOST_MARKERS = 100
_MOST_IN_LEGEND = 48
_LINES_PER_COLUMN = 18
_INCHES_PER_LETTER = 0.065


def places_of(values: Sequence[float | str]) -> tuple[Mapping[float | str, float], list[str]]:
    """Where each value lies on its axis, and the ticks' names if the values are not numbers."""
    distinct = list(dict.fromkeys(values))
    if any(isinstance(value, str) for value in distinct):
        return {value: place for place, value in enumerate(distinct)}, list(map(str, distinct))
    return {value: float(value) for value in distinct}, []


def curve_style(index: int, name: str) -> dict[str, Any]:
    marker = _MARKERS[(index + index // _COLOURS) % len(_MARKERS)]
    return {"color": f"C{index % _COLOURS}", "marker": marker, "label": name}


def draw_intervals(axes: "Axes", rows: ArrayLike, style: Mapping[str, Any]) -> None:
    """Each row is x, the value, and the two ends of its interval."""
    x, value, low, high = np.asarray(rows, float).reshape(-1, 4).T
    if len(x) > MOST_MARKERS and style.get("linestyle") != "":  # Bars would hide each other.
        axes.plot(x, value, **style)
        axes.fill_between(x, low, high, color=style["color"], alpha=0.25, linewidth=0)
        return
    reach = np.abs([value - low, high - value])
    reach[~np.isfinite(reach)] = 0
    axes.errorbar(x, value, reach if reach.any() else None, capsize=2, **style)


def label_axes(axes: "Axes", x: tuple[str, str], y: tuple[str, str], log: str) -> None:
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


def add_legend(figure: "Figure") -> None:
    """Beside the panels, where it can hide nothing. The figure grows to hold it."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries |= {name: handle for name, handle in zip(names, handles, strict=True) if name}
    if entries:
        shown = list(entries.items())[:_MOST_IN_LEGEND]
        title = f"{len(shown)} of {len(entries)}" if len(shown) < len(entries) else None
        names, handles = map(list, zip(*shown, strict=True))
        lines = [line for name in names for line in name.splitlines()]
        columns = math.ceil(len(lines) / _LINES_PER_COLUMN)
        width = columns * (0.6 + _INCHES_PER_LETTER * max(map(len, lines)))
        figure.set_figwidth(figure.get_figwidth() + max(width - 1.5, 0))
        legend = figure.legend(
            handles, names, loc="outside right center", ncols=columns, title=title, frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
