"""Seconds from a signal until every pin of a served rack is at zero. POSIX only.

python benchmarks/shutdown_time.py
"""

import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from synbench.config.bench_file import bench_file_text
from synbench.config.target import Target
from synbench.core.clock import RealClock
from synbench.sim_backends.rack import Rack
from synbench.sim_backends.server import Server

# Each step, with the command after which it is under way.
STEPS = {"std-sweep": "gen > :TRIG1", "fg-erase": "tunnel > :INIT"}
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL)


class WatchedServer(Server):
    def __init__(self, rack: Rack) -> None:
        super().__init__(rack)
        self.is_at_zero = threading.Event()

    def _turn(self, timeout: float) -> None:
        super()._turn(timeout)
        if any(self._rack.board.levels().values()):
            self.is_at_zero.clear()
        else:
            self.is_at_zero.set()


def seconds_to_zero(step: str, number: int, folder: Path) -> float:
    target = Target.resolve("sim:stochastic-synapse")
    rack, bench, log = target.rack(RealClock()), folder / "bench.toml", folder / "run/traffic.log"
    with WatchedServer(rack) as server:
        entries = {
            name: replace(entry, resource=server.resources[name])
            for name, entry in target.wiring.instruments.items()
        }
        served = replace(target.wiring, instruments=entries, visa="@py", simulated=True)
        bench.write_text(bench_file_text(served), encoding="utf-8")
        words = [sys.executable, "-m", "synbench", "run", step, "--bench", bench]
        run = subprocess.Popen(
            [*words, "--out", log.parent, "--no-rehearsal"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,
            env=os.environ | {"SYNBENCH_HOME": str(folder / "home")},
        )
        while not (log.exists() and STEPS[step] in log.read_text(encoding="utf-8")):
            assert run.poll() is None, run.communicate()[1]
            time.sleep(0.05)
        time.sleep(0.5)
        began = time.perf_counter()
        os.killpg(run.pid, number)
        assert server.is_at_zero.wait(30)
        took = time.perf_counter() - began
        run.communicate()  # The watchdog shares its standard error, so this waits for both.
    assert not rack.truth()["damaged"]
    return took


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for step in STEPS:
        for number in SIGNALS:
            with TemporaryDirectory() as scratch:
                took = seconds_to_zero(step, number, Path(scratch))
            print(f"{step:10} {number.name:8} {took:.2f} s, at a load of {os.getloadavg()[0]:.1f}")
