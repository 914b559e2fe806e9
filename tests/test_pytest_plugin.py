import subprocess
import sys
from pathlib import Path

import pytest

import synbench


def test_the_fixture_is_simulated_by_default(bench):
    assert bench.truth["pins"]["vdd"] == pytest.approx(5, abs=0.01)


@pytest.mark.bench("agc", sim={"die": 2}, pins={"vb": "1.1 V"})
def test_a_marker_chooses_the_chip(bench):
    assert bench.truth["pins"]["vb"] == pytest.approx(1.1, abs=0.01)
    assert bench.truth["m1"] != 0


def test_bench_makes_it_real_and_a_failing_test_leaves_it_safe(served):
    Path("test_mine.py").write_text(
        "import pytest\n"
        "from synbench.procedures import FgErase\n"
        "def test_real(bench): bench.run(FgErase(duration=0.05)); assert bench.truth is not None\n"
        "@pytest.mark.bench('agc')\n"
        "def test_other_chip(bench): pass\n"
    )
    command = [sys.executable, "-m", "pytest", "-q", "test_mine.py", f"--bench={served.path}"]
    output = subprocess.run([*command, "--rehearse"], capture_output=True, text=True).stdout
    assert "1 failed, 1 skipped" in output
    assert "rehearsed on a simulated die" in output
    (folder,) = Path("runs").iterdir()
    assert synbench.load_run(folder).summary()["unconfirmed"] == []
    assert not any(served.rack.board.levels().values())
