"""What a netlist costs: beside plain ngspice, for a sweep, in memory, and in a lot.

It needs the program `ngspice` as well as its library, and a POSIX system to count children's CPU.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

import synbench
from synbench.config.target import Target
from synbench.procedures import SubthresholdIv

LIF, SECONDS = "sim:netlist-lif", 1.0
QUIET = {"sim": {"instruments": "ideal"}, "report": False}


@contextmanager
def cpu() -> Iterator[list[float]]:
    """Of this process and the children that end within the block."""
    spent, before = [], sum(os.times()[:4])
    yield spent
    spent.append(sum(os.times()[:4]) - before)


def rate_of(times: np.ndarray, volts: np.ndarray) -> float:
    rises = times[1:][np.diff((volts > 1.65).astype(int)) > 0][2:]
    return (len(rises) - 1) / (rises[-1] - rises[0])


def plain(folder: Path, reltol: float) -> tuple[float, float]:
    """The same neuron with ideal sources, in one batch run of ngspice."""
    circuit = Target.resolve(LIF).options.circuit
    biases = {"vdd": 3.3, "vlk": 0.1, "vsf": 0.4, "vrfr": 0.42}
    lines = [
        "* plain",
        *(card.text for card in circuit.cards({p: p for p in circuit.netlist.kinds})),
    ]
    lines += [f"v{pin} {pin} 0 pwl(0 0 1u {volts})" for pin, volts in biases.items()]
    lines += ["iin 0 iin pwl(0 0 1u 50p)", "cl spk 0 15p", "rl spk 0 10meg", ".save v(spk)"]
    lines += [circuit.tolerances.line, f".option reltol={reltol} temp=26.85"]
    lines += [".control", "set num_threads=1", f"tran 1u {SECONDS} 0 10m uic", "wrdata out v(spk)"]
    (folder / "plain.cir").write_text("\n".join([*lines, ".endc", ".end", ""]), encoding="ascii")
    with cpu() as spent:
        subprocess.run(["ngspice", "-b", "plain.cir"], cwd=folder, capture_output=True)
    return spent[0], rate_of(*np.loadtxt(folder / "out").T)


def capture(folder: Path) -> None:
    with synbench.open_bench(LIF, out=folder, **QUIET) as bench:
        (solver,) = psutil.Process().children()
        before, began = sum(solver.cpu_times()[:2]), bench.clock.now()
        with cpu() as spent:
            trace = bench.capture(["spk"], SECONDS, 1e-5)["spk"]
        spent[0] += sum(solver.cpu_times()[:2]) - before
        took, rate = bench.clock.now() - began, rate_of(trace.times, trace.values)
    print(f"a capture: {spent[0]:.2f} s of CPU for {took:.2f} s of bench time, {rate:.2f} Hz")
    for reltol in (1e-4, 1e-5):
        seconds, rate = plain(folder, reltol)
        print(f"plain ngspice, reltol={reltol:g}: {seconds:.2f} s of CPU, {rate:.2f} Hz;", end=" ")
        print(f"synbench takes {spent[0] / seconds:.2f} times that", flush=True)


def sweep(folder: Path) -> None:
    settings = {"pin": "vg", "levels": "0V:1V:10mV", "read": "vd"}
    for name in ("imports", "sweep"):
        with cpu() as spent:
            run = synbench.run_steps(
                ["sweep"], "sim:netlist-nfet", settings=settings, out=folder / name, **QUIET
            )
    print(f"{len(run.steps[0].points)} points of I-V: {spent[0]:.2f} s of CPU", flush=True)


def memory(folder: Path) -> None:
    me = psutil.Process()
    with synbench.open_bench(LIF, out=folder / "run", **QUIET) as bench:
        for seconds in (0.5, 0.5, 2):
            bench.sleep(seconds)
            bench.pins["vdd"].read_current()
            sizes = (each.memory_info().rss / 1e6 for each in (me, *me.children()[-1:]))
            print(
                f"after {seconds} s more of firing:", *(f"{mb:.1f} MB" for mb in sizes), flush=True
            )


def lot(folder: Path, dies: int = 20) -> None:
    steps = [SubthresholdIv(vgs="0V:1V:25mV")]
    one, two = (
        synbench.run_lot(steps, "sim:netlist-nfet", dies, jobs=n, out=folder / str(n), report=False)
        for n in (1, 2)
    )
    assert one.table.equals(two.table)
    assert one.table["subthreshold-iv.i0"].nunique() == dies
    print(f"{dies} different dies give the same table on one process and on two", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("capture", "sweep", "memory", "lot"):
        with TemporaryDirectory() as scratch:
            globals()[name](Path(scratch))
