"""The mean of an output, read by a meter while a regular train plays."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.errors import CaptureError
from synbench.core.readings import Reading
from synbench.core.trains import Burst
from synbench.procedures.captures import retaken

_PERIODS_AT_ONCE = 6
"""A meter counts mains cycles. What is six periods at 50 Hz is five at 60 Hz: whole in both."""
_SPARE_TIME = 1.2


@dataclass(frozen=True, eq=False)
class TrainReadings:
    nulls: Floats
    """Readings just before the train. They hold the meter's offset."""
    values: Floats
    gain: float
    """The meter's stated gain error."""
    overflowed: bool


def whole_periods(seconds: float, rate: float) -> float:
    """The shortest integration of at least `seconds` over which the pulses' ripple cancels."""
    return math.ceil(seconds * rate / _PERIODS_AT_ONCE - 1e-9) * _PERIODS_AT_ONCE / rate


def meter_train(
    bench: Bench,
    source: str,
    lead: Burst,
    read: Callable[[], Reading],
    readings: int,
    rest: float,
) -> TrainReadings:
    """Null the meter, play `lead`, and go on pulsing for as long as as many readings take.

    The output must be at rest. `rest` is the time that it needs to return there, for another try.
    """
    clock, spare = bench.clock, _SPARE_TIME

    def take() -> TrainReadings:
        nonlocal spare
        began = clock.now()
        nulls = [read() for _ in range(readings)]
        more = math.ceil(spare * (clock.now() - began) / lead.period)
        train = Burst(lead.count + more + 1, lead.period, lead.width)
        with bench.pulse_input(source).playing(train):
            ends = clock.now() + train.duration - lead.period
            clock.sleep(lead.duration)
            found = [read() for _ in range(readings)]
            late = clock.now() > ends
        if late:
            spare *= 2
            raise CaptureError(
                f"the train on {source} ended before the meter had read. Check the meter's link."
            )
        return TrainReadings(
            np.array([each.value for each in nulls]),
            np.array([each.value for each in found]),
            max(each.accuracy.gain for each in found),
            any(each.flag for each in nulls + found),
        )

    return retaken(bench, take, rest)
