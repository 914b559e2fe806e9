"""A slice of benchmarks/coverage.py: too few dies for a percentage, enough to catch a liar."""

import runpy
from pathlib import Path

import pytest

from synbench.core.estimate import Estimate

RUNNER = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "coverage.py"))


@pytest.mark.parametrize("name", RUNNER["modules"]())
@pytest.mark.campaign(2)
def test_no_result_is_far_outside_its_interval(name):
    """With ideal instruments, whose intervals are the narrowest."""
    cases = RUNNER["_module"](name).cases(1, True)
    assert cases
    far = {key: e for key, (e, true) in cases.items() if not abs(e.value - true) <= 2 * e.reach}
    assert far == {}


def test_counts_and_table(monkeypatch):
    class Module:
        @staticmethod
        def cases(die, ideal):
            return {"step.x": (Estimate(0, -1, 1), 2.0 * (ideal and die == 0))}

    monkeypatch.setitem(RUNNER["measure"].__globals__, "_module", lambda name: Module)
    counts = RUNNER["measure"](["any"], range(10))
    assert counts == {"ideal": {"step.x": [9, 10]}, "real": {"step.x": [10, 10]}}
    row = "| `step.x` | 90.0 % of 10, **off target** | 100.0 % of 10 |"
    assert RUNNER["markdown"](counts).endswith(row)
