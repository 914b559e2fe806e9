from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.analysis.intervals import Mean
from synbench.analysis.repeated import Gauged
from synbench.bench.bench import Bench
from synbench.core.estimate import Estimate
from synbench.procedures.captures import RANGE_COLUMNS, gauged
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
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.units import unit_of
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SETTLED = 0.05
_ALL_AT_ONCE = 1.5
"""Any of a dozen pulses near the mark may be the one that errs, so each needs a 99.7 % interval."""
_BETWEEN_LAGGING = 0.01
"""How far EPSPs of a similar size may be off from each other, behind a slow buffer."""
_SHOWN = 10


class SynapseTrain(EpspProcedure):
    """Send one train into a rested synapse, and measure its response to each pulse."""

    name = "synapse-train"
    columns = {"pulse": "", "epsp": "V", "epsp_error": "V", "freedom": "", **RANGE_COLUMNS}
    results = {
        **dict.fromkeys(("first", "tenth", "steady"), unit_of("epsp")),
        "steady_ratio": "",
        "settled_at": "",
    }

    rate: Annotated[float, Setting("Hz", "of the pulses", SLOWEST, FASTEST)] = 20.0
    pulses: Annotated[int, Setting("", "in the train", 2 * STEADY_PULSES, 1000)] = 60

    def check(self, bench: Bench) -> None:
        self.check_train(bench, self.pulses, self.rate, self.pulses)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        membrane = self.membrane(bench, log, self.rate)
        train, interval = train_of(self.pulses, self.rate, self.width)
        store(log, "trace", shot := membrane.response(train, interval, self.rest))
        membrane.find_lag(shot := membrane.cleaned(shot, train), self.rate)
        membrane.check_peaks(shot, self.rate)
        log.remember(lag_share=membrane.lag_share(shot, self.rate))
        for pulse, onset in enumerate(shot.onsets, 1):
            found = membrane.epsp(shot, onset, self.rate)
            noise = {"epsp_error": found.variance**0.5, "freedom": found.freedom}
            log.add(pulse=pulse, epsp=found.value, **noise, **shot.range_cells)

    def analyze(self, data: StepData) -> Outcome:
        each, steady = _epsps(data), gauged(data.points.tail(STEADY_PULSES), "epsp")
        if each[0].mean.estimate().low <= 2 * each[0].range:
            return self.no_epsp(data)
        unit = data.units["epsp"]
        results = {
            "first": each[0].estimate(unit),
            "tenth": each[9].estimate(unit),
            "steady": steady.estimate(unit),
            "steady_ratio": steady.over(each[0]),
        }
        sizes = {"first": each[0], "tenth": each[9]}
        results = {
            name: allowing_for_doubts(result, sizes.get(name, steady).mean.value, data)
            for name, result in results.items()
        }
        doubt = _BETWEEN_LAGGING if data.facts.get("lag") else 0.0
        results["settled_at"] = _settled_at([one.over(steady).widened(doubt) for one in each])
        checks, assumed = findings(data, *self.measured(data))
        return Outcome("pass", results, checks=checks, assumed=assumed)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        of_time, of_pulse = figure.subplots(1, 2)
        raw = data.raw("trace")
        times = raw["start"] + raw["interval"] * np.arange(len(raw["vmem"]))
        shown = (times > -0.3 / self.rate) & (times < _SHOWN / self.rate)
        of_time.plot(times[shown], raw["vmem"][shown], linewidth=0.6)
        label(of_time, ("time", "s"), (self.measured(data)[1], data.units["epsp"]))
        estimates = [one.estimate() for one in _epsps(data)]
        error_bars(of_pulse, data.column("pulse"), estimates, capsize=0, label="95 % interval")
        if steady := outcome.results.get("steady"):
            of_pulse.axhline(steady.value, color="C1", label=f"steady: {steady}")
        of_pulse.set_ylim(0, 1.3 * max(abs(one.high) for one in estimates))
        of_pulse.legend(loc="upper right")
        label(of_pulse, (f"pulse, at {self.rate:g} Hz", ""), ("EPSP", data.units["epsp"]))


def _epsps(data: StepData) -> list[Gauged]:
    return [
        Gauged(
            Mean(row["epsp"], row["epsp_error"] ** 2, row["freedom"]),
            row["gain_error"],
            row["code"],
        )
        for row in data.points.to_dict("records")
    ]


def _settled_at(ratios: list[Estimate]) -> Estimate:
    """The first pulse within 5 % of the steady EPSP: as measured, earliest and latest."""
    excess = np.array([abs(ratio.value - 1) - _SETTLED for ratio in ratios])
    half_width = np.array([_ALL_AT_ONCE * ratio.half_width for ratio in ratios])
    pulses = (
        np.argmax(np.append(excess + side * half_width <= 0, True)) + 1 for side in (0, -1, 1)
    )
    value, low, high = map(float, pulses)
    return Estimate(value, low, high if high <= len(ratios) else np.inf)
