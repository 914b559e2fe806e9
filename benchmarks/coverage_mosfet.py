"""The transistor's results on one die, for `coverage.py`. Even dies are pFETs."""

from pathlib import Path
from tempfile import TemporaryDirectory

import synbench
from synbench.core.estimate import Estimate
from synbench.procedures import SubthresholdIv


def cases(die: int, ideal: bool) -> dict[str, tuple[Estimate, float]]:
    sign, polarity = (1, "n") if die % 2 else (-1, "p")
    sim = {"die": die, "polarity": sign, "instruments": "ideal" if ideal else "real"}
    with (
        TemporaryDirectory() as scratch,
        synbench.open_bench(
            "sim:mosfet", sim=sim, seed=die, out=Path(scratch), report=False
        ) as bench,
    ):
        step, true = bench.run(SubthresholdIv(polarity=polarity)), bench.truth or {}
    return {
        f"{step.procedure}.{name}": (step.results[name], true[name])
        for name in SubthresholdIv.results
    }
