"""Trains into one synapse, and the size of each EPSP (step of the membrane) that they cause."""

from typing import Annotated, Literal

from pydantic import Field

from synbench.analysis.intervals import Mean
from synbench.analysis.repeated import difference
from synbench.analysis.responses import line_at_onset, rounded_peak
from synbench.bench.bench import Bench
from synbench.core.trains import Burst
from synbench.procedures.adaptive.arrays import ARRAYS, CHIP, REST, ROWS, Rest, select
from synbench.procedures.captures import Shot, Watch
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

_USUAL_EPSP = 1.0
_SAMPLES_PER_PERIOD = 4000
_COARSEST = 20e-6
_SAMPLES_PER_REQUEST = 4
_FOOT_SAMPLES = 200
_PEAK_WITHIN = 0.05


class EpspProcedure(Procedure):
    chip = CHIP

    array: Annotated[Literal["small", "large"], Field(description="small or large")] = "small"
    row: Annotated[int, Setting("", "of the synapse", 0, ROWS - 1)] = 0
    rest: Rest = REST

    def watch(self, bench: Bench) -> Watch:
        select(bench, ARRAYS.index(self.array) * ROWS + self.row)
        return watch_membrane(bench)


def store(log: StepLog, name: str, shot: Shot) -> None:
    trace = shot.trace
    log.save(
        name, start=trace.start, interval=trace.interval, vmem=trace.values, onsets=shot.onsets
    )


def watch_membrane(bench: Bench) -> Watch:
    return Watch(bench, "req", "vmem", _USUAL_EPSP)


def requests(count: int, rate: float) -> tuple[Burst, float]:
    """A train, and the interval between samples that its EPSPs need."""
    interval = min(1 / (rate * _SAMPLES_PER_PERIOD), _COARSEST)
    return Burst(count, 1 / rate, _SAMPLES_PER_REQUEST * interval), interval


def epsp(shot: Shot, onset: float, rate: float) -> Mean:
    """The peak after a pulse, minus the membrane's level as the pulse came."""
    interval = shot.trace.interval
    foot = line_at_onset(*shot.part(-_FOOT_SAMPLES * interval, -interval, onset))
    peak = rounded_peak(*shot.part(interval, min(1 / rate, _PEAK_WITHIN) - 2 * interval, onset))
    return difference(peak, foot)
