"""Finding the finest range of a meter that holds what it reads."""

from collections.abc import Callable

from synbench.core.readings import Range, Reading

_MOST_TRIES = 8


class Ranger:
    """Starts on the range of the last reading, so that a range which is right costs one reading."""

    def __init__(self) -> None:
        self._span: float | None = None

    def read(
        self, read: Callable[[float], Reading], range_for: Callable[[float], Range], widest: float
    ) -> Reading:
        """Both functions take a span. No span is more than `widest`."""
        span = widest if self._span is None else min(self._span, widest)
        reading = read(span)
        # On too fine a range a meter overflows, and some SMUs go into compliance. A sweep has
        # most often just stepped into the next one.
        for wider in (min(1.01 * range_for(span).high, widest), widest):
            if reading.flag and range_for(wider) != range_for(span):
                span, reading = wider, read(wider)
        for _ in range(_MOST_TRIES):
            if reading.flag:
                break
            snug = min(abs(reading.value) + reading.accuracy.bound(reading.value), widest)
            if not range_for(snug).high < range_for(span).high or (finer := read(snug)).flag:
                break
            span, reading = snug, finer
        self._span = span
        return reading
