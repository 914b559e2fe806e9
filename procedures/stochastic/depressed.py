"""What the procedures share that drive the synapse at one level, with depression on."""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, ClassVar

from synbench.analysis.spike_model import Response
from synbench.bench.bench import Bench
from synbench.core.trains import Train
from synbench.procedures.drives import Drives
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic import findings
from synbench.procedures.stochastic.spike_counting import CHIP, CountedSpikes, SpikeCounter
from synbench.records.step import StepData, StepLog

SATURATED = Outcome(
    "inconclusive",
    message="nearly all or none of the spikes passed. Change the drive, or send more.",
)

Drive = Annotated[
    float, Setting("V", "voff, from the measured offset if there is one"), Drives("voff")
]
Rest = Annotated[float, Setting("s", "pause in which the depression dies away", 0, 1000)]

_BALANCE_SPIKES = 100
_NULL_SPIKES = 3000
_STUCK = 0.02
_FASTEST = 5e-4


class DepressedProcedure(Procedure):
    """Ends with a rest, since the next step would take what is left over for an offset."""

    chip = CHIP
    inputs: ClassVar[tuple[str, ...]] = ("offset",)

    width: Annotated[float, Setting("s", "pulse width", 1e-6, 0.1)] = 100e-6
    drive: Drive = 5e-3
    rest: Rest = 5.0

    @abstractmethod
    def measure(self, counter: SpikeCounter, log: StepLog) -> None:
        """`acquire`, with depression and the drive on."""

    @abstractmethod
    def interpret(self, data: StepData) -> Outcome:
        """`analyze`, for a die that is not stuck."""

    @property
    def null_period(self) -> float:
        return max(round(_FASTEST / self.width), 4) * self.width

    def take_null(self, counter: SpikeCounter, log: StepLog, offset: float) -> None:
        """With depression off, what is not independent comes from the bench or the comparator."""
        log.save("null", **counter.count(_NULL_SPIKES, self.null_period).arrays)

    def null(self, data: StepData) -> list[Response]:
        if not findings.has_look(data):
            return []
        return CountedSpikes.load(data.raw("null")).responses(0.0, False)

    def check_train(self, bench: Bench, train: Train) -> None:
        bench.set({"std_enable": "high", "voff": self.drive})
        SpikeCounter(bench, None, self.width).check(train)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        offset = log.inputs["offset"].value if "offset" in log.inputs else 0.0
        # A stuck die shows in a moment, with depression off.
        bench.set({"std_enable": "low", "voff": offset})
        counter = SpikeCounter(bench, log, self.width)
        balance = float(counter.count(_BALANCE_SPIKES, self.null_period).passed.mean())
        if not 0.1 < balance < 0.9:
            balance = float(counter.count(4 * _BALANCE_SPIKES, self.null_period).passed.mean())
        log.remember(balance=balance, voff=offset + self.drive)
        if not _is_stuck(balance):
            self.take_null(counter, log, offset)
            bench.set({"std_enable": "high", "voff": offset + self.drive})
            self.measure(counter, log)
            bench.clock.sleep(self.rest)

    def analyze(self, data: StepData) -> Outcome:
        if not _is_stuck(balance := data.facts["balance"]):
            outcome = self.interpret(data)
            return replace(outcome, checks=[*findings.waveform(data), *outcome.checks])
        # An erase wears the die, and a miswired bench looks the same.
        doubt = (
            ""
            if balance
            else "; if they have run, check ibias, pre, the width and the probe on tran"
        )
        return Outcome(
            "fail",
            message=f"the die is stuck: with depression off, {balance:.0%} of spikes pass where "
            f"about half should. Run fg-erase and fg-program first{doubt}.",
        )


def _is_stuck(balance: float) -> bool:
    return not _STUCK < balance < 1 - _STUCK
