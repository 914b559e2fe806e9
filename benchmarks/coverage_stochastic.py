"""One numbered stochastic synapse through all of its procedures, beside the true values.

Those that are no hidden parameter come from the density of the depression, solved on a grid.
"""

import tempfile
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import ndtr

import synbench
from synbench.core.arrays import Floats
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

GRID = 800
FAST_RECOVERY = {"vr": 1.54}
"""About a quarter of τ, for shorter rests."""


@dataclass
class Chain:
    """The depression that each spike of a regular train meets, as a Markov chain."""

    drive: float
    delta: float
    dv: float
    tau: float
    rate: float

    def __post_init__(self) -> None:
        self.levels = np.linspace(0, max(self.drive, 0) + 5 * self.delta + self.dv, GRID)
        self.passes = ndtr((self.drive - self.levels) / self.delta)
        self.after_pass = self._move(self.levels + self.dv, self.passes)
        self.step = self.after_pass + self._move(self.levels, 1 - self.passes)

    def stationary(self) -> Floats:
        """By inverse iteration, at the eigenvalue 1."""
        solver = splu(sparse.identity(GRID, format="csc") * (1 + 1e-9) - self.step)
        density: Floats = solver.solve(solver.solve(np.ones(GRID)))
        density /= density.sum()
        return density

    def p(self) -> float:
        return float(self.passes @ self.stationary())

    def a1(self) -> float:
        density = self.stationary()
        return float(self.passes @ (self.after_pass @ density) - (self.passes @ density) ** 2)

    def from_rest(self, spikes: int) -> Floats:
        density, course = np.eye(1, GRID)[0], []
        for _ in range(spikes):
            course.append(self.passes @ density)
            density = self.step @ density
        return np.array(course)

    def _move(self, levels: Floats, chances: Floats) -> sparse.csc_matrix:
        """Decay for one period, and share each chance between the two nearest grid points."""
        places = np.minimum(levels * np.exp(-1 / self.rate / self.tau) / self.levels[1], GRID - 1.5)
        below, share = places.astype(int), places % 1
        rows, columns = np.append(below, below + 1), np.tile(np.arange(GRID), 2)
        shares = np.append(chances * (1 - share), chances * share)
        return sparse.csc_matrix((shares, (rows, columns)), shape=(GRID, GRID))


def cases(die: int, ideal: bool) -> dict[str, tuple[Estimate, float]]:
    found: dict[str, tuple[Estimate, float]] = {}
    sim = {"die": die, **({"instruments": "ideal"} if ideal else {})}
    with (
        tempfile.TemporaryDirectory() as out,
        synbench.open_bench("sim:stochastic-synapse", sim=sim, out=out, report=False) as bench,
    ):

        def truth() -> dict[str, float]:
            hidden = bench.truth
            assert hidden
            dv, tau = hidden["dv_effective"], hidden["tau_effective"]
            return {**hidden, "dv": dv, "tau": tau, "dv_over_delta": dv / hidden["delta"]}

        def score(step: synbench.Step, true: dict[str, float]) -> None:
            for name, estimate in step.results.items():
                found[f"{step.procedure}.{name}"] = estimate, float(true[name])

        def chain(drive: float, rate: float) -> Chain:
            """`drive` counts from the measured offset. Its true level is read off the pin."""
            bench.pins["voff"].set(curve.results["offset"].value + drive)
            assert bench.truth
            level, true = bench.truth["pins"]["voff"], truth()
            bench.pins["voff"].set(0.0)
            return Chain(level - true["offset"], true["delta"], true["dv"], true["tau"], rate)

        bench.run(FgErase())
        score(bench.run(FgProgram(target=(0.5, 0.8)[die % 2], rate=5000)), truth())
        score(bench.run(StdIdentify(budget=15)), truth())
        score(curve := bench.run(TuningCurve(spikes=1000, levels=9, rate=5000)), truth())

        step = bench.run(sweep := StdSweep(rates=(400, 550, 700, 1000), spikes=5000))
        p = [chain(sweep.drive, rate).p() for rate in sweep.rates]
        slope, intercept = np.polyfit(1 / np.array(sweep.rates), p, 1)
        score(step, {**truth(), "slope": slope, "intercept": intercept})

        step = bench.run(correlation := StdCorrelation(spikes=4000, lags=1))
        score(step, {"a1": chain(correlation.drive, correlation.rate).a1()})

        trains = StdTrajectory(rate=400, length=20, trains=100, drive=2e-3, rest=0.5)
        step = bench.run(trains, pins=FAST_RECOVERY)
        course = chain(trains.drive, trains.rate).from_rest(trains.length)
        score(step, {"p_first": course[0], "p_late": course[trains.length // 2 :].mean()})

        pairs = PairedPulse(interval=5e-3, pairs=200, rest=0.5)
        step = bench.run(pairs, pins=FAST_RECOVERY)
        first, second = chain(pairs.drive, 1 / pairs.interval).from_rest(2)
        score(step, {"ratio": second / first, "ratio_after_failure": 1.0})
    return found
