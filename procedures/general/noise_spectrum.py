import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.noise import density, rms_above
from synbench.analysis.tones import Lines, mains_lines, without_lines
from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity
from synbench.procedures.outputs import chosen, output_pins
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.resting import at_rest, gain_error_of
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CYCLES = 40
"""Of the lowest frequency, in a record."""
_MOST_SAMPLES = 2_000_000
_OWN_NOISE = 3.0
"""The most that a scope is assumed to add, in codes."""
_COUPLING = 10.0
"""Hertz: the highest corner that a scope's AC coupling is assumed to have."""


class NoiseSpectrum(Procedure):
    """Record an output at rest: the rms of its noise, and its spectrum."""

    name = "noise-spectrum"
    results = {"rms": "V", "hum": "V"}

    output: Annotated[str, Field(description="the pin to record")] = ""
    lowest: Annotated[float, Setting("Hz", "slower changes are left out", 0.1, 1e3)] = 10.0
    highest: Annotated[float, Setting("Hz", "where the spectrum ends", 500, 1e8)] = 10e3
    ac: Annotated[bool, Field(description="AC coupling, for a finer range far from 0 V")] = False
    floor: Annotated[
        float | None, Setting("", "the rms that the scope shows with no chip, in SI units", 0)
    ] = None

    def point_columns(self, bench: Bench) -> Mapping[str, str]:
        per_hertz = f"{bench.pins[self._output(bench)].unit}/√Hz"
        return {"frequency": "Hz"} | dict.fromkeys(("density", "low", "high"), per_hertz)

    def check(self, bench: Bench) -> None:
        if not 4 * self.lowest <= self.highest <= _MOST_SAMPLES / (2 * self._duration):
            most = format_quantity(_MOST_SAMPLES / (2 * self._duration), "Hz")
            raise Refused(f"highest must lie between 4 × lowest and {most}. Change either.")
        bench.capture([self._output(bench)], self._duration, 0.5 / self.highest)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        output = self._output(bench)
        trace = at_rest(bench, [output], self._duration, 0.5 / self.highest, self.ac)[0][output]
        log.save("trace", values=trace.values, interval=trace.interval)
        log.remember(
            output=output,
            unit=bench.pins[output].unit,
            code=trace.step,
            clipped=trace.clipped,
            gain_error=gain_error_of(trace),
        )
        noise, interval, _ = _noise(log.stored())
        for frequency, value, low, high in density(noise, interval, self.lowest):
            log.add(frequency=frequency, density=value, low=low, high=high)

    def analyze(self, data: StepData) -> Outcome:
        output, unit = data.facts["output"], data.facts["unit"]
        if data.facts["clipped"]:
            problem = f"{output} left the scope's screen. Check its limits and its probe."
            return Outcome("inconclusive", message=problem)
        noise, interval, lines = _noise(data)
        seen, most = rms_above(noise, interval, self.lowest), self._most_own(data)
        least = 0.0 if self.floor is None else 0.9 * self.floor
        low, value, high = (
            math.sqrt(max(total**2 - own**2, 0.0))
            for total, own in (
                (seen.low, most),
                (seen.value, self.floor or 0.0),
                (seen.high, least),
            )
        )
        if self.ac:
            high *= _coupling_loss(data)
        share = data.facts["gain_error"]
        results = {"rms": Estimate(value, low * (1 - share), high * (1 + share), unit)}
        if lines:
            hum = math.hypot(*(amplitude for _, amplitude in lines)) / math.sqrt(2)
            above = share + self.ac * (math.hypot(1, _COUPLING / lines[0][0]) - 1)
            results["hum"] = Estimate.around(hum, hum * above, unit).widened(seen.value / 10)
        own = f"the scope adds at most {format_quantity(most, unit, 2)} rms"
        if low > 0:
            return Outcome("pass", results, assumed=[own] * (self.floor is None))
        problem = (
            f"the noise of {output} does not stand clear of the scope's own, so rms is an upper "
            "limit. Use a ×1 probe, ac=true or an amplifier. A netlist's transient simulation has "
            "no device noise, so a dry run on one shows the scope alone."
        )
        return Outcome("inconclusive", results, problem)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes, frequency = figure.subplots(), data.column("frequency")
        axes.loglog(frequency, data.column("density"), "C0o-", label="measured, less the hum")
        axes.fill_between(frequency, data.column("low"), data.column("high"), alpha=0.25, lw=0)
        own = self._most_own(data) * math.sqrt(2 * float(data.raw("trace")["interval"]))
        axes.axhline(own, color="C1", ls="--", label="the most that the scope adds")
        axes.set(xlabel="frequency (Hz)", ylabel=f"noise density ({data.units['density']})")
        axes.legend(title=f"rms = {rms}" if (rms := outcome.results.get("rms")) else None)

    @property
    def _duration(self) -> float:
        return max(_CYCLES / self.lowest, 0.2)

    def _most_own(self, data: StepData) -> float:
        return float(_OWN_NOISE * data.facts["code"] if self.floor is None else 1.1 * self.floor)

    def _output(self, bench: Bench) -> str:
        return chosen("output", self.output, list(bench.pins), output_pins(bench))


def _noise(data: StepData) -> tuple[Floats, float, Lines]:
    raw = data.raw("trace")
    values, interval = raw["values"].astype(float), float(raw["interval"])
    times = interval * np.arange(len(values))
    lines = mains_lines(times, values, data.mains)
    return without_lines(times, values, lines), interval, lines


def _coupling_loss(data: StepData) -> float:
    """The factor by which AC coupling may have lowered the rms."""
    frequency = data.column("frequency")
    powers = data.column("density") ** 2 * np.gradient(frequency)
    return math.sqrt(np.average(1 + (_COUPLING / frequency) ** 2, weights=powers + 1e-300))
