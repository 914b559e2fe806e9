"""A gate sweep's results and plot, whether it comes from the bench or from a file."""

from typing import TYPE_CHECKING

import numpy as np

from synbench.analysis.subthreshold import Subthreshold
from synbench.core.arrays import Floats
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
    return Outcome(results=results, tables={"fit": {"gate": gate[fit.region], "fit": fit.fitted}})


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
    size, concluded = np.abs(current - fit.offset), "kappa" in outcome.results
    curve.plot(gate, np.abs(current), ".", color="0.65", label="as measured")
    if fit.region.any():
        offset = format_quantity(fit.offset, "A", 2)
        curve.plot(gate[size > fit.floor], size[size > fit.floor], "o", label=f"minus {offset}")
        ends, text = (gate[fit.region].min(), gate[fit.region].max()), f"{fit.decades:.1f} decades"
        curve.axvspan(*ends, color="C2", alpha=0.12, label=f"fit region, {text}")
        local.axvspan(*ends, color="C2", alpha=0.12)
    if (np.abs(current) > 0).any():
        curve.set_yscale("log")
        if fit.floor > np.nanmax(size) * 1e-14:
            curve.axhline(fit.floor, color="0.3", ls=":", label="floor")
    curve.set_xlim(curve.get_xlim())
    bottom, top = curve.get_ylim()
    if concluded:
        levels = np.sort(gate[np.isfinite(gate)])
        curve.plot(levels, fit.line(levels), color="C1", label=f"κ = {fit.kappa}")
        local.axhspan(fit.swing.low, fit.swing.high, color="C1", alpha=0.25)
        text = "{}\n{} to {}".format(*fit.swing.texts())
        local.axhline(fit.swing.value, color="C1", label=text)
        local.legend(loc="lower center")
    if curve.get_yscale() == "log":
        top *= (top / bottom) ** 0.4  # Room for the legend.
    curve.set_ylim(bottom, top)
    curve.legend(loc="upper left" if fit.polarity > 0 else "upper right")
    _draw_local_swing(local, gate, np.where(size > fit.floor, size, np.nan))
    if fit.region.any():
        reach = 0.6 * np.ptp(gate[fit.region])
        local.set_xlim(gate[fit.region].min() - reach, gate[fit.region].max() + reach)
    label(curve, (names[0], "V"), (names[1], "A"))
    label(local, (names[0], "V"), ("swing between points", "V/dec"))


def _draw_local_swing(axes: "Axes", gate: Floats, size: Floats) -> None:
    with np.errstate(divide="ignore", invalid="ignore"):
        swings = np.abs(np.diff(gate) / np.diff(np.log10(size)))
    usable = np.isfinite(swings) & (swings > 0)
    axes.plot(((gate[1:] + gate[:-1]) / 2)[usable], swings[usable], "o")
    if usable.any():
        axes.set_ylim(0, 3 * float(np.quantile(swings[usable], 0.1)))
