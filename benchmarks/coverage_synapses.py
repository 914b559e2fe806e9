"""The adaptive and the depressing synapse's results on one die, for `coverage.py`.

A true value comes from a second copy of the die's model, driven without any instrument at the
levels that the pins really had. That of a CV or of an array's mean current belongs to the lot.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from tempfile import TemporaryDirectory

import numpy as np

import synbench
from synbench import procedures
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate
from synbench.core.trains import Burst
from synbench.sim_backends.chip_model import Response, Stimulus
from synbench.sim_backends.models.registry import MODELS
from synbench.sim_backends.signals import Pulses, Signal

WIDTH, JUST_AFTER = 1e-5, 1e-13
LOT = {"cv_small": 0.17, "cv_large": 0.07, "cv_ratio": 0.17 / 0.07}
PATTERNS = {"e": 90, "l": 50, "bar": 10}
KINDS = {"depressing": 0, "conventional": 5}


def cases(die: int, ideal: bool) -> dict[str, tuple[Estimate, float]]:
    sim = {"die": die, "instruments": "ideal" if ideal else "real"}
    found, options = {}, {"sim": sim, "seed": die, "report": False}
    for chip, source, pins, steps in (
        ("adaptive-synapse", "req", {}, ADAPTIVE),
        ("depressing-synapse", "iin", {"vbias": 0.19622}, DEPRESSING),
    ):
        with (
            TemporaryDirectory() as out,
            synbench.open_bench(f"sim:{chip}", pins=pins, out=out, **options) as bench,
        ):
            for procedure, true_results in steps:
                step = bench.run(procedure)
                height = true_height(bench, source, getattr(procedure, "height", None))
                true = true_results(Copy(chip, die, bench.truth["pins"], source, height))
                for name in true.keys() & step.results.keys():
                    found[f"{step.procedure}.{name}"] = step.results[name], float(true[name])
    return dict(sorted(found.items()))


def true_height(bench: synbench.Session, source: str, height: float | None) -> float:
    pin, board = bench.pins[source], bench._runner.connection.rack.board
    wire = board.pins[source]
    with bench._bench.holding({source: height or pin.level}), pin.playing(Burst(1, 1.0, WIDTH)):
        return board.terminal(wire.channel).applied.peak * wire.scale


@dataclass
class Copy:
    chip: str
    die: int | None
    levels: dict[str, float]
    source: str
    height: float

    def play(
        self, onsets: Floats, widths: Floats | float = WIDTH, active: int = 0, **changes: float
    ) -> dict[str, Signal]:
        """Each output's signal, for pulses into a rested die."""
        model = MODELS[self.chip](self.die, {}, np.random.default_rng(0))
        levels = self.levels | changes

        def advance(levels: Mapping[str, float], stop: float = 0.0, **pulses: Pulses) -> Response:
            return model.advance(Stimulus(0.0, stop, levels, pulses, frozenset(levels)))

        for clock in (0, 5) * active:
            advance(levels | {"mask_data": 5, "mask_clock": clock})
        pulses = Pulses(levels[self.source], self.height, onsets, onsets + widths)
        response = advance(levels, onsets[-1] + 1, **{self.source: pulses})
        return {**response.voltages, **response.currents}

    def epsps(self, rate: float, count: int) -> Floats:
        vmem = self.play(np.arange(count) / rate)["vmem"]
        after = np.append(0, np.geomspace(1e-5, 4.9e-3, 150))
        traces = vmem.at((np.arange(count)[:, None] / rate + after).ravel()).reshape(count, -1)
        return traces.max(axis=1) - traces[:, 0]

    def heights(self, onsets: Floats, widths: Floats | float = WIDTH, **selection: float) -> Floats:
        return self.play(onsets, widths, **selection)["iout"].at(onsets + JUST_AFTER)

    def vsoma(self, kind: str, active: int, rate: float) -> float:
        count = max(round(0.04 * rate), 40)
        soma = self.play(np.arange(count) / rate, active=active, mode=KINDS[kind])["vsoma"]
        return soma.mean((count - 1) / rate, count / rate)


def epsp_train(copy: Copy) -> dict[str, float]:
    epsps = copy.epsps(20, 40)
    steady = epsps[-10:].mean()
    return {
        "first": epsps[0],
        "tenth": epsps[9],
        "steady": steady,
        "steady_ratio": steady / epsps[0],
    }


def epsp_rate(copy: Copy) -> dict[str, float]:
    slow, fast = (copy.epsps(rate, 65)[-1] for rate in (5, 200))
    return {"epsp_5hz": slow, "epsp_200hz": fast, "fast_over_slow": fast / slow}


def array_mismatch(copy: Copy) -> dict[str, float]:
    copy.die = None
    mean = copy.play(np.arange(66) / 20)["iout"].mean(3.0, 3.3)
    return LOT | {"current_small": mean, "current_large": mean}


def diode_charge(copy: Copy) -> dict[str, float]:
    true = dict.fromkeys(("small_over_large", "fast_over_slow"), 1.0)
    true["charge"] = copy.height * WIDTH
    for capacitor, level in (("large", 0), ("small", 5)):
        for rate in (1000, 3000):
            iout = copy.play(np.arange(220) / rate, sel0=level, sel1=level)["iout"]
            true[f"peak_{capacitor}_{rate // 1000}khz"] = iout.value(219 / rate + WIDTH)
    return true | {"charge_large_1khz": true["charge"], "charge_small_3khz": true["charge"]}


def depressing_train(copy: Copy) -> dict[str, float]:
    onsets, widths = np.array([[40, 60, 80, 110, 160, 300], [14, 10, 10, 10, 10, 10]]) * 1e-6
    first, *later = copy.heights(onsets, widths, sel0=5)
    return {"first": first} | {f"pulse_{n}": each / first for n, each in enumerate(later, 2)}


def depressing_rate(copy: Copy) -> dict[str, float]:
    slow, fast = (copy.heights(np.arange(20) / rate, sel0=5) for rate in (1e3, 1e4))
    return {
        "rested": slow[0],
        "steady_1khz": slow[-1] / slow[0],
        "steady_10khz": fast[-1] / slow[0],
    }


def translinear_gain(copy: Copy) -> dict[str, float]:
    onsets = np.arange(20) / 1e3
    along = copy.heights(onsets, sel1=5)
    late = copy.heights(np.append(onsets[:-1], onsets[-1] + 0.1), sel1=5)[-1]
    gains = {"gain_10": along[9], "gain_20": along[19], "gain_after_100ms": late}
    return {"rested": along[0]} | {name: each / along[0] for name, each in gains.items()}


def network_table(copy: Copy) -> dict[str, float]:
    true = {}
    for kind in KINDS:
        threshold = true[f"threshold_{kind}"] = copy.vsoma(kind, 70, 5e3)
        for pattern, active in PATTERNS.items():
            true[f"{kind}_{pattern}_4khz"] = voltage = copy.vsoma(kind, active, 4e3)
            true[f"{kind}_{pattern}_4khz_ratio"] = voltage / threshold
    return true


def network_crossing(copy: Copy) -> dict[str, float]:
    from scipy.optimize import brentq

    threshold = copy.vsoma("depressing", 70, 5e3)
    rate = brentq(lambda rate: copy.vsoma("depressing", 90, rate) - threshold, 500, 1e3, xtol=1e-3)
    return {"depressing_e_rate": rate, "conventional_e_rate": 70 * 5e3 / 90}


ADAPTIVE = (
    (procedures.EpspTrain(pulses=40), epsp_train),
    (procedures.EpspRate(rates=(5, 200)), epsp_rate),
    (procedures.ArrayMismatch(rows=12), array_mismatch),
)
DEPRESSING = (
    (procedures.DiodeCharge(rates=(1e3, 3e3), repeats=4), diode_charge),
    (procedures.DepressingTrain(repeats=4), depressing_train),
    (procedures.DepressingRate(rates=(1e3, 1e4), repeats=4), depressing_rate),
    (procedures.TranslinearGain(pulses=20, delays=(0.1,), repeats=4), translinear_gain),
    (procedures.NetworkTable(rates=(4e3,)), network_table),
    (procedures.NetworkCrossing(lowest=500, highest=4500), network_crossing),
)
