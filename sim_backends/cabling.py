"""What cables, probes and pads do to the signals between the instruments and any model."""

import math
from collections.abc import Mapping

import numpy as np

from synbench.core.wiring import PinWiring
from synbench.sim_backends.chip_model import ChipModel
from synbench.sim_backends.pickup import Path
from synbench.sim_backends.signals import Pulses, Shifted, Signal
from synbench.sim_backends.surroundings import Surroundings

_E_FOLD, _LEAST_CURRENT = 37e-3, 25e-15
"""Of the diode-connected transistor that is assumed behind a pin that is fed a current."""
_ARRIVED = 1e-4
_LEAKAGE_ONSET = 0.1


class Charging:
    """The current that gets past a pin's capacitance, as a staircase."""

    def __init__(self, farads: float) -> None:
        self._charge = farads * _E_FOLD
        self._fed = self._amps = self._inverse = self._since = 0.0
        self.until = math.inf

    def current(self, fed: float, now: float) -> float:
        """It holds from `now` to `until`."""
        if fed == self._fed and now < self.until:
            return self._amps
        self._inverse = self._inverse_at(now) if self._fed > _LEAST_CURRENT else 1 / _LEAST_CURRENT
        self._fed, self._since = fed, now
        if fed <= _LEAST_CURRENT or abs(fed * self._inverse - 1) < _ARRIVED:
            self._amps, self.until = fed, math.inf
        else:
            length = max(self._charge * min(self._inverse, 1 / fed), 1e-6)
            self._amps, self.until = 1 / self._inverse_at(now + length / 2), now + length
        return self._amps

    def _inverse_at(self, time: float) -> float:
        """The equation is linear in the inverse of the current."""
        kept = math.exp((self._since - time) * self._fed / self._charge)
        return 1 / self._fed + (self._inverse - 1 / self._fed) * kept


class Cabling:
    """It leaves out what the model `handles` itself."""

    def __init__(
        self, model: ChipModel, pins: Mapping[str, PinWiring], surroundings: Surroundings
    ) -> None:
        self._model, self._pins, self._surroundings = model, pins, surroundings
        self._conditions = surroundings.conditions
        self._loads = {} if "loads" in model.handles else surroundings.loads
        self._charging = {
            pin: Charging(load.capacitance)
            for pin, load in self._loads.items()
            if pins[pin].unit == "A" and load.capacitance and pin not in model.pulsed
        }
        self._humming = {} if "input_hum" in model.handles else surroundings.input_hum

    def deliver(
        self, levels: dict[str, float], pulses: Mapping[str, Pulses], start: float, stop: float
    ) -> float:
        """Turn the instruments' levels into the chip's. Gives the time until which they hold."""
        for pin, charging in self._charging.items():
            amps = charging.current(levels.get(pin, 0.0), start)
            if pin in levels:
                levels[pin] = amps
            stop = min(stop, charging.until)
        if humming := self._humming.keys() & levels.keys():
            # Each pulse meets the hum of its own moment. Between pulses, its mean counts.
            rises = np.sort(np.concatenate([[], *(each.rises for each in pulses.values())]))
            rises = rises[rises >= start]
            stop = min(stop, rises[rises > rises[0]].min(initial=stop)) if len(rises) else stop
            span = (rises[0], rises[0]) if len(rises) else (start, stop)
            for pin in humming:
                levels[pin] += self._humming[pin] * self._surroundings.mains.mean(*span)
        return stop

    def voltage(self, pin: str, signal: Signal) -> Signal:
        """What is left of an output at its instrument."""
        share = 1 - self._conditions.droop * signal.is_logic
        if pin in self._loads:
            share /= 1 + self._conditions.output_resistance / self._loads[pin].resistance
        return signal if share == 1 else signal.scaled(share)

    def current(self, signal: Signal, volts: float) -> Signal:
        """What an instrument has to deliver to hold a pin at a voltage."""
        leakage = self._conditions.pad_leakage * math.tanh(volts / _LEAKAGE_ONSET)
        return Shifted(signal, leakage) if leakage else signal

    def path(self, pin: str, unit: str) -> Path | None:
        """For an instrument that reads `unit`, and does not source it. None is a perfect path."""
        wire, conditions = self._pins[pin], self._conditions
        scale = abs(wire.scale) if unit == wire.instrument_unit else 1.0
        if unit != wire.instrument_unit and wire.unit == "A":
            return None
        if unit != wire.instrument_unit or wire.unit == "A":
            hum = conditions.current_hum / scale
            return Path(self._surroundings, hum) if hum else None
        lag = self._model.lags.get(pin, 0.0)
        if load := self._loads.get(pin):
            ohms = conditions.output_resistance
            lag += ohms / (1 + ohms / load.resistance) * load.capacitance
        if lag or conditions.hum or conditions.crosstalk or conditions.edges or conditions.ringing:
            return Path(self._surroundings, conditions.hum / scale, True, lag)
        return None
