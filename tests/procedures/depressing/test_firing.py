from functools import partial

import pytest

from synbench.core.errors import Refused
from synbench.procedures import NetworkErrors, NetworkSpikes
from synbench.sim_backends.models.depressing_network import DepressingNetwork

QUICK = {"duration": "15 ms", "settle": "20 ms"}


@pytest.fixture
def chip(simulate):
    return partial(simulate, "depressing-network")


def test_the_table_from_spikes(chip):
    bench = chip(die=2)
    step = bench.run(NetworkSpikes(rates="4kHz,10kHz", **QUICK))
    fires = {name: each.value for name, each in step.results.items() if name.endswith("_fires")}
    assert list(fires.values()) == [2, 0, 0, 2, 1, 0]
    assert [step.results[f"score_{kind}"].value for kind in ("depressing", "conventional")] == [
        6,
        5,
    ]
    true = DepressingNetwork.true_results(bench.truth, step.settings)
    assert true["conventional_e_10khz"] == 1000
    assert all(each.holds(true[name]) for name, each in step.results.items() if each.unit == "Hz")
    assert step.figure().axes[1].get_title() == "conventional: 5 of 6 right"


def test_only_depressing_synapses_tolerate_erroneous_spikes(chip):
    results = chip().run(NetworkErrors(missing="0.7", extra="1", **QUICK)).results
    assert (results["score_depressing"].value, results["score_conventional"].value) == (6, 4)
    assert results["conventional_l_extra_100"].low > 0
    assert results["conventional_e_missing_70"].value == 0


def test_a_loose_probe_is_not_taken_for_silence(chip):
    step = chip(open="spike").run(NetworkErrors(**QUICK))
    assert (step.status, step.results) == ("inconclusive", {})
    assert "probe" in step.message


def test_a_raised_resting_level_is_refused(chip):
    with pytest.raises(Refused, match="vrest"):
        chip(pins={"vrest": 0.5}).run(NetworkSpikes())
