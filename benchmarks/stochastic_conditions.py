"""Whether the stochastic synapse's intervals hold on an imperfect die and bench.

python benchmarks/stochastic_conditions.py rows [--count 40] [--only NAME ...]
python benchmarks/stochastic_conditions.py lab [--count 100] [--bench FILE] [--sim model=NAME]
python benchmarks/stochastic_conditions.py clean [--count 40]

`rows` takes each condition alone, at its full size and at a third. `lab` and `clean` take fresh
dies through the whole flow. With --keep FILE, each step is kept there, and a later call goes on.
"""

import argparse
import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from stochastic_direct import CHIP, DirectBench

import synbench
from synbench import Procedure
from synbench.procedures import (
    FgErase,
    FgProgram,
    StdCorrelation,
    StdIdentify,
    StdSweep,
    TuningCurve,
)
from synbench.sim_backends.models.registry import model_of

Found = dict[str, Any]
Case = tuple[str, Sequence[Procedure], dict[str, Any]]

PROGRAM, CURVE, IDENTIFY = FgProgram(), TuningCurve(), StdIdentify()
SWEEP, CORRELATION = StdSweep(), StdCorrelation()
SHORT_SWEEP = StdSweep(rates="400Hz:1kHz:200Hz")
FLOW = (FgErase(), PROGRAM, CURVE, SWEEP, CORRELATION, IDENTIFY)
UNPROGRAMMED = {"mismatch": 5e-3}


@dataclass(frozen=True)
class Row:
    """`sizes` are keys of --sim that scale with the condition, and `fixed` those that do not."""

    steps: Sequence[Procedure]
    sizes: Mapping[str, float]
    fixed: Mapping[str, float] = field(default_factory=dict)


ROWS = {
    "slowing recovery": Row([IDENTIFY, SWEEP], {"curvature": 1.0}),
    "quickening recovery": Row([IDENTIFY, SHORT_SWEEP], {"curvature": -1.0}),
    "hum": Row([CURVE, CORRELATION], {"input_hum": 1e-3}),
    "hum at 60 Hz, no depression": Row([CORRELATION], {"input_hum": 1e-3}, {"mains": 60, "dv": 0}),
    "late tran": Row([PROGRAM, SHORT_SWEEP], {"latency": 70e-6}),
    "warming": Row([SWEEP], {"warming": 1 / 300}, {"tau_per_kelvin": -0.05}),
    "1/f noise": Row([CURVE, IDENTIFY], {"flicker": 0.2e-3}),
    "memory": Row([CURVE], {"memory": 0.3e-3}),
    "logistic curve": Row([CURVE, IDENTIFY], {"logistic": 1.0}),
    "relaxation": Row([PROGRAM], {"relaxation": 0.2e-3}, UNPROGRAMMED),
    "jumps": Row([PROGRAM, CURVE], {"jumps": 0.5e-3}, UNPROGRAMMED),
    "supply shift": Row([PROGRAM], {"supply_shift": 10e-3}, UNPROGRAMMED),
    "crosstalk": Row([TuningCurve(spikes=500, levels=7)], {"crosstalk": 0.1}, {"mismatch": 15e-3}),
}


def measure(steps: Sequence[Procedure], opened: Any, sim: Mapping[str, object]) -> Iterator[Found]:
    """For each step that has results: its status, its time, and each result beside the truth."""
    with opened as bench:
        for procedure in steps:
            began = bench.clock.now()
            try:
                step = bench.run(procedure)
            except synbench.SynbenchError as error:
                yield {"step": procedure.name, "status": "aborted", "message": str(error)}
                return
            true = model_of(CHIP, sim).true_results(bench.truth or {}, step.settings)
            if procedure.results:
                yield {
                    "step": procedure.name,
                    "status": step.status,
                    "message": step.message,
                    "seconds": bench.clock.now() - began,
                    "results": {
                        name: (each.value, each.low, each.high, true[name])
                        for name, each in step.results.items()
                        if name in true
                    },
                }


def run_case(
    case: str,
    steps: Sequence[Procedure],
    sim: Mapping[str, object],
    seed: int,
    bench_file: str = f"sim:{CHIP}",
    direct: bool = False,
) -> list[Found]:
    with TemporaryDirectory() as out:
        if direct and "crosstalk" not in sim:
            opened: Any = DirectBench(bench_file, sim, seed)
        else:
            options = {"sim": sim, "seed": seed, "out": out, "report": False}
            opened = synbench.open_bench(bench_file, dry_run=True, **options)
        return [{"case": case, "seed": seed, **each} for each in measure(steps, opened, sim)]


def cases(what: str, number: int, only: Sequence[str]) -> Iterator[Case]:
    if what != "rows":
        yield what, FLOW, {"conditions": what, "die": number + 1}
        return
    for name, row in ROWS.items():
        for label, share in (("", 1.0), (", a third", 1 / 3)) if name in only else ():
            sizes = {key: size * share for key, size in row.sizes.items()}
            yield name + label, row.steps, {**row.fixed, **sizes}


def misses(found: Sequence[Found]) -> dict[str, list[bool]]:
    """By result, for each step that passed."""
    missed = defaultdict(list)
    for each in found:
        for name, (_, low, high, true) in (
            each["results"].items() if each["status"] == "pass" else ()
        ):
            missed[name].append(not low <= true <= high)
    return missed


def table(found: Sequence[Found]) -> str:
    groups = defaultdict(list)
    for each in found:
        groups[each["case"], each["step"]].append(each)
    lines = ["| case | step | passed | bench time | misses (median error, ±) |", "|---" * 5 + "|"]
    for (case, step), group in groups.items():
        passed = [each for each in group if each["status"] == "pass"]
        cells = []
        for name, missed in misses(group).items():
            seen = [each["results"][name] for each in passed if name in each["results"]]
            cells.append(f"{name} {sum(missed)}/{len(missed)}")
            if name in ("tau", "dv", "delta", "slope"):
                error = median(abs(value / true - 1) for value, _, _, true in seen)
                reach = median((high - low) / 2 / value for value, low, high, _ in seen)
                cells[-1] += f" ({error:.1%}, {reach:.1%})"
        seconds = median(each.get("seconds", 0) for each in group)
        cells = [case, step, f"{len(passed)}/{len(group)}", f"{seconds:.0f} s", "; ".join(cells)]
        lines.append(f"| {' | '.join(cells)} |")
    every = [each for missed in misses(found).values() for each in missed]
    return "\n".join([*lines, f"\n{sum(every)} of {len(every)} passing intervals miss."])


def campaign(
    cases_of: Callable[[int], Iterable[Case]], bench_file: str, given: argparse.Namespace
) -> None:
    """Seed by seed, so that a count that is cut short has every case."""
    kept = given.keep.read_text().splitlines() if given.keep and given.keep.exists() else []
    found = [json.loads(line) for line in kept]
    done = {(each["case"], each["seed"]) for each in found}
    for seed in range(given.count):
        for case, steps, sim in cases_of(seed):
            if (case, seed) in done:
                continue
            sim |= dict(pair.split("=", 1) for pair in given.sim)
            new = run_case(case, steps, sim, seed, bench_file, given.direct)
            found += new
            if given.keep:
                with given.keep.open("a") as file:
                    file.writelines(json.dumps(each) + "\n" for each in new)
    print(table(found))


def parser_of(description: str, names: Collection[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--count", type=int, default=40, help="seeds for each row, or dies")
    parser.add_argument("--only", nargs="+", default=list(names), choices=list(names))
    parser.add_argument("--sim", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--direct", action="store_true", help="with no instruments: much faster")
    parser.add_argument("--keep", type=Path)
    return parser


def main() -> None:
    parser = parser_of(__doc__, ROWS)
    parser.add_argument("what", choices=["rows", "lab", "clean"])
    parser.add_argument("--bench", default=f"sim:{CHIP}", help="one that names a model's plugin")
    given = parser.parse_args()
    campaign(lambda seed: cases(given.what, seed, given.only), given.bench, given)


if __name__ == "__main__":
    main()
