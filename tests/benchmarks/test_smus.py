import runpy
from pathlib import Path

import pytest

import synbench

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "smus.py"))


@pytest.mark.parametrize("driver", ["keithley-2450", "keithley-2600"])
@pytest.mark.parametrize("procedure", BENCHMARK["TRIALS"])
def test_a_procedure_works_with_only_the_bench_file_changed(driver, procedure):
    found = BENCHMARK["TRIALS"][procedure](driver, 3)
    assert len(found) > 1
    assert all(found.values()), found


def test_check_says_that_a_2450_cannot_pulse_a_resting_drain(tmp_path):
    path = BENCHMARK["swapped"]("fg-transistor", "keithley-2450", tmp_path, keep=False)
    findings = synbench.check_bench(path, dry_run=True).findings
    (failure,) = [each for each in findings if each.status == "fail"]
    assert failure.subject == "vd"
    assert "2600B" in failure.fix
