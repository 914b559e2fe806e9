"""Draws overview.png, the README's picture, from three simulated runs. It needs ngspice."""

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import synbench
from synbench.procedures import Calibrate, FgErase, FgProgram, SpikeStatistics, StdSweep

BLUE, ORANGE = "#0072B2", "#D55E00"


def depression(axes, bench):
    bench.run(FgErase())
    bench.run(FgProgram())
    step = bench.run(StdSweep())
    points, tau = step.points.sort_values("rate"), step.results["tau"]
    errors = points["p"] - points["p_low"], points["p_high"] - points["p"]
    axes.errorbar(points["rate"], points["p"], errors, fmt="o-", ms=3, lw=1, color=BLUE)
    axes.text(0.97, 0.93, f"it recovers with τ =\n{tau}", ha="right", va="top", **_on(axes))
    axes.set(xlabel="spike rate (Hz)", ylabel="share of spikes passed", ylim=(0, None))
    axes.set_title("Measure a synapse's depression")


def calibration(axes, bench):
    before = bench.run(SpikeStatistics(), cells="all").cells["rate"]
    to_50_hz = Calibrate(measure="spike-statistics.rate", target="50 Hz", knob="trim")
    after = bench.run(to_50_hz).cells["rate"]
    axes.plot(np.arange(len(before)), before, "o", ms=3, color=ORANGE, label="as made")
    axes.plot(np.arange(len(after)), after, "o", ms=3, color=BLUE, label="trimmed to 50 Hz")
    axes.legend(loc="lower center", ncols=2, frameon=False, handletextpad=0, columnspacing=0.5)
    axes.set(xlabel="neuron", ylabel="rate (Hz)", ylim=(0, None))
    axes.set_title("Calibrate an array")


def netlist(axes, bench):
    bench.sleep(0.01)
    trace = bench.capture(["vmem"], 0.045, 1e-5, swings={"vmem": (0, 1.4)})["vmem"]
    axes.plot(1e3 * trace.times, trace.values, lw=1, color=BLUE)
    axes.set(xlabel="time (ms)", ylabel="membrane (V)")
    axes.set_title("Try it on your SPICE netlist")


def _on(axes):
    return {"transform": axes.transAxes, "fontsize": 9}


PANELS = (
    (depression, "stochastic-synapse", {"die": 7, "conditions": "lab"}),
    (calibration, "neuron-array", {"die": 7}),
    (netlist, "netlist-lif", {}),
)

if __name__ == "__main__":
    matplotlib.rcParams.update({"axes.spines.right": False, "axes.spines.top": False})
    figure = Figure(figsize=(10, 2.9), layout="constrained")
    for axes, (draw, chip, sim) in zip(figure.subplots(1, len(PANELS)), PANELS, strict=True):
        with (
            TemporaryDirectory() as folder,
            synbench.open_bench(f"sim:{chip}", sim=sim, out=folder, report=False) as bench,
        ):
            draw(axes, bench)
    figure.supxlabel("SIMULATED", x=0.995, ha="right", fontsize=8, color="#B3261E")
    figure.savefig(Path(__file__).with_name("overview.png"), dpi=130)
