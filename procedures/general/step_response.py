import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.first_order import FirstOrder, fit_first_order
from synbench.analysis.fitting import mean
from synbench.analysis.step_response import settle
from synbench.bench.bench import Bench
from synbench.core.errors import Refused, located
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity, parse_quantity
from synbench.core.readings import Accuracy, Trace
from synbench.core.trains import Burst
from synbench.procedures.captures import retaken
from synbench.procedures.drawing import label
from synbench.procedures.general.sweep import Text
from synbench.procedures.outputs import chosen, output_pins
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.procedures.swings import Swing
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIRST_SPAN, _LONGEST_SPAN = 0.2, 100.0
_SPAN_IN_TAUS, _LEAST_SPAN_IN_TAUS = 12.0, 8.0
_LEAD = 0.25
"""How long the output is seen at rest before the step, as a share of the time after it."""
_SAMPLES, _SAMPLES_PER_TAU = 10_000, 40
_TRIES = 10
_WORST_MISS = 0.015
_CLEAR = 8.0
"""How many half-widths of its interval a step must be, to count as seen."""
_NONE = Trace(0.0, 0.0, np.empty(0), Accuracy(), 0.0)


@dataclass(frozen=True)
class _View:
    span: float
    """The time that the output gets to settle."""
    interval: float
    swing: Swing


class StepResponse(Procedure):
    """Step a control, and time how an output on a scope follows."""

    name = "step-response"
    results = {"tau": "s", "settling": "s"}

    input: Annotated[str, Field(description="the control to step")]
    low: Annotated[Text, Field(description="its level before the step")]
    high: Annotated[Text, Field(description="its level after the step")]
    output: Annotated[str, Field(description="the pin that follows")] = ""
    duration: Annotated[float | None, Setting("s", "after the step; else found", 1e-6, 3600)] = None
    band: Annotated[float, Setting("", "settled, as a share of the change", 1e-3, 0.5)] = 0.05
    repeats: Annotated[int, Setting("", "steps that are measured", 2, 100)] = 4

    def point_columns(self, bench: Bench) -> Mapping[str, str]:
        unit = bench.pins[self._output(bench)].unit
        return {"repeat": "", "before": unit, "change": unit, "tau": "s"}

    def check(self, bench: Bench) -> None:
        self._take(bench, self._first_view(bench))

    def acquire(self, bench: Bench, log: StepLog) -> None:
        log.remember(output=self._output(bench))
        view, trace = self._find_view(bench)
        for number in range(self.repeats):
            if number:
                trace = retaken(bench, partial(self._take, bench, view))
            timing = {"start": trace.start, "interval": trace.interval, "clipped": trace.clipped}
            log.save(f"trace-{number}", values=trace.values, **timing)
            fit = fit_first_order(trace.times, trace.values)
            log.add(repeat=number, before=fit.before, change=fit.change.value, tau=fit.tau.value)
            log.progress((number + 1) / self.repeats)
            if not _is_seen(fit):
                break

    def analyze(self, data: StepData) -> Outcome:
        output, fits = data.facts["output"], _fits(data)
        if any(data.raw(f"trace-{number}")["clipped"] for number in range(len(fits))):
            problem = f"{output} left the scope's screen. Check its limits and its probe."
            return Outcome("inconclusive", message=problem)
        if not all(map(_is_seen, fits)):
            problem = f"no step of {output} stands clear of its noise. Make the step larger."
            return Outcome("inconclusive", message=problem)
        tau = _pooled([fit.tau for fit in fits])
        if tau.value < 5 * (interval := float(data.raw("trace-0")["interval"])):
            problem = (
                f"{output} moves within a few samples of {format_quantity(interval, 's', 2)}. "
                "For a step this fast, drive the input from a pulse generator."
            )
            return Outcome("inconclusive", message=problem)
        is_first_order = float(np.median([fit.miss for fit in fits])) <= _WORST_MISS
        starts = [fit.start.value if is_first_order else None for fit in fits]
        settled = [
            settle(f.times, f.values, self.band, at) for f, at in zip(fits, starts, strict=True)
        ]
        times = [each.time for each in settled if not isinstance(each, str)]
        rests = all(fit.times[-1] - fit.start.value > 4 * fit.tau.value for fit in fits)
        results = {"tau": tau} if is_first_order and rests else {}
        if "tau" in results and len(times) < len(fits):  # Noise hides it, and the law gives it.
            folds, miss = math.log(1 / self.band), max(fit.miss for fit in fits) / self.band
            times = [
                Estimate.around(folds * tau.value, folds * tau.half_width + miss * tau.value, "s")
            ]
        if "tau" in results or len(times) == len(fits):
            late = float(np.mean([fit.start.half_width for fit in fits])) * is_first_order
            results["settling"] = _pooled(times).widened(late)
        notes = [] if is_first_order else ["the rise is no single exponential, so it has no tau."]
        if "settling" not in results:
            why = "is too noisy for that band" if rests else "has not come to rest"
            notes.append(f"{output} {why}. Change the band or the duration for a settling time.")
        assumed = [f"{self.input} steps much faster than {output} follows"]
        return Outcome(
            "pass" if results else "inconclusive", results, " ".join(notes), assumed=assumed
        )

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes = figure.subplots()
        for fit in _fits(data):
            axes.plot(fit.times - fit.start.value, fit.values, "C0", lw=0.8, alpha=0.6)
        axes.lines[0].set_label("measured, less the hum")
        if tau := outcome.results.get("tau"):
            axes.plot(fit.times - fit.start.value, fit.curve(fit.times), "C1--", label=f"τ = {tau}")
        if settling := outcome.results.get("settling"):
            axes.axvline(
                settling.value, color="C2", label=f"within {100 * self.band:g} %: {settling}"
            )
        axes.legend(loc="lower right" if fit.change.value > 0 else "upper right")
        label(axes, ("time after the step", "s"), (data.facts["output"], data.units["change"]))

    def _output(self, bench: Bench) -> str:
        return chosen("output", self.output, list(bench.pins), output_pins(bench))

    def _first_view(self, bench: Bench) -> _View:
        span = self.duration or _FIRST_SPAN
        return _View(span, span / _SAMPLES, Swing(*bench.pins[self._output(bench)].reach))

    def _take(self, bench: Bench, view: _View) -> Trace:
        """With the input back at `low`. While the bench only checks, there is no trace."""
        name, output = self.input.strip().lower(), self._output(bench)
        swings, lead = view.swing.of(output), _LEAD * view.span
        if name in bench.pins and bench.pins[name].spec.kind == "pulse":
            with located("low"):
                if parse_quantity(self.low, bench.pins[name].unit):
                    raise Refused(f"{name} is a pulse input, which rests at zero. Make it 0.")
            bench.set({name: self.high})
            bench.clock.sleep(view.span)
            # The scope shows little before its trigger, so the second of two steps is the one kept.
            stimulus = name, Burst(2, 2.5 * view.span, view.span)
            traces = bench.capture(
                [output], 3.5 * view.span, view.interval, stimulus=stimulus, swings=swings
            )
            return (
                _part(traces[output], 2.5 * view.span - lead, 3.49 * view.span) if traces else _NONE
            )
        bench.set({name: self.high})
        began = bench.clock.now()
        bench.set({name: self.low})
        latency = bench.clock.now() - began

        def step() -> None:
            bench.clock.sleep(lead)
            bench.set({name: self.high})

        bench.clock.sleep(view.span)
        duration = lead + view.span + 1.5 * latency + 0.02
        interval = max(view.interval, duration / (50 * _SAMPLES))
        return bench.capture([output], duration, interval, swings=swings, during=step).get(
            output, _NONE
        )

    def _find_view(self, bench: Bench) -> tuple[_View, Trace]:
        """Narrow the scope's range on the step, and fit the time to it."""
        view = self._first_view(bench)
        for _ in range(_TRIES):
            used = view
            trace = retaken(bench, partial(self._take, bench, used))
            view = replace(view, swing=view.swing.fitted(trace))
            if not trace.clipped and self.duration is None:
                view = _timed(view, fit_first_order(trace.times, trace.values), view == used)
            if view == used:
                break
        return used, trace


def _timed(view: _View, fit: FirstOrder, is_narrow: bool) -> _View:
    if not _is_seen(fit):  # It may be slow. That is tried once, on the finest range.
        longer = is_narrow and view.span == _FIRST_SPAN
        return replace(view, span=10 * view.span, interval=10 * view.interval) if longer else view
    tau = fit.pace
    if view.span >= _LEAST_SPAN_IN_TAUS * tau and view.interval * _SAMPLES_PER_TAU <= tau:
        return view
    span = min(max(_SPAN_IN_TAUS * tau, view.span / 30, 1e-6), 10 * view.span, _LONGEST_SPAN)
    return replace(view, span=span, interval=max(span / _SAMPLES, 1e-9))


def _part(trace: Trace, start: float, stop: float) -> Trace:
    first, last = np.searchsorted(trace.times, [start, stop])
    return replace(trace, start=float(trace.times[first]), values=trace.values[first:last])


def _is_seen(fit: FirstOrder) -> bool:
    """A rise that has not levelled off leaves its size unknown, and is seen all the same."""
    moved = abs(float(fit.curve(fit.times[-1:])[0]) - fit.before)
    return moved > 3 * fit.noise and (moved > _CLEAR * min(fit.change.half_width, fit.noise))


def _fits(data: StepData) -> list[FirstOrder]:
    stored = (data.raw(f"trace-{number}") for number in range(len(data.points)))
    return [
        fit_first_order(
            raw["start"] + raw["interval"] * np.arange(len(raw["values"])), raw["values"]
        )
        for raw in stored
    ]


def _pooled(each: list[Estimate]) -> Estimate:
    """What is wrong with one trace, such as its converter's steps, may be wrong with all."""
    pooled = mean([one.value for one in each], "s") if len(each) > 1 else each[0]
    return pooled.widened(float(np.mean([one.half_width for one in each])))
