"""Pictures of a value over the cells of an array."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from synbench.procedures.drawing import Named, label, label_axis
from synbench.procedures.procedure import Outcome
from synbench.records.step import StepData

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_MOST_MAPS = 3
_ROW_HEIGHT = 2.6
_LONGEST_LINE = 16


def draw_map(
    axes: "Axes",
    cells: ArrayLike,
    values: ArrayLike,
    shape: tuple[int, int],
    of: Named,
    **style: Any,
) -> None:
    """One long line of cells is folded, and reads like a page."""
    from matplotlib.ticker import FuncFormatter

    size = math.prod(shape)
    folded = min(shape) == 1 and size > _LONGEST_LINE
    width = 2 ** math.ceil(math.log2(size) / 2) if folded else shape[1]
    grid = np.full(math.ceil(size / width) * width, np.nan)
    grid[np.asarray(cells, int)] = values
    image = axes.imshow(grid.reshape(-1, width), aspect="auto", interpolation="nearest", **style)
    axes.grid(visible=False)
    axes.locator_params(integer=True, min_n_ticks=1)
    axes.set(xlabel="plus" if folded else "column", ylabel="cell" if folded else "row")
    if folded:
        axes.yaxis.set_major_formatter(FuncFormatter(lambda row, _: f"{row * width:g}"))
    bar = axes.figure.colorbar(image, ax=axes)
    label_axis(bar.ax.yaxis, *of, image.get_clim())


def draw_results(
    figure: "Figure",
    data: StepData,
    outcome: Outcome,
    shape: tuple[int, int],
    overview: Callable[["SubFigure"], None] | None,
) -> None:
    """A map and a histogram of each result. With none, of the last point of each cell."""
    table = outcome.tables.get("cells", {})
    shown = {name: (table[name], e.unit) for name, e in outcome.results.items() if name in table}
    cells = table.get("cell", ())
    if not shown:
        last = data.points.groupby("cell").last().select_dtypes("number").dropna(axis=1, how="all")
        differing = [name for name in last if last[name].nunique() > 1] or list(last)[:1]
        plain = [name for name in differing if not str(name).endswith("_accuracy")]
        shown = {f"last {name}": (last[name].to_numpy(), data.units[str(name)]) for name in plain}
        cells = last.index.to_numpy()
    names = list(shown)[:_MOST_MAPS]
    count = max(len(names) + bool(overview), 1)
    figure.set_figheight(max(figure.get_figheight(), _ROW_HEIGHT * count + 0.5))
    rows = list(np.ravel(figure.subfigures(count, squeeze=False)))
    if overview:
        overview(rows.pop(0))
    for row, name in zip(rows, names, strict=False):
        (values, unit), (left, right) = shown[name], row.subplots(1, 2)
        draw_map(left, cells, values, shape, (name, unit))
        missed = np.asarray(table.get("status", [])) != "pass"
        known = values[np.isfinite(values)]
        right.hist(known, bins=max(math.ceil(1.5 * math.sqrt(len(known))), 3))
        if missed.any() and len(missed) == len(values):
            right.plot(
                values[missed], np.zeros(missed.sum()), "C3x", clip_on=False, label="no pass"
            )
            right.legend()
        if spread := outcome.results.get(f"{name}_mismatch"):
            ends = (f"{100 * each:.3g}" for each in (spread.value, spread.low, spread.high))
            right.set_title("mismatch {} % ({} to {})".format(*ends), fontsize=9)
        right.locator_params("y", integer=True)
        label(right, (name, unit), ("cells", ""))
