"""Address events, to and from the words of the Pico's state machines."""

import numpy as np

from synbench.core.spikes import Spikes

TICK = 1e-6
MOST_SENT = 4096

_LEAD = 2e-3
"""Time zero comes so long after the start. Events that the start has held up are over by then."""
_TICKS_PER_EVENT, _TICKS_TO_REQUEST = 4, 2
_SLACK = 0.2
"""The most that a report of the time may be older than the count of events beside it."""


def schedule(sent: Spikes) -> tuple[bytes, float]:
    """The words that send these events, and the seconds until they are surely out."""
    if not len(sent.times):
        return b"", 0.0
    slots = _TICKS_PER_EVENT * np.arange(len(sent.times))
    ticks = np.rint((sent.times + _LEAD) / TICK).astype(np.int64) - _TICKS_TO_REQUEST
    waited = np.maximum.accumulate(ticks - slots)  # Events of one moment follow each other.
    words = np.column_stack((np.diff(waited, prepend=0), sent.addresses)).astype("<u4")
    return words.tobytes(), float(waited[-1] + slots[-1]) * TICK * (1 + 1e-4) + _LEAD


class Recording:
    """A word has an address, above the low bits of a count that falls with every tick."""

    def __init__(self, width: int, duration: float) -> None:
        self._time_bits, self._duration = 32 - width, duration
        self._written, self._elapsed = [0], [0.0]
        self._indices, self._words = [np.empty(0, np.int64)], [np.empty(0, "<u4")]
        self._goal: int | None = None
        self.taken = 0

    @property
    def is_complete(self) -> bool:
        return self._goal is not None and self.taken >= self._goal

    @property
    def pause(self) -> float:
        """Seconds for which nothing more is needed."""
        left = _LEAD + self._duration - self._elapsed[-1]
        return 0.0 if self.taken < self._written[-1] else max(left + 1e-4, 0.0)

    def add(self, first: int, written: int, elapsed: float, data: bytes) -> None:
        self._words.append(np.frombuffer(data, "<u4"))
        self.taken = first + len(self._words[-1])
        self._indices.append(np.arange(first, self.taken))
        self._written.append(written)
        self._elapsed.append(elapsed)
        if self._goal is None and elapsed >= _LEAD + self._duration:
            self._goal = written

    def spikes(self) -> Spikes:
        indices, words = np.concatenate(self._indices), np.concatenate(self._words).astype(np.int64)
        # The count wraps, so an event is dated by the reports between which it came.
        period, elapsed = 2**self._time_bits, np.array(self._elapsed)
        report = np.searchsorted(self._written, indices, "right")
        is_dated = elapsed[report] - elapsed[report - 1] + 2 * _SLACK < period * TICK
        latest = np.rint((elapsed[report] + _SLACK) / TICK).astype(np.int64)
        times = (latest - (latest - ~words) % period) * TICK - _LEAD
        known = is_dated & (indices < (self._goal or 0))
        inside = known & (times >= 0) & (times < self._duration)
        return Spikes(
            times[inside],
            resolution=TICK,
            addresses=words[inside] >> self._time_bits,
            duration=self._duration,
            lost=(self._goal or 0) - int(known.sum()),
        )
