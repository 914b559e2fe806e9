"""Whether results stay right on an imperfect bench, and with an imperfect die.

    python benchmarks/conditions.py rows  [--seeds 40] [--only TEXT]   each condition alone
    python benchmarks/conditions.py lab   [--seeds 100]                all at once, on numbered dies
    python benchmarks/conditions.py clean [--seeds 20]                 none, for error and time

To add a condition or a procedure, add a line to a table below.
"""

import argparse
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from tempfile import TemporaryDirectory

import synbench
from synbench import procedures
from synbench.sim_backends.conditions import CONDITIONS
from synbench.sim_backends.models.registry import model_of

MOST_MISSES, MOST_MISSES_IN_ALL, LEAST_UNDER_LAB = 7 / 40, 0.08, 0.9
SETTLING = ("agc", procedures.AgcSettling(interval=4))
PREDICT = ("agc", procedures.AgcPredict())
PROGRAM = ("fg-transistor", procedures.ProgramVerify(target=100e-9))
RETENTION = ("fg-transistor", procedures.Retention(interval=300))
EPSP = ("adaptive-synapse", procedures.EpspTrain())
IV = ("mosfet", procedures.SubthresholdIv())
Run = tuple[str, synbench.Procedure]


@dataclass(frozen=True)
class Row:
    run: Run
    sizes: Mapping[str, float]
    """Keys of `--sim`."""
    assumes: str = ""
    """For what no instrument of the bench can see: a word that the assumptions must have."""

    def at(self, share: float) -> dict[str, float]:
        """With each key that share of the way from its clean value."""
        known = {**CONDITIONS, **model_of(self.run[0]).hidden}
        return {
            key: known[key].nominal + share * (size - known[key].nominal)
            for key, size in self.sizes.items()
        }


ROWS = [
    Row(PROGRAM, {"pad_leakage": 2e-9}),
    Row(PROGRAM, {"relaxation": 0.01}),
    Row(PROGRAM, {"telegraph": 0.02}),
    Row(PROGRAM, {"current_hum": 100e-12}),
    Row(PREDICT, {"pad_leakage": 200e-12}),
    Row(PREDICT, {"telegraph": 0.02}),
    Row(PREDICT, {"curvature": 0.15}),
    Row(PREDICT, {"cable": 300e-12, "stray": 20e-12}),
    Row(EPSP, {"buffer_lag": 1e-3}),
    Row(EPSP, {"hum": 0.05}),
    Row(IV, {"room": 296.0}),
    Row(RETENTION, {"warming": 1 / 3600}, assumes="temperature"),
    Row(SETTLING, {"lock_ratio": 2.0}),
    Row(SETTLING, {"cable": 300e-12, "stray": 20e-12}),
    Row(SETTLING, {"curvature": 0.15, "warming": 1 / 3600}),
]
LAB = [PROGRAM, PREDICT, EPSP, IV, SETTLING]


@dataclass
class Tally:
    runs: int = 0
    passed: int = 0
    held: dict[str, list[bool]] = field(default_factory=lambda: defaultdict(list))
    errors: list[float] = field(default_factory=list)
    widths: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    complaint: str = ""

    @property
    def intervals(self) -> int:
        return sum(map(len, self.held.values()))

    @property
    def misses(self) -> list[int]:
        return [each.count(False) for each in self.held.values()] or [0]

    def cells(self) -> str:
        error, width = (
            f"{statistics.median(e):.2%}" if e else "" for e in (self.errors, self.widths)
        )
        held = f"{self.intervals - sum(self.misses)} of {self.intervals}"
        time = f"{statistics.median(self.seconds):.3g} s"
        passed = f"{self.passed} of {self.runs}"
        return " | ".join((passed, held, str(max(self.misses)), error, width, time))


def tally(run: Run, sim: Mapping[str, object], seeds: Iterable[int], assumes: str = "") -> Tally:
    """Each seed is also a die's number. Only the intervals of runs that pass are counted."""
    (chip, procedure), found = run, Tally()
    for seed in seeds:
        options = {"sim": {"die": seed, **sim}, "seed": seed, "report": False}
        with (
            TemporaryDirectory() as out,
            synbench.open_bench(f"sim:{chip}", out=out, **options) as bench,
        ):
            began, step = bench.clock.now(), bench.run(procedure)
            found.seconds.append(bench.clock.now() - began)
            true = model_of(chip).true_results(bench.truth, step.settings)
        found.runs += 1
        if step.status != "pass":
            found.complaint = step.message
            continue
        found.passed += 1
        for name, result in step.results.items():
            if assumes:
                found.held[name].append(any(assumes in text for text in step.assumed))
            elif (value := true.get(name)) is not None:
                found.held[name].append(result.holds(value))
                found.errors += [abs(result.value / value - 1)] if value else []
                found.widths += [abs(result.half_width / value)] if value else []
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=("rows", "lab", "clean"))
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--only", default="", help="only lines whose name has this text")
    given = parser.parse_args()
    seeds = range(1, 1 + (given.seeds or {"rows": 40, "lab": 100, "clean": 20}[given.what]))
    cases = [(run, {"conditions": given.what}, "") for run in LAB]
    if given.what == "rows":
        cases = [(row.run, row.at(share), row.assumes) for row in ROWS for share in (1, 1 / 3)]
    print("| run | passed | held | most misses of a result | median error | interval | time |")
    print("|---" * 7 + "|")
    tallies = []
    for run, sim, assumes in cases:
        keys = " ".join(f"{k}={v if isinstance(v, str) else f'{v:.3g}'}" for k, v in sim.items())
        if given.only in (name := f"{run[1].name} {keys}"):
            tallies.append(found := tally(run, sim, seeds, assumes))
            print(f"| `{name}` | {found.cells()} |", found.complaint, flush=True)
    missed, intervals = sum(sum(t.misses) for t in tallies), sum(t.intervals for t in tallies)
    print(f"\n{missed} of {intervals} intervals missed.")
    if given.what == "rows":
        is_good = all(max(each.misses) <= MOST_MISSES * each.runs for each in tallies)
        is_good &= missed <= MOST_MISSES_IN_ALL * intervals
    else:
        is_good = all(
            min(each.passed / each.runs, 1 - sum(each.misses) / max(each.intervals, 1))
            >= LEAST_UNDER_LAB
            for each in tallies
        )
    raise SystemExit(0 if is_good else "A target was missed.")


if __name__ == "__main__":
    main()
