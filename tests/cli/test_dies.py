from pathlib import Path

import pytest

from synbench.config.target import shipped_bench
from synbench.core.home import home
from synbench.records.die_record import DieRecord

ERASE = ("run", "fg-erase", "--set", "duration=0.2s", "--no-rehearsal")


@pytest.mark.parametrize("die", ["../x", "<script>"])
@pytest.mark.usefixtures("blank_pictures")
def test_doses_add_up_over_runs_until_the_budget_refuses(cli, served, die):
    served.path.write_text(served.path.read_text() + '[budgets]\ntunneling = "0.3 s"\n')
    assert cli(*ERASE, "--bench", served.path, "--die", die).returncode == 0
    for more in ([], ["--dry-run"]):
        refused = cli(*ERASE, "--bench", served.path, "--die", die.upper(), *more)
        assert refused.returncode == 2
        assert "tunneling budget of 300 ms, of which it has had 200 ms" in refused.stderr
    (record,) = cli("dies", "--json").json["dies"]
    assert (record["die"], record["doses"]["tunneling"], len(record["runs"])) == (die, 0.2, 1)
    assert die in cli("dies", die).stdout
    assert len(list((home() / "dies").iterdir())) == 1


@pytest.mark.usefixtures("blank_pictures")
def test_a_dry_run_costs_the_die_nothing(cli):
    bench = shipped_bench("stochastic-synapse")
    assert cli(*ERASE, "--bench", bench, "--die", "A", "--dry-run").returncode == 0
    assert cli("dies", "--json").json == {"dies": []}


def test_steps_that_together_pass_the_budget_are_refused_before_the_first(cli):
    DieRecord(chip="stochastic-synapse", die="A", simulated=False, doses={"tunneling": 985}).save()
    bench = shipped_bench("stochastic-synapse")
    refused = cli("run", "fg-erase", "fg-erase", "--bench", bench, "--die", "A", "--dry-run")
    assert refused.returncode == 2
    assert not Path("runs").exists()
