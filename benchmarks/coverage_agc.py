"""The gain control loop's results on one die, for `coverage.py`."""

from pathlib import Path
from tempfile import TemporaryDirectory

import synbench
from synbench.core.estimate import Estimate
from synbench.procedures import AgcCycle, AgcLeak, AgcPredict, AgcScaling, AgcSettling
from synbench.sim_backends.models.agc import Agc

PROCEDURES = (AgcSettling(interval=4), AgcPredict(), AgcLeak(), AgcScaling(), AgcCycle())


def cases(die: int, ideal: bool) -> dict[str, tuple[Estimate, float]]:
    sim = {"die": die, "instruments": "ideal" if ideal else "real"}
    found = {}
    with (
        TemporaryDirectory() as scratch,
        synbench.open_bench("sim:agc", sim=sim, out=Path(scratch), report=False) as bench,
    ):
        for procedure in PROCEDURES:
            step = bench.run(procedure)
            true = Agc.true_results(bench.truth or {}, step.settings)
            for name, estimate in step.results.items():
                found[f"{step.procedure}.{name}"] = estimate, true[name]
    return found
