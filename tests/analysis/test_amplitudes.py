from pathlib import Path

import numpy as np
import pytest

from synbench.analysis.amplitudes import listed_train, measure_train
from synbench.core.errors import Refused

FILES = Path(__file__).parents[3] / "shared/field/files"
measured = pytest.mark.skipif(not FILES.exists(), reason="no field files")
TIMES = np.arange(3000) * 4e-5
ONSETS = 0.01001 + 0.02 * np.arange(5)
SHAPES = {
    "jump": lambda age: (age > 0) * np.exp(-age / 8e-3),
    "ramp": lambda age: np.minimum(age / 6e-4, 1) * np.exp(-np.maximum(age - 6e-4, 0) / 8e-3),
    "round": lambda age: age / 1e-3 * np.exp(1 - age / 1e-3),
}


def trace(shape, times=TIMES):
    return SHAPES[shape](np.maximum(times[:, None] - ONSETS, 0)) @ [0.6, 0.4, 0.3, 0.25, 0.22]


def truth(shape):
    peaks = [trace(shape, onset + np.linspace(1e-6, 2e-3, 2000)).max() for onset in ONSETS]
    return peaks - trace(shape, ONSETS)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("onsets", "polarity"), [(ONSETS, 1), (None, -1)])
def test_noisy_8_bit_traces_give_no_bias_and_the_intervals_cover(shape, onsets, polarity):
    random, errors, held, noise = np.random.default_rng(1), [], [], 0.005
    for _ in range(8):
        codes = np.round(256 * (polarity * trace(shape) + random.normal(1, noise, len(TIMES))))
        train = measure_train(TIMES, codes / 256, onsets)
        assert train.polarity == polarity
        assert train.onsets == pytest.approx(ONSETS, abs=2e-4)
        for amplitude, true in zip(train.amplitudes, truth(shape), strict=True):
            errors.append(amplitude.value - true)
            held.append(amplitude.holds(true))
    assert abs(np.mean(errors)) < noise / 3
    assert np.std(errors) < noise
    assert np.mean(held) >= 0.85


@pytest.mark.parametrize("given", [True, False])
def test_the_intervals_cover_a_finely_sampled_rounded_corner(given):
    random, times, held = np.random.default_rng(3), np.arange(-500, 2000) * 2e-5, []
    age = np.maximum(times, 0)
    clean = np.exp(-age / 12e-3) - np.exp(-age / 5e-4)
    for _ in range(40):
        noisy = clean + random.normal(0, 0.003, len(times))
        (found,) = measure_train(times, noisy, [0.0] if given else None).amplitudes
        assert found.half_width < 0.02
        held.append(found.holds(clean.max()))
    assert np.mean(held) >= 0.9


def test_rounding_that_no_noise_dithers_stays_in_the_interval():
    train = measure_train(TIMES, np.round(256 * trace("ramp")) / 256)
    assert all(map(lambda each, true: each.holds(true), train.amplitudes, truth("ramp")))
    assert train.paired_pulse_ratio.holds(truth("ramp")[1] / truth("ramp")[0])


@pytest.mark.parametrize("noise", [0, 0.3, 3])
def test_a_quiet_trace_has_no_response(noise):
    codes = np.round(np.random.default_rng(2).normal(100.3, noise, len(TIMES)))
    assert measure_train(TIMES, codes / 256).amplitudes == ()


def test_a_peak_that_overflowed_is_not_known():
    values = np.where(trace("ramp") > 0.55, np.nan, trace("ramp"))
    known = [np.isfinite(each.value) for each in measure_train(TIMES, values).amplitudes]
    assert known == [False, True, True, True, True]


def test_refusals():
    with pytest.raises(Refused, match="outside the trace"):
        measure_train(TIMES, trace("jump"), [1.0])
    with pytest.raises(Refused, match="order of time"):
        measure_train(TIMES[::-1], trace("jump"))


@measured
@pytest.mark.parametrize("onsets", [None, [0, 0.2]])
def test_a_measured_synapse(onsets):
    times, volts, _ = np.loadtxt(FILES / "dpi/synapse.csv", delimiter=",")
    train = measure_train(times, volts, onsets)
    assert train.onsets == pytest.approx([0, 0.2])
    assert [each.value for each in train.amplitudes] == pytest.approx([0.454] * 2, abs=0.004)


@measured
def test_measured_amplitudes():
    train = listed_train(*np.loadtxt(FILES / "depression/train_20hz.dat").T)
    assert train.paired_pulse_ratio.value == pytest.approx(0.6652, abs=1e-4)
    assert train.relative(last=5).value == pytest.approx(0.2786, abs=1e-4)
