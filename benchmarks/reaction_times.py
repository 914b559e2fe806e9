"""How soon a served bench is made safe, and that a busy run is not taken for a frozen one.

    python benchmarks/reaction_times.py [--repeats 5]
    python benchmarks/reaction_times.py --endure 600

The second holds the stochastic synapse in injection for that many seconds, with analyses that
hold the interpreter's lock, slow transfers, and a busy loop at `nice -n 19` for each core.
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from served_bench import ServedBench, served, wait_for

INJECTING = {"vc": "5.3 V"}
WAITS = {
    "a wait": "bench.sleep(600)",
    "a train": "bench.pins['pre'].send(synbench.Burst(6000, 0.1, 1e-4))",
    "a pulse": "bench.pins['vtun'].pulse('12 V', '50 s')",
    "a prompt": "bench.ask('Wait.')",
    "an idle script": "input()",
}
_BUSY = """
end, held = time.monotonic() + {seconds}, []
while time.monotonic() < end:
    began = time.monotonic()
    sum(range(3 * 10**8))  # One call, in which no other thread runs.
    held.append(time.monotonic() - began)
    for _ in range(20):
        if time.monotonic() < end:
            bench.capture(["tran"], 1, 2e-6, stimulus=("pre", synbench.Burst(900, 1e-3, 1e-4)))
            bench.sleep(5)
bench.close()
print(f"{{len(held)}} analyses held the lock for {{min(held):.0f}} to {{max(held):.0f}} s")
"""


def frozen_run(bench: ServedBench) -> float:
    run = bench.open(INJECTING, "bench.sleep(600)")
    time.sleep(random.uniform(1, 2))
    run.send_signal(signal.SIGSTOP)
    return wait_for(lambda: bench.level("vc") < 5.05)


def dropped_rail(wait: str, bench: ServedBench) -> float:
    """Until the first pin that was live goes off."""
    bench.open({}, wait)
    time.sleep(random.uniform(3, 6))
    bench.at_the_panel("rails", "OUTP OFF,(@1)")
    return wait_for(lambda: not bench.level("ibias"))


def outage(bench: ServedBench) -> float:
    """From the network's return, some time after the run has given up."""
    run = bench.open(INJECTING, "bench.sleep(600)")
    bench.network.down = set(bench.network.resources)
    run.communicate()
    time.sleep(random.uniform(0, 30))
    bench.network.down = set()
    return wait_for(bench.is_dark)


def timed(fault) -> float:
    with TemporaryDirectory() as folder, served("stochastic-synapse", Path(folder)) as bench:
        return fault(bench)


def endure(seconds: float) -> int:
    with ExitStack() as stack:
        for _ in range(os.cpu_count() or 1):
            loop = subprocess.Popen(["nice", "-n", "19", sys.executable, "-c", "while True: pass"])
            stack.enter_context(loop)
            stack.callback(loop.kill)
        folder = Path(stack.enter_context(TemporaryDirectory()))
        bench = stack.enter_context(served("stochastic-synapse", folder, timeout=30))
        slow = [bench.network.delay(rb"WAV:DATA\?", 15, skip) for skip in range(0, 200, 20)]
        run, loads = bench.open(INJECTING, _BUSY.format(seconds=seconds)), []
        while run.poll() is None:
            loads.append(os.getloadavg()[0])
            time.sleep(1)
        record = bench.record()
        print(*run.communicate(), f"{sum(t.passed.is_set() for t in slow)} transfers took 15 s")
        print(f"load average {min(loads):.0f} to {max(loads):.0f}, {sum(loads) / len(loads):.0f}")
        print({key: record[key] for key in ("status", "bench_time", "events", "unconfirmed")})
        return int(bool(run.returncode or record["events"] or bench.damage))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--endure", type=float, metavar="SECONDS")
    given = parser.parse_args()
    if given.endure:
        return endure(given.endure)
    faults = {"frozen in injection": frozen_run, "the network's return": outage}
    faults |= {f"rail dropped in {name}": partial(dropped_rail, w) for name, w in WAITS.items()}
    for name, fault in faults.items():
        with ThreadPoolExecutor(given.repeats) as pool:
            times = list(pool.map(timed, [fault] * given.repeats))
        print(f"{name}: {min(times):.1f} to {max(times):.1f} s", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
