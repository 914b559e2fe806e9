import runpy
from pathlib import Path

import pytest

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "messages.py"))


@pytest.mark.parametrize("name", BENCHMARK["RUNS"])
def test_a_run_keeps_to_its_count_of_messages(name):
    assert 100 < BENCHMARK["messages"](name) <= BENCHMARK["RUNS"][name][-1]
