import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from synbench import Spikes
from synbench.sim_backends.chip_model import Stimulus
from synbench.sim_backends.models.neuron_array import NeuronArray

NOMINAL = {0: 256 + 120, 1: 32, 2: 256 + 199, 3: 64, 4: 256 + 40}
NOMINAL |= dict.fromkeys(range(64, 128), 64)
NO_INPUT = Spikes(np.empty(0))


def play(cuts, words=NOMINAL, inputs=NO_INPUT, recorded=("spikes",), die=None, **overrides):
    model, parts = NeuronArray(die, overrides, np.random.default_rng(0)), []
    for start, stop in itertools.pairwise(cuts):
        due = (inputs.times >= start) & (inputs.times < stop)
        events = {"synapses": Spikes(inputs.times[due], addresses=inputs.addresses[due])}
        extra = {"registers": {"config": words}, "recorded": frozenset(recorded)}
        stimulus = Stimulus(
            start, stop, {"vdd": 1.8}, {}, frozenset(), events=events if due.any() else {}, **extra
        )
        parts.append(model.advance(stimulus).events["spikes"])
    times, addresses = zip(*((part.times, part.addresses) for part in parts), strict=True)
    return model, Spikes.at(np.concatenate(times), np.concatenate(addresses))


@pytest.mark.parametrize(
    ("coarse", "fine", "rate"), [(1, 80, 30.60), (1, 120, 61.22), (1, 255, 134.9), (2, 100, 280.9)]
)
@pytest.mark.parametrize("recorded", [("spikes",), ("spikes", "vmem")])
def test_the_rates_and_jitter_of_its_page(coarse, fine, rate, recorded):
    model, spikes = play([0, 400 / rate], NOMINAL | {0: coarse << 8 | fine}, recorded=recorded)
    intervals, truth = np.diff(spikes.of(0).times), model.truth()
    assert 1 / intervals.mean() == pytest.approx(rate, rel=0.004)
    assert intervals.std() / intervals.mean() == pytest.approx(0.02, rel=0.15)
    figures = [truth[name][0] for name in ("rates", "taus", "refractory_times", "thresholds")]
    assert figures == pytest.approx([rate, 18.43e-3, 2.002e-3, 32.56e-12], rel=5e-4)


def test_numbered_dies_spread_by_a_fifth():
    rates = np.array([play([0, 0.01], die=die)[0].truth()["rates"] for die in range(30)])
    assert np.mean(rates.std(axis=1) / rates.mean(axis=1)) == pytest.approx(0.22, abs=0.03)


def test_it_does_not_care_how_time_is_cut():
    inputs = Spikes.at(np.arange(1, 40) * 7e-3, np.arange(1, 40) % 3)
    cuts = [0, *np.sort(np.random.default_rng(1).uniform(0, 0.5, 60)), 0.5]
    whole, cut = (play(each, inputs=inputs, die=2, jitter=0)[1] for each in ([0, 0.5], cuts))
    for cell in range(64):
        assert cut.of(cell).times == pytest.approx(whole.of(cell).times, abs=1e-7)


def test_a_synapse_fires_the_neuron_when_an_integrator_says_so():
    onsets = np.arange(30) * 2e-3
    _, spikes = play([0, 0.1], NOMINAL | {0: 0}, Spikes.at(onsets, 4), jitter=0)

    def slope(time, volts):
        synapse = np.exp((onsets[onsets <= time] - time) * 16e-12 * 64 / 255 / 37e-15).sum()
        return (128e-12 * 40 / 255 * synapse - volts * 16e-12 * 32 / 255 / 37e-3) / 1e-12

    solved = solve_ivp(slope, (0, 0.04), [0.0], events=lambda _, v: v[0] - 0.6, max_step=2e-5)
    assert spikes.times[0] == pytest.approx(solved.t_events[0][0], rel=2e-3)
    assert set(spikes.addresses) == {4}
