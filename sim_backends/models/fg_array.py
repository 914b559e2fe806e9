"""8 × 8 floating-gate transistors behind row and column addresses.

Each follows the laws of `fg_transistor`, with its own rate and its own first charge. All that is
particular to the array is assumed: the `disturb` of a selected cell's row and column, and the
share of their currents that a column's other cells `leak` into its reading.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from synbench.core.arrays import Floats
from synbench.sim_backends.chip_model import Response, Stimulus
from synbench.sim_backends.models.damage import PAD
from synbench.sim_backends.models.die import SILENCE, Die, Parameter
from synbench.sim_backends.models.fg_transistor import (
    DRIVE_PER_KELVIN,
    READ_DRIVE,
    Course,
    FgTransistor,
    drive_of,
    inversion,
    is_read_mode,
)
from synbench.sim_backends.models.physics import THERMAL_VOLTAGE
from synbench.sim_backends.signals import Steady

_SIDE = 8
_ROWS, _COLUMNS = np.divmod(np.arange(_SIDE**2), _SIDE)
_LINES = [f"{group}{bit}" for group in ("row", "col") for bit in range(3)]
_SHARED = ("i_spec", "rate", "v_inj", "g", "retention")


class FgArray(Die):
    name = "fg-array"
    hidden: ClassVar = {
        **{name: FgTransistor.hidden[name] for name in _SHARED},
        "disturb": Parameter("", 1e-3, 0.0, 1.0),
        "leak": Parameter("", 1e-5, 0.0, 1.0),
    }
    lab: ClassVar = {"pad_leakage": 2e-9}
    limits: ClassVar = {**FgTransistor.limits, **dict.fromkeys([*_LINES, "en"], PAD)}

    def __init__(
        self, die: int | None, overrides: Mapping[str, float], noise: np.random.Generator
    ) -> None:
        super().__init__(die, overrides, noise)
        spread = die is not None
        self._rates = self.values["rate"] * self._lot.lognormal(0, math.log(2) * spread, _SIDE**2)
        self._gates: Floats = self.values["g"] + self._lot.normal(0, 0.05 * spread, _SIDE**2)
        self._course: Course | None = None
        self._shares = np.zeros(_SIDE**2)
        self._now, self._read_drive = 0.0, READ_DRIVE
        self._response, self._read_at = SILENCE, -math.inf
        self._began = 0.0, self._currents(self.temperature), self.temperature

    def begin_step(self, time: float) -> None:
        self._began = time, self._currents(self.temperature), self.temperature

    def truth(self) -> dict[str, Any]:
        """`currents` are rows of what read mode gives. `start` and `change` are the step's."""
        time, start, temperature = self._began
        moved = self._currents(temperature) - start
        found = {"currents": self._currents(self.temperature).reshape(_SIDE, _SIDE).tolist()}
        if self._now > time:
            found |= {"start": start.tolist(), "change": (moved / start).tolist()}
            found["drift"] = (moved / (self._now - time)).tolist()
        return {**self.values, **found}

    @classmethod
    def true_results(
        cls, truth: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> Mapping[str, Any]:
        currents = np.ravel(truth["currents"])
        found = {**truth, "current": currents.tolist()}
        if "targets" in settings:
            errors = currents / np.ravel(settings["targets"]) - 1
            found["rms_error"] = float(np.sqrt(np.mean(errors**2)))
            found["worst_error"] = float(np.abs(errors).max())
        return found

    @classmethod
    def twin_parameters(
        cls, results: Mapping[str, float], levels: Mapping[str, float], settings: Mapping[str, Any]
    ) -> dict[str, float]:
        return {}

    def _draw(self, lot: np.random.Generator) -> dict[str, float]:
        return {}

    def _gates_now(self) -> Floats:
        return self._course.gate_at(np.full(_SIDE**2, self._now)) if self._course else self._gates

    def _currents(self, temperature: float) -> Floats:
        drive = self._read_drive + DRIVE_PER_KELVIN * (temperature - 300.0)
        return self.values["i_spec"] * inversion(drive - self._gates_now())

    def _rebias(self, levels: Mapping[str, float], now: float) -> None:
        self._now = now
        gates, drive = self._gates_now(), drive_of(levels)
        if is_read_mode(levels):
            self._read_drive = drive
        *bits, is_enabled = (levels[line] > levels["vdd"] / 2 for line in [*_LINES, "en"])
        row, column = (sum(bit << n for n, bit in enumerate(each)) for each in (bits[:3], bits[3:]))
        in_row, in_column = (row == _ROWS) & is_enabled, column == _COLUMNS
        self._shares = np.where(in_row, 1.0, self.values["leak"]) * in_column
        reached = np.where(in_row & in_column, 1.0, self.values["disturb"] * (in_row | in_column))
        channel = max(levels["vdd"] - levels["vd"], 0.0) if "vd" in levels else 0.0
        drive += DRIVE_PER_KELVIN * (self.temperature - 300.0)
        values: dict[str, Any] = {**self.values, "rate": self._rates * reached}
        self._course = Course(now, gates, drive, channel, levels["vtun"], values)
        self._read_at = -math.inf

    def _run(self, stimulus: Stimulus) -> Response:
        """The current is taken as steady over a span, and worked out again every 10 ms."""
        self._now = stimulus.stop
        if self._course and self._now > self._read_at + 0.01:
            course, self._read_at = self._course, self._now
            total = float(self._shares @ inversion(course.drive - self._gates_now()))
            saturation = -math.expm1(-course.channel / THERMAL_VOLTAGE)
            current = Steady(self.values["i_spec"] * saturation * total)
            self._response = Response(currents={"vd": current, "vdd": current})
        return self._response
