"""What a careful experimenter does around a reading. `read` is any function that takes one."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.core.readings import Reading

Read = Callable[[], Reading]
T = TypeVar("T")

_FIRST_WAIT = 0.05
_GOLDEN = (math.sqrt(5) - 1) / 2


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
    for time in paced(bench, (seconds * (number + 0.5) / count for number in range(count))):
        times.append(time)
        values.append(_value(read()))
    bench.clock.sleep(began + seconds - bench.clock.now())
    return np.array(times), np.array(values)


def paced(bench: Bench, times: Iterable[float]) -> Iterator[float]:
    """Wait for each of these times from now. Gives the time that it then is, which may be later."""
    began = bench.clock.now()
    for time in times:
        bench.clock.sleep(began + time - bench.clock.now())
        yield bench.clock.now() - began


def interleave(levels: Iterable[T], passes: int = 2, reference: T | None = None) -> list[T]:
    """The levels, each `passes` times, in an order that keeps a slow drift from tilting a curve.

    Passes go back and forth, so a steady drift adds the same to the mean at every level. The last
    pass goes forth. An odd one, at the start, takes the levels in a mixed order. A `reference`
    level comes before and after each pass, and its readings show how far the bench has drifted.
    """
    if isinstance(levels, str):
        raise Refused("the levels are one text. Give a list of them.")
    if passes < 1:
        raise Refused(f"{passes} passes measure nothing. Ask for one or more.")
    forth = list(levels)
    places = sorted(range(len(forth)), key=lambda n: (n - len(forth) // 2) * _GOLDEN % 1)
    mixed = [forth[place] for place in places]
    home = [] if reference is None else [reference]
    order = [mixed] * (passes % 2) + [forth[::-1], forth] * (passes // 2)
    return home + [level for each in order for level in each + home]


def _value(reading: Reading) -> float:
    return math.nan if reading.flag else reading.value
