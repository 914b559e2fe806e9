"""No output replaces an input or a record, and nothing is measured in vain."""

from pathlib import Path

import pytest

import synbench

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.mark.parametrize("output", ["plan.toml", "bench.toml", "gauge.py", "link.xml"])
def test_junit_does_not_replace_what_the_run_reads(cli, gauge_bench, plan, output):
    Path("link.xml").hardlink_to(plan())
    before = Path(output).read_bytes()
    done = cli("run", "plan.toml", "--bench", gauge_bench, "--dry-run", "--junit", output)
    assert (done.returncode, Path(output).read_bytes()) == (2, before)
    assert not Path("runs").exists()


def test_no_table_or_junit_file_replaces_a_record(cli, measure):
    run = measure("gauge", out="run")
    for output in (Path("run/run.json"), Path("run/01-gauge/points.csv"), Path("bench.toml")):
        before = output.read_bytes()
        assert cli("runs", "run", "--csv", output).returncode == 2
        assert cli("resume", "run", "--junit", output).returncode == 2
        with pytest.raises(synbench.Refused):
            synbench.write_junit(run, output)
        assert output.read_bytes() == before
    assert [cli("runs", "run", "--csv", "points.csv").returncode for _ in range(2)] == [0, 0]


def test_a_dry_tray_has_different_dies_or_says_that_it_has_not(cli):
    words = ("tray", "fg-erase", "--bench", "sim:stochastic-synapse", "--dies", "A,B", "--json")
    one, other = (run["truth"] for run in cli(*words).json["runs"])
    assert one != other
    assert "is the same one" in cli(*words, "--sim", "die=7").stderr


def test_a_limit_on_a_procedure_with_no_results_is_refused_beforehand(cli, plan):
    steps = plan("limits.current = [0, 1]", "fg-erase")
    done = cli("run", steps, "--bench", "sim:stochastic-synapse")
    assert (done.returncode, "gives no results" in done.stderr) == (2, True)
