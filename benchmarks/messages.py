"""How many messages three ordinary runs send, with their set-up and shutdown.

python benchmarks/messages.py
"""

from tempfile import TemporaryDirectory

import synbench
from synbench.procedures import ProgramVerify, StdIdentify, Sweep

# The bench, its levels, the procedure, and the most messages that it may take.
RUNS = {
    "sweep": ("mosfet", {"vd": "0.1 V"}, Sweep(pin="vg", levels="0V:1V:10mV", read="vd"), 350),
    "std-identify": ("stochastic-synapse", {}, StdIdentify(), 900),
    "program-verify": ("fg-transistor", {}, ProgramVerify(target="100 nA"), 1000),
}


def messages(name: str, seed: int = 0) -> int:
    """Counted where they arrive, since the traffic log leaves out unchanged polls."""
    chip, pins, procedure, _ = RUNS[name]
    with TemporaryDirectory() as folder:
        options = {"pins": pins, "seed": seed, "out": f"{folder}/run", "report": False}
        with synbench.open_bench(f"sim:{chip}", **options) as bench:
            rack = bench._runner.connection.rack
            bench.run(procedure)
        return rack.injector.exchanges.total()


if __name__ == "__main__":
    for name, (*_, most) in RUNS.items():
        counts = sorted(messages(name, seed) for seed in range(5))
        print(f"{name}: {counts[0]} to {counts[-1]} messages over 5 seeds, of at most {most}")
