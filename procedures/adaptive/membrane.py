"""What lies between the membrane and the scope: crosstalk from req, hum, and a slow buffer."""

from dataclasses import replace

import numpy as np

from synbench.analysis.hum import fit_hum
from synbench.analysis.intervals import Mean
from synbench.analysis.lagging import fit_lag, height_behind, lag_from_tail, rises_slowly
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
_DECAYS = np.geomspace(1e-5, 1e-3, 100)
_SURE = 6.0
_TO_REST, _QUIET = 0.15, 0.15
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
        values -= values[quiet].mean()
        tail = ~quiet & (since > width + interval)
        shapes = np.exp(-np.outer(1 / _DECAYS, since[tail] - width))
        pulls = shapes @ values[tail] / np.linalg.norm(shapes, axis=1)
        if abs(pulls[best := int(np.abs(pulls).argmax())]) > _SURE * values[quiet].std():
            self._decay = float(_DECAYS[best])
            size = pulls[best] / np.linalg.norm(shapes[best]) / _TOO_LOW
            self._crosstalk = float(size / np.expm1(-width / self._decay))
        self.hum = hum.amplitude
        self.watch.below = 1.2 * self.hum + abs(self._tail_height(width))
        log.remember(hum=self.hum, crosstalk=self._crosstalk, lag=log.stored().facts.get("lag", 0))

    @property
    def is_plain(self) -> bool:
        return not (self.hum or self.lag)

    def response(self, train: Burst, interval: float, rest: float) -> Shot:
        """To a whole train. The quiet before and after it gives the hum during it."""
        duration = train.duration + (_TO_REST + _QUIET if self.hum else 0.0)
        return self.watch.fitted(
            lambda: self.watch.once(train, train.onsets, duration, interval), rest
        )

    def cleaned(self, shot: Shot, train: Burst) -> Shot:
        trace = shot.trace
        if not (self.hum or self._crosstalk):
            return shot
        times, values = trace.times, trace.values.astype(float)
        if self._crosstalk:
            self._blind = train.width
            last = np.maximum(np.searchsorted(shot.onsets, times) - 1, 0)
            age = times - shot.onsets[last] - train.width
            tails = np.exp(-np.abs(age) / self._decay) * (age > 0)
            values -= self._tail_height(train.width) * tails
        if self.hum:
            quiet = (times < -2 * trace.interval) | (times > train.duration + _TO_REST)
            values -= fit_hum(times[quiet], values[quiet], self._mains).at(times)
            means = np.array([part.mean() for part in np.array_split(values[quiet], 50)])
            self._log.save("hum", x=np.arange(len(means)), values=means - means.mean())
        return replace(shot, trace=replace(trace, values=values))

    def is_slow(self, shot: Shot, rate: float) -> bool:
        return rises_slowly(*self._first_rise(shot, rate))

    def find_lag(self, shot: Shot, rate: float) -> None:
        """From a train that began at rest."""
        if not self.lag and self.is_slow(shot, rate):
            times, rise = self._first_rise(shot, rate)
            rough, left = fit_lag(times, rise)
            rest = line_at_onset(*_around(shot, shot.onsets[0], rate, 0.0)[0]).value
            later, last = shot.part(self._blind + shot.trace.interval, _TO_REST, shot.onsets[-1])
            self.lag = lag_from_tail(later, last - rest, rough)
            self._log.save("lag", x=times[: len(left)], values=left)
            self._log.remember(lag=self.lag)

    def epsp(self, shot: Shot, onset: float, rate: float) -> Mean:
        return epsp(shot, onset, rate, self._blind, self.lag)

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
    if not facts["lag"]:
        return checks, []
    found = f"vmem lags by a pole of {format_quantity(facts['lag'], 's', 2)}, which is taken out."
    checks[2] = Check(
        "buffer", True, found, Residuals(data.raw("lag")["x"], data.raw("lag")["values"], "V")
    )
    return checks, ["the slow rise of vmem is a buffer's, and the synapse itself rises at once"]


def allowing_for_lag(result: Estimate, data: StepData) -> Estimate:
    return result.widened(_LAG_DOUBT * abs(result.value)) if data.facts.get("lag") else result


def _around(
    shot: Shot, onset: float, rate: float, blind: float
) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
    interval = shot.trace.interval
    before = shot.part(-_FOOT_SAMPLES * interval, -interval, onset)
    return before, shot.part(blind + interval, min(1 / rate, _PEAK_WITHIN) - 2 * interval, onset)
