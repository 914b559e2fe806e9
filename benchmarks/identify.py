"""How close `std-identify` comes to Δv and τ in its default 30 s, on the shipped bench.

python benchmarks/identify.py [--dies 10]
"""

import argparse
import itertools
from collections.abc import Mapping
from tempfile import TemporaryDirectory

import numpy as np

import synbench
from synbench.procedures import FgErase, FgProgram, StdIdentify

TAUS = (0.05, 0.1, 0.2, 0.4)
DVS = (1e-3, 2e-3, 4e-3, 6e-3)


def errors(sim: Mapping[str, object]) -> list[float]:
    """The relative errors of Δv and τ on a freshly programmed die. No result is an endless one."""
    with (
        TemporaryDirectory() as out,
        synbench.open_bench("sim:stochastic-synapse", sim=sim, out=out, report=False) as bench,
    ):
        bench.run(FgErase())
        bench.run(FgProgram())
        found, true = bench.run(StdIdentify(budget=30)).results, bench.truth or {}
    return [
        abs(found[name].value / true[f"{name}_effective"] - 1) if name in found else np.inf
        for name in ("dv", "tau")
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dies", type=int, default=10, help="for each pair of Δv and τ")
    dies, numbers = parser.parse_args().dies, itertools.count(1)
    print("| τ | Δv | median error of Δv | of τ | no result |\n|---|---|---|---|---|")
    for tau, dv in itertools.product(TAUS, DVS):
        found = np.array(
            [errors({"die": next(numbers), "tau": tau, "dv": dv}) for _ in range(dies)]
        )
        cells = [f"{tau * 1e3:g} ms", f"{dv * 1e3:g} mV"]
        cells += [f"{100 * median:.1f} %" for median in np.median(found, axis=0)]
        print("|", " | ".join(cells), f"| {np.isinf(found[:, 0]).sum()} |", flush=True)


if __name__ == "__main__":
    main()
