from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from synbench.analysis.correlation import autocorrelation
from synbench.analysis.events import (
    FEWEST_SPIKES,
    Spikes,
    find_spikes,
    mean_interval,
    rate_of,
    sharper_edge,
)
from synbench.analysis.intervals import proportion, series_mean
from synbench.analysis.spike_trains import interval_cv
from synbench.analysis.spikes import passed_spikes
from synbench.core.errors import CaptureError
from synbench.core.estimate import Estimate
from synbench.procedures.drawing import label
from synbench.procedures.imported.choice import Choice
from synbench.procedures.imported.file_analysis import TraceAnalysis, draw_trace, legend_above
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_OF_EACH = 10
_MOST_SHOWN = 60
"""Spikes in the plot of the trace."""


class ImportedSpikes(TraceAnalysis):
    """Find the spikes in a file's trace: their rate, and with a stimulus the share passed."""

    name = "imported-spikes"
    results = {"rate": "Hz", "interval": "s", "cv": "", "p": "", "a1": ""}

    signal: Annotated[str, Field(description="the column that spikes")] = ""
    stimulus: Annotated[str | None, Field(description="a column of input pulses")] = None
    edge: Annotated[Literal["rising", "falling"], Field(description="rising or falling")] = "rising"
    threshold: Annotated[float | None, Setting("V", "of the signal; else half its height")] = None

    @classmethod
    def choose(cls, choice: Choice) -> None:
        super().choose(choice)
        if len(choice.table.units) == 1:
            choice.notes.append("Guessed that each row is the time of one spike.")
            return
        signal = choice.column("signal", None, "tran|v_?m(?:em)?|.*(?:spike|out).*")
        if "stimulus" in choice.settings:
            choice.column("stimulus", None)
            choice.settings.setdefault("edge", "rising")
        elif np.isfinite(signal).any():
            edge = "rising" if sharper_edge(signal) > 0 else "falling"
            choice.guess("edge", edge, f"a {edge} edge marks a spike")

    def analyze(self, data: StepData) -> Outcome:
        spikes = self._spikes(data)
        count, tables = len(spikes.times), {"spikes": {"time": spikes.times}}
        results: dict[str, Estimate] = {}
        if count >= FEWEST_SPIKES and np.ptp(spikes.times):
            interval = mean_interval(spikes)
            results = {"rate": rate_of(interval), "interval": interval}
            if cv := interval_cv(spikes):
                results["cv"] = cv
        found = f"{count:,} spike{'s' * (count != 1)}"
        if self.stimulus:
            sent = find_spikes(data.column("time"), data.column("stimulus"), 1, None)
            try:
                results |= _transmission(sent, spikes)
            except CaptureError as error:
                return Outcome("inconclusive", results, str(error), tables)
            found += f" after {len(sent.times):,} input pulses"
        if not results:
            problem = f"{found}: too few for a rate. Check the settings signal and threshold."
            return Outcome("inconclusive", message=problem, tables=tables)
        return Outcome("pass", results, f"{found}.", tables)

    def draw(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        trace, histogram = figure.subplots(1, 2, width_ratios=(2, 1))
        spikes, times = self._spikes(data), data.column("time")
        shown = spikes.times[:_MOST_SHOWN]
        cut = len(shown) < len(spikes.times)
        rows = times < spikes.times[_MOST_SHOWN] if cut else np.isfinite(times)
        text = f"{f'first {len(shown)} of ' * cut}{len(spikes.times):,} spikes"
        if self.signal:
            # A logic analyser's level holds until its next row.
            style = {"drawstyle": "default" if spikes.resolution else "steps-post", "marker": ""}
            for part, colour in (("stimulus", "0.7"), ("signal", "C0")):
                if part in data.units:
                    values = data.column(part)[rows]
                    draw_trace(trace, times[rows], values, color=colour, label=part, **style)
            trace.plot(shown, np.full(len(shown), spikes.threshold), "o", color="C1", label=text)
            legend_above(trace)
            self.label(trace, data, "time", "signal")
        else:
            trace.step(spikes.times, np.arange(len(spikes.times)) + 1, where="post")
            label(trace, (self.heading(data, "time"), "s"), ("spikes so far", ""))
        if mean := outcome.results.get("interval"):
            intervals = np.diff(spikes.times)
            histogram.hist(intervals, bins=30, range=(0, 1.15 * intervals.max()))
            histogram.axvspan(max(mean.low, 0), mean.high, ymax=0.8, color="C1", alpha=0.25)
            text = "mean {}\n{} to {}".format(*mean.texts())
            histogram.axvline(mean.value, ymax=0.8, color="C1", label=text)
            legend_above(histogram, 2)
        label(histogram, ("time between spikes", "s"), ("count", ""))

    def _spikes(self, data: StepData) -> Spikes:
        if not self.signal:
            return Spikes(data.column("time"), 0.0, 0.0)
        edge = 1 if self.edge == "rising" else -1
        return find_spikes(data.column("time"), data.column("signal"), edge, self.threshold)


def _transmission(sent: Spikes, spikes: Spikes) -> dict[str, Estimate]:
    if not len(sent.times):
        raise CaptureError("the stimulus has no pulses. Name another column.")
    # The cause of a spike before the first pulse was not recorded.
    answers = spikes.times[spikes.times + 1.5 * sent.resolution >= sent.times[0]]
    passed = passed_spikes(sent.times, np.nextafter(answers, np.inf), sent.resolution, "the signal")
    count = int(passed.sum())
    if min(count, len(passed) - count) < _FEWEST_OF_EACH:
        return {"p": proportion(count, len(passed))}
    p = series_mean(passed.astype(float)).estimate()
    bounded = Estimate(p.value, max(p.low, 0.0), min(p.high, 1.0))
    return {"p": bounded, "a1": autocorrelation([passed], 1)}
