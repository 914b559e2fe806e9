"""What the procedures share that drive the synapse at one level, with depression on."""

from abc import abstractmethod
from typing import Annotated, ClassVar

from synbench.bench.bench import Bench
from synbench.core.trains import Train
from synbench.procedures.drives import Drives
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic import spike_counting
from synbench.records.step import StepData, StepLog

SATURATED = Outcome(
    "inconclusive",
    message="nearly all or none of the spikes passed. Change the drive, or send more.",
)
MISFIT = (
    "the spikes do not follow the model of depression. Look for facilitation with paired-pulse, "
    "and for a drifting offset with tuning-curve."
)

Drive = Annotated[
    float, Setting("V", "voff, from the measured offset if there is one"), Drives("voff")
]
Rest = Annotated[float, Setting("s", "pause in which the depression dies away", 0, 1000)]

_BALANCE_SPIKES = 400
_STUCK = 0.02


class DepressedProcedure(Procedure):
    """Ends with a rest, since the next step would take what is left over for an offset."""

    chip = spike_counting.CHIP
    inputs: ClassVar[tuple[str, ...]] = ("offset",)

    width: Annotated[float, Setting("s", "pulse width", 1e-6, 0.1)] = 100e-6
    drive: Drive = 5e-3
    rest: Rest = 5.0

    @abstractmethod
    def measure(self, bench: Bench, log: StepLog) -> None:
        """`acquire`, with depression and the drive on."""

    @abstractmethod
    def interpret(self, data: StepData) -> Outcome:
        """`analyze`, for a die that is not stuck."""

    def check_train(self, bench: Bench, train: Train) -> None:
        bench.set({"std_enable": "high", "voff": self.drive})
        spike_counting.check(bench, train)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        offset = log.inputs["offset"].value if "offset" in log.inputs else 0.0
        # A stuck die shows in a moment, with depression off.
        bench.set({"std_enable": "low", "voff": offset})
        period = max(1e-3, 4 * self.width)
        sent = spike_counting.count_passed(bench, _BALANCE_SPIKES, period, self.width)
        balance = float(sent.passed.mean())
        log.remember(balance=balance, voff=offset + self.drive)
        if not _is_stuck(balance):
            bench.set({"std_enable": "high", "voff": offset + self.drive})
            self.measure(bench, log)
            bench.clock.sleep(self.rest)

    def analyze(self, data: StepData) -> Outcome:
        if not _is_stuck(balance := data.facts["balance"]):
            return self.interpret(data)
        # An erase wears the die, and a miswired bench looks the same.
        doubt = "" if balance else "; if they have run, check ibias, pre and the probe on tran"
        return Outcome(
            "fail",
            message=f"the die is stuck: with depression off, {balance:.0%} of spikes pass where "
            f"about half should. Run fg-erase and fg-program first{doubt}.",
        )


def _is_stuck(balance: float) -> bool:
    return not _STUCK < balance < 1 - _STUCK
