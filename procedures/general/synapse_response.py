import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.decay import tail_tau
from synbench.analysis.fitting import mean
from synbench.analysis.hum import fit_hum
from synbench.bench.bench import Bench
from synbench.bench.pin import Pin
from synbench.bench.waveform_pins import WatchedPin
from synbench.core.arrays import Floats
from synbench.core.checks import Check
from synbench.core.errors import CaptureError, Refused
from synbench.core.readings import Reading, Trace
from synbench.core.spikes import Spikes
from synbench.core.trains import Burst
from synbench.procedures.captures import retaken
from synbench.procedures.cells.one_cell import cell_of
from synbench.procedures.drawing import label
from synbench.procedures.metering import meter_train, whole_periods
from synbench.procedures.outputs import chosen, output_pins, ports, pulse_pins, unit_read
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.procedures.swings import Swing
from synbench.procedures.units import AS_MEASURED
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 1500
_CODES = 256
_QUICK, _MAINS_WINDOW = 2e-3, 0.1
_RANGE_TRIES = 5
_HEADROOM = 2.0


@dataclass(frozen=True, eq=False)
class _Response:
    """Times count from the first pulse, and values from the level at rest."""

    times: Floats
    values: Floats
    level: float
    """The mean at the train's end."""
    earlier: float
    """The same, a little before."""
    error: float
    """What the instrument may have wrong of `level`."""
    end: float


class SynapseResponse(Procedure):
    """Send a regular train into a synapse: its mean output, and the time constant of its decay."""

    name = "synapse-response"
    results = {"mean": AS_MEASURED, "tau": "s"}

    input: Annotated[str, Field(description="the pulse input or event port")] = ""
    output: Annotated[str, Field(description="an output, or a pin whose current is read")] = ""
    rate: Annotated[float, Setting("Hz", "of the train", 0.1, 1e6)] = 100.0
    width: Annotated[float, Setting("s", "of a pulse on a pin", 1e-8)] = 1e-4
    duration: Annotated[
        float, Setting("s", "of the train, and of the rest after it", 1e-4, 600)
    ] = 0.3
    repeats: Annotated[int, Setting("", "trains", 2, 100)] = 3
    rest: Annotated[float, Setting("s", "further wait before each train", 0, 3600)] = 0.0

    def point_columns(self, bench: Bench) -> Mapping[str, str]:
        values = dict.fromkeys(("mean", "earlier", "error"), unit_read(self._output(bench).spec))
        return {"repeat": "", **values, "end": "s"}

    def check(self, bench: Bench) -> None:
        pin, source = self._output(bench), self._input(bench)
        if self._train.count < 8:
            raise Refused("the train has fewer than 8 pulses. Lengthen its duration.")
        if _is_on_scope(pin):
            self._capture(bench, 0, Swing(*pin.reach))
        else:
            bench.pulse_input(source).send(self._train)
            pin.read(unit_read(pin.spec), integration=_QUICK)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        pin = self._output(bench)
        log.remember(output=pin.name)
        if _is_on_scope(pin):
            take = partial(self._scoped, bench, cell_of(log), self._swing(bench, cell_of(log)))
        else:
            take = partial(self._metered, bench, self._span(bench))
        for number in range(self.repeats):
            bench.clock.sleep(self.rest)
            found = retaken(bench, take, self.duration + self.rest)
            log.save(f"response-{number}", times=found.times, values=found.values)
            sizes = {"mean": found.level, "earlier": found.earlier, "error": found.error}
            log.add(repeat=number, **sizes, end=found.end)
            log.progress((number + 1) / self.repeats)

    def analyze(self, data: StepData) -> Outcome:
        levels, output = data.column("mean"), data.facts["output"]
        level = mean(levels, data.units["mean"]).widened(float(data.column("error").max()))
        if level.holds(0.0):
            problem = f"{output} shows no response. Raise the synapse's weight, or the rate."
            return Outcome("inconclusive", {"mean": level}, problem)
        growth = mean(levels - data.column("earlier"))
        is_steady = growth.holds(0.0) or abs(growth.value) < 0.01 * abs(level.value)
        found = f"{output} moved by {growth.value / level.value:.1%} towards the train's end."
        steady = Check("steady", is_steady, found + " Lengthen the duration." * (not is_steady))
        results, taus = {"mean": level.widened(abs(growth.value))}, []
        for number, end in enumerate(data.column("end")):
            raw = data.raw(f"response-{number}")
            after = raw["times"] >= end
            taus.append(tail_tau(raw["times"][after], raw["values"][after] / level.value))
        if known := [each for each in taus if each and all(taus)]:
            own = float(np.mean([each.half_width for each in known]))
            results["tau"] = mean([each.value for each in known], "s").widened(own)
        note = "the decay is too fast, too slow or too noisy for a tau." * (not known)
        return Outcome("pass", results, note, checks=[steady])

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes = figure.subplots()
        for number in range(len(data.points)):
            raw = data.raw(f"response-{number}")
            marker = "." if len(raw["times"]) < _POINTS / 5 else ""
            axes.plot(raw["times"], raw["values"], "C0", marker=marker, lw=0.8, alpha=0.6)
        axes.axvspan(0, data.column("end")[0], color="0.5", alpha=0.12, label="the train")
        if level := outcome.results.get("mean"):
            axes.axhline(level.value, color="C1", ls="--", label=f"mean: {level}")
        if tau := outcome.results.get("tau"):
            axes.plot([], " ", label=f"τ = {tau}")
        axes.legend(loc="center right")
        label(axes, ("time", "s"), (f"{data.facts['output']}, from rest", data.units["mean"]))

    @property
    def _train(self) -> Burst:
        return Burst(math.ceil(self.duration * self.rate), 1 / self.rate, self.width)

    def _input(self, bench: Bench) -> str:
        sources = [*ports(bench, "in"), *pulse_pins(bench)]
        return chosen("input", self.input, sources, sources)

    def _output(self, bench: Bench) -> Pin:
        return bench.pins[chosen("output", self.output, list(bench.pins), output_pins(bench))]

    def _capture(self, bench: Bench, cell: int, swing: Swing) -> Trace | None:
        """The train, its decay, and a while at rest."""
        pin, source, train = self._output(bench).name, self._input(bench), self._train
        is_port = source in bench.chip.events
        duration = 2.5 * train.duration
        interval = min(
            duration / (10 * _POINTS), train.period / 20 if is_port else train.finest / 3
        )
        stimulus = source, Spikes.at(train.onsets, cell) if is_port else train
        return bench.capture(
            [pin], duration, interval, stimulus=stimulus, swings=swing.of(pin)
        ).get(pin)

    def _swing(self, bench: Bench, cell: int) -> Swing:
        swing = Swing(*self._output(bench).reach)
        bench.clock.sleep(self.duration)
        for _ in range(_RANGE_TRIES):
            trace = retaken(bench, partial(self._capture, bench, cell, swing), self.duration)
            assert trace
            if swing == (swing := swing.fitted(trace)):
                break
        return swing

    def _scoped(self, bench: Bench, cell: int, swing: Swing) -> _Response:
        trace, train = self._capture(bench, cell, swing), self._train
        assert trace
        if trace.clipped:
            raise CaptureError("the response leaves the scope's screen. Check the probe.")
        times, values = trace.times, trace.values.astype(float)
        rests = times > 1.75 * train.duration
        if np.ptp(times[rests]) > _MAINS_WINDOW:
            values -= fit_hum(times[rests], values[rests]).at(times)
        values -= values[rests].mean()
        window = train.count // 4 * train.period
        level, earlier = (
            float(values[(times >= stop - window) & (times < stop)].mean())
            for stop in (train.duration, train.duration - window)
        )
        # A scope states one error for a whole screen. A quiet trace may sit anywhere in its code.
        gain = trace.accuracy.offset / (_CODES * trace.step)
        is_quiet = values[rests].std() < trace.step / 3
        error = math.hypot(gain * level, trace.step / 2 * is_quiet)
        width = max(len(times) // _POINTS, 1)
        t, v = (
            each[len(times) % width :].reshape(-1, width).mean(axis=1) for each in (times, values)
        )
        return _Response(t, v, level, earlier, error, train.onsets[-1] + train.width)

    def _span(self, bench: Bench) -> float:
        """A range for the peaks, from the mean of a first train."""
        pin, train = self._output(bench), self._train
        with bench.pulse_input(self._input(bench)).playing(
            Burst(3 * train.count, train.period, train.width)
        ):
            bench.clock.sleep(train.duration)
            found = [pin.read(unit_read(pin.spec), integration=_QUICK).value for _ in range(5)]
        return _HEADROOM * float(np.abs(found).max()) if np.isfinite(found).all() else math.inf

    def _metered(self, bench: Bench, span: float) -> _Response:
        """The mean over whole periods, and then quick readings of the decay."""
        pin, clock, source = self._output(bench), bench.clock, self._input(bench)
        read = partial(pin.read, unit_read(pin.spec), span)
        clock.sleep(self.duration)
        window = whole_periods(_MAINS_WINDOW, self.rate)
        train = meter_train(bench, source, self._train, partial(read, window), 2, self.duration)
        rest = float(train.nulls.mean())
        earlier, level = (train.values - rest).tolist()
        read(_QUICK)  # The meter takes its new setting now, and not during the decay.
        readings: list[tuple[float, Reading]] = []
        with bench.pulse_input(source).playing(self._train):
            began = clock.now()
            while (before := clock.now() - began) < 2 * self._train.duration:
                reading = read(_QUICK)
                readings.append(((before + clock.now() - began) / 2, reading))
                clock.sleep(began + before + self.duration / 100 - clock.now())
        if train.overflowed or any(each.flag for _, each in readings):
            raise CaptureError(
                f"{pin.name} overflows its meter. Raise its compliance or its range."
            )
        times, values = np.array([(time, each.value - rest) for time, each in readings]).T
        return _Response(
            times, values, level, earlier, abs(train.gain * level), self._train.duration
        )


def _is_on_scope(pin: Pin) -> bool:
    return isinstance(pin, WatchedPin) and pin.spec.kind == "output"
