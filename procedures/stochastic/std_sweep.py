from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.depression import DepressionFit
from synbench.analysis.intervals import Mean, line_through
from synbench.bench.bench import Bench
from synbench.core.arrays import Bits, Floats
from synbench.core.errors import Refused
from synbench.core.estimate import Z95, Estimate
from synbench.core.quantities import format_quantity
from synbench.procedures.careful import interleave
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic import findings
from synbench.procedures.stochastic.depressed import SATURATED
from synbench.procedures.stochastic.muting import TakesNulls
from synbench.procedures.stochastic.probes import Probes, stored_probes
from synbench.procedures.stochastic.spike_counting import SpikeCounter
from synbench.procedures.stochastic.steady_state import Kind, SpikeRecord, SteadyStateProcedure
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_OF_EACH = 5
_MOST_SPIKES = 100_000_000
_MOST_FITTED = 250_000
"""Spikes. They give Δv and τ to about 1 %, and the fit takes 450 bytes for each."""
_FOR_GUESS = 10_000
_SPARE_SHARE, _SPARE_SECONDS = 0.11, (3.0, 30.0)
_DOUBT_OF_HUM = 0.4
_LINE = {"slope": "Hz", "intercept": ""}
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
    nulls: TakesNulls = True

    def check(self, bench: Bench) -> None:
        if len(self.rates) * self.spikes > _MOST_SPIKES:
            raise Refused(
                f"that makes more than {_MOST_SPIKES:,} spikes. Lower spikes, or drop rates."
            )
        for rate in (min(self.rates), max(self.rates)):
            self.check_rate(bench, rate, self.train)

    def take_null(self, counter: SpikeCounter, log: StepLog, offset: float) -> None:
        self._probes(counter, log).trace_curve(offset, self._spare_seconds)

    def measure(self, counter: SpikeCounter, log: StepLog) -> None:
        """Half of the spikes down the rates and half back up, so that drift favours no rate."""
        order, halfway = interleave(range(len(self.rates))), len(self.rates)
        elapsed = np.cumsum(1 / np.array(self.rates)[order])
        halves, random = log.stored().facts.get("halves", 0), log.random()
        for place, index in enumerate(order[halves:], halves):
            rate, is_back = self.rates[index], place >= halfway
            if is_back and index < log.count:
                continue
            if is_back and "probed" not in log.stored().facts:
                self._probe(counter, log)
            half = self.record(counter, random, rate, self.train, (self.spikes + is_back) // 2)
            if is_back:
                self._complete(log, index, half, counter.elapsed)
            else:
                half.save(log, f"half-{index:04}")
                log.remember(halves=place + 1, elapsed=counter.elapsed)
            log.progress(elapsed[place] / elapsed[-1])

    def _probes(self, counter: SpikeCounter, log: StepLog) -> Probes:
        return Probes(counter, log, self.null_period, self.width, self.nulls)

    def _probe(self, counter: SpikeCounter, log: StepLog) -> None:
        level = counter.bench.pins["voff"].level
        fastest = SpikeRecord.load(log.stored(), f"half-{np.argmax(self.rates):04}")
        so_far = fastest.sent.responses(level, True, most=_FOR_GUESS)
        self._probes(counter, log).burst(so_far, self._spare_seconds)
        counter.bench.set({"voff": level})

    def _complete(self, log: StepLog, index: int, half: SpikeRecord, elapsed: float) -> None:
        record = SpikeRecord.load(log.stored(), f"half-{index:04}").then(half)
        record.save(log, f"{index:04}")
        log.remember(elapsed=elapsed)
        p = _bounded(record.mean_p(self.train))
        counted = {"rate": self.rates[index], "spikes": self.spikes, "passed": record.passes}
        log.add(**counted, p=p.value, p_low=p.low, p_high=p.high)

    def interpret(self, data: StepData) -> Outcome:
        rates, passed = data.column("rate"), data.column("passed")
        fitted = self._fitted(rates)
        if np.minimum(passed, self.spikes - passed)[fitted].min() < _FEWEST_OF_EACH:
            return SATURATED
        records = [SpikeRecord.load(data, f"{index:04}") for index in range(len(rates))]
        fit, is_probed = _fit(data, records), "probed" in data.facts
        results, remark = _depression(fit, "delta" in data.inputs)
        checks = findings.comparator(fit) if is_probed else []
        assumed = findings.assumed_of_tau(data, is_probed)
        if results and is_probed:
            checks += [findings.form(fit), *findings.recovery(fit)]
            assumed.append(findings.assumed_of_form(fit))
        if len(set(rates)) < 2:
            remark = f"one rate gives no line. {remark}".strip()
        else:
            on_line = [records[index] for index in np.flatnonzero(fitted)]
            results = self._line(rates[fitted], on_line, fit) | results
        return Outcome("pass", results, remark, checks=checks, assumed=assumed)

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

    @property
    def _spare_seconds(self) -> float:
        """For the curve and the bursts."""
        seconds = self.spikes * sum(1 / rate for rate in self.rates)
        return min(max(_SPARE_SHARE * seconds, _SPARE_SECONDS[0]), _SPARE_SECONDS[1])

    def _line(
        self, rates: Floats, records: list[SpikeRecord], fit: DepressionFit
    ) -> dict[str, Estimate]:
        """Without what hum adds, and with what a wandering offset may have added."""
        from scipy.special import ndtri

        means = [record.mean_p(self.train) for record in records]
        p = np.array([mean.value for mean in means])
        response = fit.response_to_offset(p, rates)
        humming = -response * ndtri(p) * fit.hum.variance / 2
        moments = np.array([fit.time_shares(each.sent.began) for each in records])
        weights = np.linalg.pinv(np.vander(1 / rates, 2))
        line = {}
        fitted = zip(_LINE.items(), line_through(1 / rates, means), weights, strict=True)
        for (name, unit), mean, weight in fitted:
            excess = float(weight @ humming)
            wander = Z95 * fit.wander.error_of(weight * response @ moments)
            found = replace(mean, value=mean.value - excess).estimate(unit)
            line[name] = found.widened(wander).widened(_DOUBT_OF_HUM * abs(excess))
        return line

    def _fitted(self, rates: Floats) -> Bits:
        high = rates >= self.fit_from
        return high if len(set(rates[high])) >= 2 else np.ones(len(rates), bool)


def _fit(data: StepData, records: list[SpikeRecord]) -> DepressionFit:
    most = _MOST_FITTED // sum(len(record.sent.began) for record in records)
    trains = [
        t for each in records for t in each.sent.responses(data.facts["voff"], True, most=most)
    ]
    if "probed" not in data.facts:
        earlier = data.inputs.get("offset"), data.inputs.get("delta")
        return DepressionFit(trains, *earlier, ideal=True)
    trains = sorted(trains + stored_probes(data), key=lambda train: train.began)
    return DepressionFit(trains, data.facts["offset"], data.facts["delta"], data.mains)


def _depression(fit: DepressionFit, in_volts: bool) -> tuple[dict[str, Estimate], str]:
    """What the spike-by-spike records say of Δv and τ, or else why they say nothing."""
    if not fit.follows_model:
        return {}, f"Δv and τ are left out: {findings.form(fit).found}"
    if (found := fit.result) is None:
        return {}, "Δv and τ are left out: these records cannot tell them apart. Run std-identify."
    dv = {"dv": found.dv} if found.dv and in_volts else {}
    return {**dv, "tau": found.tau, "dv_over_delta": found.dv_over_delta}, ""


def _bounded(mean: Mean) -> Estimate:
    p = mean.estimate()
    return Estimate(p.value, max(p.low, 0.0), min(p.high, 1.0))
