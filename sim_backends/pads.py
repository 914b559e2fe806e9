"""What lies between the board and any model: socket, bonds, protection diodes and their defects.

Every figure here is assumed.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace

from synbench.core.errors import unknown
from synbench.core.wiring import PinWiring
from synbench.sim_backends.chip_model import ChipModel, Response, Stimulus
from synbench.sim_backends.models.physics import THERMAL_VOLTAGE
from synbench.sim_backends.signals import Signal, Steady

_DIODE_SATURATION = 1e-16
_LEAST_FORCED = 1e-9
"""Less than this is the offset of a source at zero."""
_UNPOWERED = 0.5
_SHORT_OHMS, _LATCHED_OHMS = 10.0, 50.0
_LATCHES_ABOVE, _RELEASES_BELOW = 1.2, 0.01
_TRIGGER = {"V": 0.05, "A": 0.5e-9}
_FATAL_AMPS, _FATAL_SECONDS = 0.01, 0.5


@dataclass(frozen=True)
class Defects:
    """The pins that have each."""

    open: frozenset[str] = field(default_factory=frozenset)
    short: frozenset[str] = field(default_factory=frozenset)
    """To ground."""
    latchup: frozenset[str] = field(default_factory=frozenset)
    """Once one of these leaves zero on a powered die, the supply is shorted until it is removed."""


NO_DEFECTS = Defects()
DEFECTS = tuple(each.name for each in fields(Defects))


class Pads:
    def __init__(self, model: ChipModel, pins: Mapping[str, PinWiring], defects: Defects) -> None:
        for kind in DEFECTS:
            for pin in sorted(getattr(defects, kind) - pins.keys()):
                raise unknown("pin", pin, pins, f"--sim {kind}")
        self._model, self._pins, self._defects = model, pins, defects
        self._is_sound = defects == NO_DEFECTS
        self._forced: dict[str, float] = {}
        self._is_latched = False
        self._heated = 0.0
        self.has_die = True
        """Whether the socket is filled."""
        self.supply = model.supply
        """The pin that fixed levels, diodes and latch-ups go by."""
        self.above_rails: frozenset[str] = frozenset()
        """The pads with no diode to the supply, for a model that does not say."""

    def force(self, pin: str, amps: float) -> None:
        """Note a current that can only leave through a protection diode."""
        if amps < -_LEAST_FORCED or (amps > _LEAST_FORCED and self._pins[pin].unit == "V"):
            self._forced[pin] = amps
        else:
            self._forced.pop(pin, None)

    def pass_signals(self, pins: Collection[str]) -> bool:
        """Whether these pads are sound, on a die that works."""
        is_sound = self._is_sound or (self._defects.open | self._defects.short).isdisjoint(pins)
        return is_sound and self.has_die and not self._is_latched and self._model.damage is None

    def advance(self, stimulus: Stimulus) -> Response:
        if self._is_sound and self.has_die and not self._forced:
            return self._to_model(stimulus)
        levels, defects, supply = stimulus.levels, self._defects, self.supply
        forced = self._forced if abs(levels.get(supply, 0.0)) < _UNPOWERED else {}
        opens = defects.open if self.has_die else frozenset(self._pins)
        self._latch(stimulus, opens)
        cut = {*opens, *defects.short, *forced}
        if self._is_latched or supply in opens | defects.short:
            cut = set(self._pins)
        core = self._to_model(_without(stimulus, cut))
        voltages, currents = (
            {pin: signal for pin, signal in signals.items() if pin not in cut}
            for signals in (core.voltages, core.currents)
        )
        for pin in cut:
            level, is_fed = levels.get(pin, 0.0), self._pins[pin].unit == "A"
            amps = forced.get(pin, level * is_fed)
            if pin in opens:
                voltages[pin] = _no_path(amps)
            elif pin in defects.short:
                voltages[pin] = Steady(amps * _SHORT_OHMS)
                currents[pin] = Steady(amps if is_fed else level / _SHORT_OHMS)
            elif pin in forced:
                voltages[pin] = self._diode(pin, amps, levels.get(supply, 0.0))
        if self._is_latched:
            currents[supply] = Steady(levels[supply] / _LATCHED_OHMS)
        return replace(core, voltages=voltages, currents=currents)

    def _to_model(self, stimulus: Stimulus) -> Response:
        """A model also finds the supply's level under its own name for it."""
        if (name := self._model.supply) != self.supply:
            levels = defaultdict(float, stimulus.levels)
            levels[name] = levels[self.supply]
            stimulus = replace(stimulus, levels=levels)
        return self._model.advance(stimulus)

    def _diode(self, pin: str, amps: float, supply: float) -> Signal:
        """Each pad has one from ground. One that must stay below the supply has one to it too."""
        limit = getattr(self._model, "limits", {}).get(pin)
        is_clamped = limit.above_supply if limit else pin not in self.above_rails
        if amps > 0 and (not is_clamped or self.supply in self._defects.open):
            return _no_path(amps)
        drop = THERMAL_VOLTAGE * math.log1p(abs(amps) / _DIODE_SATURATION)
        return Steady(supply + drop if amps > 0 else -drop)

    def _latch(self, stimulus: Stimulus, opens: frozenset[str]) -> None:
        name, levels = self.supply, stimulus.levels
        supply = 0.0 if name in opens else abs(levels.get(name, 0.0))
        is_triggered = any(
            abs(levels.get(pin, 0.0)) > _TRIGGER[self._pins[pin].unit] or pin in stimulus.pulses
            for pin in self._defects.latchup - opens
        )
        holds = self._is_latched and supply > _RELEASES_BELOW
        self._is_latched = holds or (is_triggered and supply > _LATCHES_ABOVE)
        if self._is_latched and supply / _LATCHED_OHMS > _FATAL_AMPS:
            self._heated += stimulus.stop - stimulus.start
        if self._heated > _FATAL_SECONDS and self._model.damage is None:
            self._model.damage = (
                f"it latched up, and {name} drew over {_FATAL_AMPS * 1000:g} mA "
                f"for more than {_FATAL_SECONDS:g} s"
            )


def _no_path(amps: float) -> Signal:
    """A forced current runs the voltage up to the compliance."""
    return Steady(math.copysign(math.inf, amps) if amps else 0.0)


def _without(stimulus: Stimulus, cut: set[str]) -> Stimulus:
    levels = defaultdict(float, {p: v for p, v in stimulus.levels.items() if p not in cut})
    pulses = {pin: train for pin, train in stimulus.pulses.items() if pin not in cut}
    drives = {pin: drive for pin, drive in stimulus.drives.items() if pin not in cut}
    signals = {pin: signal for pin, signal in stimulus.signals.items() if pin not in cut}
    driven = stimulus.driven - cut
    return replace(
        stimulus, levels=levels, pulses=pulses, driven=driven, drives=drives, signals=signals
    )
