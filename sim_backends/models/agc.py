"""The homeostatic gain control loop of Rovere et al. (2014).

A comparator steers an attoampere leak into a capacitor, whose voltage sets a synapse's gain, so
ln(isyn) ramps back to ln(iref) and then circles it. With a `linear_range`, the comparator is
analog, as the paper's is, and the loop comes to rest.

Printed: the 1 pF, the supply and its power, the bias transistors' sizes and the formula for their
levels, `vos` and the upper rail. Fitted to the paper's 600 s: `conductance`. Assumed: the linear
leak and exponential gain laws, `kappa`, `temperature`, `ig0`, `c_dpi`, `hysteresis`,
`linear_range`, the lower rail, the reset pin, the size of the mismatch `m1` to `m6`, the jobs of M4
and M5 (they feed the two bias branches) and of M6 (it switches M3), every limit, and the
imperfections: a leak that changes by `curvature` per e-fold of gain, a lock at `lock_ratio` times
`iref`, and `telegraph` noise on the output.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.sim_backends.chip_model import Response, Stimulus
from synbench.sim_backends.models.agc_course import Cycling, Resting
from synbench.sim_backends.models.damage import Limit
from synbench.sim_backends.models.die import SILENCE, Die, Parameter
from synbench.sim_backends.models.physics import KAPPA, diode_voltage
from synbench.sim_backends.models.telegraph import DWELL, Telegraph
from synbench.sim_backends.signals import Curve, Signal, Steady

_VOLTS_PER_KELVIN = 8.617333262e-5
_NOMINAL_E_FOLD = _VOLTS_PER_KELVIN * 300 / KAPPA
_CAPACITANCE = 1e-12
_LOWER_RAIL = 1.0
_HEADROOM = 0.4
_STEP = 5.0
_USUAL_LEVEL = 1.2
_LEAST_SUPPLY = 1.6
_LEAST_BIAS = 0.5
_SUPPLY_CONDUCTANCE = 100e-9 / 1.8**2
_MISMATCH_AT_1_UM2 = 4e-3
_SETTLING = np.geomspace(0.05, 12, 24)
_CURRENT_INPUTS = ("iin", "iref", "itau")
_SIZED, _UNSIZED = ("m1", "m2", "m3"), ("m4", "m5", "m6")


class Agc(Die):
    name = "agc"
    hidden: ClassVar = {
        "conductance": Parameter("S", 3.8699e-15, 1e-18, 1e-12),
        "vos": Parameter("V", 1.3e-3, -0.1, 0.1),
        "kappa": Parameter("", KAPPA, 0.1, 1.0),
        "temperature": Parameter("K", 300.0, 77.0, 500.0),
        "hysteresis": Parameter("", 1e-3, 0.0, 1.0),
        "linear_range": Parameter("", 0.0, 0.0, 1.0),
        "ig0": Parameter("A", 5e-12, 1e-15, 1e-6),
        "c_dpi": Parameter("F", 1e-12, 1e-15, 1e-6),
        "curvature": Parameter("", 0.0, -1.0, 1.0, lab=0.15),
        "lock_ratio": Parameter("", 1.0, 0.1, 10.0, lab=1.2),
        "telegraph": Parameter("", 0.0, 0.0, 1.0, lab=0.005),
        "dwell": DWELL,
        **dict.fromkeys(_SIZED + _UNSIZED, Parameter("V", 0.0, -0.1, 0.1)),
        "sigma_m4_m6": Parameter("V", 0.0, 0.0, 0.01),
    }
    limits: ClassVar = {
        **dict.fromkeys(("vdd", "vb", "rst"), Limit(-0.3, 2.0)),
        **dict.fromkeys(("iin", "iref"), Limit(0.0, 100e-9, "A")),
        "itau": Limit(0.0, 10e-9, "A"),
        "isyn": Limit(0.0, 2.0),
    }

    def __init__(
        self, die: int | None, overrides: Mapping[str, float], noise: np.random.Generator
    ) -> None:
        super().__init__(die, overrides, noise)
        if die is not None and self.values["sigma_m4_m6"]:
            self._draw_unsized(overrides)
        self._follow_temperature()
        self._telegraph = Telegraph(self.values["telegraph"], self.values["dwell"], noise)
        if min(self._rise, self._fall) <= 0:
            raise Refused(
                "vos, m1 to m5: the leak would never change its sign. Bring them nearer to 0 V."
            )
        for key in ("hysteresis", "linear_range"):
            if 0 < self.values[key] < 1e-5:
                raise Refused(f"{key}: the comparator would chatter. Give 0, or at least 1e-5.")
        self._course: Cycling | Resting | None = None
        self._response = SILENCE
        self._now = 0.0

    def truth(self) -> dict[str, float]:
        """Lock times for a fivefold step, the leak on each ramp, the cycle, the capacitor's level.

        `vds_settled` is the `vos` that would give this duty on a die without mismatch.
        """
        excursion = self._e_fold * math.log(_STEP)
        band = 2 * self.values["hysteresis"] * self._e_fold
        duty = self._fall / (self._rise + self._fall)
        return {
            "lock_up": excursion / self._rise,
            "lock_down": excursion / self._fall,
            "leak_up": _CAPACITANCE * self._rise,
            "leak_down": _CAPACITANCE * self._fall,
            "vds_up": self.values["vos"] + _CAPACITANCE * self._rise / self.values["conductance"],
            "vds_down": self.values["vos"] - _CAPACITANCE * self._fall / self.values["conductance"],
            "period": band / self._rise + band / self._fall,
            "duty": duty,
            "vds_settled": (2 * duty - 1) * self._e_fold * math.log(2),
            "v": self._voltage(self._now) if self._course else 0.0,
            **self.values,
            "temperature": self.temperature,
        }

    @classmethod
    def true_results(
        cls, truth: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> Mapping[str, Any]:
        """Lock times, measured or predicted, are those of the step that was asked for."""
        slowness, period = 1.0, truth["period"]
        curvature = truth.get("curvature", 0.0) * _e_fold(truth) / _NOMINAL_E_FOLD
        pins = truth.get("pins", {})
        if curvature and min(pins.get(name, 0.0) for name in _CURRENT_INPUTS) > 0:
            step = _step_size(settings) * math.log(_STEP)
            gain = truth["ig0"] / pins["itau"] / truth["lock_ratio"]
            at_iref = (pins["vb"] - _USUAL_LEVEL) / _e_fold(truth) + math.log(gain)
            at_low = at_iref + math.log(settings.get("low", pins["iref"]) / pins["iref"])
            slowness = math.exp(curvature * at_low) * math.expm1(curvature * step)
            slowness /= curvature * step
            period *= math.exp(curvature * at_iref) * (pins["iin"] / pins["iref"]) ** curvature
        locks = {
            prefix + name: truth[name] * _step_size(settings) * slowness
            for name in ("lock_up", "lock_down")
            for prefix in ("", "predicted_")
        }
        by_design = {"ratio": settings.get("factor"), "ratio_change": 0.0}
        # An analog comparator needs a small error to stand off its middle.
        off_middle = 2 * (truth["duty"] + truth.get("m6", 0.0) / pins.get("vdd", 1.8)) - 1
        error = truth.get("linear_range", 0.0) * off_middle
        recovery = truth.get("lock_ratio", 1.0) * math.exp(error)
        return {**truth, **locks, **by_design, "recovery": recovery, "period": period}

    @classmethod
    def twin_parameters(
        cls, results: Mapping[str, float], levels: Mapping[str, float], settings: Mapping[str, Any]
    ) -> dict[str, float]:
        """Two ramp rates fix two parameters, so the twin has the leak's law and no mismatch."""
        found = {name.removeprefix("predicted_"): value for name, value in results.items()}
        if "lock_up" in found and "lock_down" in found:
            e_folds = math.log(_STEP) * _step_size(settings)
            rise, fall = e_folds / found["lock_up"], e_folds / found["lock_down"]
        elif "leak_up" in found and "leak_down" in found:
            charge = settings["capacitance"] * settings["e_fold"]
            rise, fall = found["leak_up"] / charge, found["leak_down"] / charge
        else:
            return {}
        swing = _e_fold({name: each.nominal for name, each in cls.hidden.items()}) * math.log(2)
        return {
            "conductance": _CAPACITANCE * (rise + fall) / (2 * math.log(2)),
            "vos": swing * (fall - rise) / (fall + rise),
            **dict.fromkeys(_SIZED, 0.0),
        }

    def _draw(self, lot: np.random.Generator) -> dict[str, float]:
        while True:
            errors = {
                f"m{area}": lot.normal(0, _MISMATCH_AT_1_UM2 / area**0.5) for area in (1, 2, 3)
            }
            if min(_ramp_rates(self.values | errors)) > 0:
                return errors

    def _draw_unsized(self, overrides: Mapping[str, float]) -> None:
        """After M1 to M3, which are therefore the same with and without them."""
        for _ in range(100):  # An override can leave no draw with which the loop works.
            errors = self._lot.normal(0, self.values["sigma_m4_m6"], len(_UNSIZED)).tolist()
            self.values |= {**dict(zip(_UNSIZED, errors, strict=True)), **overrides}
            if min(_ramp_rates(self.values)) > 0:
                return

    def _input(self, levels: Mapping[str, float]) -> float:
        return max(levels["iin"], 0.0)

    def _follow_temperature(self) -> None:
        values = self.values | {"temperature": self.temperature}
        self._e_fold, (self._rise, self._fall) = _e_fold(values), _ramp_rates(values)

    def _straighten(self, volts: float) -> float:
        """A course counts in a measure of the voltage in which a curved ramp is straight."""
        if not (bend := self.values["curvature"] / _NOMINAL_E_FOLD) or math.isinf(volts):
            return volts
        return _USUAL_LEVEL + math.expm1(min(bend * (volts - _USUAL_LEVEL), 500)) / bend

    def _volts(self, straight: Floats) -> Floats:
        if not (bend := self.values["curvature"] / _NOMINAL_E_FOLD):
            return straight
        return _USUAL_LEVEL + np.log1p(bend * (straight - _USUAL_LEVEL)) / bend

    def _voltage(self, time: float) -> float:
        assert self._course
        return float(self._volts(self._course.at(np.array([time])))[0])

    def _run(self, stimulus: Stimulus) -> Response:
        self._now = stimulus.stop
        if "sw" in stimulus.driven:
            self.damage = "sw is an output, and was driven"
            return SILENCE
        return self._response

    def _rebias(self, levels: Mapping[str, float], now: float) -> None:
        vdd, vb, itau = levels["vdd"], levels["vb"], levels["itau"]
        voltages: dict[str, Signal] = {
            pin: Steady(diode_voltage(levels[pin])) for pin in _CURRENT_INPUTS if pin in self.limits
        }
        currents: dict[str, Signal] = {"vdd": Steady(vdd * _SUPPLY_CONDUCTANCE)}
        before, self._response = self._response, Response(voltages, currents)
        # The loop wakes with its last bias, so that it powers up at vb in any order.
        if vdd < _LEAST_SUPPLY or vb < _LEAST_BIAS or itau <= 0:
            self._course = None
            return
        self._follow_temperature()
        gain = self._input(levels) * self.values["ig0"] / itau
        was_on = self._course is not None
        voltage = self._voltage(now) if self._course else vb
        rising = was_on and before.voltages["sw"].value(now) > 0
        course = self._course = self._plan(levels, now, voltage, rising, gain)
        e_fold, tau = self._e_fold, self.values["c_dpi"] * self._e_fold / itau

        def unfiltered(times: Floats) -> Floats:
            output = gain * np.exp((vb - self._volts(course.at(times))) / e_fold)
            return output * self._telegraph.at(times) if self.values["telegraph"] else output

        jump = before.currents["isyn"].value(now) - Curve(unfiltered).value(now) if was_on else 0.0
        voltages["sw"] = course.comparator(vdd)
        currents["isyn"] = Curve(
            lambda times: unfiltered(times) + jump * np.exp(np.minimum(now - times, 0.0) / tau),
            np.append(now + tau * _SETTLING, course.turn),
        )

    def _plan(
        self, levels: Mapping[str, float], now: float, voltage: float, rising: bool, gain: float
    ) -> Cycling | Resting:
        low, high = _LOWER_RAIL, levels["vdd"] - _HEADROOM
        held = levels["rst"] > levels["vdd"] / 2
        voltage = min(max(levels["vb"] if held else voltage, low), high)
        target = levels["iref"] * self.values["lock_ratio"]
        if gain <= 0 or levels["iref"] <= 0:
            balance = -math.inf if gain <= 0 else math.inf
        else:
            balance = levels["vb"] + self._e_fold * math.log(gain / target)
        band = (self.values["linear_range"] or self.values["hysteresis"]) * self._e_fold
        if self.values["curvature"]:
            near = min(max(balance, low), high)
            band = self._straighten(near + band) - self._straighten(near)
        low, high, voltage, balance = map(self._straighten, (low, high, voltage, balance))
        rails = (voltage, voltage) if held else (low, high)
        if self.values["linear_range"]:
            error = self.values["m6"] / levels["vdd"]
            return Resting(now, voltage, balance, band, self._rise, self._fall, rails, error)
        rising = voltage <= balance - band or (rising and voltage < balance + band)
        slopes = (self._rise, -self._fall) if rising else (-self._fall, self._rise)
        course = Cycling(now, voltage, rising, *slopes, rails)
        ahead = math.copysign(band, course.slope)
        if held or not low <= balance + ahead <= high:
            return course
        returns = low <= balance - ahead <= high
        return replace(
            course,
            turn=now + (balance + ahead - voltage) / course.slope,
            way_back=2 * band / abs(course.back_slope) if returns else math.inf,
        )


def _step_size(settings: Mapping[str, Any]) -> float:
    """In fivefold steps."""
    if "low" in settings and "high" in settings:
        return math.log(settings["high"] / settings["low"], _STEP)
    return 1.0


def _e_fold(values: Mapping[str, float]) -> float:
    return _VOLTS_PER_KELVIN * values["temperature"] / values["kappa"]


def _ramp_rates(values: Mapping[str, float]) -> tuple[float, float]:
    """Volts per second, up and down."""
    e_fold = _e_fold(values)
    m1, m2, m3 = values["m1"], values["m2"], values["m3"]
    high = e_fold * math.log(2) + m1 - m2
    low = -e_fold * math.log((math.exp(-m1 / e_fold) + 3 * math.exp(-m3 / e_fold)) / 2) - m2
    per_volt = values["conductance"] / _CAPACITANCE
    # Unequal currents into the two branches move both levels alike.
    zero = values["vos"] - values["m4"] + values["m5"]
    return per_volt * (high - zero), per_volt * (zero - low)
