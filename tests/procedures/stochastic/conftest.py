import importlib
from pathlib import Path

import pytest


@pytest.fixture
def direct(monkeypatch):
    """As `simulate`, but with no instruments, for tests that are about the statistics."""
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    module = importlib.import_module("stochastic_direct")
    return lambda seed=0, **sim: module.DirectBench(f"sim:{module.CHIP}", sim, seed)
