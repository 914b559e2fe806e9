import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.bench.bench import Bench
from synbench.core.trains import Burst
from synbench.procedures.captures import RANGE_COLUMNS
from synbench.procedures.depressing.synapses import (
    DITHER,
    FASTEST,
    ONE_PULSE,
    WIDTH,
    DepressingProcedure,
    dithered,
    is_lost,
    spike_checks,
)
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.names import result_at
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RATES = (1e3, 5e3, 10e3, 20e3, 50e3)


class DepressingRate(DepressingProcedure):
    """Measure the depressing synapse's steady response against rate, over that from rest."""

    name = "depressing-rate"
    columns = {"rate": "Hz", "amplitude": "A", **RANGE_COLUMNS}
    on_resume = "continue"

    rates: Annotated[tuple[float, ...], Setting("Hz", "pulse rates", 10, FASTEST)] = _RATES
    pulses: Annotated[int, Setting("", "before the response counts as steady", 1, 100_000)] = 200

    def result_units(self) -> Mapping[str, str]:
        return {"rested": "A"} | {result_at("steady", rate, "Hz"): "" for rate in self._rates}

    def check(self, bench: Bench) -> None:
        self.watch(bench)
        for rate in (min(self.rates), max(self.rates)):
            train = Burst(self.pulses, 1 / rate, WIDTH)
            bench.capture(
                ["iout"], ONE_PULSE.duration, DITHER * self.interval, stimulus=("iin", train)
            )

    def acquire(self, bench: Bench, log: StepLog) -> None:
        watch = self.watch(bench)
        rates = np.repeat([0.0, *self._rates], self.repeats).tolist()
        for rate in rates[log.count :]:
            if log.count % self.repeats == 0:
                watch.refit()
            interval = dithered(self.interval, log)
            if rate:
                lead = Burst(self.pulses, 1 / rate, WIDTH)
                shot = watch.steady(lead, 1, ONE_PULSE.duration, interval, self.rest)
            else:
                shot = watch.response(ONE_PULSE, interval, self.rest)
            times, values = shot.part(-WIDTH, ONE_PULSE.duration, shot.onsets[0])
            log.save(f"{log.count:04}", start=times[0], interval=shot.trace.interval, iout=values)
            height = self.sizes(shot, np.array([WIDTH]), log)[0]
            log.add(rate=rate, amplitude=height, **shot.range_cells)
            log.progress(log.count / len(rates))

    def analyze(self, data: StepData) -> Outcome:
        rested, *steady = (self.gauged(each) for _, each in data.points.groupby("rate"))
        if is_lost(rested):
            return self.no_output
        found = [rested.estimate("A"), *(each.over(rested) for each in steady)]
        rows = [
            (rate, r.value, r.low, r.high) for rate, r in zip(self._rates, found[1:], strict=True)
        ]
        table = dict(zip(("rate", "ratio", "low", "high"), np.array(rows).T, strict=True))
        results = dict(zip(self.result_units(), found, strict=True))
        checks = spike_checks(data)
        return Outcome("pass", results, "", {"steady": table}, checks, self.assumed)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes = figure.subplots()
        if found := list(outcome.results.values())[1:]:
            text = f"vbias = {data.levels['vbias']:g} V, 95 % interval"
            error_bars(axes, self._rates, found, fmt="o-", label=text)
            axes.legend(loc="lower left")
            lowest = min(each.low for each in found)
            if lowest > 0:
                axes.set(yscale="log", ylim=(10 ** math.floor(math.log10(lowest)), 1.3))
        axes.set_xscale("log")
        label(axes, ("pulse rate", "Hz"), (f"steady {self.size_name} / that from rest", ""))

    @property
    def _rates(self) -> list[float]:
        return sorted(set(self.rates))
