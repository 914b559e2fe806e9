"""From two scope traces to which input spikes were passed on."""

import numpy as np

from synbench.core.arrays import Bits, Floats, Integers
from synbench.core.errors import CaptureError
from synbench.core.readings import Trace

_TIMEBASE_ERROR = 2e-4
# Below a tenth of the swing, so that pulses seen through the wrong probe ratio still show.
_QUIET = 0.07


def rising_edges(values: Floats, threshold: float) -> Integers:
    """Indices of the first samples above a threshold."""
    above = values > threshold
    return np.flatnonzero(above[1:] > above[:-1]) + 1


def pulse_times(trace: Trace, height: float, name: str) -> Floats:
    """Onsets of logic pulses. Refuses a trace in which one could have gone uncounted."""
    values = trace.values
    edges = rising_edges(values, height / 2)
    if values[0] > height / 2 or values[-1] > height / 2:
        raise CaptureError(f"{name} is high at an end of the capture. Check its wiring.")
    # A stunted pulse shows as one more edge at a lower threshold.
    if len(rising_edges(values, height / 4)) != len(edges) or (
        not len(edges) and values.max() > _QUIET * height + 2 * trace.step
    ):
        raise CaptureError(
            f"{name} has pulses that do not reach half of {height:g} V. "
            "Check its probe, and the probe ratio in the bench file."
        )
    return trace.start + trace.interval * edges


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
