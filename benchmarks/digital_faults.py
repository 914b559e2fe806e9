"""Do lost or garbled events, a reset or a register that changes ever give a wrong pass?

python benchmarks/digital_faults.py [RUNS]
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import synbench
from synbench.procedures import SpikeStatistics
from synbench.sim_backends.faults import DIGITAL_KINDS

# The controller's messages from the registers' first writing to the step's last look at them.
MESSAGES = range(59, 73)


def play(kind: str, message: int, die: int) -> str:
    """How one step ends."""
    options = {"die": die, "fault": f"{kind}@pico:{message}"}
    with tempfile.TemporaryDirectory() as folder:
        try:
            with synbench.open_bench(
                "sim:neuron-array", sim=options, seed=die, out=Path(folder, "run"), report=False
            ) as bench:
                true = bench.truth["rates"][0]
                step = bench.run(SpikeStatistics(duration=0.6))
                struck = bench._runner.connection.rack.injector.struck
        except synbench.SynbenchError:
            return "stopped"
    if not struck:
        return "not struck"
    if step.status != "pass":
        return step.status
    rate = step.results["rate"]
    return "right" if abs(rate.value - true) <= rate.high - rate.low else "WRONG"


if __name__ == "__main__":
    draw, dies = np.random.default_rng(0), range(int(sys.argv[1]) if sys.argv[1:] else 10)
    for kind in DIGITAL_KINDS:
        ends = Counter(play(kind, int(draw.choice(MESSAGES)), die) for die in dies)
        print(f"{kind:18}", dict(ends), flush=True)
