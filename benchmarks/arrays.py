"""The general procedures, calibrate and program-array, against the truth of simulated dies.

    python benchmarks/arrays.py nominal|coverage|calibrate|program|faults [--dies N] [--lab]

Times are bench time, with 5 ms for each message and 0.5 MB/s.
"""

import argparse
import re
from collections import Counter, defaultdict
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import synbench
from synbench.procedures import (
    Calibrate,
    FiCurve,
    Power,
    ProgramArray,
    SpikeStatistics,
    StepResponse,
    SynapseResponse,
    TransferCurve,
)

LINK = {"link_delay": "5 ms", "link_speed": 0.5e6}
FAULTS = (
    "lost-events",
    "garbled-events",
    "misread-address",
    "controller-reset",
    "register-upset",
    "stuck-bit",
)
RATES = {"40.16 pA": 30.60, "60.24 pA": 61.22, "128 pA": 134.9, "401.6 pA": 280.9}
CURVE = FiCurve(input="i_dc", levels="50pA, 60pA, 75pA, 95pA, 128pA, 250pA, 400pA", duration=0.5)
STEP = StepResponse(input="i_dc", low="2 pA", high="12 pA")
TO_50_HZ = Calibrate(measure="spike-statistics.rate", target="50 Hz", knob="trim")
CONVERTER = Path(__file__).with_name("converter") / "bench.toml"
# Each cell's biases are log-normal. A threshold is the ratio of two of them.
SPREADS = {"tau": 0.15, "refractory": 0.10, "threshold": np.hypot(0.15, 0.15)}
MISMATCH = {name: np.sqrt(np.expm1(spread**2)) for name, spread in SPREADS.items()}


@contextmanager
def bench_of(chip, die, **sim):
    """`chip` is a shipped one's name, or a bench file."""
    sim |= {"die": die} if die else {}
    bench = chip if isinstance(chip, Path) else f"sim:{chip}"
    options = {"sim": sim, "seed": die, "report": False, "dry_run": True}
    with (
        TemporaryDirectory() as folder,
        synbench.open_bench(bench, out=folder, **options) as opened,
    ):
        yield opened


@cache
def rate_mismatch(current):
    """That of very many neurons with the nominal biases, from the neuron's equation."""
    spreads = np.array([[0.15], [0.15], [0.10]])
    drive, leak, release = np.exp(spreads * np.random.default_rng(0).standard_normal((3, 10**5)))
    onset = 32.56e-12 * leak / drive
    rates = 1 / (2.002e-3 / release - 18.43e-3 / leak * np.log1p(-onset / current))
    return rates.std() / rates.mean()


def nominal():
    """By result, its error as a share of the model's nominal value."""
    with bench_of("neuron-array", 0) as bench:
        errors = {
            f"rate at {level}": bench.run(SpikeStatistics(), pins={"i_dc": level})
            .results["rate"]
            .value
            / rate
            - 1
            for level, rate in RATES.items()
        }
        curve, step = bench.run(CURVE).results, bench.run(STEP).results
    return errors | {
        "fi-curve.threshold": curve["threshold"].value / 32.56e-12 - 1,
        "fi-curve.refractory": curve["refractory"].value / 2.002e-3 - 1,
        "fi-curve.tau": curve["tau"].value / 18.43e-3 - 1,
        "step-response.tau": step["tau"].value / 18.43e-3 - 1,
    }


def cases(die, conditions):
    """For each result, whether its interval held the truth; None where there was none."""
    cell, held = die % 64, {}

    def note(step, results, **true):
        for name, value in true.items():
            found = results.get(name)
            held[f"{step.procedure}.{name}"] = found and bool(found.holds(value))

    def own(step):
        row = step.cells.loc[cell].dropna()
        ends = ("", "_low", "_high")
        return {n: synbench.Estimate(*(row[n + e] for e in ends)) for n in step.results if n in row}

    with bench_of("neuron-array", die, conditions=conditions) as bench:
        truth = bench.truth
        tau, charge = truth["taus"][cell], truth["q_spike"]
        step = bench.run(SpikeStatistics(), cells=cell, pins={"i_dc": "100 pA"})
        with bench.holding({"i_dc": "100 pA"}):
            bench.sleep(0.01)
            note(step, step.results, rate=bench.truth["rates"][cell], cv=truth["jitter"])
        step = bench.run(SpikeStatistics(duration=0.2), cells="all", pins={"i_dc": "128 pA"})
        note(step, step.results, rate_mismatch=rate_mismatch(128e-12))
        step = bench.run(CURVE, cells=[(cell + n) % 64 for n in range(8)])
        note(step, own(step), threshold=truth["thresholds"][cell], tau=tau)
        note(step, own(step), refractory=truth["refractory_times"][cell])
        note(step, step.results, **{f"{name}_mismatch": cv for name, cv in MISMATCH.items()})
        step = bench.run(STEP, cells=cell)
        note(step, step.results, tau=tau, settling=tau * np.log(20))
        step = bench.run(Power(input="i_dc", levels="50pA, 100pA", duration=0.3, readings=4))
        vdd = bench.truth["pins"]["vdd"]
        note(step, step.results, energy=vdd * charge, static=vdd**2 / 1.8 * truth["i_static"])
        note(
            step,
            step.results,
            power=vdd * (vdd / 1.8 * truth["i_static"] + charge * sum(truth["rates"])),
        )
        with bench.holding({"i_dc": 0, "i_w": "8 pA"}):
            step = bench.run(SynapseResponse(duration=0.2, repeats=2), cells=cell)
            weight, decay = (bench.truth[f"synapse_{key}"][cell] for key in ("weights", "taus"))
        mean = 100 * weight * decay * tau / truth["cm"]
        note(step, step.results, tau=max(tau, decay), mean=mean)
        step = bench.run(TO_50_HZ, cells=cell)
        note(step, step.results, rate=bench.truth["rates"][cell])
    with bench_of(CONVERTER, die, conditions=conditions) as bench:
        step = bench.run(TransferCurve(input="vin", levels="0V:1.5V:0.1V", output="iout"))
        note(step, step.results, **{name: bench.truth[name] for name in TransferCurve.results})
    return held


def coverage(dies, conditions):
    """By result: intervals that held, and intervals that were given."""
    counts = defaultdict(lambda: np.zeros(2, int))
    for die in dies:
        found = cases(die, conditions)
        for name, held in found.items():
            counts[name] += bool(held), held is not None
        others = {
            name: "missed" if held is not None else "none"
            for name, held in found.items()
            if not held
        }
        print(f"die {die}:", others or "all held", flush=True)
    return {name: tuple(each.tolist()) for name, each in counts.items()}


def calibrated(die, conditions="clean"):
    with bench_of("neuron-array", die, **LINK, conditions=conditions) as bench:
        step = bench.run(TO_50_HZ)
        good = np.abs(np.array(bench.truth["rates"]) / 50 - 1) <= 0.02
        passed = (step.cells["status"] == "pass").to_numpy()
        return {
            "within": int(good.sum()),
            "passed": int(passed.sum()),
            "passed wrongly": int(np.sum(passed & ~good)),
            "seconds": bench.clock.now(),
        }


def programmed(die, conditions="clean", **sim):
    targets = 1e-8 * 100 ** np.random.default_rng(die).random((8, 8))
    targets.flat[:2] = 1e-8, 1e-6
    with bench_of(
        "fg-array", die, **{"instruments": "ideal", **LINK, **sim}, conditions=conditions
    ) as bench:
        cells = bench.run(ProgramArray(targets=targets)).cells
        true = np.ravel(bench.truth["currents"])
        good, passed = np.abs(true / targets.ravel() - 1) <= 0.01, cells["status"] == "pass"
        return {
            "within": int(good.sum()),
            "passed": int(passed.sum()),
            "passed wrongly": int(np.sum(passed & ~good)),
            "intervals that held": int(
                np.sum((cells["current_low"] <= true) & (true <= cells["current_high"]))
            ),
            "worst misreading": float(np.abs(cells["current"] / true - 1).max()),
            "seconds": bench.clock.now(),
        }


def under_fault(kind, die):
    """One fault, at a message that lies in the recording of all cells."""
    found = {"struck": 0, "passed": 0, "passed wrongly": 0}
    fault = f"{kind}@pico:{first_message() + die % 12}"
    try:
        with bench_of("neuron-array", die, fault=fault) as bench:
            step = bench.run(SpikeStatistics(duration=0.5), cells="all")
            true = np.array(bench.truth["rates"])
            cells = step.cells
            found["struck"] = int("!" in (bench.folder / "traffic.log").read_text(encoding="utf-8"))
    except synbench.SynbenchError:
        return found | {"struck": 1}
    if step.status == "pass":
        rate, half_width = cells["rate"], (cells["rate_high"] - cells["rate_low"]) / 2
        wrong = np.abs(rate - true) > 2 * half_width
        found |= {"passed": 1, "passed wrongly": int(wrong.sum())}
    return found


@cache
def first_message():
    """How many messages the controller has had once the chip is powered."""
    with bench_of("neuron-array", 0) as bench:
        log = (bench.folder / "traffic.log").read_text(encoding="utf-8")
    return len(re.findall(r"pico +>", log))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["nominal", "coverage", "calibrate", "program", "faults"])
    parser.add_argument("--dies", type=int, help="100, 20 or 10 unless given")
    parser.add_argument("--lab", action="store_true", help="under conditions=lab")
    given = parser.parse_args()
    conditions = "lab" if given.lab else "clean"
    count = given.dies or {"coverage": 100, "calibrate": 20}.get(given.part, 10)
    dies = range(1, count + 1)
    if given.part == "nominal":
        print(*(f"{name}: {error:+.2%}" for name, error in nominal().items()), sep="\n")
    elif given.part == "faults":
        for kind in FAULTS:
            print(kind, dict(sum((Counter(under_fault(kind, die)) for die in dies), Counter())))
    elif given.part == "coverage":
        for name, (held, total) in coverage(dies, conditions).items():
            print(f"{name}: {held} of {total} held")
    else:
        measure = calibrated if given.part == "calibrate" else programmed
        for die in dies:
            found = measure(die, conditions).items()
            print(
                f"die {die}:", ", ".join(f"{name} {value:.4g}" for name, value in found), flush=True
            )


if __name__ == "__main__":
    main()
