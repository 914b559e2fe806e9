import runpy
from pathlib import Path

import pytest

play = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/digital_faults.py"))["play"]


@pytest.mark.parametrize(
    ("kind", "message", "ends"),
    [
        ("lost-events", 66, {"right"}),  # It is recorded again.
        ("garbled-events", 66, {"right"}),
        ("misread-address", 66, {"right", "inconclusive"}),
        ("controller-reset", 66, {"stopped"}),
        ("register-upset", 66, {"stopped"}),
        ("stuck-bit", 61, {"stopped"}),
    ],
)
def test_no_digital_fault_gives_a_wrong_pass(kind, message, ends):
    assert play(kind, message, die=1) in ends
