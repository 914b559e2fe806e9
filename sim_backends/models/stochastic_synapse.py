"""The stochastic synapse with short-term depression of Xu, Horiuchi and Abshire (2007).

A spike passes with p = Φ((voff − offset − depression + facilitation) / δ).

Printed: δ, that law, the jump and decay of the depression, and the forms in which the pulse
width, `vw` and `vr` set them. Assumed: `dv`, `tau`, the 37 mV of those forms, facilitation (which
the paper only proposes), the constants of tunneling and injection, every spread and limit, the
supply currents, and every imperfection.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from synbench.core.arrays import Bits, Floats
from synbench.sim_backends.chip_model import Response, Stimulus
from synbench.sim_backends.models.damage import TUNNELING_PIN, UP_TO_SUPPLY, Limit
from synbench.sim_backends.models.die import SILENCE, Die, Parameter
from synbench.sim_backends.models.offset_noise import OffsetNoise
from synbench.sim_backends.models.physics import TUNNELING_ONSET, diode_voltage, tunnel
from synbench.sim_backends.models.synapse_chain import LOGISTIC_SCALE, Chain, chance
from synbench.sim_backends.models.synapse_results import expected_results
from synbench.sim_backends.signals import Pulses, Steady

_NOMINAL_WIDTH = 100e-6
_BIAS_E_FOLD = 37e-3
_COMMON_MODE_E_FOLD = 0.25
_LEAST_SUPPLY = 2.0
_LEAST_BIAS = 1e-9
_SPIKES_PER_BLOCK = 32_768
_THERMAL_VOLTAGE = 26e-3
_INJECTING_FROM = 5.15
_RELAXATION_ONSET = 1.0
_MOMENTS = 4000
_SHAPES = ("curvature", "memory", "logistic")


class StochasticSynapse(Die):
    name = "stochastic-synapse"
    pulsed = frozenset({"pre"})
    handles = frozenset({"input_hum"})
    hidden: ClassVar = {
        "delta": Parameter("V", 2.16e-3, 1e-6, 1.0),
        "dv": Parameter("V", 2e-3, 0.0, 1.0),
        "tau": Parameter("s", 0.2, 1e-6, 1e6),
        "df": Parameter("V", 0.0, 0.0, 1.0),
        "tau_f": Parameter("s", 0.05, 1e-6, 1e6),
        "mismatch": Parameter("V", 0.0, -1.0, 1.0),
        "g_plus": Parameter("V", 0.0, -2.5, 2.5),
        "g_minus": Parameter("V", 0.0, -2.5, 2.5),
        "curvature": Parameter("", 0.0, -5.0, 5.0, lab=0.7),
        "latency": Parameter("s", 0.0, 0.0, 1.0, lab=40e-6),
        "tau_per_kelvin": Parameter("", 0.0, -0.2, 0.2, lab=-0.05),
        "memory": Parameter("V", 0.0, -0.1, 0.1, lab=0.2e-3),
        "logistic": Parameter("", 0.0, 0.0, 1.0, lab=0.5),
        "supply_shift": Parameter("V", 0.0, -0.1, 0.1, lab=3e-3),
        # The last three lab sizes are those of a die that can hold p to ±0.02.
        "flicker": Parameter("V", 0.0, 0.0, 0.1, lab=30e-6),
        "relaxation": Parameter("V", 0.0, -0.1, 0.1, lab=20e-6),
        "jumps": Parameter("V", 0.0, 0.0, 0.1, lab=50e-6),
        "jump_time": Parameter("s", 3.0, 0.02, 1e6),
    }
    limits: ClassVar = {
        "vdd": Limit(0.0, 5.5),
        "vc": Limit(0.0, 5.5),
        "vtun": TUNNELING_PIN,
        "voff": Limit(-0.5, 0.5),
        "ibias": Limit(0.0, 1e-6, "A"),
        "pre": Limit(0.0, 0.3, above_supply=True),
        **dict.fromkeys(("vicm", "vr", "vw", "std_enable"), UP_TO_SUPPLY),
    }

    def __init__(
        self, die: int | None, overrides: Mapping[str, float], noise: np.random.Generator
    ) -> None:
        super().__init__(die, overrides, noise)
        self._g_plus, self._g_minus = self.values["g_plus"], self.values["g_minus"]
        self._depression = self._facilitation = 0.0
        self._decayed_until = -math.inf
        self._tau = self.values["tau"]
        self._effective = self.values["dv"], self.values["tau"]
        self._last_passed = math.nan
        self._quiet = SILENCE
        self._bend = self.values["curvature"] / _THERMAL_VOLTAGE
        self._has_passed = False
        self._slow_noise = None
        if self.values["flicker"] or self.values["jumps"]:
            flicker, jump, dwell = (self.values[name] for name in ("flicker", "jumps", "jump_time"))
            self._slow_noise = OffsetNoise(flicker, jump, dwell, noise)
        self._relaxed = self._shift = self._resting_shift = 0.0
        self._injected_at = math.inf
        self._now = self._last_spike = self._step_began = 0.0
        self._drive: float | None = None
        self._tau_factors = [(0.0, 1.0)]
        """Since when τ has had each factor from the temperature."""

    def begin_step(self, time: float) -> None:
        self._step_began, self._drive = time, None
        del self._tau_factors[:-1]

    def truth(self) -> dict[str, float]:
        """`dv` and `tau` hold at the nominal biases; `p` at rest, with `voff` at 0.

        The effective values are what the last step should have found. They hold at the real
        biases and width of the last spike with depression on. What fluctuates is averaged from
        the start of that step, or its last injection, to its last spike.
        """
        since = max(self._step_began, 0.0 if math.isinf(self._injected_at) else self._injected_at)
        times = np.linspace(min(since, self._last_spike), self._last_spike, _MOMENTS)
        offset, offsets = (
            np.atleast_1d(self._offset + self._resting_shift + self._wandered(each))
            for each in (np.array([self._now]), times)
        )
        began, factors = np.array(self._tau_factors).T
        warmth = factors[np.maximum(np.searchsorted(began, times, "right") - 1, 0)].mean()
        truth = {
            "offset": float(offset[0]),
            "p": self._mean_p(offset),
            **{name: self.values[name] for name in ("delta", "dv", "tau", "df", "tau_f")},
            "dv_effective": self._effective[0],
            "tau_effective": self._effective[1] * float(warmth),
            "g_plus": self._g_plus,
            "g_minus": self._g_minus,
            **{name: size for name in _SHAPES if (size := self.values[name])},
        }
        if len(offsets) > 1:
            truth |= {"offset_effective": float(offsets.mean())}
            truth |= {"p_effective": self._mean_p(offsets)}
        if self._drive is not None:
            truth["drive"] = self._drive - float(offsets.mean())
        return truth

    @classmethod
    def true_results(
        cls, truth: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> Mapping[str, Any]:
        true = dict(super().true_results(truth, settings))
        delta = true["delta"]
        if "drive" in true and "drive" in settings:
            chain = Chain(
                true["drive"] / delta,
                true["dv"] / delta,
                true["tau"],
                true.get("curvature", 0.0) * delta / _THERMAL_VOLTAGE,
                true.get("memory", 0.0) / delta,
                true.get("logistic", 0.0),
                true["df"] / delta,
                true["tau_f"],
            )
            true |= {name: float(each) for name, each in expected_results(chain, settings).items()}
        return {**true, "dv_over_delta": true["dv"] / delta}

    @classmethod
    def twin_parameters(
        cls, results: Mapping[str, float], levels: Mapping[str, float], settings: Mapping[str, Any]
    ) -> dict[str, float]:
        """`dv` and `tau` are referred back to the nominal biases and pulse width."""
        found = super().twin_parameters(results, levels, settings)
        if "dv_over_delta" in results:  # With no δ measured, the twin's is the nominal one.
            found.setdefault("dv", results["dv_over_delta"] * cls.hidden["delta"].nominal)
        if "dv" in found:
            widths = settings.get("width", _NOMINAL_WIDTH) / _NOMINAL_WIDTH
            found["dv"] /= widths * math.exp((levels["vw"] - 0.30) / _BIAS_E_FOLD)
        if "tau" in found:
            found["tau"] /= math.exp((levels["vr"] - 1.59) / _BIAS_E_FOLD)
        if "offset" in results:
            # No pin tells stored charge from mismatch. As charge, an erase can remove it.
            half = results["offset"] / 2
            found |= {"g_plus": half, "g_minus": -half, "mismatch": 0.0}
        return found

    @property
    def _offset(self) -> float:
        return self._g_plus - self._g_minus + self.values["mismatch"]

    def _wandered(self, times: Floats) -> Floats | float:
        """What slow noise and relaxation add to the offset."""
        noise = self._slow_noise.at(times) if self._slow_noise else 0.0
        if not self.values["relaxation"]:
            return noise
        return noise + self._relaxed + self._relaxing(times)

    def _relaxing(self, times: Floats) -> Floats:
        ages = np.maximum(times - self._injected_at, 0.0)
        relaxed: Floats = self.values["relaxation"] * np.log10(1 + ages / _RELAXATION_ONSET)
        return relaxed

    def _mean_p(self, offsets: Floats) -> float:
        delta, memory = self.values["delta"], self.values["memory"]
        if not (memory or self.values["logistic"] or len(offsets) > 1):
            return math.erfc(offsets[0] / delta / math.sqrt(2)) / 2  # With no import of SciPy.
        begins, goes_on = (
            chance((each - offsets) / delta, self.values["logistic"]) for each in (-memory, memory)
        )
        return float(np.mean(begins / np.maximum(1 - goes_on + begins, 1e-300)))

    def _faded(self, kept: Floats) -> Floats:
        """The depression, after times in which a small one would keep these shares."""
        return _bent(_straightened(np.array(self._depression), self._bend) * kept, self._bend)

    def _draw(self, lot: np.random.Generator) -> dict[str, float]:
        spreads = {"delta": 0.05, "dv": 0.15, "tau": 0.15}
        return {
            **{name: self.values[name] * lot.lognormal(0, each) for name, each in spreads.items()},
            "mismatch": lot.normal(0, 0.01),
            "g_plus": lot.normal(-1, 0.1),
            "g_minus": lot.normal(-1, 0.1),
        }

    def _rebias(self, levels: Mapping[str, float], now: float) -> None:
        kept = math.exp((self._decayed_until - now) / self._tau)
        self._depression = float(self._faded(np.array(kept)))
        self._facilitation *= math.exp((self._decayed_until - now) / self.values["tau_f"])
        self._decayed_until = now
        self._vdd, self._vtun, self._voff = levels["vdd"], levels["vtun"], levels["voff"]
        self._vicm = levels["vicm"]
        warmth = math.exp(self.values["tau_per_kelvin"] * (self.temperature - 300.0))
        if warmth != self._tau_factors[-1][1]:
            self._tau_factors.append((now, warmth))
        self._biased_tau = self.values["tau"] * math.exp((levels["vr"] - 1.59) / _BIAS_E_FOLD)
        self._tau = self._biased_tau * warmth
        self._shift = self.values["supply_shift"] * (levels["vc"] - 5.0) / 0.3
        self._is_injecting = levels["vc"] > _INJECTING_FROM
        self._std = levels["std_enable"] > self._vdd / 2
        self._dv = self.values["dv"] * math.exp((levels["vw"] - 0.30) / _BIAS_E_FOLD)
        self._injection = 1e-6 * math.exp((levels["vc"] - 5.3) / 0.03)
        self._alive = min(self._vdd, levels["vc"]) > _LEAST_SUPPLY and levels["ibias"] > _LEAST_BIAS
        self._quiet = Response(
            {"ibias": Steady(diode_voltage(levels["ibias"]))},
            {"vdd": Steady(self._vdd / 2.5e6), "vc": Steady(2 * levels["ibias"] * self._alive)},
        )

    def _run(self, stimulus: Stimulus) -> Response:
        pre, self._now = stimulus.pulses.get("pre"), stimulus.stop
        if pre is None or not (self._alive and pre.base < self._vdd / 2 < pre.peak):
            self._tunnel(stimulus.stop - stimulus.start)
            return self._quiet
        passed = pre.rises == self._last_passed  # A pulse from the last span keeps its fate.
        # Tunneling moves the gates between one spike and the next.
        block = 1 if self._vtun > TUNNELING_ONSET else _SPIKES_PER_BLOCK
        time = stimulus.start
        for first in range(int(np.searchsorted(pre.rises, time)), len(passed), block):
            self._tunnel(pre.rises[first] - time)
            time = pre.rises[first]
            part = slice(first, first + block)
            hum = stimulus.surroundings.hum_on("voff", pre.rises[part])
            passed[part] = self._decide(pre.rises[part], pre.falls[part], hum)
        self._tunnel(stimulus.stop - time)
        passed &= pre.falls > pre.rises + self.values["latency"]
        if not passed.any():
            return self._quiet
        rises = pre.rises[passed]
        tran = Pulses(0.0, self._vdd, rises + self.values["latency"], pre.falls[passed])
        self._last_passed = rises[-1]
        return Response({**self._quiet.voltages, "tran": tran}, self._quiet.currents)

    def _tunnel(self, seconds: float) -> None:
        if self._vtun > TUNNELING_ONSET:
            gates = np.array([self._g_plus, self._g_minus])
            self._g_plus, self._g_minus = tunnel(gates, self._vtun, seconds).tolist()

    def _decide(self, rises: Floats, falls: Floats, hum: Floats) -> Bits:
        """Everything that does not depend on the outcomes is worked out for all spikes at once."""
        widths = (falls - rises) / _NOMINAL_WIDTH
        gaps = np.diff(rises, prepend=self._decayed_until)
        injected = self._injected(widths)
        steps = np.diff(injected, prepend=0.0)
        noise = self.values["delta"] * self._draw_noise(len(rises))
        if self._is_injecting:  # It undoes nothing that has relaxed, but relaxation starts anew.
            self._relaxed += float(self._relaxing(rises[:1])[0])
            self._injected_at = float(rises[-1])
        else:
            self._resting_shift = self._shift
        noise += self._shift + self._wandered(rises) - hum
        # As if every earlier spike had failed. One that passed takes twice its step off this.
        margins = self._voff - self._offset + (injected - steps) + self._facilitate(gaps) - noise
        if self._std:
            jumps = np.minimum(self._dv * widths, self._vdd)
            passed = self._decide_in_turn(margins, np.exp(-gaps / self._tau), jumps, 2 * steps)
        else:
            depression = self._faded(np.exp((self._decayed_until - rises) / self._tau))
            margins -= depression
            if injected[-1] > 0.05 * self.values["delta"] or self.values["memory"]:
                passed = self._decide_in_turn(margins, 0 * gaps, 0 * gaps, 2 * steps)
            else:
                passed = _decide_together(margins, 2 * steps)
            self._depression = float(depression[-1])
        if self._std:
            self._effective = self._dv * float(widths[-1]), self._biased_tau
            self._drive = self._voff
        self._decayed_until = self._last_spike = float(rises[-1])
        self._g_minus -= float(steps[passed].sum())
        self._g_plus -= float(steps[~passed].sum())
        return passed

    def _draw_noise(self, count: int) -> Floats:
        noise = self._noise.standard_normal(count)
        if share := self.values["logistic"]:
            other = self._noise.logistic(0, LOGISTIC_SCALE, count)
            return np.where(self._noise.random(count) < share, other, noise)
        return noise

    def _injected(self, widths: Floats) -> Floats:
        """How far both gates together have fallen after each spike, whichever of them it hit."""
        common = (self._g_plus + self._g_minus) / 2 + self._vicm - 2.0
        doses = self._injection * math.exp(common / _COMMON_MODE_E_FOLD) * np.cumsum(widths)
        return 2 * _COMMON_MODE_E_FOLD * np.log1p(doses / (2 * _COMMON_MODE_E_FOLD))

    def _facilitate(self, gaps: Floats) -> Floats | float:
        """The facilitation that each spike meets."""
        if not self.values["df"]:
            return 0.0
        jump, level, met = self.values["df"] * self._std, self._facilitation, []
        for decay in np.exp(-gaps / self.values["tau_f"]).tolist():
            met.append(level * decay)
            level = met[-1] + jump
        self._facilitation = level
        return np.array(met)

    def _decide_in_turn(
        self, margins: Floats, decays: Floats, jumps: Floats, shifts: Floats
    ) -> Bits:
        """All is compared as (exp(c·d) − 1) / c, which decays exponentially at a curvature c."""
        bend, memory = self._bend * self._std, self.values["memory"]
        after_failure = _straightened(margins - memory, bend).tolist()
        after_pass = _straightened(margins + memory, bend).tolist() if memory else after_failure
        jumps = _straightened(jumps, bend)
        depression = float(_straightened(np.array(self._depression), bend))
        passed, shift = bytearray(len(margins)), 0.0
        limits = after_pass if self._has_passed else after_failure
        for spike, decay in enumerate(decays.tolist()):
            depression *= decay
            if limits[spike] > depression + shift:
                passed[spike], limits = 1, after_pass
                depression += jumps.item(spike) * (1 + bend * depression)
                shift += shifts.item(spike)
            else:
                limits = after_failure
        self._depression = float(_bent(np.array(depression), bend))
        self._has_passed = bool(passed[-1])
        return np.frombuffer(passed, np.bool_)


def _straightened(volts: Floats, bend: float) -> Floats:
    return np.expm1(np.minimum(bend * volts, 600.0)) / bend if bend else volts


def _bent(straightened: Floats, bend: float) -> Floats:
    return np.log1p(np.maximum(bend * straightened, -1 + 1e-15)) / bend if bend else straightened


def _decide_together(margins: Floats, shifts: Floats) -> Bits:
    """The outcomes of a spike-by-spike loop, by iteration: small shifts overturn few of them."""
    passed = margins > 0
    while True:
        moved = shifts * passed
        revised = margins > np.concatenate(([0.0], np.cumsum(moved[:-1])))
        if np.array_equal(revised, passed):
            return passed
        passed = revised
