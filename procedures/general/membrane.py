"""What lies between a membrane and the scope: crosstalk from the pulses, hum, and a slow buffer."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from synbench.analysis.blocks import check_form
from synbench.analysis.hum import fit_hum
from synbench.analysis.intervals import Mean
from synbench.analysis.lagging import fit_lag, height_behind, rises_slowly
from synbench.analysis.repeated import difference
from synbench.analysis.responses import least_peak, line_at_onset, rounded_peak
from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.checks import Check, Residuals
from synbench.core.errors import CaptureError
from synbench.core.estimate import Z95, Estimate
from synbench.core.quantities import format_quantity
from synbench.core.trains import Burst
from synbench.procedures.captures import Shot, Watch, retaken
from synbench.records.step import StepData, StepLog

USUAL_EPSP = 1.0
WIDEST = 1e-3
"""A pulse must leave the null some quiet."""
_FOOT_SAMPLES = 200
_TOO_LOW = 0.2
"""Of a pulse's height. The chip ignores such a pulse, and the cable does not."""
_NULL_PULSES, _NULL_PERIOD, _NULL_TAIL = 12, 7.3e-3, 2e-3
_DECAYS = np.geomspace(1e-5, 3e-3, 120)
_EARLIEST_PEAK = 5e-4
"""After an edge. A pulse whose width counts may have its peak as it ends."""
_SURE = 6.0
_TO_REST, _QUIET, _LAST_FALL = 0.15, 0.15, 0.05
_HARMLESS_BEND, _MOST_LAG_SHARE = 3e-3, 0.25
_HARMLESS_MISS, _MOST_MISS = 0.01, 0.15
"""Shares of an EPSP, by which its samples may lie above the fitted peak."""
_MOST_CROSSTALK = 1.2
"""Within a pulse, over what the null gave."""
_STEADY_MAINS = 3.0
"""Seconds for which the mains keep their frequency."""
_BRIDGED, _MAINS_DOUBT, _COUNTED = 10.0, 0.05, 10
"""A longer train may hide a cycle of hum more or less, and its frequency be off by such hertz."""
_STIFF = "the resistance behind {} is far below that of its probe, which would lower each EPSP"
_LAG_DOUBT = 0.05
"""Of an EPSP that was worked out from behind a slow buffer."""


def epsp(shot: Shot, onset: float, rate: float, blind: float = 0.0, lag: float = 0.0) -> Mean:
    """The peak after a pulse, minus the membrane's level as the pulse came."""
    before, after = _around(shot, onset, rate, blind)
    if lag:
        return height_behind(before, after, lag)
    return difference(rounded_peak(*after), line_at_onset(*before))


class Membrane:
    """Making one takes a null, with pulses that are too low for the chip."""

    def __init__(
        self,
        bench: Bench,
        log: StepLog,
        source: str,
        pin: str,
        width: float,
        interval: float,
        *,
        by_edge: bool,
        buffer: bool,
    ) -> None:
        self._log, self._mains, self._buffer = log, log.stored().mains, buffer
        self._crosstalk, self._decay, self.lag, self._longest_lag = 0.0, 1.0, 0.0, 0.0
        self._blind = 0.0 if by_edge else width
        log.remember(input=source, output=pin, buffer=buffer)
        self.watch, shot = _null(bench, source, pin, width, interval)
        times, values = shot.trace.times, shot.trace.values.astype(float)
        since = (times - shot.onsets[0]) % _NULL_PERIOD
        quiet = since > _NULL_TAIL
        hum = fit_hum(times[quiet], values[quiet], self._mains)
        values -= hum.at(times)
        tail = since > width + interval
        shapes = np.exp(-np.outer(1 / _DECAYS, since[tail] - width))
        shapes -= shapes.mean(axis=1, keepdims=True)
        norms, noise = np.linalg.norm(shapes, axis=1), float(values[quiet].std())
        pulls, doubt = shapes @ values[tail] / norms, 0.0
        if abs(pulls[best := int(np.abs(pulls).argmax())]) > _SURE * noise:
            self._decay = float(_DECAYS[best])
            scale = -math.expm1(-_NULL_PERIOD / self._decay) / norms[best] / _TOO_LOW
            self._crosstalk = float(pulls[best] * scale / np.expm1(-width / self._decay))
            doubt = 3 * noise * scale * math.exp(-by_edge * _EARLIEST_PEAK / self._decay)
            if not self._explains_pulses(since, values, width, interval):
                self._crosstalk, doubt = 0.0, 0.0
                log.remember(graded=True)
        self.hum = hum.amplitude
        self.watch.below = 1.2 * self.hum + abs(self._tail_height(width))
        self._doubt(doubt)
        log.remember(hum=self.hum, crosstalk=self._crosstalk, lag=log.stored().facts.get("lag", 0))

    @property
    def is_plain(self) -> bool:
        return not (self.hum or self.lag)

    def response(self, train: Burst, interval: float, rest: float) -> Shot:
        """To a whole train. The quiet before and after it gives the hum during it."""
        duration = train.duration + (_TO_REST + _QUIET if self.hum else _LAST_FALL)
        return self.watch.fitted(
            lambda: self.watch.once(train, train.onsets, duration, interval), rest
        )

    def cleaned(self, shot: Shot, train: Burst) -> Shot:
        trace = shot.trace
        if not (self.hum or self._crosstalk):
            return shot
        times, values = trace.times, trace.values.astype(float)
        since = times - shot.onsets[np.maximum(np.searchsorted(shot.onsets, times) - 1, 0)]
        if self._crosstalk:
            self._blind, age = train.width, since - train.width
            tails = np.exp(-np.abs(age) / self._decay) * (age > 0)
            values -= self._tail_height(train.width) * tails
        if self.hum:
            quiet = (times < -2 * trace.interval) | (times > train.duration + _TO_REST)
            if has_pauses := train.period > _TO_REST + 1 / min(self._mains):
                quiet |= (since > _TO_REST) & (since < train.period - 2 * trace.interval)
            elif train.duration > _BRIDGED:
                self._doubt(self.hum * math.tau * _MAINS_DOUBT * _COUNTED * train.period)
            pieces = math.ceil(train.duration / _STEADY_MAINS) if has_pauses else 1
            for piece in np.array_split(np.arange(len(times)), pieces):
                known = piece[quiet[piece]]
                hum = fit_hum(times[known], values[known], self._mains)
                values[piece] -= hum.at(times[piece])
                self._doubt(2 * Z95 * hum.error)  # A foot and a peak may be half a cycle apart.
            means = np.array([part.mean() for part in np.array_split(values[quiet], 50)])
            self._log.save("hum", x=np.arange(len(means)), values=means - means.mean())
        return replace(shot, trace=replace(trace, values=values))

    def is_slow(self, shot: Shot, rate: float) -> bool:
        return self._buffer and rises_slowly(*self._first_rise(shot, rate))

    def find_lag(self, shot: Shot, rate: float) -> None:
        """From a train that began at rest."""
        if self.lag or not self.is_slow(shot, rate):
            return
        rest = line_at_onset(*_around(shot, shot.onsets[0], rate, 0.0)[0]).value
        later, last = shot.part(self._blind + shot.trace.interval, _TO_REST, shot.onsets[-1])
        if not (lag := fit_lag(later, last - rest)):
            self._log.remember(lag_unknown=True)
            return
        self.lag, self._longest_lag = lag.seconds, lag.seconds * (1 + lag.doubt)
        self._log.save("lag", x=lag.times, values=lag.left)
        self._log.remember(lag=self.lag, lag_unknown=False)

    def epsp(self, shot: Shot, onset: float, rate: float) -> Mean:
        return epsp(shot, onset, rate, self._blind, self.lag)

    def lag_share(self, shot: Shot, rate: float) -> float:
        """How much of the last EPSPs hangs on what is not known of the pole."""
        if not self.lag:
            return 0.0
        fitted, longest = (
            sum(epsp(shot, onset, rate, self._blind, lag).value for onset in shot.onsets[-3:])
            for lag in (self.lag, self._longest_lag)
        )
        return abs(longest / fitted - 1) if fitted else 0.0

    def check_peaks(self, shot: Shot, rate: float) -> None:
        """A fit misses a peak that is sharp, or within the pulse. The samples then lie above it."""
        if self.lag:
            return
        most = _MOST_CROSSTALK * abs(self._crosstalk)
        for onset in shot.onsets[[0, -1]]:
            before, (times, values) = _around(shot, onset, rate, 0.0)
            if most:  # A sample at the pulse's end may have all of the crosstalk, or none.
                clear = np.abs(times - self._blind) > shot.trace.interval
                times, values = times[clear], values[clear]
                values -= most * np.exp(-times / self._decay) * (times < self._blind)
            noise = float(np.std(np.diff(before[1]))) / math.sqrt(2)
            least = least_peak(times, values, noise) - line_at_onset(*before).value
            miss = least - self.epsp(shot, onset, rate).value
            if least > 0 and miss > _HARMLESS_MISS * least + shot.trace.step:
                self._doubt(2 * miss)
                missed = max(miss / least, self._log.stored().facts.get("missed", 0.0))
                self._log.remember(missed=missed)

    def _explains_pulses(
        self, since: Floats, values: Floats, width: float, interval: float
    ) -> bool:
        """Crosstalk jumps one way within a pulse and the other way after it, unlike a synapse."""
        within = (since > interval / 4) & (since < width - interval)
        before = values[(since > _NULL_PERIOD - _EARLIEST_PEAK) & (since < _NULL_PERIOD - interval)]
        due = _TOO_LOW * self._crosstalk * np.exp(-since[within] / self._decay).mean()
        short = (due / 2 - values[within].mean() + before.mean()) * np.sign(due)
        return bool(short < _SURE * before.std() / math.sqrt(within.sum()))

    def _doubt(self, volts: float) -> None:
        """By which a correction may leave an EPSP off."""
        self._log.remember(doubt=max(float(volts), self._log.stored().facts.get("doubt", 0.0)))

    def _first_rise(self, shot: Shot, rate: float) -> tuple[Floats, Floats]:
        before, (times, values) = _around(shot, shot.onsets[0], rate, self._blind)
        return times, values - line_at_onset(*before).value

    def _tail_height(self, width: float) -> float:
        return self._crosstalk * float(np.expm1(-width / self._decay))


def findings(data: StepData, source: str, pin: str) -> tuple[list[Check], list[str]]:
    """The checks that were made, and what is assumed."""
    if "hum" not in (facts := data.facts):
        return [], []
    unit, assumed = data.units["epsp"], [_STIFF.format(pin)]
    hum, talk = (format_quantity(facts[name], unit, 2) for name in ("hum", "crosstalk"))
    checks = [
        Check("hum", True, f"{pin} shows no mains hum."),
        Check("crosstalk", True, f"Pulses too low for the chip leave no trace on {pin}."),
    ]
    if facts["hum"]:
        quiet = data.raw("hum")
        left = Residuals(quiet["x"], quiet["values"], unit, ("quiet stretch", ""))
        checks[0] = Check("hum", True, f"{pin} has {hum} of hum, which is taken off.", left)
    if facts["crosstalk"]:
        checks[1] = Check("crosstalk", True, f"{source} puts {talk} on {pin}, which is taken off.")
        assumed.append("the chip ignores pulses of a fifth of the height, and crosstalk does not")
    if facts.get("graded"):
        checks[1] = Check("crosstalk", True, f"{pin} answers low pulses, unlike crosstalk.")
        assumed.append(f"{source} puts no crosstalk on {pin}, since no null can show it")
    if missed := facts.get("missed"):
        found = f"{pin} peaks {missed:.0%} above the fit, within the pulse or too sharply. "
        advice = "Rule out crosstalk." if facts.get("graded") else "Shorten the width."
        is_small = missed < _MOST_MISS
        advice = "The intervals allow for that." if is_small else advice
        checks.append(Check("peak", is_small, found + advice))
    if not facts.get("buffer", True):
        return checks, [*assumed, f"no slow buffer lies between {pin} and the scope"]
    checks.append(_buffer_check(facts, pin))
    if facts["lag"]:
        fall = data.raw("lag")
        checks.append(check_form(fall["x"], fall["values"], _HARMLESS_BEND, unit))
        assumed.append(
            f"the slow rise of {pin} is a buffer's, and the synapse itself rises at once"
        )
    return checks, assumed


def _buffer_check(facts: Mapping[str, Any], pin: str) -> Check:
    if facts["lag"] and facts.get("lag_share", 0.0) > _MOST_LAG_SHARE:
        found = f"{pin} lags so far behind these EPSPs that their height is lost. "
        return Check("buffer", False, found + "Use a faster buffer, or a lower rate.")
    if facts["lag"]:
        pole = format_quantity(facts["lag"], "s", 2)
        return Check("buffer", True, f"{pin} lags by a pole of {pole}, which is taken out.")
    if facts.get("lag_unknown"):
        found = f"{pin} rises slowly, and its last EPSP is too small or too long to show why. "
        return Check("buffer", False, found + "Use a faster buffer, or another rate.")
    return Check("buffer", True, f"{pin} rises at once, so nothing slow lies before the scope.")


def allowing_for_doubts(result: Estimate, epsp: float, data: StepData) -> Estimate:
    """For what the corrections may leave, in a result that rests on an EPSP of that size."""
    share = data.facts.get("doubt", 0.0) / abs(epsp) if epsp else 0.0
    if data.facts.get("lag"):
        share = math.hypot(share, _LAG_DOUBT, data.facts.get("lag_share", 0.0))
    return result.widened(share * abs(result.value)) if share else result


def _null(bench: Bench, source: str, pin: str, width: float, interval: float) -> tuple[Watch, Shot]:
    """An output that rests far above zero needs its pin's whole range."""
    train, widest = Burst(_NULL_PULSES, _NULL_PERIOD, width), bench.pins[pin].reach[1]
    with bench.holding({source: _TOO_LOW * bench.pins[source].level}):
        for span in (min(USUAL_EPSP, widest / 4), widest):
            watch = Watch(bench, source, pin, span)
            watch.below = span / 4
            take = partial(watch.once, train, train.onsets, train.duration, interval)
            if not (shot := retaken(bench, take)).trace.clipped:
                return watch, shot
    raise CaptureError(f"{pin} is off the scope's screen at rest. Check its probe and its scale.")


def _around(
    shot: Shot, onset: float, rate: float, blind: float
) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
    interval = shot.trace.interval
    before = shot.part(-_FOOT_SAMPLES * interval, -interval, onset)
    return before, shot.part(blind + interval, 1 / rate - 2 * interval, onset)
