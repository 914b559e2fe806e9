"""The intervals that stand beside a column of points."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.estimate import Z95

if TYPE_CHECKING:
    import pandas as pd


def with_interval(table: "pd.DataFrame", name: str) -> Floats:
    """A column's values, low ends and high ends, by whichever columns stand beside it."""
    following = list(table.columns[list(table.columns).index(name) + 1 :][:2])
    for ends in ([f"{name}_low", f"{name}_high"], ["low", "high"]):
        if following == ends:
            return table[[name, *ends]].to_numpy(float).T
    reach = np.zeros(len(table))
    if following == ["gain_error", "offset_error"]:
        value, gain, offset = table[[name, *following]].to_numpy(float).T
        reach = gain * np.abs(value) + offset
    for column, factor in ((f"{name}_accuracy", 1.0), (f"{name}_error", Z95)):
        if column in table:
            reach = factor * table[column].to_numpy(float)
    return np.asarray(table[name].to_numpy(float) + np.outer([0, -1, 1], reach))


def usual_column(points: "pd.DataFrame", units: Mapping[str, str], among: Sequence[str]) -> str:
    """The first measured column that is no time, unless another has an interval."""
    measured = [
        n
        for n in among
        if points[n].dtype.kind == "f" and points[n].notna().any() and units[n] != "s"
    ]
    uncertain = [n for n in measured if np.any(np.ptp(with_interval(points, n), axis=0) > 0)]
    return [*uncertain, *measured, *among][0]
