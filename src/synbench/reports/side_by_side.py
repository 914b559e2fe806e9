"""A measured step over its simulation: the plots, and the page that holds them."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from synbench.procedures.drawing import label_axis
from synbench.reports.curves import MOST_MARKERS, draw_intervals, label_axes
from synbench.reports.figures import origin_of, picture_of, styled_figure
from synbench.reports.pages import embedded, write_page
from synbench.results.differences import CurveDifference, StepDifference
from synbench.results.views import RunView

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DRAWN_STEPS, _MOST_CURVES = 24, 7


def figures_of(step: StepDifference) -> Iterator["Figure"]:
    """One for each quantity, with the difference below it."""
    ordered = sorted(step.curves, key=lambda curve: curve.measured.y)
    runs = [each.run.record for each in (step.pair.measured, step.pair.simulated)]
    origin = " against ".join(map(origin_of, runs))
    for _, group in groupby(ordered, lambda curve: curve.measured.y):
        curves = list(group)
        title = f"{step.label:.60}: {curves[0].measured.y[0]}"
        if len(curves) > _MOST_CURVES:
            title += f", {_MOST_CURVES} of {len(curves)} curves"
            curves = [curves[round(n)] for n in np.linspace(0, len(curves) - 1, _MOST_CURVES)]
        with styled_figure(title, origin, all(run.simulated for run in runs)) as figure:
            figure.set_figheight(5)
            _draw(curves, *figure.subplots(2, sharex=True, height_ratios=(5, 2)))
        yield figure


def write_comparison(
    runs: Sequence[RunView], steps: Sequence[StepDifference], notes: Sequence[str], path: Path
) -> None:
    sections = []
    for number, step in enumerate(steps):
        is_drawn = number < _MOST_DRAWN_STEPS
        pictures = [("", embedded(picture_of(f))) for f in (figures_of(step) if is_drawn else ())]
        if is_drawn and not pictures:  # With no curve in common, each side shows its own plot.
            sides = {"Measured": step.pair.measured, "Simulated": step.pair.simulated}
            files = {side: each.stem.with_suffix(".png") for side, each in sides.items()}
            pictures = [(side, embedded(file)) for side, file in files.items() if file.exists()]
        sections.append({"step": step, "pictures": pictures})
    sides_of = [{"run": run, "origin": origin_of(run.record)} for run in runs]
    results = [result for step in steps for result in step.results]
    write_page(
        "comparison.html", path, sides=sides_of, sections=sections, results=results, notes=notes
    )


def _draw(curves: Sequence[CurveDifference], top: "Axes", below: "Axes") -> None:
    is_log = all(curve.is_log_y for curve in curves)
    for index, curve in enumerate(curves):
        colour = f"C{index}"
        measured, simulated = curve.shown
        marker = "o" if len(measured) <= MOST_MARKERS else "."
        dots = {"color": colour, "marker": marker, "linestyle": ""}
        name = curve.name.partition(", ")[2] if len(curves) > 1 else "measured"
        draw_intervals(top, measured, dots | {"label": name})
        line = colour if len(curves) > 1 else "C1"
        x, value, low, high = simulated.T
        top.plot(x, value, color=line, label="simulated" if len(curves) == 1 else None)
        top.fill_between(
            x, np.maximum(low, value / 2) if is_log else low, high, color=line, alpha=0.2, lw=0
        )
        gaps = curve.gaps + np.outer([0, -1, 1], curve.reach)
        if is_log:
            gaps = 1 + gaps / np.maximum(curve.expected, 1e-300)
        draw_intervals(below, np.column_stack([curve.x, *gaps]), dots)
    (x_name, x_unit), (name, unit) = curves[0].measured.x, curves[0].measured.y
    is_folded = is_log and any(
        (c.rows[:, 1] < 0).any() for d in curves for c in (d.measured, d.simulated)
    )
    log = "x" * all(curve.is_log_x for curve in curves) + "y" * is_log
    label_axes(top, (x_name, x_unit), (f"|{name}|" if is_folded else name, unit), log)
    below.set_xlabel(top.get_xlabel(), parse_math=False)
    top.set_xlabel("")
    below.axhline(1 if is_log else 0, color="0.3", lw=0.8)
    if is_log:
        ratios = np.concatenate(
            [1 + c.gaps / np.maximum(c.expected, 1e-300) for c in curves] + [[1]]
        )
        least, most = (
            np.quantile(ratios[ratios > 0], [0.03, 0.97])
            if len(ratios) > 40
            else (ratios.min(), ratios.max())
        )
        least, most = np.clip(min(least, 1), 1e-3, 0.98), np.clip(max(most, 1), 1.02, 1e3)
        margin = (most / least) ** 0.25
        below.set(yscale="log" if most > 10 * least else "linear", ylabel="measured / simulated")
        below.set_ylim(least / margin, most * margin)
    else:
        label_axis(below.yaxis, "difference", unit, below.get_ylim())
    legend = top.legend(title="dots measured, lines simulated" if len(curves) > 1 else None)
    for text in legend.get_texts():
        text.set_parse_math(False)
