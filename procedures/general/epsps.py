"""Trains into a synapse, and the size of each EPSP (step of its output) that they cause."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from synbench.bench.bench import Bench
from synbench.core.errors import Refused
from synbench.core.trains import Burst
from synbench.procedures.captures import Shot
from synbench.procedures.general.membrane import WIDEST, Membrane
from synbench.procedures.outputs import chosen, output_pins, pulse_pins
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

STEADY_PULSES = 10
"""The steady EPSP is the mean of so many in a row."""
SLOWEST, FASTEST = 1.0, 1000.0

Input = Annotated[str, Field(description="the pulse input")]
Output = Annotated[str, Field(description="an output on the scope")]
Width = Annotated[
    float | None, Setting("s", "of a pulse; with none, only its edge counts", 1e-8, WIDEST)
]
Rest = Annotated[float, Setting("s", "wait for a synapse to recover", 0, 3600)]
Buffer = Annotated[bool, Field(description="take a slow rise for a buffer's, and take it out")]

_NULL_RATE = 20.0
"""The null has pulses as wide as this rate's, or wider."""
_SAMPLES_PER_PERIOD = 4000
_COARSEST = 20e-6
_SAMPLES_PER_PULSE = 4


class EpspProcedure(Procedure):
    input: Input = ""
    output: Output = ""
    width: Width = 1e-4
    rest: Rest = 1.0
    buffer: Buffer = False

    def point_columns(self, bench: Bench) -> Mapping[str, str]:
        unit = bench.pins[self._pins(bench)[1]].spec.unit
        return {name: unit if each == "V" else each for name, each in self.columns.items()}

    def check_train(self, bench: Bench, count: int, rate: float, seen: int) -> None:
        """Of `count` pulses, the scope is to hold those `seen`."""
        (source, pin), (train, interval) = self._pins(bench), train_of(count, rate, self.width)
        if train.width > train.period / 2:
            raise Refused(f"at {rate:g} Hz a pulse fills over half a period. Shorten its width.")
        bench.capture([pin], seen / rate, interval, stimulus=(source, train))

    def membrane(self, bench: Bench, log: StepLog, rate: float) -> Membrane:
        train, interval = train_of(1, min(rate, _NULL_RATE), self.width)
        (source, pin), by_edge = self._pins(bench), self.width is None
        return Membrane(
            bench, log, source, pin, train.width, interval, by_edge=by_edge, buffer=self.buffer
        )

    def measured(self, data: StepData) -> tuple[str, str]:
        """The input and the output."""
        return data.facts.get("input", self.input), data.facts.get("output", self.output)

    def no_epsp(self, data: StepData) -> Outcome:
        why = f"{self.measured(data)[1]} shows no EPSP. Check its probe and the biases."
        return Outcome("inconclusive", message=why)

    def _pins(self, bench: Bench) -> tuple[str, str]:
        pulsed, outputs = pulse_pins(bench), output_pins(bench)
        return (
            chosen("input", self.input, pulsed, pulsed),
            chosen("output", self.output, outputs, outputs),
        )


def store(log: StepLog, name: str, shot: Shot) -> None:
    trace = shot.trace
    log.save(
        name, start=trace.start, interval=trace.interval, vmem=trace.values, onsets=shot.onsets
    )


def train_of(count: int, rate: float, width: float | None = None) -> tuple[Burst, float]:
    """A train, and the interval between samples that it and its EPSPs need."""
    interval = min(1 / (rate * _SAMPLES_PER_PERIOD), _COARSEST)
    width = width or _SAMPLES_PER_PULSE * interval
    return Burst(count, 1 / rate, width), min(interval, width / _SAMPLES_PER_PULSE)
