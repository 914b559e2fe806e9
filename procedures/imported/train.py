import math
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from synbench.analysis.amplitudes import MeasuredTrain, listed_train, measure_train
from synbench.analysis.events import find_spikes
from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.imported.choice import Choice
from synbench.procedures.imported.file_analysis import TraceAnalysis, draw_trace, legend_above
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_LIST = 100
"""A file with more rows is taken for a trace."""
_FEW_LEVELS = 8


class ImportedTrain(TraceAnalysis):
    """Measure the amplitudes of a train of responses in a file, and how they depress."""

    name = "imported-train"
    results = {"first": "", "paired_pulse_ratio": "", "steady_ratio": ""}
    only_order_matters = True

    signal: Annotated[str, Field(description="the column of the trace, or of amplitudes")] = ""
    form: Annotated[
        Literal["trace", "list"], Field(description="trace, or list: a row per response")
    ] = "trace"
    stimulus: Annotated[str | None, Field(description="a trace's column of input pulses")] = None
    error: Annotated[str | None, Field(description="a list's column of standard errors")] = None
    smallest: Annotated[
        float, Setting("", "of the largest; smaller responses without a stimulus are noise", 0, 1)
    ] = 0.1
    last: Annotated[int, Setting("", "how many responses make the steady state", 1)] = 5

    @classmethod
    def choose(cls, choice: Choice) -> None:
        super().choose(choice)
        signal = choice.column("signal", None, "ampl.*|.*(?:syn|out|psc|psp).*")
        given = choice.settings
        if "error" in given:
            given.setdefault("form", "list")
        elif "stimulus" not in given and len(signal) <= _LONGEST_LIST:
            if _is_list(choice.table.column(choice.columns["time"]), signal):
                choice.guess("form", "list", "each row is one response's amplitude")
            else:
                choice.guess("form", "trace", "the rows are a trace, and no list of amplitudes")
        listed = given.get("form") == "list"
        if (idle := "stimulus" if listed else "error") in given:
            raise Refused(f"{idle} has no meaning with form={given['form']}. Leave one out.")
        for name in choice.spare(choice.units["signal"] or None) if listed else ():
            errors = choice.table.column(name)
            if ((errors >= 0) & (errors < np.abs(signal))).all():
                choice.guess("error", name, f"{name!r} holds their standard errors")
        for part in ("stimulus", "error"):
            if part in given:
                choice.column(part, None)

    def analyze(self, data: StepData) -> Outcome:
        try:
            train = self._train(data)
        except Refused as refusal:
            return Outcome("inconclusive", message=str(refusal))
        count = len(train.amplitudes)
        if not count or math.isnan(train.amplitudes[0].value):
            problem = "no first response stands clear of the noise. Check the setting signal."
            return Outcome("inconclusive", message=problem)
        results = {"first": train.amplitudes[0]}
        if count > 1:
            results["paired_pulse_ratio"] = train.paired_pulse_ratio
        if count > self.last:
            results["steady_ratio"] = train.relative(self.last)
        value, low, high = np.array([(e.value, e.low, e.high) for e in train.amplitudes]).T
        table = {"time": train.onsets, "amplitude": value, "low": low, "high": high}
        remark = f"{count:,} response{'s' * (count != 1)}."
        if self.form == "trace" and not self.stimulus:
            remark += f" Any below {100 * self.smallest:g} % of the largest are left out."
        if self.form == "list" and not self.error:
            remark += " Without their errors there are no intervals; use --set error=COLUMN."
        return Outcome("pass", results, remark, {"amplitudes": table})

    def draw(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        train = self._train(data) if outcome.results else None
        panels = figure.subplots(1, 1 + (train is not None and self.form == "trace"), squeeze=False)
        trace, amplitudes = panels[0, 0], panels[0, -1]
        if train is None or self.form == "trace":
            draw_trace(trace, data.column("time"), data.column("signal"))
            if train:
                trace.plot(train.onsets, train.baselines, "s", color="C2", label="baseline")
                trace.plot(train.peak_times, train.peaks, "o", color="C1", label="peak")
                legend_above(trace)
            self.label(trace, data, "time", "signal")
        if train is None:
            return
        numbers, first = np.arange(len(train.amplitudes)) + 1, train.amplitudes[0].value
        error_bars(amplitudes, numbers, train.amplitudes, label="with 95 % interval")
        if steady := outcome.results.get("steady_ratio"):
            span = numbers[-self.last] - 0.5, numbers[-1] + 0.5
            amplitudes.fill_between(
                span, first * steady.low, first * steady.high, fc="C1", alpha=0.25
            )
            text = f"steady ratio {steady}"
            amplitudes.plot(span, [first * steady.value] * 2, color="C1", label=text)
        amplitudes.set_ylim(bottom=min(amplitudes.get_ylim()[0], 0))
        amplitudes.locator_params("x", integer=True, min_n_ticks=1)
        legend_above(amplitudes, 2)
        name = self.heading(data, "signal") if self.form == "list" else "amplitude"
        label(amplitudes, ("response", ""), (name, data.units["signal"]))

    def _train(self, data: StepData) -> MeasuredTrain:
        times, signal, unit = data.column("time"), data.column("signal"), data.units["signal"]
        if self.form == "list":
            return listed_train(times, signal, data.column("error") if self.error else None, unit)
        if self.stimulus:
            pulses = find_spikes(times, data.column("stimulus"), 1, None)
            train = measure_train(times, signal, pulses.times[pulses.times < times[-1]], unit=unit)
        else:
            train = _without_small(measure_train(times, signal, unit=unit), self.smallest)
        levels = np.unique(signal[np.isfinite(signal)])
        # On so few levels the scatter hides, and the converter's step is the error.
        code = float(np.diff(levels).min()) if 2 < len(levels) <= _FEW_LEVELS else 0.0
        return replace(train, amplitudes=tuple(each.widened(code) for each in train.amplitudes))


def _without_small(train: MeasuredTrain, share: float) -> MeasuredTrain:
    sizes = np.array([each.value for each in train.amplitudes])
    kept = ~(sizes < share * np.fmax.reduce(sizes, initial=0))
    amplitudes = tuple(compress(train.amplitudes, kept))
    marks = train.baselines[kept], train.peak_times[kept], train.peaks[kept]
    return MeasuredTrain(train.onsets[kept], amplitudes, *marks, train.polarity)


def _is_list(times: Floats, values: Floats) -> bool:
    """Amplitudes have one sign, and do not look like a trace with several responses."""
    known = np.isfinite(times) & np.isfinite(values)
    if not ((values[known] > 0).all() or (values[known] < 0).all()):
        return False
    return bool(known.sum() < 5 or len(measure_train(times, values).amplitudes) < 2)
