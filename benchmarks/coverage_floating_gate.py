"""The floating-gate procedures' results on one fg-transistor, for `coverage.py`."""

import math
from pathlib import Path
from tempfile import TemporaryDirectory

import synbench
from synbench.core.estimate import Estimate
from synbench.procedures import ProgramVerify, PulseResponse, Retention

TARGETS = (1e-8, 1e-7, 1e-6, 1e-5)
RETENTION = Retention(duration="1 d", interval="1 h")
TRAIN = PulseResponse(mode="tunnel", height=14, width=0.2, pulses=3)


def cases(die: int, ideal: bool) -> dict[str, tuple[Estimate, float]]:
    sim = {"die": die, "instruments": "ideal" if ideal else "real"}
    if die % 3:  # Most start above their target, since tunneling simulates faster.
        sim["g"] = -0.5
    found = {}
    with (
        TemporaryDirectory() as scratch,
        synbench.open_bench("sim:fg-transistor", sim=sim, out=Path(scratch), report=False) as bench,
    ):
        for procedure in (ProgramVerify(target=TARGETS[die % len(TARGETS)]), RETENTION, TRAIN):
            before = (bench.truth or {})["current"]
            step = bench.run(procedure)
            after = (bench.truth or {})["current"]
            true = {
                "start": before,
                "current": after,
                "drift": (after - before) / RETENTION.duration,
                "change": after / before - 1,
                "ratio": after / before,
                "speed": math.log(after / before) / (TRAIN.pulses * TRAIN.width),
            }
            for name, estimate in step.results.items():
                found[f"{step.procedure}.{name}"] = estimate, true[name]
    return found
