from typing import TYPE_CHECKING, Annotated

from synbench.analysis.correlation import autocorrelation, spectrum
from synbench.bench.bench import Bench
from synbench.core.estimate import Estimate
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic.depressed import SATURATED
from synbench.procedures.stochastic.steady_state import SpikeRecord, SteadyStateProcedure
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_OF_EACH = 10


class StdCorrelation(SteadyStateProcedure):
    """Measure the autocorrelation and spectrum of the passed spikes, with depression on."""

    name = "std-correlation"
    columns = {"lag": "", "autocorrelation": "", "low": "", "high": ""}
    results = {"a1": ""}

    rate: Annotated[float, Setting("Hz", "spike rate", 0.1, 1e5)] = 100.0
    lags: Annotated[int, Setting("", "longest lag, in spikes", 1, 1000)] = 40

    def check(self, bench: Bench) -> None:
        self.check_rate(bench, self.rate, "regular")

    def measure(self, bench: Bench, log: StepLog) -> None:
        trains = self.record(bench, log, "spikes", self.rate, "regular").steady_trains()
        for lag in range(min(self.lags, min(map(len, trains)) // 2) + 1):
            a = autocorrelation(trains, lag)
            log.add(lag=lag, autocorrelation=a.value, low=a.low, high=a.high)

    def interpret(self, data: StepData) -> Outcome:
        record = SpikeRecord.load(data, "spikes")
        passed, trains = int(record.passed[record.kept].sum()), record.steady_trains()
        if min(passed, self.spikes - passed) < _FEWEST_OF_EACH:
            return SATURATED
        tables = {"spectrum": vars(spectrum(trains, self.rate))}
        return Outcome("pass", {"a1": autocorrelation(trains, 1)}, tables=tables)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        left, right = figure.subplots(1, 2)
        zero, *lagged = map(Estimate, *map(data.column, ("autocorrelation", "low", "high")))
        left.axhline(0, color="0.5", linewidth=0.8)
        error_bars(
            left, data.column("lag")[1:], lagged, label=f"95 % interval; A(0) = {zero.value:.3g}"
        )
        left.legend(loc="lower right")
        label(left, ("lag n, in spikes", ""), ("autocorrelation A(n)", ""))
        if power := outcome.tables.get("spectrum"):
            right.axhline(1, color="0.5", linewidth=0.8, label="independent spikes")
            right.fill_between(power["frequency"], power["low"], power["high"], alpha=0.3)
            right.loglog(power["frequency"], power["power"], label="measured, 95 % interval")
            right.legend(loc="lower right")
        label(right, ("frequency", "Hz"), ("power / variance", ""))
