"""One numbered stochastic synapse through all of its procedures, beside the true values."""

import tempfile

import synbench
from synbench.core.estimate import Estimate
from synbench.procedures import (
    FgErase,
    FgProgram,
    PairedPulse,
    StdCorrelation,
    StdIdentify,
    StdSweep,
    StdTrajectory,
    TuningCurve,
)
from synbench.sim_backends.models.stochastic_synapse import StochasticSynapse

FAST_RECOVERY = {"vr": 1.54}
"""About a quarter of τ, for shorter rests."""


def cases(die: int, ideal: bool) -> dict[str, tuple[Estimate, float]]:
    found: dict[str, tuple[Estimate, float]] = {}
    sim = {"die": die, **({"instruments": "ideal"} if ideal else {})}
    with (
        tempfile.TemporaryDirectory() as out,
        synbench.open_bench("sim:stochastic-synapse", sim=sim, out=out, report=False) as bench,
    ):

        def score(step: synbench.Step) -> None:
            true = StochasticSynapse.true_results(bench.truth or {}, step.settings)
            for name, estimate in step.results.items():
                found[f"{step.procedure}.{name}"] = estimate, float(true[name])

        bench.run(FgErase())
        score(bench.run(FgProgram(target=(0.5, 0.8)[die % 2], rate=5000, hold=0)))
        score(bench.run(StdIdentify(budget=15)))
        score(bench.run(TuningCurve(spikes=1000, levels=9, rate=5000)))
        score(bench.run(StdSweep(rates=(400, 550, 700, 1000), spikes=5000)))
        score(bench.run(StdCorrelation(spikes=4000, lags=1)))
        trains = StdTrajectory(rate=400, length=20, trains=100, drive=2e-3, rest=0.5)
        score(bench.run(trains, pins=FAST_RECOVERY))
        score(bench.run(PairedPulse(interval=5e-3, pairs=200, rest=0.5), pins=FAST_RECOVERY))
    return found
