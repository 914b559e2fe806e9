import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.analysis.hum import fit_hum
from synbench.analysis.intervals import weighted_sum
from synbench.analysis.repeated import Gauged
from synbench.analysis.responses import hyperbola_onset
from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.quantities import format_quantity
from synbench.core.readings import Trace
from synbench.core.trains import Burst
from synbench.procedures.captures import RANGE_COLUMNS, Shot, Watch, gauged
from synbench.procedures.depressing.synapses import (
    DITHER,
    FASTEST,
    NO_OUTPUT,
    WIDTH,
    SynapseProcedure,
    dithered,
    hum_checks,
    is_lost,
    select,
)
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.names import result_at
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIODES = {"large": "diode", "small": "small diode"}
_RATES = (1e3, 3e3, 10e3)
_PERIODS = 4
_SAMPLES_PER_PERIOD = 4000
_SAMPLES_PER_PULSE = 10
_STORED_POINTS = 200
_WITH_HUM, _INTERVAL_WITH_HUM = 0.04, 5e-7
"""Two periods of the mains, in no more samples than a link carries in a moment."""
_CODES_OF_SCATTER = 2.0
_UNSTEADY = (
    "the level of iout changes by {} rms from capture to capture, as drift would make it, "
    "and that hides the charge. Shield iout, or raise repeats."
)


class DiodeCharge(SynapseProcedure):
    """Measure each diode synapse's steady peak, and its charge per pulse, against rate."""

    name = "diode-charge"
    columns = {"capacitor": "", "rate": "Hz", "charge": "C", "peak": "A", **RANGE_COLUMNS}
    on_resume = "continue"

    rates: Annotated[tuple[float, ...], Setting("Hz", "pulse rates", 100, FASTEST)] = _RATES
    pulses: Annotated[int, Setting("", "before the response counts as steady", 1, 100_000)] = 200

    def result_units(self) -> Mapping[str, str]:
        summary = {"charge": "C", "small_over_large": "", "fast_over_slow": ""}
        return summary | {
            result_at(f"{quantity}_{capacitor}", rate, "Hz"): unit
            for quantity, unit in (("charge", "C"), ("peak", "A"))
            for capacitor, rate in self._cases
        }

    def check(self, bench: Bench) -> None:
        for capacitor, rate in self._cases:
            select(bench, _DIODES[capacitor])
            train = Burst(self.pulses, 1 / rate, WIDTH)
            interval = DITHER * _interval(rate)
            bench.capture(["iout"], _duration(rate, _PERIODS), interval, stimulus=("iin", train))

    def acquire(self, bench: Bench, log: StepLog) -> None:
        watch = Watch(bench, "iin", "iout", bench.pins["iin"].level / 8)
        select(bench, "depressing")
        hum = watch.look_for_hum(mains := log.stored().mains)
        log.remember(hum=hum)
        cases = [case for case in self._cases for _ in range(self.repeats)]
        for capacitor, rate in cases[log.count :]:
            if log.count % self.repeats == 0:
                watch.refit()
            select(bench, _DIODES[capacitor])
            periods, interval = _PERIODS, _interval(rate)
            if hum:
                periods = max(periods, math.ceil(_WITH_HUM * rate))
                interval = max(interval, _INTERVAL_WITH_HUM)
            lead, interval = Burst(self.pulses, 1 / rate, WIDTH), dithered(interval, log)
            shot = watch.steady(lead, periods + 1, _duration(rate, periods), interval, 0.0)
            # A diode's current never ends. That of the depressing synapse does, with its input.
            select(bench, "depressing")
            rest = watch.at_rest(_duration(rate, periods), interval)
            if hum:
                shot = replace(shot, trace=_without_hum(shot.trace, rate, mains))
                rest = _without_hum(rest, rate, mains)
            null = float(np.mean(rest.values, dtype=float))
            times, values = shot.part(0, periods / rate)
            _store_period(log, times * rate % 1, values - null, rate)
            found = {"charge": (values.mean() - null) / rate, "peak": _peak(shot, null, rate)}
            log.add(capacitor=capacitor, rate=rate, **found, **shot.range_cells)
            log.progress(log.count / len(cases))

    def analyze(self, data: StepData) -> Outcome:
        groups = data.points.groupby(["capacitor", "rate"], sort=False)
        charges, peaks = ([gauged(each, of) for _, each in groups] for of in ("charge", "peak"))
        if is_lost(overall := _pooled(charges)):
            rate, code = data.column("rate"), data.column("code")
            scatter = groups["charge"].transform("std").to_numpy() * rate
            if np.median(scatter / code) > _CODES_OF_SCATTER:
                size = format_quantity(float(np.median(scatter)), "A", 2)
                return Outcome("inconclusive", message=_UNSTEADY.format(size))
            return NO_OUTPUT
        rates = len(charges) // len(_DIODES)
        found = [
            overall.estimate("C"),
            _pooled(charges[rates:]).over(_pooled(charges[:rates])),
            _pooled(charges[rates - 1 :: rates]).over(_pooled(charges[::rates])),
            *(each.estimate("C") for each in charges),
            *(each.estimate("A") for each in peaks),
        ]
        results = dict(zip(self.result_units(), found, strict=True))
        if rates == 1:
            del results["fast_over_slow"]
        null = "The level of iout with no diode selected is taken off each capture."
        return Outcome("pass", results, checks=hum_checks(data, null))

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        shape, kept = figure.subplots(1, 2)
        rates = sorted(set(self.rates))
        for index, capacitor in enumerate(_DIODES):
            first = index * len(rates) * self.repeats
            periods = [data.raw(f"{first + n:04}") for n in range(self.repeats)]
            mean = np.mean([each["iout"] for each in periods], axis=0)
            shape.plot(periods[0]["time"], mean, label=f"{capacitor} capacitor")
            if outcome.results:
                found = [outcome.results[result_at(f"charge_{capacitor}", r, "Hz")] for r in rates]
                text = f"{capacitor} capacitor, 95 % interval"
                beside = np.array(rates) * (0.98 + 0.04 * index)
                error_bars(kept, beside, found, fmt="os"[index], label=text)
                kept.legend(loc="lower left")
        shape.legend(loc="upper right")
        shape.set_ylim(bottom=0)
        kept.set(xscale="log", ylim=(0, 1.25 * np.abs(data.column("charge")).max() or None))
        label(shape, (f"time in a period at {rates[0]:g} Hz", "s"), ("iout", "A"))
        label(kept, ("pulse rate", "Hz"), ("charge per pulse", "C"))

    @property
    def _cases(self) -> list[tuple[str, float]]:
        return list(product(_DIODES, sorted(set(self.rates))))


def _without_hum(trace: Trace, rate: float, mains: Sequence[float]) -> Trace:
    """It is fitted to what does not repeat with the pulses."""
    times, values = trace.times, trace.values.astype(float)
    bins = (times * rate % 1 * _STORED_POINTS).astype(int)
    hum: Floats = np.zeros(len(times))
    for _ in range(2):  # The first fold still holds some hum, unless it spans whole mains periods.
        folded = np.bincount(bins, values - hum) / np.maximum(np.bincount(bins), 1)
        hum = fit_hum(times, values - folded[bins], mains).at(times)
    return replace(trace, values=values - hum)


def _duration(rate: float, periods: int) -> float:
    """Whole periods, and the edge that ends the last."""
    return periods / rate + WIDTH / 2


def _interval(rate: float) -> float:
    return min(1 / (rate * _SAMPLES_PER_PERIOD), WIDTH / _SAMPLES_PER_PULSE)


def _peak(shot: Shot, null: float, rate: float) -> float:
    """The current as a pulse ends, from its decay through the gaps."""
    margin = shot.trace.interval
    gaps = [shot.part(margin, 1 / rate - WIDTH - margin, on + WIDTH) for on in shot.onsets[:-1]]
    times, values = map(np.concatenate, zip(*gaps, strict=True))
    return hyperbola_onset(times, values - null)


def _store_period(log: StepLog, phases: Floats, values: Floats, rate: float) -> None:
    """The periods laid over each other and averaged."""
    bins = (phases * _STORED_POINTS).astype(int) % _STORED_POINTS
    times = (np.arange(_STORED_POINTS) + 0.5) / (_STORED_POINTS * rate)
    log.save(f"{log.count:04}", time=times, iout=np.bincount(bins, values) / np.bincount(bins))


def _pooled(parts: list[Gauged]) -> Gauged:
    mean = weighted_sum(np.full(len(parts), 1 / len(parts)), [each.mean for each in parts])
    ranges = {each.range for each in parts}
    return Gauged(mean, max(e.gain for e in parts), ranges.pop() if len(ranges) == 1 else np.nan)
