import math
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.mirror_integrator import Readings, course, fit_integrator
from synbench.bench.bench import Bench
from synbench.core.checks import Check, Residuals
from synbench.core.errors import CaptureError, Refused
from synbench.core.trains import Burst
from synbench.procedures.drawing import label
from synbench.procedures.outputs import chosen, pulse_pins, unit_read
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NULLS = 10
_PER_PERIOD = 20
_CLEAR_OF_NOISE = 30.0
_MOST_MISFIT, _MOST_UNSETTLED = 0.03, 0.01
_FIRING = 2e-3
"""By which a train may start before or after its generator has been told to."""


class MirrorIntegrator(Procedure):
    """Follow a current-mirror integrator's current along a slow train, and fit its law."""

    name = "mirror-integrator"
    columns = {"time": "s", "current": "A", "took": "s", "gain_error": ""}
    results = {
        "capacity": "C",
        "exponent": "",
        "growth": "",
        "final": "A",
        "low": "A",
        "high": "A",
        "rise_misfit": "",
        "decay_misfit": "",
    }

    input: Annotated[str, Field(description="the pulse input")] = ""
    output: Annotated[str, Field(description="the pin whose current a meter reads")]
    rate: Annotated[float, Setting("Hz", "of the pulses", 0.01, 2)] = 1.0
    width: Annotated[float, Setting("s", "of a pulse", 1e-8)] = 1e-4
    pulses: Annotated[int, Setting("", "in the train", 6, 200)] = 12
    span: Annotated[float, Setting("A", "the largest current expected", 1e-12)] = 1e-7
    rest: Annotated[float, Setting("s", "wait before the train", 0, 3600)] = 30.0

    def check(self, bench: Bench) -> None:
        if self.width * self.rate > 0.5:
            raise Refused("a pulse fills over half a period. Shorten its width.")
        if unit_read(bench.pins[self._output].spec) != "A":
            raise Refused(f"{self._output} gives no current. Name a pin that an SMU holds.")
        bench.pulse_input(self._input(bench)).send(self._train)
        bench.pins[self._output].read_current(self.span)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        clock, pin, train = bench.clock, bench.pins[self._output], self._train
        window = 1 / log.stored().mains[0]

        def read() -> dict[str, float]:
            before, reading = clock.now(), pin.read_current(self.span, window)
            if reading.flag:
                raise CaptureError(f"{pin.name} overflows its meter. Raise the span.")
            took, size = clock.now() - before, reading.value
            gain = reading.accuracy.gain
            return {"time": before + took / 2, "current": size, "took": took, "gain_error": gain}

        log.remember(window=window)
        clock.sleep(self.rest)
        read()  # The meter takes its setting now.
        nulls = [read() for _ in range(_NULLS)]
        with bench.pulse_input(self._input(bench)).playing(train):
            began, spacing = clock.now(), train.period / _PER_PERIOD
            for null in nulls:
                log.add(**null | {"time": null["time"] - began})
            # Each period is read at other ages, so that together they fill in the course.
            while (slot := math.ceil((clock.now() - began) / spacing)) < train.count * _PER_PERIOD:
                clock.sleep(began + (slot + slot // _PER_PERIOD % 4 / 8) * spacing - clock.now())
                point = read()
                log.add(**point | {"time": point["time"] - began})
                log.progress(slot / train.count / _PER_PERIOD)

    def analyze(self, data: StepData) -> Outcome:
        readings = self._readings(data)
        size = np.median(readings.values[-_PER_PERIOD:]) - readings.values[:_NULLS].mean()
        if not size > _CLEAR_OF_NOISE * readings.noise:
            why = f"the current of {self._output} is lost in the noise. Raise the gain or weight."
            return Outcome("inconclusive", message=why)
        if not (fit := fit_integrator(readings, self._train)):
            why = f"the current of {self._output} is no integrator's. Switch other currents off."
            return Outcome("inconclusive", message=why)
        misfits = {name: each for name, each in fit.results.items() if name.endswith("misfit")}
        misfit = max((each.low for each in misfits.values()), default=0.0)
        results = dict(fit.results)
        for name in results.keys() - misfits.keys():
            gain = data.column("gain_error").max() if results[name].unit else 0.0
            results[name] = results[name].widened(math.hypot(gain, misfit) * results[name].value)
        fits, is_steady = misfit < _MOST_MISFIT, abs(fit.unsettled) < _MOST_UNSETTLED
        used = np.isfinite(fit.left)
        found = f"The current is {misfit:.1%} rms off an integrator's, beyond its noise."
        left = Residuals(readings.times[used], fit.left[used], "A")
        form = Check("form", fits, found + " Switch other currents off." * (not fits), left)
        found = f"The current moved by {fit.unsettled:.1%} over the last periods."
        steady = Check("steady", is_steady, found + " Send more pulses." * (not is_steady))
        assumed = ["the integrator is fed for as long as the pulse lasts, or only for an instant"]
        return Outcome("pass", results, checks=[form, steady], assumed=assumed)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        readings, train = self._readings(data), self._train
        fit = fit_integrator(readings, train) if outcome.results else None
        offset = fit.fitted[3] if fit else readings.values[:_NULLS].mean()
        whole, steady = figure.subplots(1, 2, width_ratios=(3, 2), sharey=True)
        times, sizes = readings.times, readings.values - offset
        late = (times > train.onsets[-3]) & (np.isfinite(fit.left) if fit else True)
        whole.plot(times, sizes, ".", markersize=3)
        steady.plot(times[late] % train.period, sizes[late], ".", label="last three periods")
        if fit:
            ages = np.linspace(0, train.period, 300, endpoint=False)
            fine = (train.onsets[:, None] + ages).ravel()
            fitted = course(fine + fit.fitted[4], train, fit.fitted) - offset
            whole.plot(fine, fitted, "C1", linewidth=0.8, zorder=1)
            steady.plot(ages, fitted[-len(ages) :], "C1", linewidth=0.8, zorder=1, label="fit")
        steady.legend(loc="lower right")
        label(steady, ("time after an onset", "s"), ("", ""))
        label(whole, ("time", "s"), (f"size of {self._output}", "A"))

    @property
    def _train(self) -> Burst:
        return Burst(self.pulses, 1 / self.rate, self.width)

    @property
    def _output(self) -> str:
        return self.output.strip().lower()

    def _input(self, bench: Bench) -> str:
        return chosen("input", self.input, pulse_pins(bench), pulse_pins(bench))

    def _readings(self, data: StepData) -> Readings:
        """With the sign at which the pulses raise the current."""
        values, window = data.column("current"), data.facts["window"]
        sign = np.sign(values[_NULLS:].sum() - values[:_NULLS].mean() * len(values[_NULLS:]))
        slack = abs(float(np.median(data.column("took"))) - window) / 2 + _FIRING
        return Readings(data.column("time"), (sign or 1) * values, window, slack)
