from typing import TYPE_CHECKING, Annotated

from synbench.bench.bench import Bench
from synbench.core.quantities import format_quantity
from synbench.procedures.drawing import label
from synbench.procedures.drives import Drives
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic.spike_counting import CHIP
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FgErase(Procedure):
    """Erase both floating gates with one tunneling pulse."""

    name = "fg-erase"
    chip = CHIP
    columns = {"voltage": "V", "duration": "s", "current": "A", "flag": ""}
    outdates = ("offset",)
    on_resume = "ask"

    voltage: Annotated[
        float, Setting("V", "height of the pulse on vtun", low=0), Drives("vtun")
    ] = 14.5
    duration: Annotated[float, Setting("s", "length of the pulse")] = 10.0

    def check(self, bench: Bench) -> None:
        bench.set({"std_enable": "low"})
        bench.pins["vtun"].pulse(self.voltage, self.duration)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        bench.set({"std_enable": "low"})
        current = bench.pins["vtun"].pulse(self.voltage, self.duration)
        log.add(
            voltage=self.voltage, duration=self.duration, current=current.value, flag=current.flag
        )

    def analyze(self, data: StepData) -> Outcome:
        flag = data.points["flag"].iloc[-1]
        if isinstance(flag, str):
            return Outcome(
                "fail",
                message=f"vtun was in {flag}, so the pulse may not have reached its height. "
                "Look for a leak on the tunneling line before erasing again.",
            )
        return Outcome()

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes, rest, margin = figure.subplots(), data.levels["vtun"], self.duration / 10
        axes.step(
            [-margin, 0, self.duration, self.duration + margin],
            [rest, self.voltage, rest, rest],
            where="post",
            label="pulse as programmed; the current read "
            + format_quantity(data.column("current")[-1], "A", 2),
        )
        axes.legend(loc="center")
        label(axes, ("time", "s"), ("vtun", "V"))
