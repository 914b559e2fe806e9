"""What the procedures' plots share."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.ticker import Formatter

Named = tuple[str, str]
"""A quantity's name and its SI unit."""

_PREFIXES = {-6: "a", -5: "f", -4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}


def label(axes: "Axes", x: tuple[str, str], y: tuple[str, str]) -> None:
    """Name both axes, each as (quantity, SI unit). Call it last: it picks prefixes for the data."""
    label_axis(axes.xaxis, *x, axes.get_xlim())
    label_axis(axes.yaxis, *y, axes.get_ylim())


def error_bars(axes: "Axes", x: ArrayLike, estimates: Sequence[Estimate], **style: Any) -> None:
    value, low, high = np.array([(e.value, e.low, e.high) for e in estimates]).reshape(-1, 3).T
    axes.errorbar(x, value, (value - low, high - value), **{"fmt": "o", "capsize": 2, **style})


def in_one_unit(values: Sequence[float | str], unit: str) -> dict[float | str, str]:
    """The text of each value, all with one prefix unless they lie decades apart."""
    sizes = [abs(value) for value in values if not isinstance(value, str) and value] or [1.0]
    thousands = math.floor(math.log10(max(sizes)) / 3 + 1e-9)
    if not unit or unit == "s" or thousands not in _PREFIXES or max(sizes) > 1000 * min(sizes):
        return {v: v if isinstance(v, str) else format_quantity(v, unit, 6) for v in values}
    suffix, factor = f" {_PREFIXES[thousands]}{unit}", 1000.0**-thousands
    return {v: v if isinstance(v, str) else f"{v * factor:.6g}{suffix}" for v in values}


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


def spans_decades(values: ArrayLike) -> bool:
    """Whether values of one sign, but for their noise floor, fill four decades."""
    given = np.asarray(values, float)
    given = given[np.isfinite(given) & (given != 0)]
    if len(given) < 3:
        return False
    sizes = np.abs(given)
    stray = min(given.max(), -given.min())
    return bool(max(stray, np.quantile(sizes, 0.05)) < 1e-4 * sizes.max())


def label_axis(axis: "Axis", name: str, unit: str, limits: tuple[float, float]) -> None:
    size = max(map(abs, limits))
    thousands = 0
    if unit and size > 0 and axis.get_scale() == "linear":
        thousands = min(max(math.floor(math.log10(size / 1.25) / 3), -6), 0 if unit == "s" else 3)
        axis.set_major_formatter(_scaled_ticks(axis, 1000.0**-thousands))
    axis.set_label_text(f"{name} ({_PREFIXES[thousands]}{unit})" if unit else name)


def _scaled_ticks(axis: "Axis", factor: float) -> "Formatter":
    from matplotlib.ticker import Formatter

    class Scaled(Formatter):
        def __call__(self, x: float, pos: int | None = None) -> str:
            return np.format_float_positional(round(x * factor, 9) + 0, trim="-").replace("-", "−")

        def format_ticks(self, values: list[float]) -> list[str]:
            """Evenly spaced ticks all get the same number of decimals."""
            parts = [self(value).partition(".") for value in values]
            decimals = max((len(fraction) for _, _, fraction in parts), default=0)
            if not decimals or axis.get_scale() != "linear":
                return list(map("".join, parts))
            return [f"{whole}.{fraction:0<{decimals}}" for whole, _, fraction in parts]

    return Scaled()
