import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from synbench.analysis.settling import Lock, allow_for_step, lock_time, measured_ratio
from synbench.bench.bench import Bench
from synbench.core.estimate import Estimate
from synbench.procedures.agc import loop
from synbench.procedures.drawing import label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each phase, with the shares of the work that are done as it begins and ends.
_PHASES = (("start", 0.0, 0.04), ("up", 0.04, 0.52), ("down", 0.52, 1.0))
_SHORT = Outcome(
    "inconclusive", message="a ramp was too short to fit. Shorten the interval, or step further."
)


class AgcSettling(loop.SteppedProcedure):
    """Step the input up and back down, and time how long the loop takes to lock again."""

    name = "agc-settling"
    columns = loop.COLUMNS
    results = {"lock_up": "s", "lock_down": "s", "recovery": ""}

    timeout: Annotated[float, Setting("s", "longest wait for each lock", 1, 1e5)] = 3600.0
    interval: Annotated[float, Setting("s", "time between points", 0.1, 600)] = 1.0

    def check(self, bench: Bench) -> None:
        bench.set({"iin": self.high, "rst": "high"})
        bench.pins["isyn"].read_current()
        bench.pins["sw"].read_voltage()

    def acquire(self, bench: Bench, log: StepLog) -> None:
        iin, iref = bench.pins["iin"], bench.pins["iref"]
        loop.remember_accuracy(log, iin=iin.accuracy(self.high), iref=iref.accuracy(iref.level))
        if not loop.start(bench, log, self.low):
            return
        span = 2 * max(self.low, iref.level * self.high / self.low)
        follower = loop.Loop(bench, log, self.interval, self.timeout, span)
        for phase, begins, ends in _PHASES:

            def progress(share: float, begins: float = begins, ends: float = ends) -> None:
                log.progress(begins + share * (ends - begins))

            if stopped := follower.follow(
                phase, self.high if phase == "up" else self.low, progress
            ):
                log.remember(stopped=stopped)
                return
            follower.make_room(self.high / self.low)

    def analyze(self, data: StepData) -> Outcome:
        locks = {phase: lock for phase in ("up", "down") if (lock := _lock(data, phase))}
        source = loop.accuracy_of(data, "iin")
        results = {
            f"lock_{phase}": allow_for_step(lock.time, self.low, self.high, source)
            for phase, lock in locks.items()
        }
        if "up" in locks and data.levels["iref"] > 0:
            meter, reference = loop.meter_of(data, "isyn"), loop.accuracy_of(data, "iref")
            level = locks["up"].level
            level = Estimate.around(level.value - data.facts.get("leakage", 0), level.half_width)
            results["recovery"] = measured_ratio(level, meter, data.levels["iref"], reference)
        if len(locks) == 2:
            return Outcome("pass", results, checks=loop.start_checks(data))
        return replace(loop.trouble(data) or _SHORT, results=results)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes = figure.subplots()
        axes.plot(data.points["time"], data.points["isyn"], label="isyn")
        axes.axhline(data.levels["iref"], color="0.5", linewidth=0.8, label="iref as set")
        for phase, colour in (("up", "C1"), ("down", "C2")):
            if lock := outcome.results.get(f"lock_{phase}"):
                first = data.points[data.points["phase"] == phase].iloc[0]
                step = first["time"] - first["since_step"]
                # A step within the source's error has no upper end.
                latest = step + lock.high if math.isfinite(lock.high) else data.column("time")[-1]
                axes.axvspan(step + lock.low, latest, ymax=0.7, color=colour, alpha=0.2)
                text = f"lock after step {phase}: {lock}"
                axes.axvline(step + lock.value, ymax=0.7, color=colour, label=text)
        axes.set_ylim(0, 1.3 * axes.get_ylim()[1])
        axes.legend(loc="upper right")
        label(axes, ("time", "s"), ("output current", "A"))


def _lock(data: StepData, phase: str) -> Lock | None:
    rows = (data.points["phase"] == phase).to_numpy() & data.points["flag"].isna().to_numpy()
    locked, isyn = data.column("locked") > 0, data.column("isyn")
    ramp = rows & ~locked
    return lock_time(data.column("since_step")[ramp], isyn[ramp], isyn[rows & locked])
