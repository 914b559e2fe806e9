"""Our version of a paper's figure."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from synbench.analysis.fitting import mean
from synbench.analysis.formula import names_in, propagate
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity
from synbench.procedures.drawing import error_bars, label
from synbench.reports.comparisons import draw_overlay
from synbench.reports.curves import add_legend, curve_style, draw_intervals, label_axes
from synbench.reports.figures import origin_of, styled_figure
from synbench.reports.plots import figure_of
from synbench.reproduce.papers import Drawing
from synbench.results.intervals import with_interval
from synbench.results.views import SeriesView, StepView

if TYPE_CHECKING:
    import pandas as pd

_FEW = 40
"""More markers than these would hide the other curve."""


def draw_steps(drawing: Drawing, steps: list[StepView]) -> Figure | None:
    """`steps` are the repetitions of one step. None if they have nothing to show."""
    if any(step.status in ("fail", "skipped") for step in steps):
        return None
    if drawing.overlay:
        return _overlay(drawing, drawing.overlay, steps)
    return _curve(drawing, steps) if drawing.curve else figure_of(steps[0])


def draw_beside(
    drawing: Drawing, modelled: list[StepView], transistors: list[StepView]
) -> Figure | None:
    """An overlay of the same steps on the model and on the netlist, in the same colours."""
    if not drawing.overlay or any(step.status != "pass" for step in (*modelled, *transistors)):
        return None
    (x, y), units = drawing.overlay, transistors[0].record.columns
    with styled_figure("", origin_of(transistors[0].run.record), simulated=True) as figure:
        axes = figure.subplots()
        for source, steps, look in (
            ("transistors", transistors, {"linestyle": "-"}),
            ("our model", modelled, {"linestyle": "--", "markerfacecolor": "white", "zorder": 1.5}),
        ):
            for index, (name, table) in enumerate(_families(drawing, steps)):
                style = curve_style(index, ", ".join(filter(None, (source, name)))) | look
                rows = _averaged(table, x, y)
                style |= {"marker": ""} if len(rows) > _FEW else {}
                draw_intervals(axes, rows, style | {"label": None})
                axes.plot([], [], **style)  # So the legend keeps this order, with or without bars.
        names = drawing.labels
        log = drawing.log or ""
        label_axes(axes, (names[0], units.get(x, "")), (names[1], units.get(y, "")), log)
        if "y" not in log:
            axes.set_ylim(0, 1.1 * axes.dataLim.ymax)
        if "x" not in log and (table[x] % 1 == 0).all():
            axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
        add_legend(figure)
    return figure


def _families(drawing: Drawing, steps: list[StepView]) -> Iterator[tuple[str, "pd.DataFrame"]]:
    for step in steps:
        table, repeat = step.table(drawing.table), step.record.repeat
        if drawing.by:
            yield from ((f"{drawing.by}: {key}", rows) for key, rows in table.groupby(drawing.by))
        elif repeat:
            key, level = next(iter(repeat.values.items()))
            yield f"{key} = {format_quantity(float(level), repeat.units[key])}", table
        else:
            yield "", table


def _averaged(table: "pd.DataFrame", x: str, y: str) -> list[tuple[float, ...]]:
    """Rows of x, y and its interval. Points that repeat one x become their mean."""
    rows: list[tuple[float, ...]] = []
    for place in np.unique(table[x]):
        values, low, high = with_interval(table[table[x] == place], y)
        found = mean(values) if len(values) > 1 else Estimate(values[0], low[0], high[0])
        rows.append((place, found.value, found.low, found.high))
    return rows


def draw_histograms(drawing: Drawing, columns: Mapping[str, Floats], origin: str) -> Figure:
    with styled_figure("", origin, simulated=True) as figure:
        axes = figure.subplots()
        shown = np.concatenate([columns[key] for key in drawing.histograms])
        end, count = np.percentile(shown, 99.5, method="higher"), 2 * round(len(shown) ** 0.5)
        bins = np.linspace(shown.min(), end, min(count, 60)).tolist()
        for key, name in drawing.histograms.items():
            beyond = int((columns[key] > bins[-1]).sum())
            text = f"{name} ({beyond} beyond the axis)" if beyond else name
            axes.hist(columns[key], bins, histtype="step", label=text)
        axes.legend()
        label(axes, (drawing.labels[0], drawing.unit), (drawing.labels[1], ""))
    return figure


def _overlay(drawing: Drawing, columns: tuple[str, str], steps: list[StepView]) -> Figure:
    figure = draw_overlay(steps, *columns, drawing.log, drawing.table)
    axes, (x, y) = figure.axes[0], columns
    for axis, column, name in zip((axes.xaxis, axes.yaxis), columns, drawing.labels, strict=True):
        axis.set_label_text(axis.get_label_text().replace(column, name or column, 1))
    for legend in figure.legends:
        legend.set_title("95 % intervals", FontProperties(size=8))
    tables = [step.table(drawing.table) for step in steps]
    if drawing.reciprocal:
        places = np.unique(tables[0][x])
        axes.set_xscale("function", functions=(_reciprocal, _reciprocal))
        axes.set_xlim(4 * places[-1], 0.95 * places[0])
        ticks = np.unique([*places[:3], places[-1]])
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_xlabel(f"{drawing.labels[0]} ({steps[0].record.columns[x]}), spaced by 1/{x}")
    elif axes.get_xscale() == "linear" and all((table[x] % 1 == 0).all() for table in tables):
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    if drawing.start is not None:
        shown = np.hstack([with_interval(table[table[x] >= drawing.start], y) for table in tables])
        low, high = float(np.nanmin(shown)), float(np.nanmax(shown))
        for line in axes.lines:
            line.set_ydata(
                np.where(np.asarray(line.get_xdata()) < drawing.start, np.nan, line.get_ydata())
            )
        axes.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
    return figure


def _reciprocal(values: Floats) -> Floats:
    return 1 / np.maximum(values, 1e-300)


def _curve(drawing: Drawing, steps: list[StepView]) -> Figure | None:
    """With the line that is straight on its axes, by which to judge the paper's law."""
    wanted = {name.removeprefix("step.") for name in names_in(drawing.curve)}
    steps = [step for step in steps if wanted <= step.results.keys()]
    if len(steps) < 2:
        return None
    (varied, unit), run = next(iter(SeriesView(steps).units.items())), steps[0].run.record
    x = np.array([step.varied[varied] for step in steps], float)
    found = [_evaluate(drawing.curve, step) for step in steps]
    y, is_log = np.array([each.value for each in found]), drawing.log == "y"
    line = np.polynomial.Polynomial.fit(x, np.log(y) if is_log else y, 1)(x)
    with styled_figure("", origin_of(run), run.simulated) as figure:
        axes = figure.subplots()
        error_bars(axes, x, found, label="measured, 95 % interval", zorder=3)
        law = "exponential" if is_log else "line"
        axes.plot(x, np.exp(line) if is_log else line, label=f"least-squares {law}")
        axes.legend(loc="upper left")
        label(axes, (drawing.labels[0], unit), (drawing.labels[1], drawing.unit))
        if is_log:
            with_prefix = axes.yaxis.get_major_formatter()
            axes.set_yscale("log")
            axes.yaxis.set(major_formatter=with_prefix, minor_formatter=NullFormatter())
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 4, 6, 8)))
    return figure


def _evaluate(formula: str, step: StepView) -> Estimate:
    def rows(name: str) -> Floats:
        result = step.results[name.removeprefix("step.")]
        return np.array([[result.value], [result.low], [result.high]])

    return propagate(formula, rows)
