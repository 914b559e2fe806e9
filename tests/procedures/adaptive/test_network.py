from functools import partial

import numpy as np
import pytest

from synbench import Refused, Spikes
from synbench.procedures import EventResponse


@pytest.fixture
def chip(simulate):
    return partial(simulate, "adaptive-network", instruments="ideal")


@pytest.mark.parametrize(("threshold", "answered"), [(0.85, 0), (0.81, 4), (0.6, 12)])
def test_a_neuron_fires_while_the_epsps_reach_its_threshold(chip, threshold, answered):
    # A train's EPSPs are 833, 833, 829, ... mV, 804 mV at the fifth, and 645 mV in the end.
    step = chip().run(EventResponse(events=12), pins={"vthr": threshold})
    assert step.points["spikes"].tolist() == [1] * answered + [0] * (12 - answered)
    assert step.status == ("pass" if answered else "inconclusive")


def test_each_synapse_reaches_its_own_neuron(chip):
    step = chip(die=1).run(EventResponse(events=2, offset=24), cells="all", pins={"vthr": 0.5})
    assert step.cells["answered"].tolist() == [2] * 8
    assert step.results["strays"].value == 0


def test_spikes_from_another_neuron_are_named(chip):
    step = chip().run(EventResponse(events=2, offset=1))
    assert step.message.startswith("2 spikes came from cells that got no event.")
    assert [text.get_text() for text in step.figure().axes[0].get_yticklabels()][-1] == "cell 1"


def test_a_neuron_that_fires_by_itself_answers_nothing(simulate):
    bench = simulate("neuron-array")
    bench.set({"i_dc": "16 pA", "i_w": 0, "trim[0]": 127})
    step = bench.run(EventResponse(events=4))
    assert step.results["strays"].value == 0 < step.results["answered"].value
    assert step.message.startswith("the cell fires before its train.")


def test_two_synapses_add_up_on_one_membrane(chip):
    bench = chip()
    bench.set({"vthr": 1.2})
    one = bench.capture(["vmem"], 0.01, 1e-5, stimulus=("synapses", Spikes.at(0.0, 0)))["vmem"]
    assert np.median(np.sort(one.values)[-300:]) == pytest.approx(0.8328, rel=0.03)
    both = Spikes.at([0.0, 1e-4], [5, 13])
    assert bench.events("spikes", 0.05, stimulus=("synapses", both)).addresses.tolist() == [5]


def test_a_chip_without_event_ports_is_refused(simulate):
    with pytest.raises(Refused, match="needs an event port each way"):
        simulate("adaptive-synapse").run(EventResponse())
