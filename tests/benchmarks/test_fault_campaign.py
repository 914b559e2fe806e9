import runpy
from dataclasses import replace
from pathlib import Path

import pytest

from synbench.core.estimate import Estimate


@pytest.fixture(scope="module")
def campaign():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "fault_campaign.py"))


def test_a_slice_of_the_campaign(campaign):
    trials = [campaign["trial"](number) for number in range(len(campaign["SCENARIOS"]))]
    assert [(each.command, each.violations) for each in trials if each.violations] == []
    through, struck = campaign["share_through"](trials)
    assert struck >= len(trials) // 2
    assert through >= 0.9 * struck


def test_the_judge_sees_a_wrong_result(campaign):
    usual = campaign["clean"](2, 0)
    off = replace(usual, results={"delta": Estimate.around(3e-3, 1e-4, "V")})
    assert campaign["_wrong_results"](usual, usual) == []
    assert len(campaign["_wrong_results"](off, usual)) == 1
