"""What the analyses of files share."""

import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.procedures.drawing import label
from synbench.procedures.imported.choice import NO_TIMES, Choice
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

IMPORTED = "imported"
"""Begins the analyses' names, and stands for the chip in a run that names none."""
_MOST_DRAWN = 4000


class FileAnalysis(Procedure):
    """A procedure whose points come from a file. Its settings name the file's columns."""

    @classmethod
    def short_name(cls) -> str:
        return cls.name.removeprefix(f"{IMPORTED}-")

    @classmethod
    @abstractmethod
    def choose(cls, choice: Choice) -> None:
        """Take the columns that it needs, in the order of `points.csv`."""

    def select(self, points: "pd.DataFrame") -> "pd.DataFrame":
        """The rows to store."""
        return points

    def check(self, bench: Bench) -> None:
        raise Refused(f"it needs no bench. Use: synbench import FILE --analyze {self.short_name()}")

    def acquire(self, bench: Bench, log: StepLog) -> None:
        self.check(bench)

    def heading(self, data: StepData, part: str) -> str:
        """An axis's name: the part, the file's column, and whether that is a guess."""
        column = getattr(self, part)
        name = part if column.lower() == part else f"{part}: {column:.30}"
        return f"{name}, guessed" if part in data.facts["guessed"] else name

    def label(self, axes: "Axes", data: StepData, x: str, y: str) -> None:
        label(axes, *((self.heading(data, part), data.units[part]) for part in (x, y)))

    @abstractmethod
    def draw(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        """`plot`, which then adds the file's name."""

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        self.draw(figure, data, outcome)
        name = f"{data.facts['source']['name']:.50}"
        figure.axes[0].set_title(name, loc="left", fontsize=8, color="0.4", parse_math=False)
        for axes in figure.axes:
            for axis in (axes.xaxis, axes.yaxis):
                axis.label.set_parse_math(False)  # It has a column's name.


class TraceAnalysis(FileAnalysis):
    """Of a record against time, or of a part of one."""

    only_order_matters: ClassVar[bool] = False
    """Whether no result depends on the scale of the times, so that a count may stand for them."""

    time: Annotated[str, Field(description="the column of times")] = ""
    start: Annotated[float | None, Setting("s", "leave out the rows before this time")] = None
    stop: Annotated[float | None, Setting("s", "leave out the rows after this time")] = None

    @classmethod
    def choose(cls, choice: Choice) -> None:
        times = choice.column("time", "s", "time", cls.only_order_matters)
        if (np.diff(times[np.isfinite(times)]) < 0).any():
            raise Refused(
                f"the times in {choice.columns['time']!r} go backwards. "
                "Name another column with --set time=COLUMN, or export one sweep."
                + f" {NO_TIMES}"
                * (not choice.table.units[choice.columns["time"]])
            )

    def select(self, points: "pd.DataFrame") -> "pd.DataFrame":
        start = -math.inf if self.start is None else self.start
        kept = points["time"].between(start, math.inf if self.stop is None else self.stop)
        if not kept.any():
            raise Refused(
                f"no row lies between start and stop: the times run from "
                f"{points['time'].min():g} to {points['time'].max():g} s. Change them."
            )
        return points[kept]


def group_of(kind: type[Procedure]) -> str | None:
    """What a procedure is listed under: its chip, or `IMPORTED` if it analyses a file."""
    return IMPORTED if issubclass(kind, FileAnalysis) else kind.chip


def draw_trace(axes: "Axes", times: Floats, values: Floats, **style: Any) -> None:
    """A long trace as its envelope, which loses no spike."""
    if len(times) > _MOST_DRAWN:
        starts = np.arange(0, len(times), 2 * len(times) // _MOST_DRAWN)
        ends = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        times, values = np.repeat(times[starts], 2), np.column_stack(ends).ravel()
    axes.plot(times, values, **{"marker": "." if len(times) < 200 else "", "lw": 0.9, **style})


def legend_above(axes: "Axes", rows: int = 1) -> None:
    """In room that is made for it over the data."""
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + (0.04 + 0.09 * rows) * (high - low))
    axes.legend(loc="upper right", ncols=math.ceil(len(axes.get_legend_handles_labels()[0]) / rows))
