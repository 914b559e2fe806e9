"""A slice of benchmarks/conditions.py: one die under all conditions, and the hardest rows."""

import runpy
from pathlib import Path

import pytest

from synbench.procedures import AgcSettling, DepressingRate, DiodeCharge, EpspTrain

CAMPAIGN = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "conditions.py"))
LAB = {"conditions": "lab"}


@pytest.mark.parametrize(
    ("run", "sim"),
    [
        (CAMPAIGN["PROGRAM"], LAB),
        (CAMPAIGN["PREDICT"], LAB),
        (CAMPAIGN["IV"], LAB),
        (("adaptive-synapse", EpspTrain(pulses=20)), LAB),
        (("adaptive-synapse", EpspTrain(pulses=20)), {"buffer_lag": 1.2e-4}),
        (("adaptive-synapse", EpspTrain(pulses=20)), {"crosstalk": 0.2, "crosstalk_decay": 1e-3}),
        (("depressing-synapse", DiodeCharge(rates=(1e3,), repeats=3)), LAB),
        (("depressing-synapse", DepressingRate(rates=(1e4,), repeats=3)), LAB),
        (("agc", AgcSettling()), {"lock_ratio": 2, "conductance": 4e-14}),
    ],
)
def test_it_passes_with_intervals_that_hold(run, sim):
    found = CAMPAIGN["tally"](run, sim, [1])
    assert found.passed == 1, found.complaint
    assert found.intervals
    assert not any(found.misses)


def test_a_buffer_that_hides_the_epsps_does_not_pass():
    run = "adaptive-synapse", EpspTrain(rate=200, pulses=30)
    assert "faster buffer" in CAMPAIGN["tally"](run, {"buffer_lag": 1e-3}, [1]).complaint


def test_a_gate_that_creeps_out_of_its_tolerance_does_not_pass():
    found = CAMPAIGN["tally"](CAMPAIGN["PROGRAM"], {"relaxation": 0.03}, [1])
    assert not found.passed
    assert "of 30 s" in found.complaint
