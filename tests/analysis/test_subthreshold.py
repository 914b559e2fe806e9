from pathlib import Path

import numpy as np
import pytest

from synbench.analysis.subthreshold import fit_subthreshold
from synbench.core.errors import Refused
from synbench.core.readings import Accuracy
from synbench.importing import read_file

FILES = Path(__file__).parents[3] / "shared/field/files"
measured = pytest.mark.skipif(not FILES.exists(), reason="no field files")
UT = 0.025852
GATE = np.linspace(0, 1.2, 61)


def ekv(gate, kappa=0.7, specific=1e-6, threshold=0.7, thermal=UT):
    return specific * np.logaddexp(0, kappa * (gate - threshold) / (2 * thermal)) ** 2


def test_kappa_survives_offset_and_noise_and_the_intervals_cover():
    random, held = np.random.default_rng(1), []
    for _ in range(80):
        kappa, threshold = random.uniform(0.55, 0.85), random.uniform(0.6, 0.8)
        error = random.uniform(-1e-10, 1e-10) + random.normal(0, 5e-13, len(GATE))
        fit = fit_subthreshold(GATE, ekv(GATE, kappa, 3e-7, threshold) + error)
        assert fit.kappa.value == pytest.approx(kappa, rel=0.005)
        assert fit.kappa.high - fit.kappa.value < 0.005
        assert fit.kappa.low > 0.95 * kappa  # This side reaches the steepest straight decade.
        i0, swing = 3e-7 * np.exp(-kappa * threshold / UT), UT * np.log(10) / kappa
        held.append([fit.kappa.holds(kappa), fit.i0.holds(i0), fit.swing.holds(swing)])
    assert min(np.mean(held, axis=0)) >= 0.88


def test_the_intervals_allow_for_a_bend_that_is_sharper_than_ekv():
    random, held = np.random.default_rng(6), []
    for _ in range(20):
        current = 1e-6 * np.logaddexp(0, 0.7 * (GATE - 0.7) / (1.2 * UT)) ** 1.2
        fit = fit_subthreshold(GATE, current + random.normal(0, 1e-10, len(GATE)))
        assert fit.kappa.value > 0.7
        held.append([fit.kappa.holds(0.7), fit.swing.holds(UT * np.log(10) / 0.7)])
    assert min(np.mean(held, axis=0)) >= 0.9


def test_a_pfet_at_another_temperature_in_any_order():
    gate = np.random.default_rng(2).permutation(np.tile(GATE, 2))
    current = -ekv(gate, thermal=UT * 350 / 300) + 8e-11
    current[5] = np.nan
    fit = fit_subthreshold(2.5 - gate, current, temperature=350, source=2.5)
    assert (fit.polarity, fit.problem) == (-1, "")
    assert (fit.kappa.value, fit.offset / 8e-11) == pytest.approx((0.7, 1), rel=1e-3)
    assert fit.fitted == pytest.approx(8e-11 - current[fit.region], rel=1e-3, abs=0)
    assert fit.line(np.array([2.2]))[0] / ekv(0.3, thermal=UT * 350 / 300) == pytest.approx(
        1, rel=0.02
    )


def test_each_range_adds_its_own_error():
    true = ekv(GATE)
    ranges = [Accuracy(1e-3, 5e-11 if amps < 1e-8 else 5e-10) for amps in true]
    read = (
        true + np.where(true < 1e-8, 4e-11, -4e-10) + np.random.default_rng(3).normal(0, 5e-13, 61)
    )
    fit = fit_subthreshold(GATE, read, current_accuracy=ranges)
    assert fit.kappa.holds(0.7)
    assert fit.kappa.half_width > fit_subthreshold(GATE, read).kappa.half_width
    assert (
        fit_subthreshold(GATE, read, gate_accuracy=Accuracy(0.01)).kappa.half_width >= 0.007 * 0.99
    )


@pytest.mark.parametrize(
    "current",
    [
        ekv(GATE) + np.random.default_rng(4).normal(0, 3e-8, 61),
        ekv(GATE + 0.8),
        GATE * 1e-6,
        np.zeros(61),
        np.random.default_rng(5).normal(0, 1e-12, 61),
    ],
    ids=["high floor", "always on", "resistor", "zero", "open"],
)
def test_too_few_decades(current):
    fit = fit_subthreshold(GATE, current)
    assert "too few decades" in fit.problem
    assert np.isnan(fit.kappa.value)


def test_unequal_lists_are_refused():
    with pytest.raises(Refused):
        fit_subthreshold(GATE, GATE[1:])


@measured
@pytest.mark.parametrize(
    ("file", "gate", "current", "swing"),
    [
        ("iv_csv/nmos_a.csv", "Vg", "I", 0.094),
        ("mdm/nmos.mdm", "VG", "ID", 0.0761),
        ("mdm/pmos.mdm", "VG", "ID", 0.1157),
        ("keithley/kickstart.csv", "SMU-1 Voltage", "SMU-1 Current", 0.085),
        ("iv_csv/nmos_b.csv", "voltage", "current", np.nan),
        ("pymeasure/a.csv", "Vg", "I", np.nan),
    ],
)
def test_measured_swings(file, gate, current, swing):
    table = read_file(FILES / file).block(1)
    fit = fit_subthreshold(table.column(gate), table.column(current))
    assert fit.swing.value == pytest.approx(swing, rel=0.1, nan_ok=True)
