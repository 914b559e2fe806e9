"""How often each result's 95 % interval holds its true value, over numbered dies.

    python benchmarks/coverage.py --dies 300 [--jobs 2] [--json FILE] [agc ...]

Each `coverage_NAME.py` beside this file measures one die with

    def cases(die: int, ideal: bool) -> dict[str, tuple[Estimate, float]]

which gives, for each "procedure.result", the estimate and its true value.
"""

import argparse
import importlib.util
import json
import multiprocessing
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from types import ModuleType

Counts = dict[str, dict[str, list[int]]]
"""For "ideal" and "real" instruments, by result: intervals that held, and intervals."""
Task = tuple[str, int, str]

FOLDER = Path(__file__).parent
TARGETS = {"ideal": (0.91, 0.99), "real": (0.91, 1.0)}


def modules() -> list[str]:
    return sorted(path.stem.removeprefix("coverage_") for path in FOLDER.glob("coverage_*.py"))


def measure(
    names: Sequence[str], dies: Iterable[int], jobs: int = 1, kinds: Sequence[str] = tuple(TARGETS)
) -> Counts:
    tasks = [(name, die, kind) for die in dies for name in names for kind in kinds]
    if jobs == 1:
        return _count(tasks, map(_held, tasks))
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        return _count(tasks, pool.map(_held, tasks))


def markdown(counts: Counts) -> str:
    lines = ["| result | ideal instruments | real instruments |", "|---|---|---|"]
    for name in dict.fromkeys(name for found in counts.values() for name in found):
        cells = [_cell(kind, *counts[kind].get(name, (0, 0))) for kind in TARGETS]
        lines.append(f"| `{name}` | {' | '.join(cells)} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(modules())}")
    parser.add_argument("--dies", type=int, default=300)
    parser.add_argument("--first", type=int, default=1, help="the number of the first die")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also save the counts there")
    given = parser.parse_args()
    if strangers := set(given.names) - set(modules()):
        parser.error(f"there is no coverage_{strangers.pop()}.py")
    if min(given.dies, given.jobs) < 1:
        parser.error("--dies and --jobs are at least 1")
    dies = range(given.first, given.first + given.dies)
    counts = measure(given.names or modules(), dies, given.jobs)
    print(markdown(counts), json.dumps(counts), sep="\n\n")
    if given.json:
        given.json.write_text(json.dumps(counts), encoding="utf-8")


@cache
def _module(name: str) -> ModuleType:
    spec = importlib.util.spec_from_file_location(
        f"coverage_{name}", FOLDER / f"coverage_{name}.py"
    )
    assert spec
    assert spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _held(task: Task) -> dict[str, bool]:
    name, die, kind = task
    try:
        cases = _module(name).cases(die, kind == "ideal")
    except Exception as error:
        error.add_note(f"in coverage_{name}.py, on die {die} with {kind} instruments")
        raise
    return {result: bool(estimate.holds(true)) for result, (estimate, true) in cases.items()}


def _count(tasks: list[Task], outcomes: Iterable[dict[str, bool]]) -> Counts:
    counts: Counts = {kind: {} for kind in TARGETS}
    for (_, _, kind), outcome in zip(tasks, outcomes, strict=True):
        for result, held in outcome.items():
            count = counts[kind].setdefault(result, [0, 0])
            count[0] += held
            count[1] += 1
    return counts


def _cell(kind: str, held: int, total: int) -> str:
    if not total:
        return "none"
    low, high = TARGETS[kind]
    remark = "" if low <= held / total <= high else ", **off target**"
    return f"{100 * held / total:.1f} % of {total}{remark}"


if __name__ == "__main__":
    main()
