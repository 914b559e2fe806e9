"""A lot's plots, and its `report.html`."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from synbench.analysis.intervals import proportion
from synbench.core.estimate import Estimate
from synbench.lots.results import LotView, Spread, percent
from synbench.procedures.drawing import error_bars, label
from synbench.records.files import file_name
from synbench.reports.figures import save_figure, styled_figure
from synbench.reports.pages import embedded, write_page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PLOTS = 24
_MOST_LISTED = 50
_MOST_DRAWN = 1000


def write_lot_report(lot: LotView) -> None:
    job, pictures = lot.job, []
    origin = f"{job.wiring.chip}, dies 1 to {len(lot.dies)}"
    for number, spread in enumerate(lot.spreads[:_MOST_PLOTS], 1):
        with styled_figure(spread.name, origin, simulated=True) as figure:
            panels = figure.subplots(1, 2 if spread.compared else 1, squeeze=False)[0]
            _histogram(panels[0], spread)
            if spread.compared:
                _against_truth(panels[1], spread)
        stem = lot.folder / f"{number:02}-{file_name(spread.name)}"
        save_figure(figure, stem)
        pictures.append((spread.name, embedded(stem.with_suffix(".png"))))
    others = [die for die in lot.dies if die.status != "pass"]
    write_page(
        "lot.html",
        lot.report,
        lot=lot,
        job=job,
        dies=len(lot.dies),
        share=percent(lot.yield_),
        counts=Counter(die.status for die in others),
        rows=[_cells(spread) for spread in lot.spreads],
        pictures=pictures,
        listed=others[:_MOST_LISTED],
    )


def _cells(spread: Spread) -> list[str]:
    coverage = percent(proportion(spread.held, len(spread.compared))) if spread.compared else ""
    return [spread.name, str(len(spread.measured)), *spread.texts(), coverage]


def _histogram(axes: "Axes", spread: Spread) -> None:
    from matplotlib.ticker import MaxNLocator

    values = [estimate.value for estimate in spread.measured]
    true = [value for _, value in spread.compared]
    low, high = min(values + true), max(values + true)
    # NumPy would make a range of no width one unit wide, which hides a nanoampere.
    margin = 1e-6 * max(abs(low), abs(high)) or 1.0
    edges = np.linspace(low - margin, high + margin, min(max(round(len(values) ** 0.5), 8), 40) * 2)
    axes.hist(values, edges.tolist(), alpha=0.7, label="measured")
    if len(set(true)) > 1:
        axes.hist(true, edges.tolist(), histtype="step", color="black", label="true")
    elif true:
        axes.axvline(true[0], ymax=0.8, color="black", label="true")
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.legend(loc="upper right")
    label(axes, (spread.name.rpartition(".")[2], spread.unit), ("dies", ""))


def _against_truth(axes: "Axes", spread: Spread) -> None:
    """As differences, since intervals are often too narrow to see beside the spread."""
    from matplotlib.ticker import MaxNLocator

    drawn = spread.compared[:_MOST_DRAWN]
    alike = len({true for _, true in drawn}) == 1
    for holds, colour, verb in ((True, "C0", "holds"), (False, "C1", "misses")):
        chosen = [(n, e, true) for n, (e, true) in enumerate(drawn, 1) if e.holds(true) == holds]
        errors = [Estimate(e.value - true, e.low - true, e.high - true) for _, e, true in chosen]
        places = [n if alike else true for n, _, true in chosen]
        text = f"interval {verb} it: {len(chosen)} of {len(drawn)}"
        style = {"capsize": 0, "elinewidth": 0.5, "markersize": 2, "color": colour}
        error_bars(axes, places, errors, label=text, **style)
    axes.axhline(0, color="black", linewidth=0.8)
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.25 * (high - low))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=alike))
    axes.legend(loc="upper right")
    along = ("dies, in order", "") if alike else ("true value", spread.unit)
    label(axes, along, ("measured − true", spread.unit))
