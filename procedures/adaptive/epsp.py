"""Trains into one synapse, and the size of each EPSP (step of the membrane) that they cause."""

from typing import Annotated, Literal

from pydantic import Field

from synbench.bench.bench import Bench
from synbench.core.trains import Burst
from synbench.procedures.adaptive.arrays import ARRAYS, CHIP, REST, ROWS, Rest, select
from synbench.procedures.adaptive.membrane import Membrane
from synbench.procedures.captures import Shot
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepLog

STEADY_PULSES = 10
"""The steady EPSP is the mean of so many in a row."""
SLOWEST, FASTEST = 1.0, 1000.0
NO_EPSP = Outcome(
    "inconclusive",
    message="vmem shows no EPSP. Check its probe and the biases, and run array-address.",
)

_NULL_RATE = 20.0
"""The null has pulses as wide as this rate's, or wider."""
_SAMPLES_PER_PERIOD = 4000
_COARSEST = 20e-6
_SAMPLES_PER_REQUEST = 4


class EpspProcedure(Procedure):
    chip = CHIP

    array: Annotated[Literal["small", "large"], Field(description="small or large")] = "small"
    row: Annotated[int, Setting("", "of the synapse", 0, ROWS - 1)] = 0
    rest: Rest = REST

    def select(self, bench: Bench) -> None:
        select(bench, ARRAYS.index(self.array) * ROWS + self.row)

    def membrane(self, bench: Bench, log: StepLog, rate: float) -> Membrane:
        self.select(bench)
        train, interval = requests(1, min(rate, _NULL_RATE))
        return Membrane(bench, log, train.width, interval)


def store(log: StepLog, name: str, shot: Shot) -> None:
    trace = shot.trace
    log.save(
        name, start=trace.start, interval=trace.interval, vmem=trace.values, onsets=shot.onsets
    )


def requests(count: int, rate: float) -> tuple[Burst, float]:
    """A train, and the interval between samples that its EPSPs need."""
    interval = min(1 / (rate * _SAMPLES_PER_PERIOD), _COARSEST)
    return Burst(count, 1 / rate, _SAMPLES_PER_REQUEST * interval), interval
