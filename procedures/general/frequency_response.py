import cmath
import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.frequency_response import Response, fit_response
from synbench.analysis.tones import Lines, Tone, fit_tone, mains_lines
from synbench.bench.bench import Bench
from synbench.core.checks import Check
from synbench.core.errors import CaptureError, Refused, located
from synbench.core.estimate import Z95, Estimate
from synbench.core.quantities import format_quantity, parse_quantities, parse_quantity
from synbench.core.readings import Trace
from synbench.core.waveforms import Sine
from synbench.procedures.captures import retaken
from synbench.procedures.general.sweep import Text
from synbench.procedures.outputs import chosen, output_pins
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.resting import at_rest, gain_error_of
from synbench.procedures.settings import Setting
from synbench.procedures.swings import limits_of
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_USUAL_FREQUENCIES = parse_quantities("2Hz:2kHz:4/dec", "Hz")
_SETTLING_CYCLES, _FEWEST_CYCLES, _MOST_CYCLES = 3, 4, 30
_RESOLVES_MAINS = 0.5
"""Seconds in which a sine a few hertz from the mains can be told from it."""
_SAMPLES, _AT_REST = 5000, 1.0
_WIDENINGS = 14
_FLATNESS = 5e-4
"""How the ratio of two channels may change with the frequency. It is assumed."""
_AMPLITUDE_ERROR = 0.1
"""The share of a generator's error in a level that its amplitude is assumed to have too."""
_LOST_IN_NOISE = 0.3
_MOST_DISTORTION = 0.03


class FrequencyResponse(Procedure):
    """Play sines into an analog input: the gain, phase and corner of an output on a scope."""

    name = "frequency-response"
    results = {"gain": "", "corner": "Hz", "phase": "deg", "low_corner": "Hz"}

    input: Annotated[str, Field(description="the signal pin to drive")] = ""
    output: Annotated[str, Field(description="the pin that follows")] = ""
    frequencies: Annotated[
        tuple[float, ...], Setting("Hz", "of the sines, like 2Hz:2kHz:4/dec", 1e-3, 20e6)
    ] = tuple(_USUAL_FREQUENCIES)
    amplitude: Annotated[Text, Field(description="from the input's level to a peak")] = "10 mV"
    wait: Annotated[float, Setting("s", "for each sine to settle, beyond 3 cycles", 0, 3600)] = 0.0

    def point_columns(self, bench: Bench) -> Mapping[str, str]:
        ends = ("", "_low", "_high")
        return {
            "frequency": "Hz",
            **{f"gain{end}": "" for end in ends},
            **{f"phase{end}": "deg" for end in ends},
            **{"scatter": "", "distortion": "", "range": "", "flag": ""},
        }

    def check(self, bench: Bench) -> None:
        if len(set(self.frequencies)) < 3:
            raise Refused("a response takes three frequencies or more. Give --set frequencies=…")
        for frequency in (min(self.frequencies), max(self.frequencies)):
            self._take(bench, frequency, {})

    def acquire(self, bench: Bench, log: StepLog) -> None:
        (source, output), amplitude = self._pins(bench), self._amplitude(bench)
        log.remember(input=source, output=output)
        quiet, swings = at_rest(bench, self._watched(bench), _AT_REST, _AT_REST / _SAMPLES)
        mains = log.stored().mains
        hum = {pin: mains_lines(t.times, t.values.astype(float), mains) for pin, t in quiet.items()}
        for pin, swing in swings.items():
            room = 1.1 * amplitude * (bench.pins[pin].unit == bench.pins[source].unit)
            swings[pin] = swing.widened(room)
        # All points share one range, whose gain error then drops out of the corner.
        for attempt in range(_WIDENINGS):
            for number, frequency in enumerate(ordered := sorted(set(self.frequencies)), 1):
                traces = retaken(bench, partial(self._take, bench, frequency, limits_of(swings)))
                if clipped := [pin for pin, trace in traces.items() if trace.clipped]:
                    swings |= {pin: swings[pin].fitted(traces[pin]) for pin in clipped}
                    break
                values = {pin: trace.values for pin, trace in traces.items()}
                log.save(f"traces-{log.count}", _interval=traces[output].interval, **values)
                point = self._point(bench, log, frequency, traces, hum)
                flag = "noise" * (point["scatter"] >= _LOST_IN_NOISE)
                log.add(frequency=frequency, **point, range=attempt, flag=flag)
                log.progress(number / len(ordered))
            else:
                return
        raise CaptureError(f"{clipped[0]} leaves the scope's screen. Check its scale and probe.")

    def analyze(self, data: StepData) -> Outcome:
        points, output = _points(data), data.facts["output"]
        response = _response(points)
        if response.gain is None:
            advice = "Widen the frequencies, or raise the amplitude"
            return Outcome("inconclusive", message=f"at {output}, {response.problem}. {advice}.")
        results = {"gain": response.gain.widened(data.facts["gain_error"] * response.gain.value)}
        notes = []
        if corner := response.upper or response.lower:
            results["corner"] = corner
            if response.upper and response.lower:
                results["low_corner"] = response.lower
            if points["phase"].notna().all():
                results["phase"] = _phase_at(points, corner, response)
            else:
                notes.append(f"a phase needs a scope on {data.facts['input']}: give it a sense.")
            if response.curve is None:
                notes.append("no simple filter fits, so add frequencies near the corner for it.")
        else:
            notes.append("the gain does not fall by 3 dB at these frequencies. Widen them.")
        share = float((points["distortion"] * points["gain"]).max() / points["gain"].max())
        found = f"harmonics at {output} reach {100 * share:.2g} % of its largest sine."
        is_linear = share < _MOST_DISTORTION
        linear = Check("linearity", is_linear, found + " Lower the amplitude." * (not is_linear))
        return Outcome(
            "pass" if corner else "inconclusive", results, " ".join(notes), checks=[linear]
        )

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        points = _points(data)
        names = ["gain", *["phase"] * bool(points["phase"].notna().all())]
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for axes, name in zip(panels, names, strict=True):
            value, low, high = points[[name, f"{name}_low", f"{name}_high"]].to_numpy(float).T
            axes.errorbar(points["frequency"], value, (value - low, high - value), fmt="o")
        if curve := _response(points).curve:
            grid = np.geomspace(points["frequency"].min(), points["frequency"].max(), 200)
            panels[0].plot(grid, curve(grid), "C1", lw=1, label="fit")
        for name, colour in (("low_corner", "C3"), ("corner", "C2")):
            if corner := outcome.results.get(name):
                for axes in panels:
                    axes.axvline(corner.value, color=colour, lw=1, label=f"{name} = {corner}")
        panels[0].set(xscale="log", yscale="log", ylabel="gain")
        panels[0].set_ylim(points["gain"].min() / 2, points["gain"].max() * 2)
        panels[-1].set(xlabel="frequency (Hz)", ylabel=["gain", "phase (°)"][len(names) - 1])
        if panels[0].get_legend_handles_labels()[0]:
            panels[0].legend()

    def _pins(self, bench: Bench) -> tuple[str, str]:
        signals = [name for name, pin in bench.pins.items() if pin.spec.kind == "signal"]
        return (
            chosen("input", self.input, list(bench.pins), signals),
            chosen("output", self.output, list(bench.pins), output_pins(bench)),
        )

    def _watched(self, bench: Bench) -> list[str]:
        source, output = self._pins(bench)
        return [output, *[source] * bench.signal_input(source).is_watched]

    def _amplitude(self, bench: Bench) -> float:
        with located("amplitude"):
            return parse_quantity(self.amplitude, bench.pins[self._pins(bench)[0]].unit)

    def _take(
        self, bench: Bench, frequency: float, swings: Mapping[str, tuple[float, float]]
    ) -> dict[str, Trace]:
        cycles = min(max(round(_RESOLVES_MAINS * frequency), _FEWEST_CYCLES), _MOST_CYCLES)
        duration, source = cycles / frequency, bench.signal_input(self._pins(bench)[0])
        with source.playing(Sine(frequency, self._amplitude(bench))):
            bench.clock.sleep(self.wait + _SETTLING_CYCLES / frequency)
            interval = max(duration / _SAMPLES, 4e-9)
            return bench.capture(self._watched(bench), duration, interval, swings=swings)

    def _point(
        self,
        bench: Bench,
        log: StepLog,
        frequency: float,
        traces: Mapping[str, Trace],
        hum: Mapping[str, Lines],
    ) -> dict[str, float]:
        source, output = self._pins(bench)
        tones = {
            pin: fit_tone(trace.times, trace.values.astype(float), frequency, trace.step, hum[pin])
            for pin, trace in traces.items()
        }
        shares, amplitude = list(map(gain_error_of, traces.values())), self._amplitude(bench)
        if source not in tones:
            stated = bench.pins[source].accuracy(bench.pins[source].level)
            shares.append(stated.gain + _AMPLITUDE_ERROR * stated.offset / amplitude)
        sent, seen = tones.get(source, Tone(complex(amplitude), 0.0, 0.0)), tones[output]
        if abs(sent.phasor) < amplitude / 2:
            raise CaptureError(
                f"{source} shows {format_quantity(abs(sent.phasor), bench.pins[source].unit, 2)} "
                f"of its sine at {format_quantity(frequency, 'Hz')}. Check its cables and its load."
            )
        if log.stored().facts.get("gain_error") != sum(shares):
            log.remember(gain_error=sum(shares))
        size = max(abs(seen.phasor), 1e-3 * seen.error, 1e-300)
        gain = size / abs(sent.phasor)
        scatter = math.hypot(seen.error / size, sent.error / abs(sent.phasor), _FLATNESS)
        reach = gain * math.hypot(Z95 * scatter, sum(shares))
        phase = (
            math.degrees(cmath.phase(seen.phasor / sent.phasor)) if source in tones else math.nan
        )
        turn = math.degrees(math.asin(Z95 * scatter)) if Z95 * scatter < 1 else 180.0
        return {
            **{"gain": gain, "gain_low": max(gain - reach, 0.0), "gain_high": gain + reach},
            **{"phase": phase, "phase_low": phase - turn, "phase_high": phase + turn},
            **{"scatter": scatter, "distortion": seen.distortion / size},
        }


def _points(data: StepData) -> "pd.DataFrame":
    """Those of the last range, with a phase that does not jump by whole turns."""
    points: pd.DataFrame = data.points[data.points["range"] == data.points["range"].max()].copy()
    clear = points[points["scatter"] < _LOST_IN_NOISE]
    if len(clear) and clear["phase"].notna().all():
        course = np.interp(
            points["frequency"], clear["frequency"], np.unwrap(clear["phase"], period=360)
        )
        for name in ("phase_low", "phase_high", "phase"):
            points[name] += 360 * np.round((course - points["phase"]) / 360)
    return points


def _response(points: "pd.DataFrame") -> Response:
    return fit_response(*points[["frequency", "gain", "scatter"]].to_numpy(float).T)


def _phase_at(points: "pd.DataFrame", corner: Estimate, response: Response) -> Estimate:
    """What the fit's poles do not explain is taken to go one way between two points."""
    clear = points[
        points["scatter"] < max(_LOST_IN_NOISE, points["scatter"].nsmallest(3).max() * 1.01)
    ]
    frequencies, phase = clear[["frequency", "phase"]].to_numpy(float).T
    of_poles = response.phase or np.zeros_like
    rest = phase - of_poles(frequencies)
    places = np.array([corner.value, max(corner.low, corner.value / 10), corner.high])
    value, *ends = of_poles(places) + np.interp(np.log(places), np.log(frequencies), rest)
    after = np.clip(np.searchsorted(frequencies, corner.value), 1, len(rest) - 1)
    between = abs(rest[after] - rest[after - 1]) / 2
    noise = np.interp(corner.value, frequencies, clear["phase_high"] - phase)
    return Estimate.around(value, math.hypot(noise, np.abs(ends - value).max(), between), "deg")
