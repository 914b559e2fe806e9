"""Scope captures that can be trusted: on a range that fits, with every pulse accounted for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from synbench.analysis.hum import fit_hum
from synbench.analysis.repeated import Gauged, mean_of
from synbench.analysis.spikes import check_stimulus, rising_edges
from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.errors import CaptureError
from synbench.core.readings import Trace
from synbench.core.trains import Burst, Train

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")

RANGE_COLUMNS = {"code": "", "gain_error": ""}
"""What `Shot.range_cells` adds to a point. `code` is one step of the converter, in SI units."""

_TRIES = 3
_CODES = 256
_WIDENING = 4.0
_HEADROOM = 1.15
_LEAST_FILL = 0.3
_SPARE_TIME = 1.5
_HUM_LOOK, _HUM_INTERVAL = 0.06, 2e-5


def retaken(bench: Bench, take: Callable[[], T], rest: float = 0.0) -> T:
    """What `take` gives. If it cannot be trusted it is taken again after `rest`, twice at most."""
    for _ in range(_TRIES - 1):
        try:
            return take()
        except CaptureError as error:
            bench.report(f"a capture was taken again: {error}")
            bench.clock.sleep(rest)
    return take()


@dataclass(frozen=True, eq=False)
class Shot:
    """One capture of an output."""

    trace: Trace
    onsets: Floats
    """Of the pulses that caused it, each halfway between the samples around its edge."""
    others: dict[str, Trace]

    def part(self, start: float, stop: float, onset: float = 0.0) -> tuple[Floats, Floats]:
        """The samples from `start` to `stop` after an onset, and their times after it."""
        trace = self.trace
        places = np.ceil((onset + np.array([start, stop]) - trace.start) / trace.interval - 1e-6)
        first, last = np.clip(places, 0, len(trace.values)).astype(int)
        times = trace.start - onset + trace.interval * np.arange(first, last)
        return times, trace.values[first:last].astype(float)

    @property
    def range_cells(self) -> dict[str, float]:
        # A scope states one error for a whole screen. None of it is known to be mere offset.
        stated = self.trace.accuracy
        gain = stated.gain or stated.offset / (_CODES * self.trace.step)
        return {"code": self.trace.step, "gain_error": gain}


class Watch:
    """Captures an output that rises from zero while pulses go into `source`.

    Until a capture has been used, the range narrows to fit the signal. After that it only widens,
    so that captures which are compared share their gain error.
    """

    def __init__(self, bench: Bench, source: str, pin: str, span: float) -> None:
        self._bench, self._source, self._pin = bench, source, pin
        self._widest = bench.pins[pin].reach[1]
        self._span = min(span, self._widest)
        self._may_narrow = True
        self._arming = math.nan
        self.below = 0.0
        """How far hum and crosstalk may take the output below zero."""

    def refit(self) -> None:
        """The next signal may be much smaller."""
        self._may_narrow = True

    def fitted(self, take: Callable[[], Shot], rest: float) -> Shot:
        """`take`, after `rest`, as often as it needs for a capture that fits and can be trusted."""
        last_step = 0.0
        while True:
            self._bench.clock.sleep(rest)
            shot = retaken(self._bench, take, rest)
            trace = shot.trace
            needed = _HEADROOM * float(np.abs(trace.values).max())
            if trace.clipped:
                self._widen()
            elif self._may_narrow and needed < _LEAST_FILL * self._span and trace.step != last_step:
                self._span, last_step = max(needed, trace.step), trace.step
            else:
                self._may_narrow = False
                return shot

    def response(
        self, train: Train, interval: float, rest: float, also: Sequence[str] = ()
    ) -> Shot:
        """To a whole train."""
        return self.fitted(
            lambda: self.once(train, train.onsets, train.duration, interval, also), rest
        )

    def steady(
        self, lead: Burst, count: int, duration: float, interval: float, rest: float
    ) -> Shot:
        """To `count` pulses of a train that has played for at least `lead`.

        The scope is armed while the train plays, so its memory and range are spent on those alone.
        """
        clock, onsets = self._bench.clock, Burst(count, lead.period, lead.width).onsets
        if math.isnan(self._arming):
            began = clock.now()
            self.level(lead.width, lead.width / 100)
            self._arming = _SPARE_TIME * (clock.now() - began)

        def take() -> Shot:
            more = math.ceil(self._arming / lead.period) + count + 1
            train = Burst(lead.count + more, lead.period, lead.width)
            try:
                with self._bench.pulse_input(self._source).playing(train):
                    clock.sleep(lead.duration - lead.period / 2)
                    return self.once(train, onsets, duration, interval)
            except CaptureError:
                self._arming *= 2  # The train may have ended before the scope was ready.
                raise

        return self.fitted(take, rest)

    def once(
        self,
        train: Train,
        onsets: Floats,
        duration: float,
        interval: float,
        also: Sequence[str] = (),
    ) -> Shot:
        """One try, at the present range. `onsets` are the pulses that it must show."""
        traces = self._bench.capture(
            [self._pin, *also],
            duration,
            interval,
            stimulus=(self._source, train),
            swings={self._pin: (-self.below, self._span)},
        )
        sent = traces[self._source]
        seen = edge_times(sent, self._bench.pins[self._source].level)
        seen = seen[(seen > -2 * sent.interval) & (seen < duration - 2 * sent.interval)]
        check_stimulus(seen, onsets, sent.interval, self._source)
        return Shot(traces[self._pin], seen, {name: traces[name] for name in also})

    def level(self, duration: float, interval: float) -> float:
        """The mean with no pulses, at the present range: the null of an output that is off."""
        return float(np.mean(self.at_rest(duration, interval).values, dtype=float))

    def at_rest(self, duration: float, interval: float) -> Trace:
        def take() -> Trace:
            trace = self._quiet(duration, interval, -self.below)
            if trace.clipped:
                raise CaptureError(f"{self._pin} is off the screen at rest. Check its amplifier.")
            return trace

        return retaken(self._bench, take)

    def look_for_hum(self, mains: Sequence[float]) -> float:
        """Its amplitude on the output at rest. From now on the range has room for it."""
        span = self._span
        while (
            trace := retaken(
                self._bench, lambda: self._quiet(_HUM_LOOK, _HUM_INTERVAL, -self._span)
            )
        ).clipped:
            self._widen()
        hum = fit_hum(trace.times, trace.values, mains).amplitude
        self.below = _HEADROOM * hum
        self._span, self._may_narrow = min(span + self.below, self._widest), True
        return hum

    def _quiet(self, duration: float, interval: float, low: float) -> Trace:
        swings = {self._pin: (low, self._span)}
        return self._bench.capture([self._pin], duration, interval, swings=swings)[self._pin]

    def _widen(self) -> None:
        if self._span >= self._widest:
            raise CaptureError(
                f"{self._pin} leaves the scope's screen at its widest range. "
                "Check its scale and probe in the bench file."
            )
        self._span, self._may_narrow = min(_WIDENING * self._span, self._widest), False


def edge_times(trace: Trace, height: float) -> Floats:
    """When pulses of that height rise: halfway between the samples on either side."""
    return trace.start + trace.interval * (rising_edges(trace.values, height / 2) - 0.5)


def gauged(points: "pd.DataFrame", column: str) -> Gauged:
    """The mean of a column over points that repeat one measurement, and have `RANGE_COLUMNS`."""
    codes = set(points["code"])
    one_range = codes.pop() if len(codes) == 1 else np.nan
    return Gauged(mean_of(points[column].to_numpy(float)), points["gain_error"].max(), one_range)
