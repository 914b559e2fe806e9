"""That the files of data/claims hold together. benchmarks/reproduce.py runs them whole."""

from pathlib import Path

import pytest

from synbench.analysis.formula import names_in
from synbench.config.plans import parse_step
from synbench.reproduce.experiments import Trial
from synbench.reproduce.papers import shipped_papers
from synbench.run.requests import requests_of
from synbench.sim_backends.netlist.ngspice import find_library

PAPERS = shipped_papers()
ON_TRANSISTORS = [key for key, paper in PAPERS.items() if paper.transistors]
NEEDS_NGSPICE = pytest.mark.skipif(not find_library(), reason="ngspice's library is not installed")


@pytest.mark.parametrize(
    ("key", "on_netlist"),
    [(key, False) for key in PAPERS]
    + [pytest.param(key, True, marks=NEEDS_NGSPICE) for key in ON_TRANSISTORS],
)
def test_each_claim_names_what_its_experiments_give(key, on_netlist):
    paper, given = PAPERS[key].on_transistors() if on_netlist else PAPERS[key], {}
    for name, experiment in paper.experiments.items():
        chip = Trial(paper, name, {}, 0, Path(), on_netlist).target().chip
        requests = requests_of([parse_step(each, name) for each in experiment.steps], {}, chip)
        assert all(each.procedure.chip in (None, chip.name) for each in requests), name
        assert all(each.step <= max(len(experiment.steps), 1) for each in experiment.figures), name
        given[name] = {result for each in requests for result in each.procedure.result_units()}
    unused = {name for name, experiment in paper.experiments.items() if not experiment.figures}
    for claim in paper.claims:
        assert claim.band[0] <= claim.band[1], claim.claim
        assert claim.expected, claim.claim
        for name in names_in(claim.ours):
            experiment, *table, result = name.split(".")
            assert result in given[experiment] or table, name
            assert (table == ["truth"]) == (not paper.experiments[experiment].steps), name
            unused.discard(experiment)
    assert not unused


def test_each_claim_on_transistors_is_one_of_its_paper():
    for paper in PAPERS.values():
        wordings = [each.claim for each in paper.claims]
        assert len(set(wordings)) == len(wordings)
    again = [
        (PAPERS[key], each) for key in ON_TRANSISTORS for each in PAPERS[key].transistors.claims
    ]
    assert len(again) >= 10
    for paper, each in again:
        assert each.claim in [claim.claim for claim in paper.claims]
