"""Whether results stay right on an imperfect bench, and with an imperfect die.

    python benchmarks/conditions.py rows  [--seeds 40] [--only TEXT]   each condition alone
    python benchmarks/conditions.py lab   [--seeds 100]                all at once, on numbered dies
    python benchmarks/conditions.py clean [--seeds 20]                 none, for error and time

Seeds go in rounds over all lines. --keep FILE keeps each run there, and a later call goes on.
To add a condition or a procedure, add a line to a table below.
"""

import argparse
import json
import re
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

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
DIODE = ("depressing-synapse", procedures.DiodeCharge())
SPIKES = ("depressing-synapse", procedures.DepressingTrain())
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
LAB = [PROGRAM, PREDICT, EPSP, IV, SETTLING, DIODE, SPIKES]
LAB += [
    ("depressing-synapse", procedures.DepressingRate()),
    ("depressing-synapse", procedures.TranslinearGain()),
    ("depressing-synapse", procedures.NetworkTable()),
    ("depressing-synapse", procedures.NetworkCrossing()),
    ("depressing-network", procedures.NetworkSpikes()),
]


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

    def add(self, run: Mapping[str, Any]) -> None:
        """Only the intervals of runs that pass are counted."""
        self.runs += 1
        self.seconds.append(run["seconds"])
        if run["status"] != "pass":
            self.complaint = run["message"]
            return
        self.passed += 1
        for name, result in run["results"].items():
            self.held[name].append(result["held"])
            if "error" in result:
                self.errors.append(abs(result["error"]))
                self.widths.append(result["width"])

    def cells(self) -> str:
        error, width = (
            f"{statistics.median(e):.2%}" if e else "" for e in (self.errors, self.widths)
        )
        held = f"{self.intervals - sum(self.misses)} of {self.intervals}"
        time = f"{statistics.median(self.seconds):.3g} s"
        passed = f"{self.passed} of {self.runs}"
        return " | ".join((passed, held, str(max(self.misses)), error, width, time))


def run_once(run: Run, sim: Mapping[str, object], seed: int, assumes: str = "") -> dict[str, Any]:
    """The seed is also the die's number. Errors and widths are shares of the truth."""
    chip, procedure = run
    options = {"sim": {"die": seed, **sim}, "seed": seed, "report": False}
    with (
        TemporaryDirectory() as out,
        synbench.open_bench(f"sim:{chip}", out=out, **options) as bench,
    ):
        # Looks at the rails within a wait delay no reading, and are 40 % of a long run's work.
        bench._runner.connection.polls_in_waits = False
        began, step = bench.clock.now(), bench.run(procedure)
        seconds = bench.clock.now() - began
        true = model_of(chip).true_results(bench.truth, step.settings)
    results: dict[str, dict[str, float]] = {}
    for name, result in step.results.items():
        if assumes:
            results[name] = {"held": any(assumes in text for text in step.assumed)}
        elif (value := true.get(name)) is not None:
            results[name] = {"held": bool(result.holds(value))}
            if value:
                results[name]["error"] = result.value / value - 1
                results[name]["width"] = abs(result.half_width / value)
    return {"status": step.status, "message": step.message, "seconds": seconds, "results": results}


def tally(run: Run, sim: Mapping[str, object], seeds: Iterable[int], assumes: str = "") -> Tally:
    found = Tally()
    for seed in seeds:
        found.add(run_once(run, sim, seed, assumes))
    return found


def cases(what: str) -> dict[str, tuple[Run, Mapping[str, object], str]]:
    lines = [(run, {"conditions": what}, "") for run in LAB]
    if what == "rows":
        lines = [(row.run, row.at(share), row.assumes) for row in ROWS for share in (1, 1 / 3)]
    named = {}
    for run, sim, assumes in lines:
        keys = " ".join(f"{k}={v if isinstance(v, str) else f'{v:.3g}'}" for k, v in sim.items())
        named[f"{run[1].name} {keys}"] = run, sim, assumes
    return named


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=("rows", "lab", "clean"))
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--only", default="", help="only lines whose name matches this pattern")
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()
    chosen = {name: each for name, each in cases(given.what).items() if re.search(given.only, name)}
    kept = given.keep.read_text().splitlines() if given.keep and given.keep.exists() else []
    done = {(each["case"], each["seed"]): each for each in map(json.loads, kept)}
    by_name = {name: Tally() for name in chosen}
    for seed in range(1, 1 + (given.seeds or {"rows": 40, "lab": 100, "clean": 20}[given.what])):
        for name, (run, sim, assumes) in chosen.items():
            if not (found := done.get((name, seed))):
                found = {"case": name, "seed": seed, **run_once(run, sim, seed, assumes)}
                if given.keep:
                    with given.keep.open("a") as file:
                        print(json.dumps(found), file=file)
            by_name[name].add(found)
    print("| run | passed | held | most misses of a result | median error | interval | time |")
    print("|---" * 7 + "|")
    for name, each in by_name.items():
        print(f"| `{name}` | {each.cells()} |", each.complaint)
    tallies = list(by_name.values())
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
