"""What a careful experimenter does around a reading. `read` is any function that takes one."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.readings import Reading

Read = Callable[[], Reading]

_FIRST_WAIT = 0.05


def settled(bench: Bench, read: Read, within: float, timeout: float = 10.0) -> Reading | None:
    """Read at doubling gaps, until two readings agree `within` that much. None after `timeout`."""
    began, wait, taken = bench.clock.now(), _FIRST_WAIT, [read()]
    while bench.clock.now() - began < timeout:
        bench.clock.sleep(min(wait, began + timeout - bench.clock.now()))
        last, wait = read(), 2 * wait
        # Noise that jumps between two levels can part any two readings, but not three.
        if any(abs(_value(last) - _value(before)) <= within for before in taken[-2:]):
            return last
        taken.append(last)
    return None


def null(bench: Bench, read: Read, off: Mapping[str, float | str], count: int = 6) -> Floats:
    """`count` readings at the levels that turn the signal `off`. They hold leakage and offset."""
    with bench.holding(off):
        bench.clock.sleep(2 * _FIRST_WAIT)
        return np.array([_value(read()) for _ in range(count)])


def hold(bench: Bench, read: Read, seconds: float = 30.0, count: int = 24) -> tuple[Floats, Floats]:
    """Leave the chip alone for `seconds`. Gives the times and values of `count` readings."""
    began, times, values = bench.clock.now(), [], []
    for number in range(count):
        bench.clock.sleep(began + seconds * (number + 0.5) / count - bench.clock.now())
        times.append(bench.clock.now() - began)
        values.append(_value(read()))
    bench.clock.sleep(began + seconds - bench.clock.now())
    return np.array(times), np.array(values)


def _value(reading: Reading) -> float:
    return math.nan if reading.flag else reading.value
