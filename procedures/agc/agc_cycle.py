import math
from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.analysis.cycles import rounded_mean, whole_cycles
from synbench.bench.bench import Bench
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity
from synbench.procedures.agc import loop
from synbench.procedures.drawing import label
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLES = 10_000
_TIMEBASE_ERROR = 1e-4


class AgcCycle(Procedure):
    """Let the loop lock, and time the limit cycle on sw."""

    name = "agc-cycle"
    chip = loop.CHIP
    columns = {"time": "s", "cycles": "", "period": "s", "duty": "", "resolution": "s"}
    results = {"period": "s", "duty": "", "vds_settled": "V"}

    captures: Annotated[int, Setting("", "captures of the cycle", 3, 1000)] = 10
    window: Annotated[float, Setting("s", "length of each", 0.01, 400)] = 12.0
    timeout: Annotated[float, Setting("s", "longest wait for a cycle", 1, 1e5)] = 600.0
    e_fold: Annotated[float, Setting("V", "U_T/κ, as stated", 1e-3, 1)] = loop.E_FOLD

    def check(self, bench: Bench) -> None:
        bench.set({"iin": bench.pins["iref"].level, "rst": "high"})
        bench.pins["isyn"].read_current()
        bench.capture(["sw"], self.window, self.window / _SAMPLES)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        clock, found = bench.clock, 0
        origin = last_seen = clock.now()
        loop.reset(bench, bench.pins["iref"].level)
        while found < self.captures and clock.now() - last_seen <= self.timeout:
            # At a random phase, so that captures round the edges to their samples independently.
            clock.sleep(log.random().uniform(0, self.window / 10))
            began = clock.now() - origin
            sw = bench.capture(["sw"], self.window, self.window / _SAMPLES)["sw"]
            cycles = whole_cycles(sw.times, sw.values, bench.pins["vdd"].level)
            if cycles.count and not found:
                log.save("sw", times=sw.times.astype(np.float32), sw=sw.values.astype(np.float32))
                # A scope that is taken as exact has an exact time base too.
                log.remember(timebase_error=_TIMEBASE_ERROR if sw.accuracy.bound(1) else 0.0)
            log.add(
                time=began,
                cycles=cycles.count,
                period=cycles.period,
                duty=cycles.duty,
                resolution=sw.interval,
            )
            if cycles.count:
                found, last_seen = found + 1, clock.now()
                log.progress(found / self.captures)

    def analyze(self, data: StepData) -> Outcome:
        cycling = data.column("cycles") > 0
        if cycling.sum() < self.captures:
            advice = (
                "sw shows no steady cycle. Lengthen window or timeout, and check the probe on sw. "
                "A comparator without hysteresis has none."
            )
            return Outcome("inconclusive", message=advice)
        counts, periods, duties, resolutions = (
            data.column(name)[cycling] for name in ("cycles", "period", "duty", "resolution")
        )
        step = float(np.mean(resolutions / counts))
        period = rounded_mean(periods, step, "s")
        duty, swing = rounded_mean(duties, step / period.value), self.e_fold * math.log(2)
        results = {
            "period": period.widened(period.value * data.facts["timebase_error"]),
            "duty": duty,
            "vds_settled": Estimate.around(
                (2 * duty.value - 1) * swing, 2 * duty.half_width * swing, "V"
            ),
        }
        remark = (
            f"vds_settled takes V_DS to switch between ±{format_quantity(swing, 'V', 3)}, from the "
            "stated e_fold. Mismatch that moves those levels shows up in it."
        )
        return Outcome("pass", results, remark, assumed=[loop.STATED_E_FOLD])

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        panels = figure.subplot_mosaic([["sw", "sw"], ["period", "duty"]])
        if data.column("cycles").any():
            trace = data.raw("sw")
            panels["sw"].plot(trace["times"], trace["sw"], linewidth=0.8)
        label(panels["sw"], ("time in the first capture", "s"), ("sw", "V"))
        for name in ("period", "duty"):
            axes = panels[name]
            axes.plot(data.column("time"), data.column(name), "o")
            if mean := outcome.results.get(name):
                axes.axhspan(mean.low, mean.high, alpha=0.2)
                axes.set_title(f"mean {mean}", fontsize=8)
            label(axes, ("time of the capture", "s"), (name, data.units[name]))
