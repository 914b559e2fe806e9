"""What lies between the membrane and the scope: crosstalk from req, hum, and a slow buffer."""

import math
from dataclasses import replace

import numpy as np

from synbench.analysis.blocks import check_form
from synbench.analysis.hum import fit_hum
from synbench.analysis.intervals import Mean
from synbench.analysis.lagging import fit_lag, height_behind, rises_slowly
from synbench.analysis.repeated import difference
from synbench.analysis.responses import line_at_onset, rounded_peak
from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.checks import Check, Residuals
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity
from synbench.core.trains import Burst
from synbench.procedures.captures import Shot, Watch, retaken
from synbench.records.step import StepData, StepLog

_USUAL_EPSP = 1.0
_FOOT_SAMPLES = 200
_PEAK_WITHIN = 0.05
_TOO_LOW = 0.2
"""Of req's height. The chip ignores such a pulse, and the cable does not."""
_NULL_PULSES, _NULL_PERIOD, _NULL_TAIL = 12, 7.3e-3, 2e-3
_DECAYS = np.geomspace(1e-5, 3e-3, 120)
_EARLIEST_PEAK = 5e-4
_SURE = 6.0
_TO_REST, _QUIET, _LAST_FALL = 0.15, 0.15, 0.05
_HARMLESS_BEND, _MOST_LAG_SHARE = 3e-3, 0.25
_STEADY_MAINS = 3.0
"""Seconds for which the mains keep their frequency."""
_BRIDGED, _MAINS_DOUBT, _COUNTED = 10.0, 0.05, 10
"""A longer train may hide a cycle of hum more or less, and its frequency be off by such hertz."""
_STIFF = "the resistance behind vmem is far below that of its probe, which would lower each EPSP"
_LAG_DOUBT = 0.05
"""Of an EPSP that was worked out from behind a slow buffer."""


def watch_membrane(bench: Bench) -> Watch:
    return Watch(bench, "req", "vmem", _USUAL_EPSP)


def epsp(shot: Shot, onset: float, rate: float, blind: float = 0.0, lag: float = 0.0) -> Mean:
    """The peak after a pulse, minus the membrane's level as the pulse came."""
    before, after = _around(shot, onset, rate, blind)
    if lag:
        return height_behind(before, after, lag)
    return difference(rounded_peak(*after), line_at_onset(*before))


class Membrane:
    """Making one takes a null, with pulses that are too low for the chip."""

    def __init__(self, bench: Bench, log: StepLog, width: float, interval: float) -> None:
        self._log, self._mains = log, log.stored().mains
        self._crosstalk, self._decay, self._blind, self.lag = 0.0, 1.0, 0.0, 0.0
        self._longest_lag = 0.0
        self.watch, train = watch_membrane(bench), Burst(_NULL_PULSES, _NULL_PERIOD, width)
        self.watch.below = _USUAL_EPSP / 4
        with bench.holding({"req": _TOO_LOW * bench.pins["req"].level}):
            shot = retaken(
                bench, lambda: self.watch.once(train, train.onsets, train.duration, interval)
            )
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
            doubt = 3 * noise * scale * math.exp(-_EARLIEST_PEAK / self._decay)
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
                values[piece] -= fit_hum(times[known], values[known], self._mains).at(times[piece])
            means = np.array([part.mean() for part in np.array_split(values[quiet], 50)])
            self._log.save("hum", x=np.arange(len(means)), values=means - means.mean())
        return replace(shot, trace=replace(trace, values=values))

    def is_slow(self, shot: Shot, rate: float) -> bool:
        return rises_slowly(*self._first_rise(shot, rate))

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

    def _doubt(self, volts: float) -> None:
        """By which a correction may leave an EPSP off."""
        self._log.remember(doubt=max(float(volts), self._log.stored().facts.get("doubt", 0.0)))

    def _first_rise(self, shot: Shot, rate: float) -> tuple[Floats, Floats]:
        before, (times, values) = _around(shot, shot.onsets[0], rate, self._blind)
        return times, values - line_at_onset(*before).value

    def _tail_height(self, width: float) -> float:
        return self._crosstalk * float(np.expm1(-width / self._decay))


def findings(data: StepData) -> tuple[list[Check], list[str]]:
    """The checks that were made, and what is assumed."""
    if "hum" not in (facts := data.facts):
        return [], []
    hum, talk = (format_quantity(facts[name], "V", 2) for name in ("hum", "crosstalk"))
    checks = [
        Check("hum", True, "vmem shows no mains hum."),
        Check("crosstalk", True, "Pulses too low for the chip leave no trace on vmem."),
        Check("buffer", True, "vmem rises at once, so nothing slow lies before the scope."),
    ]
    if facts["hum"]:
        left = Residuals(
            data.raw("hum")["x"], data.raw("hum")["values"], "V", ("quiet stretch", "")
        )
        checks[0] = Check("hum", True, f"vmem has {hum} of hum, which is taken off.", left)
    if facts["crosstalk"]:
        checks[1] = Check("crosstalk", True, f"req puts {talk} on vmem, which is taken off.")
    if facts.get("lag_unknown"):
        found = "vmem rises slowly, and its last EPSP is too small or too long to show why. "
        checks[2] = Check("buffer", False, found + "Use a faster buffer, or another rate.")
    if not facts["lag"]:
        return checks, [_STIFF]
    found = f"vmem lags by a pole of {format_quantity(facts['lag'], 's', 2)}, which is taken out."
    checks[2] = Check("buffer", True, found)
    if facts.get("lag_share", 0.0) > _MOST_LAG_SHARE:
        found = "vmem lags so far behind these EPSPs that their height is lost. "
        checks[2] = Check("buffer", False, found + "Use a faster buffer, or a lower rate.")
    checks.append(check_form(data.raw("lag")["x"], data.raw("lag")["values"], _HARMLESS_BEND, "V"))
    slow = "the slow rise of vmem is a buffer's, and the synapse itself rises at once"
    return checks, [_STIFF, slow]


def allowing_for_doubts(result: Estimate, epsp: float, data: StepData) -> Estimate:
    """For what the corrections may leave, in a result that rests on an EPSP of that size."""
    share = data.facts.get("doubt", 0.0) / abs(epsp) if epsp else 0.0
    if data.facts.get("lag"):
        share = math.hypot(share, _LAG_DOUBT, data.facts.get("lag_share", 0.0))
    return result.widened(share * abs(result.value)) if share else result


def _around(
    shot: Shot, onset: float, rate: float, blind: float
) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
    interval = shot.trace.interval
    before = shot.part(-_FOOT_SAMPLES * interval, -interval, onset)
    return before, shot.part(blind + interval, min(1 / rate, _PEAK_WITHIN) - 2 * interval, onset)
