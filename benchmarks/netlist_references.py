"""The example netlists through drivers and ideal instruments, beside plain ngspice's values.

The references are from ngspice 39 alone, with reltol=1e-5 and method=gear. Those that are not
written here are simulated afresh, which takes the program `ngspice`. Name netlists as arguments to
run only those.
"""

import runpy
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import numpy as np
from scipy.optimize import curve_fit

import synbench
from synbench.config.target import shipped_bench

TOLERANCE = 0.02
TRUE_SWING = 81.51e-3
IDEAL = {"instruments": "ideal"}
plain = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("plain_ngspice.py"))))

Rows = Iterator[tuple[str, float, float]]
"""What was measured, its value, and its reference."""


def step(
    procedure: str, netlist: str, folder: Path, pins: dict | None = None, **settings: object
) -> synbench.Step:
    out = folder / str(len(list(folder.iterdir())))
    bench = f"sim:netlist-{netlist}"
    run = synbench.run_steps(
        [procedure], bench, settings=settings, pins=pins, sim=IDEAL, out=out, report=False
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
    """The decay's tau falls from 19.7 to 18.1 ms along it, so each part has its own reference."""
    done = step("synapse-response", "dpi", folder, input="pre", output="isyn", repeats=2)
    yield "mean", abs(done.results["mean"].value), 28.40e-9
    trace = np.load(next(done.folder.rglob("response-*.npz")))
    after = trace["times"] - done.points["end"][0]
    part = (after >= 0.03) & (after <= 0.06)
    slope = np.polyfit(after[part], np.log(np.abs(trace["values"][part])), 1)[0]
    yield "tau of the stored trace, from 30 to 60 ms", -1 / slope, 18.38e-3
    levels = "vdd vdd 0 3.3\nvw vw 0 0.5\nvthr vthr 0 2.7\nvtau vtau 0 2.81\nvout isyn 0 1"
    sources = f"{levels}\nvpre pre 0 {plain.pulses(np.arange(30) / 100 + 0.3, 1e-4, 3.3)}"
    sources += "\nx vdd vw vthr vtau pre isyn vsyn dpi"
    times, amps = plain.simulate("dpi", sources, "tran 0.2m 0.7", ["i(vout)"])
    even = np.arange(0.6, 0.7, 1e-4)
    shares = np.interp(even, times, amps) / plain.mean_between(times, amps, 0.55, 0.6)
    part = (shares < 0.5) & (shares > 0.03)
    decay = even[part] - even[part][0], shares[part]
    true = curve_fit(lambda t, size, tau: size * np.exp(-t / tau), *decay, (0.5, 0.02))[0][1]
    assert done.results["tau"].holds(true), done.results["tau"]
    yield f"tau from 50 to 3 % of the mean, {done.results['tau']}", done.results["tau"].value, true


def ota(folder: Path) -> Rows:
    pins = {"input": "vin", "output": "vout"}
    results = step("step-response", "ota", folder, low="1.5 V", high="1.51 V", **pins).results
    yield "settling", results["settling"].value, 8.812e-3
    sines = {"frequencies": "2Hz:500Hz:5/dec", "amplitude": "10 mV"}
    results = step("frequency-response", "ota", folder, **sines, **pins).results
    yield "gain", results["gain"].value, 0.9982
    around = np.array([54.5, 53.0])
    true = np.interp(0.9982 / np.sqrt(2), [_ota_gain(each) for each in around], around)
    assert results["corner"].holds(true), (results["corner"], true)
    yield f"corner, {results['corner']}", results["corner"].value, true


def _ota_gain(frequency: float) -> float:
    """For the bench's 10 mV. That compresses the pair, and lowers the corner by 0.3 %."""
    sources = f"vdd vdd 0 3.3\nvb vb 0 0.4\nvin vin 0 sin(1.5 10m {frequency})"
    step, stop = 1 / frequency / 500, 8 / frequency
    times, volts = plain.simulate(
        "ota", f"{sources}\nx vdd vb vin vout otalp", f"tran {step} {stop} 0 {step}", ["v(vout)"]
    )
    parts = ((volts - 1.5) * wave(2 * np.pi * frequency * times) for wave in (np.sin, np.cos))
    means = (plain.mean_between(times, each, stop - 2 / frequency, stop) for each in parts)
    return 2 * np.hypot(*means) / 10e-3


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


def cmi(folder: Path) -> Rows:
    epsps = step("epsp-train", "cmi", folder, pulses=20).points["epsp"]
    onsets = 30 + np.arange(10) / 20
    levels = {"vdd": 5, "vwf": 0.7, "vwd": 4.19, "vtf": 4.89, "vtd": 0.1, "iout": 2.5}
    sources = [f"v{pin} {pin} 0 pwl(0 0 10m {volts})" for pin, volts in levels.items()]
    sources += [f"vreq req 0 {plain.pulses(onsets, 50e-6, 5)}"]
    sources += ["x vdd vwf vwd vtf vtd req vmem iout 0 0 0 0 0 0 cmi"]
    times, volts = plain.simulate("cmi", "\n".join(sources), "tran 1m 30.5 0 1m uic", ["v(vmem)"])
    for n in (0, 4, 9):
        peak = volts[(times > onsets[n]) & (times < onsets[n] + 0.05)].max()
        yield f"EPSP {n + 1}", epsps[n], peak - np.interp(onsets[n], times, volts)


def depressing(folder: Path) -> Rows:
    def output(sel0: float, sel1: float, train: str, stop: float) -> np.ndarray:
        sources = f"vdd vdd 0 pwl(0 0 1m 5)\nvbias vbias 0 0.3\nv0 sel0 0 {sel0}\nv1 sel1 0 {sel1}"
        sources += f"\niin 0 iin {train}\nvout 0 iout 0\nx vdd vbias sel0 sel1 iin iout ve"
        analysis = f"tran 10u {stop} 0 10u uic"
        return plain.simulate("depressing", f"{sources} depressing", analysis, ["i(vout)"])

    settings = {"rates": "1 kHz", "pulses": 60, "repeats": 3}
    results = step("diode-charge", "depressing", folder, **settings).results
    train = plain.pulses(0.01 + np.arange(90) * 1e-3, 10e-6, 1e-9)
    for size, code in (("large", 0.0), ("small", 3.3)):
        true = plain.mean_between(*output(code, code, train, 0.1), 0.09, 0.1) / 1e3
        yield f"charge of the {size} diode", results[f"charge_{size}_1khz"].value, true
    points = step("depressing-train", "depressing", folder, size="peak", repeats=3).points
    onsets = 0.01 + np.array([40, 60, 80, 110, 160, 300]) * 1e-6
    train = plain.pulses(onsets, [14e-6, *[10e-6] * 5], 100e-9)
    times, amps = output(3.3, 0.0, train, 0.0104)
    peak = points[points["pulse"] == 1]["amplitude"].mean()
    yield "first peak", peak, amps[(times > onsets[0]) & (times < onsets[1])].max()


def agc(folder: Path) -> Rows:
    sweep = {"pin": "iin", "levels": "0.9nA,4.5nA", "read": "isyn", "wait": "0.2 s"}
    points = step("sweep", "agc", folder, pins={"rst": "high"}, **sweep).points
    for amps, found in zip(points["iin"], points["isyn_current"], strict=True):
        sources = "vdd vdd 0 1.8\nvb vb 0 1.2\nitau 0 itau 5p\niref 0 iref 0.9n\nvout 0 isyn -0.9"
        sources += f"\niin 0 iin {amps}\nx vdd vb itau iref iin isyn vdd sw agc"
        true = plain.simulate("agc", sources, "tran 1m 1 uic", ["i(vout)"])[1, -1]
        yield f"output at {amps * 1e9:g} nA", found, true


NETLISTS = {each.__name__: each for each in (nfet, ekv, lif, dpi, ota, fg, cmi, depressing, agc)}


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
