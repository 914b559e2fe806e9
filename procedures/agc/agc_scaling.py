from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.analysis.ramps import Scaling, fit_scaling
from synbench.bench.bench import Bench
from synbench.procedures.agc import loop
from synbench.procedures.drawing import label
from synbench.procedures.drives import Drives
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_GAIN_CHANGE = 1.1


class AgcScaling(Procedure):
    """Multiply the input for a moment along a ramp, and see whether the output keeps the ratio."""

    name = "agc-scaling"
    chip = loop.CHIP
    columns = {"time": "s", "isyn": "A", "probed": "A", "ratio": ""}
    results = {"ratio": "", "ratio_change": ""}

    level: Annotated[
        float, Setting("A", "input current between probes", low=1e-12), Drives("iin")
    ] = 4.5e-9
    factor: Annotated[float, Setting("", "what a probe multiplies the input by", 1.1, 10)] = 2.0
    probes: Annotated[int, Setting("", "how many", 6, 1000)] = 20
    duration: Annotated[float, Setting("s", "time from the first probe to the last", 1, 1e5)] = 300

    def check(self, bench: Bench) -> None:
        bench.set({"iin": self.level * self.factor, "rst": "high"})
        bench.pins["isyn"].read_current()

    def acquire(self, bench: Bench, log: StepLog) -> None:
        if not (first := loop.start(bench, log, self.level)):
            return
        origin = bench.clock.now()
        span = 1.2 * self.factor * max(first.value, bench.pins["iref"].level, self.level)
        for probe, due in enumerate(np.linspace(0, self.duration, self.probes), 1):
            bench.clock.sleep(origin + due - bench.clock.now())
            taken = [loop.read(bench, span)]
            for iin in (self.level * self.factor, self.level):
                bench.set({"iin": iin})
                bench.clock.sleep(2 * loop.SETTLE)
                taken.append(loop.read(bench, span))
            (early, before), (now, probed), (late, after) = taken
            if before.flag or probed.flag or after.flag or min(before.value, after.value) <= 0:
                log.remember(stopped="flagged" if before.value > 0 < after.value else "dead")
                return
            if probe == 1:
                source = bench.pins["iin"].accuracy(self.level * self.factor)
                loop.remember_accuracy(log, iin=source, isyn=probed.accuracy)
            # The gain moves on meanwhile.
            isyn = float(np.interp(now, (early, late), (before.value, after.value)))
            log.add(time=now - origin, isyn=isyn, probed=probed.value, ratio=probed.value / isyn)
            log.progress(probe / self.probes)

    def analyze(self, data: StepData) -> Outcome:
        if stopped := loop.trouble(data):
            return stopped
        isyn = data.column("isyn")
        if isyn.max() < _LEAST_GAIN_CHANGE * isyn.min():
            advice = "the gain hardly changed. Lengthen duration, or move level away from iref."
            return Outcome("inconclusive", message=advice)
        fit = self._fit(data)
        results = {"ratio": fit.ratio, "ratio_change": fit.change}
        return Outcome("pass", results, checks=loop.start_checks(data))

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        course, ratios = figure.subplots(1, 2)
        time, isyn = data.column("time"), data.column("isyn")
        course.plot(time, data.column("probed"), "s", color="C1", label=f"input × {self.factor:g}")
        course.plot(time, isyn, "o", color="C0", label="input")
        course.set_ylim(0, 1.2 * course.get_ylim()[1])
        course.legend(loc="upper right")
        label(course, ("time", "s"), ("output current", "A"))
        ratios.plot(isyn, data.column("ratio"), "o", label="each probe")
        ratios.axhline(self.factor, color="0.3", linestyle=":", label="ratio of the inputs")
        if ratio := outcome.results.get("ratio"):
            ratios.axhspan(ratio.low, ratio.high, alpha=0.2, label=f"mean {ratio}")
        low, high = ratios.get_ylim()
        ratios.set_ylim(low, high + 0.35 * (high - low))
        ratios.ticklabel_format(axis="y", useOffset=False)
        ratios.legend(loc="upper center")
        label(ratios, ("output current between probes", "A"), ("ratio of the outputs", ""))

    def _fit(self, data: StepData) -> Scaling:
        source, meter = loop.accuracy_of(data, "iin"), loop.meter_of(data, "isyn")
        return fit_scaling(
            loop.output(data), loop.output(data, "probed"), meter.offset, source.offset / self.level
        )
