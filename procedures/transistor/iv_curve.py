"""A gate sweep's results and plot, whether it comes from the bench or from a file."""

from typing import TYPE_CHECKING

import numpy as np

from synbench.analysis.subthreshold import Subthreshold
from synbench.core.arrays import Floats
from synbench.core.checks import Check, Residuals
from synbench.core.quantities import format_quantity
from synbench.procedures.drawing import label
from synbench.procedures.procedure import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RESULTS = {"swing": "V/dec", "kappa": "", "i0": "A"}


def iv_outcome(gate: Floats, fit: Subthreshold) -> Outcome:
    if fit.problem:
        return Outcome("inconclusive", message=fit.problem)
    results = {"swing": fit.swing, "kappa": fit.kappa, "i0": fit.i0}
    tables = {"fit": {"gate": gate[fit.region], "fit": fit.fitted}}
    offset = f"With the channel off, the meter reads {format_quantity(fit.offset, 'A', 2)}."
    form = "The curve is fitted as EKV's. The intervals allow for a slope that changes otherwise."
    checks = [
        Check("null", True, f"{offset} That is taken off."),
        Check("form", True, form, Residuals(gate[fit.region], fit.misses, "", ("gate", "V"))),
    ]
    return Outcome(results=results, tables=tables, checks=checks)


def draw_iv(
    figure: "Figure",
    gate: Floats,
    current: Floats,
    fit: Subthreshold,
    outcome: Outcome,
    names: tuple[str, str],
) -> None:
    """The curve with its fit region, and the swing from point to point. `names` label the axes."""
    curve, local = figure.subplots(1, 2, width_ratios=(3, 2))
    concluded = "kappa" in outcome.results
    size = np.abs(current - (fit.offset if concluded else 0))
    size = np.where(size > fit.floor, size, np.nan)
    curve.plot(gate, np.abs(current), ".", color="0.6" if concluded else "C0", label="as measured")
    if concluded:
        curve.plot(
            gate, size, "o", label=f"less an offset of {format_quantity(fit.offset, 'A', 2)}"
        )
    if (np.abs(current) > 0).any():
        curve.set_yscale("log")
        if fit.floor > np.nanmax(np.abs(current)) * 1e-14:
            curve.axhline(fit.floor, color="0.3", ls=":", label="floor")
        bottom, top = curve.get_ylim()
        curve.set_ylim(bottom, top * (top / bottom) ** 0.42)  # Room for the legend.
    _draw_local_swing(local, gate, size)
    if fit.region.any():
        first, last = gate[fit.region].min(), gate[fit.region].max()
        text = f"{'fit' if concluded else 'steepest'} region, {fit.decades:.1f} decades"
        for axes in (curve, local):
            axes.axvspan(first, last, color="C2", alpha=0.12, label=text * (axes is curve))
        local.set_xlim(first - 0.6 * (last - first), last + 0.6 * (last - first))
    if concluded:
        levels = np.linspace(np.nanmin(gate), np.nanmax(gate), 500)
        levels = levels[fit.line(levels) < 2 * np.nanmax(size)]
        curve.plot(levels, fit.line(levels), color="C1", label=f"κ = {fit.kappa}")
        local.axhspan(fit.swing.low, fit.swing.high, color="C1", alpha=0.25)
        text = "{}\n{} to {}".format(*fit.swing.texts())
        local.axhline(fit.swing.value, color="C1", label=text)
        local.legend(loc="lower center", fontsize=7)
    curve.legend(loc="upper left" if fit.polarity > 0 else "upper right")
    local.locator_params("x", nbins=4, prune="upper")
    curve.locator_params("x", nbins=6)
    label(curve, (names[0], "V"), (names[1], "A"))
    label(local, (names[0], "V"), ("swing between points", "V/dec"))


def _draw_local_swing(axes: "Axes", gate: Floats, size: Floats) -> None:
    with np.errstate(divide="ignore", invalid="ignore"):
        swings = np.abs(np.diff(gate) / np.diff(np.log10(size)))
    usable = np.isfinite(swings) & (swings > 0)
    axes.plot(((gate[1:] + gate[:-1]) / 2)[usable], swings[usable], "o")
    if usable.any():
        axes.set_ylim(0, 3 * float(np.quantile(swings[usable], 0.1)))
