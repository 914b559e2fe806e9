from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.depression import DepressionFit
from synbench.analysis.intervals import Mean, line_through
from synbench.bench.bench import Bench
from synbench.core.arrays import Bits, Floats
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic.depressed import MISFIT, SATURATED
from synbench.procedures.stochastic.steady_state import Kind, SpikeRecord, SteadyStateProcedure
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_OF_EACH = 5
_MOST_SPIKES = 100_000_000
_MOST_FITTED = 250_000
"""Spikes. They give Δv and τ to about 1 %, and the fit takes 450 bytes for each."""
_PAPERS_RATES = tuple(100.0 * n for n in range(1, 11))


class StdSweep(SteadyStateProcedure):
    """Sweep the spike rate with depression on, and fit a line to p against 1/rate."""

    name = "std-sweep"
    columns = {"rate": "Hz", "spikes": "", "passed": "", "p": "", "p_low": "", "p_high": ""}
    results = {"slope": "Hz", "intercept": "", "dv": "V", "tau": "s", "dv_over_delta": ""}
    inputs = ("offset", "delta")
    on_resume = "continue"

    rates: Annotated[tuple[float, ...], Setting("Hz", "spike rates", 0.1, 1e5)] = _PAPERS_RATES
    train: Annotated[Kind, Field(description="regular or poisson")] = "regular"
    fit_from: Annotated[float, Setting("Hz", "lowest rate of the line, if two reach it", 0)] = 400.0

    def check(self, bench: Bench) -> None:
        if len(self.rates) * self.spikes > _MOST_SPIKES:
            raise Refused(
                f"that makes more than {_MOST_SPIKES:,} spikes. Lower spikes, or drop rates."
            )
        for rate in (min(self.rates), max(self.rates)):
            self.check_rate(bench, rate, self.train)

    def measure(self, bench: Bench, log: StepLog) -> None:
        elapsed = np.cumsum(1 / np.array(self.rates))
        for index, rate in list(enumerate(self.rates))[log.count :]:
            record = self.record(bench, log, f"{index:04}", rate, self.train)
            p, passed = _bounded(record.mean_p(self.train)), int(record.passed[record.kept].sum())
            log.add(
                rate=rate, spikes=self.spikes, passed=passed, p=p.value, p_low=p.low, p_high=p.high
            )
            log.progress(elapsed[index] / elapsed[-1])

    def interpret(self, data: StepData) -> Outcome:
        rates, passed = data.column("rate"), data.column("passed")
        fitted = self._fitted(rates)
        if np.minimum(passed, self.spikes - passed)[fitted].min() < _FEWEST_OF_EACH:
            return SATURATED
        depression, remark = _depression(data, len(rates))
        if len(set(rates)) < 2:
            return Outcome("pass", depression, f"one rate gives no line. {remark}".strip())
        means = [
            SpikeRecord.load(data, f"{i:04}").mean_p(self.train) for i in np.flatnonzero(fitted)
        ]
        slope, intercept = line_through(1 / rates[fitted], means)
        line = {"slope": slope.estimate("Hz"), "intercept": intercept.estimate()}
        return Outcome("pass", line | depression, remark)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        rates = data.column("rate")
        measured = list(map(Estimate, *(data.column(name) for name in ("p", "p_low", "p_high"))))
        against_rate, against_period = figure.subplots(1, 2, sharey=True)
        error_bars(against_rate, rates, measured, label=f"{self.train} trains, 95 % interval")
        error_bars(against_period, 1 / rates, measured)
        if "slope" in outcome.results:
            slope, lowest = outcome.results["slope"], rates[self._fitted(rates)].min()
            periods = np.array([0, 1 / rates.min()])
            line = outcome.results["intercept"].value + slope.value * periods
            text = f"line from {format_quantity(lowest, 'Hz')} up\n{slope}"
            against_period.plot(periods, line, label=text)
            against_period.legend(loc="upper left")
        against_rate.set_ylim(bottom=0)
        against_rate.legend(loc="upper right")
        label(against_rate, ("spike rate", "Hz"), ("p, the share of spikes passed", ""))
        label(against_period, ("1 / rate", "s"), ("", ""))

    def _fitted(self, rates: Floats) -> Bits:
        high = rates >= self.fit_from
        return high if len(set(rates[high])) >= 2 else np.ones(len(rates), bool)


def _depression(data: StepData, records: int) -> tuple[dict[str, Estimate], str]:
    """What the spike-by-spike records say of Δv and τ, or else why they say nothing."""
    level, most = data.facts["voff"], _MOST_FITTED // records
    trains = [
        train
        for index in range(records)
        for train in SpikeRecord.load(data, f"{index:04}").responses(level, most)
    ]
    fit = DepressionFit(trains, data.inputs.get("offset"), data.inputs.get("delta"))
    if not fit.follows_model:
        return {}, f"Δv and τ are left out: {MISFIT}"
    if (found := fit.result) is None:
        return {}, "Δv and τ are left out: these records cannot tell them apart. Run std-identify."
    in_volts = {"dv": found.dv} if found.dv else {}
    return {**in_volts, "tau": found.tau, "dv_over_delta": found.dv_over_delta}, ""


def _bounded(mean: Mean) -> Estimate:
    p = mean.estimate()
    return Estimate(p.value, max(p.low, 0.0), min(p.high, 1.0))
