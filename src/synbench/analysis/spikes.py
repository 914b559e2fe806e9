"""From two scope traces to which input spikes were passed on."""

import math
from dataclasses import dataclass

import numpy as np

from synbench.core.arrays import Bits, Floats, Integers
from synbench.core.errors import CaptureError
from synbench.core.readings import Trace

_TIMEBASE_ERROR = 2e-4
# Below a tenth of the swing, so that pulses seen through the wrong probe ratio still show.
_QUIET = 0.07
_SAMPLES_IN_SHORTEST = 1.4


@dataclass(frozen=True, eq=False)
class PulseShape:
    """What `look_at_pulses` saw of a logic output. What the capture did not show is NaN."""

    answered: Bits
    """For each input pulse, whether an output pulse followed."""
    latency: float
    width: float
    """Of the shortest output pulse."""
    height: float
    crosstalk: float
    """How high the output went at inputs that it did not answer, noise included."""

    @property
    def interval(self) -> float:
        """The longest time between samples at which no output pulse is missed."""
        return self.width / _SAMPLES_IN_SHORTEST


def rising_edges(values: Floats, threshold: float) -> Integers:
    """Indices of the first samples above a threshold."""
    above = values > threshold
    return np.flatnonzero(above[1:] > above[:-1]) + 1


def pulse_times(trace: Trace, height: float, name: str, crosstalk: float = 0.0) -> Floats:
    """Onsets of logic pulses. Refuses a trace in which one could have gone uncounted.

    `crosstalk` is how high the trace is known to go without a pulse.
    """
    values = trace.values
    edges = rising_edges(values, height / 2)
    if values[0] > height / 2 or values[-1] > height / 2:
        raise CaptureError(f"{name} is high at an end of the capture. Check its wiring.")
    # A stunted pulse shows as one more edge at a lower threshold.
    if len(rising_edges(values, height / 4 + crosstalk / 2)) != len(edges) or (
        not len(edges) and values.max() > crosstalk + _quiet(trace, height)
    ):
        raise _stunted(name, height)
    return trace.start + trace.interval * edges


def pulse_shape(trace: Trace, onsets: Floats, height: float, name: str) -> PulseShape:
    """From a finely sampled output, and the onsets of the pulses that it may answer."""
    firsts = np.maximum(np.rint((onsets - trace.start) / trace.interval).astype(int) - 2, 0)
    values, is_high = trace.values, trace.values > height / 2
    if is_high[0] or is_high[-1]:
        raise CaptureError(f"{name} is high at an end of the capture. Check its wiring.")
    samples = np.add.reduceat(is_high, firsts, dtype=int)
    answered, peaks = samples > 0, np.maximum.reduceat(values, firsts)
    blips, quiet = peaks[~answered], _quiet(trace, height)
    crosstalk = float(blips.max()) if len(blips) else math.nan
    # Crosstalk comes with every input, and swings back as the input falls. Small pulses do not.
    if crosstalk > quiet and (
        np.ptp(blips) > quiet
        or not (answered.any() or values.min() - values[0] < (values[0] - crosstalk) / 4)
    ):
        raise _stunted(name, height)
    if not answered.any():
        return PulseShape(answered, math.nan, math.nan, math.nan, crosstalk)
    highs = np.flatnonzero(is_high)
    rises = trace.start + trace.interval * highs[np.searchsorted(highs, firsts[answered])]
    return PulseShape(
        answered,
        max(float(np.median(rises - onsets[answered])), 0.0),
        float(samples[answered].min() * trace.interval),
        float(np.median(values[is_high])),
        crosstalk,
    )


def _quiet(trace: Trace, height: float) -> float:
    return _QUIET * height + 2 * trace.step


def _stunted(name: str, height: float) -> CaptureError:
    return CaptureError(
        f"{name} has pulses that do not reach half of {height:g} V. "
        "Check its probe, and the probe ratio in the bench file."
    )


def check_stimulus(seen: Floats, sent: Floats, interval: float, name: str) -> None:
    """The capture must show every pulse that was sent, where it was sent."""
    if len(seen) != len(sent):
        raise CaptureError(
            f"the scope saw {len(seen)} of the {len(sent)} pulses on {name}. "
            "Check the generator's cable and the scope's probe."
        )
    if np.any(np.abs(seen - seen[0] - sent) > 2 * interval + _TIMEBASE_ERROR * sent):
        raise CaptureError(
            f"the pulses on {name} are not where they were sent. Check the generator."
        )


def passed_spikes(inputs: Floats, outputs: Floats, interval: float, name: str) -> Bits:
    """For each input spike, whether an output spike followed it before the next."""
    causes = np.searchsorted(inputs, outputs + 1.5 * interval) - 1
    if len(causes) and (causes[0] < 0 or np.any(np.diff(causes) == 0)):
        raise CaptureError(f"{name} has pulses that no input spike explains. Look for ringing.")
    passed = np.zeros(len(inputs), bool)
    passed[causes] = True
    return passed
