from typing import TYPE_CHECKING, Annotated, Self

from pydantic import model_validator

from synbench.analysis.settling import Lock, allow_for_step, lock_time
from synbench.bench.bench import Bench
from synbench.core.errors import Refused
from synbench.core.readings import Accuracy
from synbench.procedures.agc.loop import CHIP, COLUMNS, Loop
from synbench.procedures.drawing import label
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.manifest import Verdict
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ADVICE: dict[str, tuple[Verdict, str]] = {
    "dead": ("fail", "isyn gives no current after a reset. Check itau, and the SMU on isyn."),
    "flagged": ("inconclusive", "isyn overflowed or was in compliance. Make the step smaller."),
    "timeout": (
        "inconclusive",
        "the loop did not lock before the timeout. Raise it; if isyn is flat, check the probe "
        "on sw, and that the gain can cancel a step of this size.",
    ),
    "short": (
        "inconclusive",
        "a ramp was too short to fit. Shorten the interval, or step further.",
    ),
}


class AgcSettling(Procedure):
    """Step the input up and back down, and time how long the loop takes to lock again."""

    name = "agc-settling"
    chip = CHIP
    columns = COLUMNS

    low: Annotated[float, Setting("A", "lower input current", low=1e-12)] = 0.9e-9
    high: Annotated[float, Setting("A", "higher input current")] = 4.5e-9
    timeout: Annotated[float, Setting("s", "longest wait for each lock", 1, 1e5)] = 3600.0
    interval: Annotated[float, Setting("s", "time between points", 0.1, 600)] = 1.0

    @model_validator(mode="after")
    def _steps_up(self) -> Self:
        if self.high <= self.low:
            raise Refused("high is not above low. Raise it.")
        return self

    def check(self, bench: Bench) -> None:
        bench.set({"iin": self.high, "rst": "high"})
        bench.pins["isyn"].read_current()
        bench.pins["sw"].read_voltage()

    def acquire(self, bench: Bench, log: StepLog) -> None:
        source = bench.pins["iin"].accuracy(self.high)
        log.remember(iin_gain_error=source.gain, iin_offset_error=source.offset)
        span = 2 * max(self.low, bench.pins["iref"].level * self.high / self.low)
        loop = Loop(bench, log, self.interval, self.timeout, span)
        loop.reset(self.low)
        output = loop.read()
        if output.value < output.accuracy.offset + self.low / 100:
            log.remember(stopped="dead")
            return
        for done, phase in enumerate(("start", "up", "down")):
            if trouble := loop.follow(phase, self.high if phase == "up" else self.low):
                log.remember(stopped=trouble)
                return
            log.progress(done / 2)

    def analyze(self, data: StepData) -> Outcome:
        source = Accuracy(data.facts["iin_gain_error"], data.facts["iin_offset_error"])
        results = {
            f"lock_{phase}": allow_for_step(lock.time, self.low, self.high, source)
            for phase in ("up", "down")
            if (lock := _lock(data, phase))
        }
        if len(results) == 2:
            return Outcome("pass", results)
        status, advice = _ADVICE[data.facts.get("stopped", "short")]
        return Outcome(status, results, advice)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes = figure.subplots()
        axes.plot(data.points["time"], data.points["isyn"], label="isyn")
        axes.axhline(data.levels["iref"], color="0.5", linewidth=0.8, label="iref as set")
        for phase, colour in (("up", "C1"), ("down", "C2")):
            if lock := outcome.results.get(f"lock_{phase}"):
                first = data.points[data.points["phase"] == phase].iloc[0]
                step = first["time"] - first["since_step"]
                axes.axvspan(step + lock.low, step + lock.high, color=colour, alpha=0.2)
                axes.axvline(
                    step + lock.value, color=colour, label=f"lock after step {phase}: {lock}"
                )
        axes.set_ylim(0, 1.3 * axes.get_ylim()[1])
        axes.legend(loc="upper right")
        label(axes, ("time", "s"), ("output current", "A"))


def _lock(data: StepData, phase: str) -> Lock | None:
    rows = (data.points["phase"] == phase).to_numpy() & data.points["flag"].isna().to_numpy()
    locked, isyn = data.column("locked") > 0, data.column("isyn")
    ramp = rows & ~locked
    return lock_time(data.column("since_step")[ramp], isyn[ramp], isyn[rows & locked])
