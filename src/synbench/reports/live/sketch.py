"""The live page's chart as a picture, for notebooks."""

from typing import TYPE_CHECKING

from synbench.procedures.drawing import label
from synbench.reports.live.charts import chart_of
from synbench.reports.live.sheets import Entry, Sheet
from synbench.results.views import SeriesView

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def sketch(entry: Entry, sheet: Sheet) -> "Figure":
    """Without `styled_figure`, whose settings hold for all threads."""
    from matplotlib.figure import Figure

    chart, figure = chart_of(sheet, None), Figure(figsize=(7, 3.6), layout="constrained")
    axes, choice = figure.add_subplot(), chart.choice
    title = entry.title if isinstance(entry, SeriesView) else entry.label
    axes.set_title("SIMULATED · " * entry.run.record.simulated + title, parse_math=False)
    if chart.map:
        name = f"{choice.colour} ({chart.units[choice.colour]})".removesuffix(" ()")
        figure.colorbar(axes.imshow(chart.map.cells, origin="lower", aspect="auto"), label=name)
        for axis, ticks in ((axes.xaxis, chart.map.x), (axes.yaxis, chart.map.y)):
            stride = len(ticks) // 7 + 1
            axis.set_ticks(range(0, len(ticks), stride), ticks[::stride], parse_math=False)
        axes.set(xlabel=choice.x, ylabel=choice.y)
        return figure
    for curve in chart.curves:
        axes.plot(curve.x, curve.y, ".-" if curve.joined else ".", label=curve.name)
    axes.set(**{f"{key}scale": "log" for key in chart.log})
    label(axes, (choice.x, chart.units[choice.x]), (choice.y, chart.units[choice.y]))
    if 1 < len(chart.curves) <= 10:
        axes.legend(title=choice.colour, fontsize=8)
    return figure
