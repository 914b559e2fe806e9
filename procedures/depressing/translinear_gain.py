from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.analysis.blocks import check_form
from synbench.analysis.responses import line_at_onset
from synbench.bench.bench import Bench
from synbench.core.checks import Check
from synbench.core.errors import CaptureError
from synbench.core.estimate import Estimate
from synbench.core.trains import Burst, Pattern
from synbench.procedures.captures import RANGE_COLUMNS, Shot, Watch, gauged
from synbench.procedures.depressing.synapses import (
    DITHER,
    FASTEST,
    HARMLESS_BEND,
    NO_OUTPUT,
    ONE_PULSE,
    WIDTH,
    SynapseProcedure,
    dithered,
    hum_checks,
    is_lost,
    pulse_samples,
    select,
)
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.names import result_at
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_IN_TRAIN, _ALONE = WIDTH / 25, WIDTH / 1000
"""Intervals between samples."""
_NAMED_PULSES = (10, 20)
_DELAYS = (0.1, 1.0, 10.0)
_LONGEST_PATTERN = 5.0
"""A longer delay would not fit a generator's memory, and the computer times it well enough."""
_ARMING = 1.0
_STRETCHES = 20
_CLEAR = 10
"""Codes of the scope. A pulse of that height is there, however it varies."""
_HARMLESS_REST = 0.02
"""The share by which gains from rest may differ."""


class TranslinearGain(SynapseProcedure):
    """Measure the translinear synapse's gain along a train, and how it recovers."""

    name = "translinear-gain"
    columns = {"pulse": "", "delay": "s", "amplitude": "A", **RANGE_COLUMNS}

    rate: Annotated[float, Setting("Hz", "of the pulses", 10, FASTEST / 2)] = 1e3
    pulses: Annotated[int, Setting("", "in the train", 2, 1000)] = 50
    delays: Annotated[tuple[float, ...], Setting("s", "of the last pulse", 0.05, 3600)] = _DELAYS
    rest: Annotated[float, Setting("s", "wait for the synapse to recover", 0, 3600)] = 15.0

    def result_units(self) -> Mapping[str, str]:
        return {
            "rested": "A",
            **{f"gain_{pulse}": "" for pulse in self._named},
            **{result_at("gain_after", delay, "s"): "" for delay in self._delays},
        }

    def check(self, bench: Bench) -> None:
        select(bench, "translinear")
        train = self._train(self.pulses)
        bench.capture(["iout"], train.duration, DITHER * _IN_TRAIN, stimulus=("iin", train))
        for delay in self._delays:
            if delay < _LONGEST_PATTERN:
                bench.pulse_input("iin").send(self._with_late_pulse(delay))

    def acquire(self, bench: Bench, log: StepLog) -> None:
        select(bench, "translinear")
        watch = Watch(bench, "iin", "iout", bench.pins["iin"].level)
        log.remember(hum=watch.look_for_hum(mains := log.stored().mains))

        def rest() -> float:
            """Hum then meets each capture at another phase, and so counts in the scatter."""
            return self.rest + log.random().uniform(0, 1 / min(mains))

        def add(shot: Shot, first: int, delay: float) -> None:
            times, rows = pulse_samples(shot, np.full(len(shot.onsets), WIDTH))
            log.save(f"{log.count:04}", time=times, iout=rows)
            if not first:
                log.remember(lone=f"{log.count:04}")
            for pulse, row in enumerate(rows, first):
                height = line_at_onset(times, row).value
                log.add(pulse=pulse, delay=delay, amplitude=height, **shot.range_cells)

        # The train comes first and sets the range. Pulse 0 is a lone one, sampled finely.
        # It follows a train, and the next train follows it: their first gains test the rest.
        for done in range(1, self.repeats + 1):
            add(watch.response(self._train(self.pulses), dithered(_IN_TRAIN, log), rest()), 1, 0)
            for delay in reversed(self._delays):
                add(self._late_pulse(bench, watch, delay, rest()), self.pulses, delay)
            add(watch.response(ONE_PULSE, _ALONE, rest()), 0, 0)
            log.progress(done / self.repeats)

    def analyze(self, data: StepData) -> Outcome:
        lone = data.points[data.points["pulse"] == 0]
        rested = gauged(lone, "amplitude")
        if is_lost(rested) and (lone["amplitude"] < _CLEAR * lone["code"]).any():
            return NO_OUTPUT
        groups = data.points[data.points["pulse"] > 0].groupby(["delay", "pulse"])
        gains = [gauged(each, "amplitude").over(rested) for _, each in groups]
        along, late = gains[: self.pulses], gains[self.pulses :]
        found = [rested.estimate("A"), *(along[pulse - 1] for pulse in self._named), *late]
        value, low, high = np.array([(each.value, each.low, each.high) for each in along]).T
        table = {"pulse": 1.0 + np.arange(self.pulses), "gain": value, "low": low, "high": high}
        results = dict(zip(self.result_units(), found, strict=True))
        checks = _checks(data, rested.mean.value, along[0]) if "lone" in data.facts else []
        return Outcome("pass", results, tables={"gains": table}, checks=checks)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        along, after = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
        if table := outcome.tables.get("gains"):
            gains = list(map(Estimate, table["gain"], table["low"], table["high"]))
            text = "vge = {vge:g} V, vgi = {vgi:g} V, 95 % interval".format_map(data.levels)
            error_bars(along, table["pulse"], gains, capsize=0, label=text)
            along.legend(loc="lower left")
            late = list(outcome.results.values())[-len(self._delays) :]
            error_bars(after, self._delays, late, fmt="o--")
        for axes in (along, after):
            axes.axhline(1, color="0.4", linewidth=0.8)
        along.set_ylim(bottom=0)
        after.set_xscale("log")
        label(along, (f"pulse, at {self.rate:g} Hz", ""), ("gain / gain at rest", ""))
        label(after, (f"delay of pulse {self.pulses}", "s"), ("", ""))

    @property
    def _named(self) -> list[int]:
        return [*(pulse for pulse in _NAMED_PULSES if pulse < self.pulses), self.pulses]

    @property
    def _delays(self) -> list[float]:
        return sorted(set(self.delays))

    def _train(self, count: int) -> Burst:
        return Burst(count, 1 / self.rate, WIDTH)

    def _with_late_pulse(self, delay: float) -> Pattern:
        onsets = self._train(self.pulses).onsets
        onsets[-1] += delay
        return Pattern.of(onsets, WIDTH, WIDTH)

    def _late_pulse(self, bench: Bench, watch: Watch, delay: float, rest: float) -> Shot:
        iin, before = bench.pulse_input("iin"), self._train(self.pulses - 1)

        def take() -> Shot:
            if delay >= _LONGEST_PATTERN:
                iin.send(before)
                bench.clock.sleep(delay)
                return watch.once(ONE_PULSE, ONE_PULSE.onsets, ONE_PULSE.duration, _ALONE)
            pattern = self._with_late_pulse(delay)
            with iin.playing(pattern):
                bench.clock.sleep(before.duration + max(delay - _ARMING, 0))
                try:
                    return watch.once(pattern, ONE_PULSE.onsets, ONE_PULSE.duration, _ALONE)
                except CaptureError as error:
                    fix = f"If the scope takes over {delay:g} s to arm, lengthen that delay."
                    raise CaptureError(f"{error} {fix}") from error

        return watch.fitted(take, rest)


def _checks(data: StepData, rested: float, first: Estimate) -> list[Check]:
    """`first` is the gain of a train's first pulse."""
    lone, code = data.raw(data.facts["lone"]), float(data.column("code").max())
    times, values = (
        np.array([part.mean() for part in np.array_split(each, _STRETCHES)])
        for each in (lone["time"], lone["iout"][0])
    )
    left = values - np.polynomial.Polynomial.fit(times, values, 1)(times)
    form = check_form(times, left, HARMLESS_BEND * rested + code, "A", ("time in a pulse", "s"))
    spread = float(np.ptp(data.column("amplitude")[data.column("pulse") == 0])) / rested
    change = max(spread, 0.0 if first.holds(1) else abs(first.value - 1))
    noise = line_at_onset(lone["time"], lone["iout"][0]).estimate().half_width
    is_rested = change < _HARMLESS_REST + (code + 3 * noise) / rested
    found = f"the gains from rest differ by up to {change:.1%}." + " Lengthen rest." * (
        not is_rested
    )
    null = "The level of iout just after each pulse is taken off it."
    return [*hum_checks(data, null), form, Check("rest", is_rested, found)]
