"""What a sweep costs beside QCoDeS's, how a grid scales, and a shmoo that is killed and resumed.

    pip install -e ".[test]"
    python benchmarks/sweeps.py [dond] [tenfold] [shmoo] [ranges] [kappa]

Times are CPU seconds of this process, on simulated instruments. Exits with 1 if a target is missed.
"""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import synbench
from synbench.config.target import Target, shipped_bench
from synbench.core.clock import VirtualClock
from synbench.procedures import Sweep
from synbench.run.listener import Listener
from synbench.sim_backends.backend import resource_manager

POINTS = 1001
GATE = "0.1V:0.7V:40mV"
OVEN = """
[instruments.oven]
driver = "python"
factory = "lab.py:oven"

[temperature]
channel = "oven:1"
unit = "°C"
min = "10 °C"
max = "85 °C"
"""


def timed(action):
    cpu, wall = time.process_time(), time.perf_counter()
    action()
    return np.array([time.process_time() - cpu, time.perf_counter() - wall])


def dond(folder):
    """Both set the gate and read the drain of a simulated B2900. We also read the gate back."""
    from qcodes import dataset as qcodes
    from qcodes.dataset.measurements import DataSaver
    from qcodes.instrument_drivers.Keysight import KeysightB2962A

    always_due = property(lambda saver: 0.0, lambda saver, period: None)
    target = Target.resolve("sim:mosfet")
    manager = resource_manager(target.rack(VirtualClock()))
    library, address = f"{manager.visalib.library_path}@synbench", "GPIB0::22::INSTR"
    qcodes.initialise_or_create_database_at(folder / "peer.db")
    qcodes.load_or_create_experiment("sweep", "mosfet")
    sweep = Sweep(pin="vg", levels="0V:1V:1mV", read="vd")
    options = {"pins": {"vd": 0.5}, "out": folder / "run", "report": False}
    with contextlib.redirect_stdout(io.StringIO()):
        smu = KeysightB2962A("smu", address, visalib=library, terminator="\n")
        for channel, volts in ((smu.ch1, 0), (smu.ch2, 0.5)):
            channel.source_mode("voltage")
            channel.current_limit(1e-3)
            channel.source_voltage(volts)
            channel.enable("on")
        gate = qcodes.LinSweep(smu.ch1.source_voltage, 0, 1, POINTS)
        quiet = {"write_period": 0.001, "do_plot": False, "show_progress": False}

        def peer():
            qcodes.dond(gate, smu.ch2.current, **quiet)

        def peer_at_each_point():
            # Its least write period is 1 ms, in which several simulated points may fall.
            with mock.patch.object(DataSaver, "write_period", always_due, create=True):
                peer()

        with synbench.open_bench("sim:mosfet", **options) as bench:
            actions = (lambda: bench.run(sweep), peer_at_each_point, peer)
            times = np.min([list(map(timed, actions)) for _ in range(5)], axis=0) / POINTS * 1e6
        smu.close()
    names = ("synbench", "dond, flushing each point", "dond, flushing each millisecond")
    for name, (cpu, wall) in zip(names, times, strict=True):
        print(f"{name}: {cpu:.0f} µs of CPU per point, and {wall:.0f} µs by the wall clock")
    return times[0, 0] <= times[1, 0]


def tenfold(folder):
    """From checking the requests to the finished report."""

    def grid(rows):
        over = {"vd": "0.1V:3V:0.1V", "wait": np.linspace(0, 0.1, rows)}
        step = Sweep(pin="vg", levels="0.5V,0.6V", read="vd")
        return timed(lambda: synbench.run_steps(step, "sim:mosfet", repeat=over))[0]

    def sweep(rows):
        step = Sweep(over={"vg": "0V:0.99V:10mV", "vd": np.linspace(0.1, 1, rows)}, read="vd")
        return timed(lambda: synbench.run_steps(step, "sim:mosfet"))[0]

    grid(1)  # For the imports.
    ratios = []
    for name, run, small in (("steps", grid, 10), ("points", sweep, 10)):
        first, second = run(small), run(10 * small)
        size = small * (30 if run is grid else 100)
        print(f"{size:,} {name}: {first:.1f} s; ten times as many: {second:.1f} s")
        ratios.append(second / first)
    return max(ratios) <= 12


def shmoo(folder):
    """One command, killed halfway; then `resume` and `export`."""
    command = [sys.executable, "-m", "synbench"]
    grid = ["--repeat", "vds=0.1V:3V:0.1V", "--repeat", "integration=1ms:30ms:1ms"]
    words = ["run", "subthreshold-iv", "--bench", "sim:mosfet", "--set", f"vgs={GATE}", *grid]
    with subprocess.Popen([*command, *words, "--out", "run"]) as process:
        while not (folder / "run/451-subthreshold-iv").exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    before = {path: path.read_bytes() for path in folder.glob("run/*/points.csv")}
    subprocess.run([*command, "resume", "run"], check=False)
    subprocess.run([*command, "export", "run", "--to", "run.nc"], check=True)
    is_kept = all(path.read_bytes().startswith(content) for path, content in before.items())
    gates = {tuple(pd.read_csv(path).gate) for path in folder.glob("run/*/points.csv")}
    pictures = len(list(folder.glob("run/**/*.png")))
    with xr.open_dataset(folder / "run.nc") as data:
        sizes, known = dict(data.kappa.sizes), int(data.kappa.count())
        whole = int(data.current.count())
    print(f"killed in step {len(before)}; earlier points kept: {is_kept}; pictures: {pictures}")
    print(f"kappa is {sizes}, known in {known} cells, from {whole:,} points")
    return is_kept and pictures == len(gates) == 1 and whole == 900 * 16 and len(sizes) == 2


def ranges(folder):
    """Each reading from 1 nA up, against the current that flowed while it was taken."""
    worst = 0.0
    for die in range(20):
        with synbench.open_bench(
            "sim:mosfet", pins={"vd": 0.5}, sim={"die": die}, seed=die, report=False
        ) as bench:
            board, truth = bench._runner.connection.rack.board, []

            class Truth(Listener):
                def point(self, step, point, board=board, truth=truth):
                    truth.append(board.model._response.currents["vd"].value(board.now))

            bench._runner.listeners.append(Truth())
            points = bench.run(Sweep(pin="vg", levels="0V:1V:10mV", read="vd")).points
            meter = bench.pins["vd"]._meters["A"]
        for read, true in zip(points.vd_current, truth, strict=True):
            if true >= 1e-9:
                worst = max(worst, abs(read - true) / meter.range_for(true).accuracy.bound(true))
    print(f"on 20 dies, the largest error is {worst:.2f} of the best range's stated accuracy")
    return worst <= 1


def kappa(folder):
    """At three temperatures in the simulated chamber, on ten dies."""
    bench = folder / "bench.toml"
    bench.write_text(shipped_bench("mosfet").read_text("utf-8") + OVEN, "utf-8")
    errors, sent = [], set()
    for die in range(10):
        options = {"sim": {"die": die}, "seed": die, "dry_run": True, "report": False}
        over = {"temperature": "40C,60C,80C"}
        run = synbench.run_steps("subthreshold-iv", bench, repeat=over, **options)
        errors += list(run.series[0].table().kappa / run.summary()["truth"]["kappa"] - 1)
        log = (run.folder / "traffic.log").read_text("utf-8")
        sent.add(tuple(re.findall(r"oven:1 > set\((.*)\)", log)))
    print(f"the chamber got {sent}; κ is off by at most {np.abs(errors).max():.2%}")
    return sent == {("40.0", "60.0", "80.0")} and np.abs(errors).max() <= 0.01


if __name__ == "__main__":
    missed = []
    for name in sys.argv[1:] or ["dond", "tenfold", "shmoo", "ranges", "kappa"]:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            os.environ["SYNBENCH_HOME"] = scratch
            missed += [] if globals()[name](Path(scratch)) else [name]
    sys.exit(f"missed: {', '.join(missed)}" if missed else 0)
