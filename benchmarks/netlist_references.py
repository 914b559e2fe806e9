"""The example netlists through drivers and ideal instruments, beside plain ngspice's values.

The references are from ngspice 39 alone, with reltol=1e-5 and method=gear. Name netlists as
arguments to run only those.
"""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import synbench
from synbench.config.target import shipped_bench

TOLERANCE = 0.02
TRUE_SWING = 81.51e-3
IDEAL = {"instruments": "ideal"}

Rows = Iterator[tuple[str, float, float]]
"""What was measured, its value, and its reference."""


def step(procedure: str, netlist: str, folder: Path, **settings: object) -> synbench.Step:
    out = folder / str(len(list(folder.iterdir())))
    bench = f"sim:netlist-{netlist}"
    run = synbench.run_steps(
        [procedure], bench, settings=settings, sim=IDEAL, out=out, report=False
    )
    assert run.steps[0].status == "pass", f"{procedure}: {run.steps[0].message}"
    return run.steps[0]


def nfet(folder: Path) -> Rows:
    points = step("sweep", "nfet", folder, pin="vg", levels="0.3V,0.5V,1V", read="vd", wait="10ms")
    for (_, row), amps in zip(
        points.points.iterrows(), (149.2e-12, 33.77e-9, 39.36e-6), strict=True
    ):
        yield f"current at {row['vg']:g} V", row["vd_current"], amps
    swing = step("subthreshold-iv", "nfet", folder).results["swing"]
    assert swing.holds(TRUE_SWING), swing
    yield f"swing, {swing}", swing.value, TRUE_SWING


def ekv(folder: Path) -> Rows:
    yield "kappa", step("subthreshold-iv", "ekv", folder).results["kappa"].value, 0.7


def lif(folder: Path) -> Rows:
    levels = {"levels": "25pA,50pA,100pA,200pA", "duration": "0.2 s", "wait": "0.1 s"}
    points = step("fi-curve", "lif", folder, input="iin", output="spk", **levels).points
    for amps, rate, true in zip(
        points["iin"], points["rate"], (31.6, 52.5, 77.4, 100.9), strict=True
    ):
        yield f"rate at {amps * 1e12:.0f} pA", rate, true


def dpi(folder: Path) -> Rows:
    """The decay is not quite exponential. The reference is for 30 to 60 ms after the train."""
    done = step("synapse-response", "dpi", folder, input="pre", output="isyn", repeats=2)
    yield "mean", abs(done.results["mean"].value), 28.40e-9
    trace = np.load(next(done.folder.rglob("response-*.npz")))
    after = trace["times"] - done.points["end"][0]
    part = (after >= 0.03) & (after <= 0.06)
    slope = np.polyfit(after[part], np.log(np.abs(trace["values"][part])), 1)[0]
    yield "tau of the stored trace, from 30 to 60 ms", -1 / slope, 18.38e-3
    yield f"tau of the whole tail, {done.results['tau']}", done.results["tau"].value, 18.38e-3


def ota(folder: Path) -> Rows:
    pins = {"input": "vin", "output": "vout"}
    results = step("step-response", "ota", folder, low="1.5 V", high="1.51 V", **pins).results
    yield "settling", results["settling"].value, 8.812e-3
    sines = {"frequencies": "2Hz:500Hz:5/dec", "amplitude": "10 mV"}
    results = step("frequency-response", "ota", folder, **sines, **pins).results
    yield "gain", results["gain"].value, 0.9982
    yield "corner", results["corner"].value, 54.19


def fg(folder: Path) -> Rows:
    for name, rise in (("fgpfet", 0.128), ("fgcaps", 0.170)):
        yield f"{name}, rise of the gate", _tunneled(name, folder / name), rise
    for target in (3e-9, 300e-9):
        programmed = step("program-verify", "fg", folder, target=target)
        yield (
            f"after {len(programmed.points) - 1} pulses",
            programmed.results["current"].value,
            target,
        )


def _tunneled(name: str, folder: Path) -> float:
    """On a copy whose floating gate is a port, which a voltmeter reads through a buffer."""
    shutil.copytree(shipped_bench("netlist-fg").parent, folder)
    changes = {
        "fg.cir": [(f".subckt {name} ", f".subckt {name} fg ")],
        "fg.chip.toml": [
            ('"fgpfet"', f'"{name}"'),
            ("\n[modes.read]", 'fg = { kind = "output", max = "6 V" }\n[modes.read]'),
        ],
        "fg.bench.toml": [
            (
                "[pins]",
                '[instruments.dmm]\ndriver = "keysight-34465a"\n'
                'resource = "GPIB0::9::INSTR"\n[pins]',
            ),
            ("[pins]", '[pins]\nfg = { channel = "dmm:1", buffer = true }'),
        ],
    }
    for file, pairs in changes.items():
        for old, new in pairs:
            text = (folder / file).read_text(encoding="utf-8")
            (folder / file).write_text(text.replace(old, new), encoding="utf-8")
    where = {"dry_run": True, "sim": IDEAL, "out": folder / "run", "report": False}
    with synbench.open_bench(folder / "fg.bench.toml", **where) as bench:
        before = bench.pins["fg"].read_voltage().value
        bench.pins["vtun"].pulse(15.0, 1.0)
        bench.sleep(0.01)
        return bench.pins["fg"].read_voltage().value - before


NETLISTS = {each.__name__: each for each in (nfet, ekv, lif, dpi, ota, fg)}


def main() -> None:
    misses = 0
    for name in sys.argv[1:] or NETLISTS:
        with TemporaryDirectory() as folder:
            for what, value, true in NETLISTS[name](Path(folder)):
                error = value / true - 1
                misses += not abs(error) <= TOLERANCE
                print(f"{name}: {what}: {value:.4g} for {true:.4g}, {error:+.2%}", flush=True)
    sys.exit(misses > 0)


if __name__ == "__main__":
    main()
