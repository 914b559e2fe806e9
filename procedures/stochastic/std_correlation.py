from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from synbench.analysis.correlation import autocorrelation, spectrum
from synbench.analysis.outcome_hum import OutcomeHum, hum_in_share
from synbench.bench.bench import Bench
from synbench.core.arrays import Bits, Floats
from synbench.core.checks import Check
from synbench.core.estimate import Estimate
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic import findings
from synbench.procedures.stochastic.depressed import SATURATED
from synbench.procedures.stochastic.spike_counting import SpikeCounter
from synbench.procedures.stochastic.steady_state import SpikeRecord, SteadyStateProcedure
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_OF_EACH = 10
_SURE = 1.7
"""In half-widths."""


class StdCorrelation(SteadyStateProcedure):
    """Measure the autocorrelation and spectrum of the passed spikes, with depression on."""

    name = "std-correlation"
    columns = {"lag": "", "autocorrelation": "", "low": "", "high": ""}
    results = {"a1": ""}

    rate: Annotated[float, Setting("Hz", "spike rate", 0.1, 1e5)] = 100.0
    lags: Annotated[int, Setting("", "longest lag, in spikes", 1, 1000)] = 40
    depression: Annotated[bool, Field(description="false leaves it off, as a control")] = True

    def check(self, bench: Bench) -> None:
        self.check_rate(bench, self.rate, "regular")

    def measure(self, counter: SpikeCounter, log: StepLog) -> None:
        if not self.depression:
            counter.bench.set({"std_enable": "low"})
        record = self.record(counter, log.random(), self.rate, "regular", self.spikes)
        record.save(log, "spikes")
        trains, hum = _outcomes(record.steady_trains(), log.stored())
        for lag in range(min(self.lags, min(map(len, trains)) // 2) + 1):
            a = autocorrelation(trains, lag, hum.values)
            log.add(lag=lag, autocorrelation=a.value, low=a.low, high=a.high)

    def interpret(self, data: StepData) -> Outcome:
        record = SpikeRecord.load(data, "spikes")
        if min(record.passes, self.spikes - record.passes) < _FEWEST_OF_EACH:
            return SATURATED
        trains, hum = _outcomes(record.steady_trains(), data)
        a1, checks = autocorrelation(trains, 1, hum.values), [findings.hum(hum, None)]
        if self.depression and (null := self.null(data)):
            unmoved, null_hum = _outcomes([(train.times, train.passed) for train in null], data)
            checks.append(_null_check(a1, autocorrelation(unmoved, 1, null_hum.values)))
        tables = {"spectrum": vars(spectrum(trains, self.rate))}
        return Outcome("pass", {"a1": a1}, tables=tables, checks=checks)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        left, right = figure.subplots(1, 2)
        zero, *lagged = map(Estimate, *map(data.column, ("autocorrelation", "low", "high")))
        left.axhline(0, color="0.5", linewidth=0.8)
        error_bars(
            left, data.column("lag")[1:], lagged, label=f"95 % interval; A(0) = {zero.value:.3g}"
        )
        low, high = left.get_ylim()
        left.set_ylim(low - (high - low) / 10, high)
        left.legend(loc="lower right")
        label(left, ("lag n, in spikes", ""), ("autocorrelation A(n)", ""))
        if power := outcome.tables.get("spectrum"):
            right.axhline(1, color="0.5", linewidth=0.8, label="independent spikes")
            right.fill_between(power["frequency"], power["low"], power["high"], alpha=0.3)
            right.loglog(power["frequency"], power["power"], label="measured, 95 % interval")
            low, high = right.get_ylim()
            right.set_ylim(min(low, 0.09), max(high, 3))
            right.legend(loc="lower right")
        label(right, ("frequency", "Hz"), ("power / variance", ""))


def _outcomes(trains: list[tuple[Floats, Bits]], data: StepData) -> tuple[list[Bits], OutcomeHum]:
    return [passed for _, passed in trains], hum_in_share(trains, data.mains)


def _null_check(a1: Estimate, null: Estimate) -> Check:
    found = f"with depression off, A(1) is {null}"
    if a1.high < 0 and null.value < min(-_SURE * null.half_width, a1.value / 2):
        return Check("null", False, f"{found}, so the anticorrelation is no sign of depression.")
    return Check("null", True, f"For comparison: {found}.")
