"""How time and memory grow with spikes, points and dies. `speed.py` prints the figures."""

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


CASES = {"spikes": (_spikes, 50_000), "points": (_points, 1000), "dies": (_dies, 5)}


def measure(name: str, count: int) -> dict[str, float]:
    """Seconds, the peak of allocated memory, and the bytes that are kept on disk."""
    action, usual = CASES[name]
    with tempfile.TemporaryDirectory() as scratch:
        folder, times = Path(scratch), []
        action(usual, folder / "warm-up")
        for attempt in range(3):
            began = time.perf_counter()
            action(count, folder / f"timed-{attempt}")
            times.append(time.perf_counter() - began)
        tracemalloc.start()  # Apart from the timing, which it would slow.
        action(count, folder / "traced")
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        kept = sum(path.stat().st_size for path in (folder / "traced").rglob("*") if path.is_file())
    return {"seconds": min(times), "memory": memory, "kept": kept}
