"""A second model of the stochastic synapse, for `--sim model=second-synapse`.

It shares no code with the shipped model, and was written without sight of the analyses. Every
imperfection has a key, and is off by default.
"""

import math
from types import SimpleNamespace

import numpy as np
from scipy.special import log_ndtr, ndtr

from synbench.extend import ChipModel, Pulses, Response, Steady

KEYS = {
    "delta": ("V", 2.16e-3),
    "dv": ("V", 2e-3),
    "tau": ("s", 0.2),
    "mismatch": ("V", 0.0),
    "gates": ("V", 0.0),  # where both start
    "knee": ("V", 0.0),  # U of a subthreshold recovery, of either sign
    "tanh_knee": ("V", 0.0),  # U of dd/dt = -(U/tau) tanh(d/U)
    "ceiling": ("V", 0.0),  # a step shrinks as 1 - d/ceiling
    "slow_share": ("", 0.0),  # of each step, which recovers with slow_tau
    "slow_tau": ("s", 1.0),
    "boost": ("V", 0.0),  # facilitation by each input spike
    "boost_tau": ("s", 0.05),
    "tails": ("", 0.0),  # 0 is an error function, 1 a logistic curve, below 0 lighter tails
    "skew": ("", 0.0),
    "echo": ("V", 0.0),  # the last decision pulls the next one its way by this much
    "pink": ("V", 0.0),  # rms of 1/f noise on the offset, from 1 mHz to 50 Hz
    "hop": ("V", 0.0),  # between the two levels of the offset's telegraph noise
    "dwell": ("s", 3.0),
    "creep": ("V", 0.0),  # of the offset, per decade of time after injection
    "vc_shift": ("V", 0.0),  # of the offset, from 5 V to 5.3 V
    "enable_shift": ("V", 0.0),  # of the offset, while depression is on
    "heating": ("K/s", 0.0),  # of the die, at first
    "tempco": ("1/K", 0.0),  # of log tau
    "lateness": ("s", 0.0),  # of the rise of tran, which falls with the input
}
LIMITS = {"vdd": 5.5, "vc": 5.5, "vtun": 16.0, "pre": 5.8}
HEAT_SWING = 6.0
PINK_STEP, PINK_POINTS = 0.01, 100_000
SCORES = np.linspace(-7.0, 7.0, 1401)


def thresholds(die, scores):
    """The comparator's noise at these normal scores. Its median is 0, and its rms about δ."""
    logistic = (log_ndtr(scores) - log_ndtr(-scores)) * math.sqrt(3) / math.pi
    shaped = scores + die.tails * (logistic - scores)
    if die.skew:
        shaped = np.expm1(shaped * die.skew / 3) * 3 / die.skew
    return die.delta * shaped


def recovery(die, maths):
    """The depression that is left of `d`, where a straight recovery would keep the share `kept`."""
    if u := die.tanh_knee:
        return lambda d, kept: u * maths.asinh(maths.sinh(d / u) * kept)
    if u := die.knee:
        return lambda d, kept: u * maths.log1p(maths.expm1(d / u) * kept)
    return lambda d, kept: d * kept


def steady_outcomes(die, drive, rates, chains, settle, count):
    """Outcomes of even trains without hum or drift, by spike, rate and chain."""
    random = np.random.default_rng(0)
    gap = 1 / np.asarray(rates, float)[:, None]
    kept, slow_kept = np.exp(-gap / die.tau_effective), np.exp(-gap / die.slow_tau)
    drive = drive - die.enable_shift + die.boost / np.expm1(gap / die.boost_tau)
    recover, table = recovery(die, np), thresholds(die, random.standard_normal(200_000))
    fast, slow, passed = np.zeros((3, len(rates), chains))
    outcomes = []
    for _ in range(settle + count):
        noise = table[random.integers(len(table), size=fast.shape)]
        passed = drive - fast - slow + die.echo * (2 * passed - 1) > noise
        step = passed * die.dv_effective * (1 - (fast + slow) / (die.ceiling or math.inf))
        fast = recover(fast + step * (1 - die.slow_share), kept)
        slow = (slow + step * die.slow_share) * slow_kept
        outcomes.append(passed)
    return np.array(outcomes[settle:])


class SecondSynapse(ChipModel):
    name = "second-synapse"
    parameters = {key: unit for key, (unit, _) in KEYS.items()}
    pulsed = frozenset({"pre"})
    handles = frozenset({"input_hum"})

    def __init__(self, die, overrides, noise):
        values = {key: value for key, (_, value) in KEYS.items()}
        apart = 0.0
        if die is not None:
            fab = np.random.default_rng([2, die])
            for key, spread in ("delta", 0.05), ("dv", 0.15), ("tau", 0.15):
                values[key] *= fab.lognormal(0, spread)
            values |= {"mismatch": fab.normal(0, 0.01), "gates": -1.0}
            apart = 0.0 if "gates" in overrides else fab.normal(0, 0.1)
        self.die = SimpleNamespace(**values | dict(overrides))
        self.noise = noise
        self.plus, self.minus = self.die.gates + apart, self.die.gates - apart
        self.fast = self.slow = self.boosted = 0.0
        self.passed = False
        self.now = self.began = self.last_spike = 0.0
        self.injected = None
        self.biases = {"vr": 1.59, "vw": 0.3, "width": 1e-4, "room": 300.0}
        self.rises = self.falls = np.empty(0)
        bins = np.arange(1, PINK_POINTS // 2 + 1)
        spectrum = (noise.normal(size=len(bins)) + 1j * noise.normal(size=len(bins))) / bins**0.5
        pink = np.fft.irfft(np.append(0, spectrum))
        self.pink = pink * self.die.pink / pink.std()
        self.hops = np.cumsum(noise.exponential(self.die.dwell, 10_000))

    def offset(self, times):
        """μ at the usual supply, with depression off."""
        die = self.die
        offset = self.plus - self.minus + die.mismatch
        offset += self.pink[(times / PINK_STEP).astype(int) % PINK_POINTS]
        offset += die.hop * (np.searchsorted(self.hops, times % self.hops[-1]) % 2 - 0.5)
        return offset + self.crept(times)

    def crept(self, times):
        if self.injected is None:
            return 0.0
        return self.die.creep * np.log10(1 + np.maximum(times - self.injected, 0))

    def tau(self, times):
        heat = HEAT_SWING * np.sin(self.die.heating * times / HEAT_SWING)
        warmer = self.biases["room"] - 300 + heat
        return self.die.tau * np.exp((self.biases["vr"] - 1.59) / 0.037 + self.die.tempco * warmer)

    def step(self):
        width = self.biases["width"] / 1e-4
        return self.die.dv * width * math.exp((self.biases["vw"] - 0.3) / 0.037)

    def advance(self, stimulus):
        levels, self.now = stimulus.levels, stimulus.stop
        pre = stimulus.pulses.get("pre")
        highest = {**levels, "pre": pre.peak if pre else levels["pre"]}
        for pin, limit in LIMITS.items():
            if highest[pin] > limit + 0.3:
                self.damage = self.damage or f"{pin} reached {highest[pin]:.3g} V"
        self.tunnel(levels["vtun"], stimulus.stop - stimulus.start)
        vdd = levels["vdd"]
        works = min(vdd, levels["vc"]) > 3 and levels["ibias"] > 1e-9 and not self.damage
        going_on = self.falls > stimulus.start
        self.rises, self.falls = self.rises[going_on], self.falls[going_on]
        if works and pre and pre.peak > vdd / 2:
            new = (pre.rises >= stimulus.start) & (pre.rises < stimulus.stop)
            if new.any():
                self.receive(pre.rises[new], pre.falls[new], stimulus)
        return Response(
            voltages={"tran": Pulses(0.0, vdd, self.rises, self.falls), "ibias": Steady(0.7)},
            currents={"vdd": Steady(vdd * 3e-6), "vc": Steady(levels["vc"] * 1e-7)},
        )

    def tunnel(self, vtun, seconds):
        def moved(gate):
            across = vtun - 2.5 - gate
            if across <= 3 or seconds <= 0:
                return gate
            return vtun - 2.5 - 360 / np.logaddexp(360 / across, 30 + math.log(seconds / 10))

        self.plus, self.minus = float(moved(self.plus)), float(moved(self.minus))

    def receive(self, rises, falls, stimulus):
        die, levels = self.die, stimulus.levels
        self.biases = {
            "vr": levels["vr"],
            "vw": levels["vw"],
            "width": float(falls[0] - rises[0]),
            "room": stimulus.temperature,
        }
        margins = (
            levels["voff"]
            + stimulus.surroundings.hum_on("voff", rises)
            - self.offset(rises)
            - die.vc_shift * (levels["vc"] - 5) / 0.3
            - thresholds(die, self.noise.standard_normal(len(rises)))
        )
        if levels["std_enable"] > levels["vdd"] / 2:
            passed = self.depress(margins - die.enable_shift, rises)
        else:
            passed = self.inject(margins, rises, levels)
        shown = np.array(passed) & (falls > rises + die.lateness)
        self.rises = np.append(self.rises, rises[shown] + die.lateness)
        self.falls = np.append(self.falls, falls[shown])

    def depress(self, margins, times):
        die, recover, outcomes = self.die, recovery(self.die, math), []
        gaps = np.diff(times, prepend=self.last_spike)
        kept = [
            np.exp(-gaps / tau).tolist() for tau in (self.tau(times), die.slow_tau, die.boost_tau)
        ]
        fast, slow, boosted, passed = self.fast, self.slow, self.boosted, self.passed
        dv, ceiling = self.step(), die.ceiling or math.inf
        for margin, fast_kept, slow_kept, boost_kept in zip(margins.tolist(), *kept, strict=True):
            fast, slow, boosted = recover(fast, fast_kept), slow * slow_kept, boosted * boost_kept
            passed = margin + boosted + (die.echo if passed else -die.echo) > fast + slow
            if passed:
                step = dv * (1 - (fast + slow) / ceiling)
                fast, slow = fast + step * (1 - die.slow_share), slow + step * die.slow_share
            boosted += die.boost
            outcomes.append(passed)
        self.fast, self.slow, self.boosted, self.passed = fast, slow, boosted, passed
        self.last_spike = times[-1]
        return outcomes

    def inject(self, margins, times, levels):
        """With depression off. At 5 V the injection is too weak to matter."""
        level = (self.plus + self.minus) / 2 + levels["vicm"] - 2
        nudge = self.biases["width"] * 1e-2 * math.exp((levels["vc"] - 5.3) / 0.03 + level / 0.25)
        if levels["vc"] > 5.1:  # What has crept so far stays, and the creeping starts afresh.
            margins = margins + self.crept(times) - self.crept(times[0])
            self.plus += self.crept(times[0])
            self.injected = times[-1]
        echo, passed, raised, outcomes = self.die.echo, self.passed, 0.0, []
        for margin in margins.tolist():
            passed = margin + (echo if passed else -echo) > raised
            raised += nudge if passed else -nudge
            outcomes.append(passed)
        self.passed, count = passed, sum(outcomes)
        self.minus -= nudge * count
        self.plus -= nudge * (len(outcomes) - count)
        return outcomes

    def begin_step(self, time):
        self.began = time

    def share(self, drives):
        """The share of spikes that pass with depression off."""
        table = np.maximum.accumulate(thresholds(self.die, SCORES))
        after_pass, after_miss = (
            np.interp(drives + echo, table, ndtr(SCORES))
            for echo in (self.die.echo, -self.die.echo)
        )
        return after_miss / (1 - after_pass + after_miss)

    def truth(self):
        step = np.linspace(self.began, self.now, 4000)
        held = np.linspace(max(self.began, self.injected or 0.0, self.now - 30), self.now, 4000)
        return {
            **vars(self.die),
            "offset": float(self.offset(step).mean()),
            "p": float(self.share(-self.offset(held)).mean()),
            "tau_effective": float(self.tau(step).mean()),
            "dv_effective": self.step(),
        }

    @classmethod
    def true_results(cls, truth, settings):
        """τ and Δv are small-signal values. The drive counts from the offset without depression."""
        die = SimpleNamespace(**truth)
        # δ is half the distance from p = 16 % to p = 84 %.
        delta = float(np.ptp(thresholds(die, np.array([-1.0, 1.0])))) / 2
        results = {"p": die.p, "offset": die.offset, "delta": delta, "tau": die.tau_effective}
        results |= {"dv": die.dv_effective, "dv_over_delta": die.dv_effective / delta}
        if "fit_from" in settings:
            rates = np.array([rate for rate in settings["rates"] if rate >= settings["fit_from"]])
            shares = steady_outcomes(die, settings["drive"], rates, 60, 2000, 2000).mean((0, 2))
            results["slope"], results["intercept"] = map(float, np.polyfit(1 / rates, shares, 1))
        if "lags" in settings:
            bits = steady_outcomes(die, settings["drive"], [settings["rate"]], 1000, 200, 500)
            results["a1"] = float((bits[1:] & bits[:-1]).mean() - bits.mean() ** 2)
        return results
