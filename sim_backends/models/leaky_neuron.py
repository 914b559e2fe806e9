"""One leaky integrate-and-fire neuron with a decaying synaptic current, from event to event."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from synbench.core.arrays import Floats

_NEGLIGIBLE = 1e-6
"""Volts: a synapse that cannot move the membrane by this much any more has decayed."""


@dataclass(frozen=True)
class Biases:
    """Currents are given as the slopes that they cause, in V/s."""

    aim: float
    """Where the steady input alone would take the membrane."""
    tau: float
    synapse_tau: float
    weight: float
    refractory: float
    threshold: float

    def voltage(self, start: Floats | float, slope: Floats | float, after: Floats) -> Floats:
        """From a voltage and a synaptic slope, so many seconds later."""
        slow = max(self.tau, self.synapse_tau)
        gap = max(abs(1 / self.tau - 1 / self.synapse_tau), 1e-9)
        synaptic = slope * np.exp(-after / slow) * -np.expm1(-gap * after) / gap
        return np.asarray(start - (self.aim - start) * np.expm1(-after / self.tau) + synaptic)

    def threshold_for(self, stretch: float) -> float:
        """The one that stretches the time from reset to firing by this factor."""
        if self.aim <= self.threshold:
            return self.threshold
        return self.aim * (1 - math.pow(1 - self.threshold / self.aim, stretch))


@dataclass
class Neuron:
    biases: Biases
    time: float
    volts: float
    slope: float
    held: float
    """Seconds of the refractory time that are left."""
    stretch: float
    """Of the present interval."""
    spikes: list[float] = field(default_factory=list)
    pieces: list[tuple[float, float, float, bool]] = field(default_factory=list)
    """From each time on: the voltage and slope that it starts with, and whether it is free."""

    def run(self, until: float, next_stretch: Callable[[], float]) -> None:
        biases = self.biases
        while True:
            self.pieces.append((self.time, self.volts, self.slope, not self.held))
            left = until - self.time
            if self.held:
                seconds, fires = min(self.held, left), False
                self.held -= seconds
            else:
                seconds, fires = self._until_spike(left)
                self.volts = float(biases.voltage(self.volts, self.slope, np.array(seconds)))
            self.slope *= math.exp(-seconds / biases.synapse_tau)
            self.time = min(self.time + seconds, until)
            if fires:
                self.spikes.append(self.time)
                self.volts, self.stretch = 0.0, next_stretch()
                self.held = biases.refractory * self.stretch
            elif seconds == left:
                self.time = until
                return

    def trace(self, times: Floats) -> Floats:
        starts, volts, slopes, is_free = np.array(self.pieces).T
        at = np.maximum(np.searchsorted(starts, times, "right") - 1, 0)
        after = np.maximum(times - starts[at], 0.0)
        return np.asarray(self.biases.voltage(volts[at], slopes[at], after) * is_free[at])

    def _until_spike(self, most: float) -> tuple[float, bool]:
        from scipy.optimize import brentq

        biases, volts, slope = self.biases, self.volts, self.slope
        threshold = biases.threshold_for(self.stretch)
        if volts >= threshold:
            return 0.0, most > 0
        if is_decayed(slope, biases.synapse_tau):
            if biases.aim <= threshold:
                return most, False
            seconds = biases.tau * math.log1p((threshold - volts) / (biases.aim - threshold))
            return min(seconds, most), seconds < most

        def excess(after: float) -> float:
            return float(biases.voltage(volts, slope, np.array(after))) - threshold

        # The voltage has one peak at most, so it crosses by then or not at all.
        end = min(self._peak(), most)
        return (float(brentq(excess, 0.0, end)), True) if excess(end) > 0 else (most, False)

    def _peak(self) -> float:
        """Seconds until the voltage stops rising."""
        biases = self.biases
        rising = (biases.aim - self.volts) / biases.tau + self.slope
        gap = (1 / biases.tau - 1 / biases.synapse_tau) or 1e-9
        ratio = rising * gap * biases.synapse_tau / self.slope
        return math.inf if ratio <= -1 and rising > 0 else math.log1p(ratio * (rising > 0)) / gap


def is_decayed(slope: float, synapse_tau: float) -> bool:
    return slope * synapse_tau < _NEGLIGIBLE
