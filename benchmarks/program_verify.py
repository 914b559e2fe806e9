"""How near and how fast program-verify lands, on dies 1 to 20 with ideal instruments.

python benchmarks/program_verify.py [fresh] [above] [fast] [slow]
"""

import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import synbench
from synbench.procedures import ProgramVerify
from synbench.sim_backends.models.fg_transistor import FgTransistor

DIES, TARGETS = range(1, 21), (1e-8, 1e-7, 1e-6, 1e-5)
CASES: dict[str, Callable[[dict[str, float]], dict[str, float]]] = {
    "fresh": lambda die: {},
    "above": lambda die: {"g": die["g"] - 0.6},
    "fast": lambda die: {"rate": die["rate"] * 10},
    "slow": lambda die: {"rate": die["rate"] / 10},
}


def program(case: str, die: int, target: float) -> tuple[int, float]:
    """The pulses, and the true current's relative error."""
    drawn = FgTransistor(die, {}, np.random.default_rng(0)).values
    sim = {"die": die, "instruments": "ideal", **CASES[case](drawn)}
    with TemporaryDirectory() as out:
        with synbench.open_bench(
            "sim:fg-transistor", sim=sim, out=Path(out), report=False
        ) as bench:
            pulses = len(bench.run(ProgramVerify(target=target)).points) - 1
        return pulses, abs((bench.truth or {})["current"] / target - 1)


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        pulses, errors = np.array([program(name, d, t) for d in DIES for t in TARGETS]).T
        print(
            f"{name}: {np.sum(errors <= 0.01)} of {len(errors)} within 1 %, at worst "
            f"{errors.max():.2%}; median {np.median(pulses):g} pulses, at most {pulses.max():g}",
            flush=True,
        )
