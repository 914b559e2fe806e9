"""Three procedures with every SMU of their benches swapped for another model.

python benchmarks/smus.py [--dies 20] [DRIVER ...]
"""

import argparse
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import synbench
from synbench.config.bench_file import bench_file_text, read_bench_file
from synbench.config.target import shipped_benches
from synbench.core.wiring import Channel, InstrumentWiring
from synbench.procedures import FgErase, ProgramVerify, SubthresholdIv

SMUS = ("keysight-b2900", "keithley-2450", "keithley-2600")
TARGETS = (1e-8, 1e-7, 1e-6, 1e-5)
STAYS = {"keithley-2450": {("fg-transistor", "vd")}}
"""A 2450 cannot pulse a drain that rests above 0 V."""


def swapped(chip: str, driver: str, folder: Path, keep: bool = True) -> Path:
    """The shipped bench file, with an instrument of that kind for each pin on an SMU."""
    wiring = read_bench_file(shipped_benches()[chip])
    instruments, pins = dict(wiring.instruments), dict(wiring.pins)
    for name, wire in wiring.pins.items():
        present = wire.channel and instruments[wire.channel.instrument].driver
        stays = keep and (chip, name) in STAYS.get(driver, ())
        if present in ("keysight-b2900", "keithley-2400") and not stays:
            instruments[f"on_{name}"] = InstrumentWiring(
                driver, f"GPIB1::{len(instruments)}::INSTR"
            )
            pins[name] = replace(wire, channel=Channel(f"on_{name}", 1))
    path = folder / "bench.toml"
    path.write_text(bench_file_text(replace(wiring, instruments=instruments, pins=pins)), "utf-8")
    return path


def _run(chip, driver, procedure, die, **sim):
    with TemporaryDirectory() as scratch:
        path, out = swapped(chip, driver, Path(scratch)), Path(scratch) / "run"
        options = {"sim": {"die": die, **sim}, "seed": die, "out": out, "report": False}
        with synbench.open_bench(path, dry_run=True, **options) as bench:
            step, truth = bench.run(procedure), bench.truth
            assert not truth["damaged"]
            return step.status == "pass", dict(step.results), truth


def erase(driver: str, die: int) -> dict[str, bool]:
    passed, _, truth = _run("stochastic-synapse", driver, FgErase(), die)
    usual = _run("stochastic-synapse", SMUS[0], FgErase(), die)[2]
    is_same = all(abs(truth[name] - usual[name]) < 0.01 for name in ("g_plus", "g_minus"))
    return {"passes": passed, "leaves both gates within 10 mV of a B2900's erase": is_same}


def program(driver: str, die: int) -> dict[str, bool]:
    target = TARGETS[die % len(TARGETS)]
    start = {"g": -0.5} if die % 3 == 0 else {}  # Above the target, so that it tunnels.
    passed, results, truth = _run(
        "fg-transistor", driver, ProgramVerify(target=target), die, **start
    )
    return {
        "passes": passed,
        "is within 1 %": abs(truth["current"] / target - 1) <= 0.01,
        "interval holds": results["current"].holds(truth["current"]),
    }


def subthreshold(driver: str, die: int) -> dict[str, bool]:
    passed, results, truth = _run("mosfet", driver, SubthresholdIv(), die)
    held = {f"{name} holds": results[name].holds(truth[name]) for name in results if name in truth}
    return {"passes": passed, **held}


TRIALS = {"fg-erase": erase, "program-verify": program, "subthreshold-iv": subthreshold}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("drivers", nargs="*", default=SMUS)
    parser.add_argument("--dies", type=int, default=20)
    given = parser.parse_args()
    for driver in given.drivers:
        for name, trial in TRIALS.items():
            found = [trial(driver, die) for die in range(1, given.dies + 1)]
            counts = (f"{key}: {sum(each.get(key, 0) for each in found)}" for key in found[0])
            print(f"{driver} {name}, of {given.dies}: {'; '.join(counts)}", flush=True)
