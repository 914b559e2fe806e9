"""From a numbered die's true results, so that no bench is needed."""

import numpy as np
import pytest

from synbench.procedures import (
    DepressingRate,
    DepressingTrain,
    DiodeCharge,
    NetworkTable,
    TranslinearGain,
)
from synbench.sim_backends.models.depressing_synapse import DepressingSynapse

LEVELS = {"iin": 1e-9, "vbias": 0.3, "vge": 0.1, "vgi": 0.3}


def results_of(die, parameters, procedure):
    settings, model = (
        procedure.model_dump(),
        DepressingSynapse(die, parameters, np.random.default_rng()),
    )
    biases = settings.get("bias", LEVELS["vbias"]), LEVELS["vge"], LEVELS["vgi"]
    model._note_pulses(settings.get("height", LEVELS["iin"]), biases)
    true = DepressingSynapse.true_results(model.truth(), settings)
    return {name: true[name] for name in procedure.result_units() if name in true}


@pytest.mark.parametrize(
    ("procedure", "fitted", "within"),
    [
        (DiodeCharge(), {"c_diode", "c_small"}, 1e-3),
        (DepressingTrain(), {"i0_depressing"}, 0.01),
        (DepressingRate(), {"i0_depressing"}, 0.01),
        (TranslinearGain(), {"c_translinear", "i0_excitatory", "i0_inhibitory"}, 0.02),
        (NetworkTable(), {"r_soma", "i0_network"}, 0.05),
    ],
)
def test_a_twin_gives_its_dies_results(procedure, fitted, within):
    measured = results_of(3, {}, procedure)
    twin = DepressingSynapse.twin_parameters(measured, LEVELS, procedure.model_dump())
    assert twin.keys() == fitted
    assert results_of(None, twin, procedure) == pytest.approx(measured, rel=within, abs=0)
    assert results_of(None, {}, procedure) != pytest.approx(measured, rel=within, abs=0)


def test_a_synapse_that_was_never_depressed_fixes_nothing():
    settings = DepressingRate(rates="100Hz").model_dump()
    results = {"rested": 1e-7, "steady_100hz": 1.0}
    assert DepressingSynapse.twin_parameters(results, LEVELS, settings) == {}
