import runpy
from pathlib import Path

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "arrays.py"))


def test_the_general_procedures_hold_the_truth_of_a_die_in_a_lab():
    held = BENCHMARK["cases"](1, "lab")
    assert len(held) == 21
    assert sum(map(bool, held.values())) >= 0.9 * len(held), held
