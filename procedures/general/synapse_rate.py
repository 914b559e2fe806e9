import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np

from synbench.analysis.intervals import Mean
from synbench.analysis.repeated import Gauged, mean_of
from synbench.bench.bench import Bench
from synbench.procedures.captures import RANGE_COLUMNS
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.general.epsps import (
    FASTEST,
    SLOWEST,
    STEADY_PULSES,
    EpspProcedure,
    store,
    train_of,
)
from synbench.procedures.general.membrane import allowing_for_doubts, findings
from synbench.procedures.names import result_at
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.units import unit_of
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RATES = (5.0, 10.0, 20.0, 50.0, 100.0, 200.0)


class SynapseRate(EpspProcedure):
    """Measure a synapse's steady response to one pulse, against the pulse rate."""

    name = "synapse-rate"
    columns = {"rate": "Hz", "epsp": "V", "epsp_error": "V", **RANGE_COLUMNS}
    on_resume = "continue"
    epsp_unit: ClassVar[str] = unit_of("epsp")

    rates: Annotated[tuple[float, ...], Setting("Hz", "pulse rates", SLOWEST, FASTEST)] = _RATES
    pulses: Annotated[int, Setting("", "before the EPSPs count as steady", 1, 10_000)] = 60

    def result_units(self) -> Mapping[str, str]:
        ratio = {"fast_over_slow": ""} if len(set(self.rates)) > 1 else {}
        return {result_at("epsp", rate, "Hz"): self.epsp_unit for rate in self.rates} | ratio

    def check(self, bench: Bench) -> None:
        for rate in (min(self.rates), max(self.rates)):
            self.check_train(bench, self.pulses, rate, STEADY_PULSES)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        rates = sorted(set(self.rates))
        membrane = self.membrane(bench, log, rates[0])
        for rate in rates[log.count :]:
            lead, interval = train_of(self.pulses, rate, self.width)
            duration = (STEADY_PULSES - 0.01) / rate
            if is_plain := membrane.is_plain:
                shot = membrane.watch.steady(lead, STEADY_PULSES, duration, interval, self.rest)
                cleaned = membrane.cleaned(shot, lead)
                is_plain = not membrane.is_slow(cleaned, rate)
            if not is_plain:  # Hum and a slow buffer show only beside a membrane at rest.
                whole = train_of(self.pulses + STEADY_PULSES, rate, self.width)[0]
                shot = membrane.response(whole, interval, self.rest)
                membrane.find_lag(cleaned := membrane.cleaned(shot, whole), rate)
            store(log, f"{log.count:04}", shot)
            membrane.check_peaks(cleaned, rate)
            steady = [membrane.epsp(cleaned, each, rate) for each in shot.onsets[-STEADY_PULSES:]]
            mean = mean_of(np.array([each.value for each in steady]))
            of_lag = membrane.lag_share(cleaned, rate) * mean.value / 2
            error = math.hypot(mean.variance**0.5, of_lag)
            log.add(rate=rate, epsp=mean.value, epsp_error=error, **shot.range_cells)
            log.progress(log.count / len(rates))

    def analyze(self, data: StepData) -> Outcome:
        steady = {
            row["rate"]: Gauged(
                Mean(row["epsp"], row["epsp_error"] ** 2, STEADY_PULSES - 1),
                row["gain_error"],
                row["code"],
            )
            for row in data.points.to_dict("records")
        }
        if all(each.mean.estimate().low <= 2 * each.range for each in steady.values()):
            return self.no_epsp(data)
        unit = data.units["epsp"]
        results = {result_at("epsp", rate, "Hz"): e.estimate(unit) for rate, e in steady.items()}
        if len(steady) > 1:
            results["fast_over_slow"] = steady[max(steady)].over(steady[min(steady)])
        least = min(each.mean.value for each in steady.values())
        results = {
            name: allowing_for_doubts(result, result.value if result.unit else least, data)
            for name, result in results.items()
        }
        checks, assumed = findings(data, *self.measured(data))
        return Outcome("pass", results, checks=checks, assumed=assumed)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes, rates = figure.subplots(), data.column("rate")
        if outcome.results:
            found = [outcome.results[result_at("epsp", rate, "Hz")] for rate in rates]
            error_bars(axes, rates, found, fmt="o-", label="95 % interval")
            axes.legend(loc="lower left")
        else:
            axes.plot(rates, data.column("epsp"), "o")
        axes.set_xscale("log")
        axes.set_ylim(bottom=0)
        label(axes, ("pulse rate", "Hz"), ("steady EPSP", data.units["epsp"]))
