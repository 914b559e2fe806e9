"""A floating-gate pFET: injection raises its current, and tunneling lowers it.

The current reads positive at `vd`. An open drain carries none, and injects nothing.

Fitted to one measured device of Georgia Tech's analog array: `i_spec`, `rate` and `v_inj`. Assumed:
that its curve belongs to 6 V and how the rate falls below that, the gate's coupling, the constants
of tunneling, `retention`, every spread and every limit, and the imperfections: a current that
creeps back by `relaxation` per decade of time after a pulse, `telegraph` noise, and a threshold
that falls with temperature.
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
from synbench.sim_backends.models.telegraph import DWELL, Telegraph
from synbench.sim_backends.signals import Curve

_SLOPE = 2 * THERMAL_VOLTAGE / KAPPA
READ_DRIVE = -0.25
DRIVE_PER_KELVIN = 1.1e-3
_RELAXES_AFTER = 1.0
_READ_MODE = {"vdd": 2.5, "vg": 1.5}
_SOURCE_ERROR = 0.025
"""Levels this near to read mode's are read mode. 5 mV on `vg` moves the current by 7 %."""
_RELAXED_GATE = -1.0
_INJECTION_ONSET = 3.0
_WEAKEST_PULSE = 4.0
_STEPS_WHEN_OPPOSED = 256


def inversion(drive: Floats | float) -> Floats:
    return np.asarray(np.logaddexp(0.0, drive / _SLOPE) ** 2)


def drive_of(levels: Mapping[str, float]) -> float:
    """With no stored charge, at 300 K."""
    return 0.5 * (levels["vdd"] - levels["vg"] - 1.0) + READ_DRIVE


def is_read_mode(levels: Mapping[str, float]) -> bool:
    return all(abs(levels[pin] - level) < _SOURCE_ERROR for pin, level in _READ_MODE.items())


def _drive_for(share: float) -> float:
    root = math.sqrt(share)
    return _SLOPE * (root + math.log(-math.expm1(-root)))


def _strength(channel: float) -> float:
    """Of injection, as a share of that with 6 V across the channel."""
    return math.exp((channel - 6.0) / 0.15)


@lru_cache(maxsize=4)
def _injection_table(v_inj: float) -> tuple[Floats, Floats]:
    """Drives, and a running total of the dose (rate × time) that takes a gate through them."""
    drives = np.arange(-25_000, 30_001) * 2e-4
    middles = (drives[1:] + drives[:-1]) / 2
    doses = np.diff(drives) * np.exp(middles / v_inj) / inversion(middles)
    # Summed outwards from the smallest, which the ends would otherwise swamp.
    pivot = int(np.argmin(doses))
    below, above = -np.cumsum(doses[:pivot][::-1])[::-1], np.cumsum(doses[pivot:])
    return drives, np.concatenate((below, [0.0], above))


@dataclass(frozen=True)
class Course:
    """The stored level while the pins stay as they are.

    Each law is exact alone. Where injection and tunneling are opposed, they take short turns.
    For an array, `gate` and the rate have a value for each cell, and so must the times.
    """

    start: float
    gate: float | Floats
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
        return self.values["i_spec"] * saturation * inversion(self.drive - self.gate_at(times))

    def _tunnel(self, gate: Floats, seconds: Floats) -> Floats:
        return tunnel(gate, self.vtun, seconds) if self.vtun > TUNNELING_ONSET else gate


@dataclass(frozen=True)
class _Relaxation:
    """A factor on the current, which creeps on from `since`."""

    factor: float = 1.0
    since: float = 0.0
    per_decade: float = 0.0

    def at(self, times: Floats) -> Floats:
        decades = np.log10(1 + np.maximum(times - self.since, 0.0) / _RELAXES_AFTER)
        return np.asarray(self.factor * np.exp(self.per_decade * decades))


class FgTransistor(Die):
    name = "fg-transistor"
    hidden: ClassVar = {
        "i_spec": Parameter("A", 1.22e-6, 1e-12, 1e-3),
        "rate": Parameter("V/s", 11_600.0, 0.0, 1e12),
        "v_inj": Parameter("V", 0.05, 0.02, 1.0),
        "g": Parameter("V", 0.0, -2.0, 2.0),
        "retention": Parameter("s", 1e11, 1e-3, 1e30),
        "relaxation": Parameter("", 0.0, -0.2, 0.2, lab=0.001),
        "telegraph": Parameter("", 0.0, 0.0, 1.0, lab=0.003),
        "dwell": DWELL,
    }
    lab: ClassVar = {"pad_leakage": 2e-9}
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
        self._course: Course | None = None
        self._response = SILENCE
        self._now = 0.0
        self._read_drive = READ_DRIVE
        self._telegraph = Telegraph(self.values["telegraph"], self.values["dwell"], noise)
        self._relaxation, self._pushed = _Relaxation(), 0
        self._still_since = 0.0
        self._began: tuple[float, float, float] | None = None

    def begin_step(self, time: float) -> None:
        self._still_since = time
        self._began = time, self._smooth(time, self.temperature), self.temperature

    def truth(self) -> dict[str, float]:
        """`current` is what read mode gives on this bench, whichever mode the pins are in.

        What jumps or creeps is averaged since the step's last pulse, or else since its start.
        `start`, `drift` and `change` are those of the step, at its first temperature.
        """
        now = self._now
        found = {"current": self._smooth(now, self.temperature), **self.values}
        if self.values["telegraph"] or self.values["relaxation"]:
            times = np.linspace(min(self._still_since, now), now, 2000)
            factors = self._telegraph.at(times) * self._relaxation.at(times)
            found["current"] *= float(factors.mean() / self._relaxation.at(times[-1:])[0])
        if self._began and now > self._began[0] and self._began[1]:
            time, start, temperature = self._began
            moved = self._smooth(now, temperature) - start
            found |= {"start": start, "drift": moved / (now - time), "change": moved / start}
        return found | {"g": self._gate(now)}

    @classmethod
    def true_results(
        cls, truth: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> Mapping[str, Any]:
        if "change" in truth and settings.get("start") is None:
            return {**truth, "ratio": truth["current"] / truth["start"]}
        return truth

    @classmethod
    def twin_parameters(
        cls, results: Mapping[str, float], levels: Mapping[str, float], settings: Mapping[str, Any]
    ) -> dict[str, float]:
        """The gate's charge, from the current in read mode, and the rate that injection showed."""
        if results.get("current", 0.0) <= 0:
            return {}
        i_spec = cls.hidden["i_spec"].nominal
        last = _drive_for(results["current"] / i_spec)
        found = {"g": READ_DRIVE - last, "i_spec": i_spec}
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

    def _smooth(self, time: float, temperature: float) -> float:
        """The current in read mode, without its telegraph noise."""
        drive = self._read_drive + DRIVE_PER_KELVIN * (temperature - 300.0) - self._gate(time)
        relaxed = self._relaxation.at(np.array([time]))[0]
        return self.values["i_spec"] * float(inversion(drive) * relaxed)

    def _follow_pulses(self, pushed: int, now: float) -> None:
        """`pushed` is 1 in injection and −1 in tunneling."""
        if self._pushed and not pushed:
            factor = float(self._relaxation.at(np.array([now]))[0])
            self._relaxation = _Relaxation(factor, now, -self._pushed * self.values["relaxation"])
            self._still_since = now
        self._pushed = pushed

    def _gate(self, time: float) -> float:
        return Curve(self._course.gate_at).value(time) if self._course else self.values["g"]

    def _rebias(self, levels: Mapping[str, float], now: float) -> None:
        channel = max(levels["vdd"] - levels["vd"], 0.0) if "vd" in levels else 0.0
        drive = drive_of(levels)
        if is_read_mode(levels):
            self._read_drive = drive
        drive += DRIVE_PER_KELVIN * (self.temperature - 300.0)
        self._follow_pulses((channel > _INJECTION_ONSET) - (levels["vtun"] > TUNNELING_ONSET), now)
        course = Course(now, self._gate(now), drive, channel, levels["vtun"], self.values)
        self._course, relaxation = course, self._relaxation
        current = Curve(course.current_at)
        if self.values["telegraph"] or self.values["relaxation"]:
            current = Curve(
                lambda t: course.current_at(t) * relaxation.at(t) * self._telegraph.at(t)
            )
        self._response = Response(currents={"vd": current, "vdd": current})

    def _run(self, stimulus: Stimulus) -> Response:
        self._now = stimulus.stop
        return self._response
