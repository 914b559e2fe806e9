"""A floating-gate pFET: injection raises its current, and tunneling lowers it.

The current reads positive at `vd`. An open drain carries none, and injects nothing.

Fitted to one measured device of Georgia Tech's analog array: `i_spec`, `rate` and `v_inj`. Assumed:
that its curve belongs to 6 V and how the rate falls below that, the gate's coupling, the constants
of tunneling, `retention`, every spread and every limit.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from synbench.core.arrays import Floats
from synbench.sim_backends.chip_model import Response, Stimulus
from synbench.sim_backends.models.damage import TUNNELING_PIN, UP_TO_SUPPLY, Limit
from synbench.sim_backends.models.die import SILENCE, Die, Parameter
from synbench.sim_backends.models.physics import KAPPA, THERMAL_VOLTAGE, TUNNELING_ONSET, tunnel
from synbench.sim_backends.signals import Curve

_SLOPE = 2 * THERMAL_VOLTAGE / KAPPA
_READ_DRIVE = -0.25
_READ_MODE = {"vdd": 2.5, "vg": 1.5}
_SOURCE_ERROR = 0.025
"""Levels this near to read mode's are read mode. 5 mV on `vg` moves the current by 7 %."""
_RELAXED_GATE = -1.0
_INJECTION_ONSET = 3.0
_WEAKEST_PULSE = 4.0
_STEPS_WHEN_OPPOSED = 256


def _inversion(drive: Floats | float) -> Floats:
    return np.asarray(np.logaddexp(0.0, drive / _SLOPE) ** 2)


def _drive_for(inversion: float) -> float:
    root = math.sqrt(inversion)
    return _SLOPE * (root + math.log(-math.expm1(-root)))


def _strength(channel: float) -> float:
    """Of injection, as a share of that with 6 V across the channel."""
    return math.exp((channel - 6.0) / 0.15)


@lru_cache(maxsize=4)
def _injection_table(v_inj: float) -> tuple[Floats, Floats]:
    """Drives, and a running total of the dose (rate × time) that takes a gate through them."""
    drives = np.arange(-25_000, 30_001) * 2e-4
    middles = (drives[1:] + drives[:-1]) / 2
    doses = np.diff(drives) * np.exp(middles / v_inj) / _inversion(middles)
    # Summed outwards from the smallest, which the ends would otherwise swamp.
    pivot = int(np.argmin(doses))
    below, above = -np.cumsum(doses[:pivot][::-1])[::-1], np.cumsum(doses[pivot:])
    return drives, np.concatenate((below, [0.0], above))


@dataclass(frozen=True)
class _Course:
    """The stored level while the pins stay as they are.

    Each law is exact alone. Where injection and tunneling are opposed, they take short turns.
    """

    start: float
    gate: float
    drive: float
    """With no stored charge."""
    channel: float
    vtun: float
    values: Mapping[str, float]

    def gate_at(self, times: Floats) -> Floats:
        opposed = self.vtun > TUNNELING_ONSET and self.channel > _INJECTION_ONSET
        steps = _STEPS_WHEN_OPPOSED if opposed else 1
        seconds = np.maximum(times - self.start, 0.0) / steps
        doses = self.values["rate"] * _strength(self.channel) * seconds
        drives, table = _injection_table(self.values["v_inj"])
        gate: Floats = np.full(len(times), self.gate)
        for _ in range(steps):
            gate = self._tunnel(gate, seconds / 2)
            if self.channel > 0:
                before = np.interp(self.drive - gate, drives, table)
                gate = gate - (
                    np.interp(before + doses, table, drives) - np.interp(before, table, drives)
                )
            gate = self._tunnel(gate, seconds / 2)
            gate = gate + (gate - _RELAXED_GATE) * np.expm1(-seconds / self.values["retention"])
        return gate

    def current_at(self, times: Floats) -> Floats:
        saturation = -math.expm1(-self.channel / THERMAL_VOLTAGE)
        return self.values["i_spec"] * saturation * _inversion(self.drive - self.gate_at(times))

    def _tunnel(self, gate: Floats, seconds: Floats) -> Floats:
        return tunnel(gate, self.vtun, seconds) if self.vtun > TUNNELING_ONSET else gate


class FgTransistor(Die):
    name = "fg-transistor"
    hidden: ClassVar = {
        "i_spec": Parameter("A", 1.22e-6, 1e-12, 1e-3),
        "rate": Parameter("V/s", 11_600.0, 0.0, 1e12),
        "v_inj": Parameter("V", 0.05, 0.02, 1.0),
        "g": Parameter("V", 0.0, -2.0, 2.0),
        "retention": Parameter("s", 1e11, 1e-3, 1e30),
    }
    limits: ClassVar = {
        "vdd": Limit(0.0, 6.2),
        "vg": UP_TO_SUPPLY,
        "vd": UP_TO_SUPPLY,
        "vtun": TUNNELING_PIN,
    }

    def __init__(
        self, die: int | None, overrides: Mapping[str, float], noise: np.random.Generator
    ) -> None:
        super().__init__(die, overrides, noise)
        self._course: _Course | None = None
        self._response = SILENCE
        self._now = 0.0
        self._read_drive = _READ_DRIVE

    def truth(self) -> dict[str, float]:
        """`current` is what read mode gives on this bench, whichever mode the pins are in."""
        gate = self._gate(self._now)
        current = self.values["i_spec"] * float(_inversion(self._read_drive - gate))
        return {"current": current, **self.values, "g": gate}

    @classmethod
    def twin_parameters(
        cls, results: Mapping[str, float], levels: Mapping[str, float], settings: Mapping[str, Any]
    ) -> dict[str, float]:
        """The gate's charge, from the current in read mode, and the rate that injection showed."""
        if results.get("current", 0.0) <= 0:
            return {}
        i_spec = cls.hidden["i_spec"].nominal
        last = _drive_for(results["current"] / i_spec)
        found = {"g": _READ_DRIVE - last, "i_spec": i_spec}
        if settings.get("mode") == "inject" and results.get("speed", 0.0) > 0:
            first = _drive_for(results["current"] / results["ratio"] / i_spec)
            doses = np.interp([first, last], *_injection_table(cls.hidden["v_inj"].nominal))
            seconds = math.log(results["ratio"]) / results["speed"]
            strength = _strength(settings["height"] or _WEAKEST_PULSE)
            found["rate"] = float(doses[1] - doses[0]) / seconds / strength
        return found

    def _draw(self, lot: np.random.Generator) -> dict[str, float]:
        return {
            "rate": self.values["rate"] * lot.lognormal(0, math.log(2)),
            "g": lot.normal(0, 0.05),
        }

    def _gate(self, time: float) -> float:
        return Curve(self._course.gate_at).value(time) if self._course else self.values["g"]

    def _rebias(self, levels: Mapping[str, float], now: float) -> None:
        channel = max(levels["vdd"] - levels["vd"], 0.0) if "vd" in levels else 0.0
        drive = 0.5 * (levels["vdd"] - levels["vg"] - 1.0) + _READ_DRIVE
        if all(abs(levels[pin] - level) < _SOURCE_ERROR for pin, level in _READ_MODE.items()):
            self._read_drive = drive
        self._course = _Course(now, self._gate(now), drive, channel, levels["vtun"], self.values)
        current = Curve(self._course.current_at)
        self._response = Response(currents={"vd": current, "vdd": current})

    def _run(self, stimulus: Stimulus) -> Response:
        self._now = stimulus.stop
        return self._response
