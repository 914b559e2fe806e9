"""What is around the die: the room, the mains, and the load on each pin."""

import math
import random
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.wiring import PinWiring
from synbench.sim_backends.conditions import CLEAN, Conditions

_ROOM_SWING = 4.0
"""Kelvin. With 1 K/h at first, that makes a cycle of about a day."""
_KELVIN_STEP = 0.01
_MAINS_ERROR = (0.01, 0.05)
_WANDER_HERTZ, _WANDER_SECONDS = 0.005, 300.0
_SCOPE_OHMS, _COAX_FARADS, _PROBE_FARADS = 1e6, 100e-12, 15e-12
_DIVIDER = 0.2


class Room:
    """The temperature of the air, which the die has too."""

    def __init__(self, kelvin: float, warming: float) -> None:
        self._kelvin, self._warming = kelvin, warming

    def temperature(self, time: float) -> float:
        return self._kelvin + _ROOM_SWING * math.sin(self._warming * time / _ROOM_SWING)

    def steady_from(self, time: float) -> tuple[float, float]:
        """A temperature that a model may take as constant, and until when."""
        if not self._warming:
            return self._kelvin, math.inf
        length = _KELVIN_STEP / abs(self._warming)
        index = math.floor(time / length + 1e-9)
        return self.temperature((index + 0.5) * length), (index + 1) * length


class Mains:
    """A sine of amplitude 1, a little off its nominal frequency."""

    def __init__(self, nominal: float, seed: int) -> None:
        draw = random.Random(seed)
        self.nominal = nominal
        self.frequency = nominal + draw.choice((-1, 1)) * draw.uniform(*_MAINS_ERROR)
        self._phase, self._wander = draw.uniform(0, math.tau), draw.uniform(0, math.tau)

    def at(self, times: Floats) -> Floats:
        wander = np.sin(math.tau / _WANDER_SECONDS * times + self._wander)
        lead = _WANDER_HERTZ * _WANDER_SECONDS * wander
        return np.asarray(np.sin(math.tau * self.frequency * times + lead + self._phase))

    def mean(self, start: float, stop: float) -> float:
        middle = self.at(np.array([(start + stop) / 2]))[0]
        return float(middle * np.sinc(self.frequency * (stop - start)))


@dataclass(frozen=True)
class Load:
    """From a pin to ground, in ohms and farads."""

    resistance: float = math.inf
    capacitance: float = 0.0


class Surroundings:
    """`probed` names the pins that lead to a scope."""

    def __init__(
        self,
        pins: Mapping[str, PinWiring],
        conditions: Conditions = CLEAN,
        seed: int = 0,
        probed: Collection[str] = (),
    ) -> None:
        self.conditions = conditions
        self.room = Room(conditions.room, conditions.warming)
        self.mains = Mains(conditions.mains, seed)
        self.loads = {pin: _load(wire, pin in probed, conditions) for pin, wire in pins.items()}
        self.input_hum = {
            pin: conditions.input_hum
            for pin, wire in pins.items()
            if conditions.input_hum
            and wire.unit == wire.instrument_unit == "V"
            and abs(wire.scale) < _DIVIDER
        }
        """The amplitude on each input that has any."""

    def hum_on(self, pin: str, times: Floats) -> Floats:
        """The volts that the mains adds to an input's level."""
        if pin not in self.input_hum:
            return np.zeros(len(times))
        return self.input_hum[pin] * self.mains.at(times)


def _load(wire: PinWiring, is_probed: bool, conditions: Conditions) -> Load:
    if wire.fixed is not None:
        return Load(capacitance=conditions.stray)
    if wire.buffer or wire.unit != wire.instrument_unit:  # An amplifier drives the cable.
        return Load()
    if is_probed:
        return Load(_SCOPE_OHMS * wire.probe, _PROBE_FARADS if wire.probe > 1 else _COAX_FARADS)
    return Load(capacitance=conditions.cable)


QUIET = Surroundings({})
