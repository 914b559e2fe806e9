"""How time and memory grow with spikes, points and dies. `speed.py` prints the figures."""

import itertools
import tempfile
import time
import tracemalloc
from pathlib import Path

import synbench
from synbench.procedures import StdSweep, Sweep, TuningCurve


def _spikes(count: int, out: Path) -> None:
    with synbench.open_bench("sim:stochastic-synapse", out=out, report=False) as bench:
        bench.run(StdSweep(spikes=count, rates="500Hz,1kHz"))


def _points(count: int, out: Path) -> None:
    levels = [1 + 0.2 * n / count for n in range(count)]
    with synbench.open_bench("sim:agc", out=out, report=False) as bench:
        bench.run(Sweep(pin="vb", levels=levels, read="isyn"))


def _dies(count: int, out: Path) -> None:
    steps = [TuningCurve(spikes=200, levels=7)]
    synbench.run_lot(steps, "sim:stochastic-synapse", count, jobs=1, out=out, report=False)


FACTOR = 10
CASES = {"spikes": (_spikes, 50_000), "points": (_points, 1000), "dies": (_dies, 5)}


def measure(name: str) -> dict[int, dict[str, float]]:
    """By size: seconds, the peak of allocated memory, and the bytes that are kept on disk."""
    action, usual = CASES[name]
    with tempfile.TemporaryDirectory() as scratch:
        folders = (Path(scratch) / str(number) for number in itertools.count())

        def seconds(count: int) -> float:
            # The small size runs ten times: a short span would catch a machine's quiet moments.
            runs, began = FACTOR * usual // count, time.perf_counter()
            for _ in range(runs):
                action(count, next(folders))
            return (time.perf_counter() - began) / runs

        def footprint(count: int) -> dict[str, float]:
            tracemalloc.start()  # Apart from the timing, which it would slow.
            action(count, out := next(folders))
            memory = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            kept = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
            return {"memory": memory, "kept": kept}

        action(usual, next(folders))  # Imports and caches.
        sizes = usual, FACTOR * usual
        rounds = [{count: seconds(count) for count in sizes} for _ in range(2)]
        return {n: {"seconds": min(each[n] for each in rounds), **footprint(n)} for n in sizes}
