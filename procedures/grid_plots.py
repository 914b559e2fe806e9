"""Pictures of a quantity on a grid: a heat map, a shmoo plot, and a family of curves."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from synbench.core.arrays import Floats
from synbench.core.quantities import format_quantity
from synbench.procedures.drawing import Named, label_axis, spans_decades, wants_log

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

# Those who cannot tell red from green can tell these apart, in print too.
_VERDICTS = {"pass": "#56B4E9", "inconclusive": "#F0E442", "fail": "#B3261E"}
_NO_VALUE = "0.88"
_MOST_TICKS = 6


def heat_map(axes: "Axes", table: "pd.DataFrame", x: Named, y: Named, value: Named) -> None:
    """A cell with no value is grey. One that was visited twice shows the mean."""
    cells = table.groupby([y[0], x[0]], sort=False)[value[0]].mean()
    name, values = value[0], cells.to_numpy(float)
    is_log = wants_log(values) or spans_decades(values)
    if is_log and (values <= 0).any():
        name, cells = f"|{name}|", cells.abs().where(cells != 0)
    mesh = _mesh(axes, cells, x, y, cmap="viridis", norm=_norm(cells.to_numpy(float), is_log))
    colour_bar(axes, mesh, (name.replace("_", " "), value[1]))


def shmoo(axes: "Axes", table: "pd.DataFrame", x: Named, y: Named) -> None:
    """Each cell's `status`. One that was visited twice shows the worse."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    ranks = table["status"].map({status: rank for rank, status in enumerate(_VERDICTS)})
    cells = table.assign(status=ranks).groupby([y[0], x[0]], sort=False)["status"].max()
    colours = ListedColormap(list(_VERDICTS.values()))
    _mesh(axes, cells, x, y, cmap=colours, vmin=-0.5, vmax=len(_VERDICTS) - 0.5)
    counts = {status: int((cells == rank).sum()) for rank, status in enumerate(_VERDICTS)}
    counts["not measured"] = int(cells.isna().sum())
    patches = [
        Patch(color=_VERDICTS.get(status, _NO_VALUE), label=f"{count} {status}")
        for status, count in counts.items()
        if count
    ]
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderpad": 0}
    axes.legend(handles=patches, ncols=2, frameon=False, handlelength=1, columnspacing=1, **place)


def family_colours(axes: "Axes", levels: Sequence[float], by: Named) -> list[Any]:
    """A colour for each curve of a family, with a colour bar that tells its level."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap

    visible_on_white = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 230)))
    scale = ScalarMappable(_norm(np.asarray(levels, float), wants_log(levels)), visible_on_white)
    colour_bar(axes, scale, by)
    return list(scale.to_rgba(np.asarray(levels, float)))


def evenly(count: int, most: int) -> list[int]:
    """Up to `most` of as many indices, with the first and the last."""
    return sorted({round(each) for each in np.linspace(0, count - 1, min(count, most))})


def colour_bar(axes: "Axes", scale: "ScalarMappable", named: Named) -> None:
    bar = axes.figure.colorbar(scale, ax=axes, pad=0.02)
    label_axis(bar.ax.yaxis, *named, bar.ax.get_ylim())
    bar.ax.yaxis.label.set_parse_math(False)


def show_levels(levels: Mapping[str, Any], units: Mapping[str, str]) -> str:
    return ", ".join(f"{name} = {_shown(at, units[name])}" for name, at in levels.items())


def _shown(value: Any, unit: str) -> str:
    return value if isinstance(value, str) else format_quantity(value, unit, 6)


def _norm(values: Floats, is_log: bool) -> "Normalize":
    from matplotlib.colors import LogNorm, Normalize

    known = values[np.isfinite(values)]
    if not len(known):
        return Normalize(0, 1)
    return (LogNorm if is_log else Normalize)(known.min(), known.max())


def _mesh(axes: "Axes", cells: "pd.Series[float]", x: Named, y: Named, **style: Any) -> Any:
    grid = cells.unstack().sort_index().sort_index(axis=1)
    across, up = _edges(axes, "x", grid.columns), _edges(axes, "y", grid.index)
    mesh = axes.pcolormesh(across, up, grid.to_numpy(float), rasterized=True, **style)
    axes.set_facecolor(_NO_VALUE)
    axes.grid(False)
    for axis, named, levels, edges in (
        (axes.xaxis, x, grid.columns, across),
        (axes.yaxis, y, grid.index, up),
    ):
        if isinstance(levels[0], str):
            axis.set_ticks(range(len(levels)), list(levels), parse_math=False)
            axis.set_label_text(named[0], parse_math=False)
            continue
        if len(levels) <= _MOST_TICKS and axis.get_scale() == "linear":
            axis.set_ticks(list(levels))
        label_axis(axis, *named, (edges[0], edges[-1]))
    return mesh


def _edges(axes: "Axes", which: str, levels: ArrayLike) -> Floats:
    """Halfway between the levels, on a logarithmic axis where they are spaced by ratio."""
    given = np.asarray(levels)
    centres = given.astype(float) if given.dtype.kind in "fiu" else np.arange(len(given)) * 1.0
    if is_log := wants_log(centres):
        axes.set(**{f"{which}scale": "log"})
        centres = np.log(centres)
    gaps = np.diff(centres) if len(centres) > 1 else np.array([abs(centres[0]) or 1.0])
    edges = np.append(
        centres - np.append(gaps[0], gaps)[: len(centres)] / 2, centres[-1] + gaps[-1] / 2
    )
    return np.exp(edges) if is_log else edges
