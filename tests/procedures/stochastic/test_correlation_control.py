import pytest

from synbench.procedures import StdCorrelation


@pytest.mark.parametrize(("memory", "a1"), [(0.0, 0.0), (0.5e-3, 0.0458)])
def test_with_depression_off_only_the_comparators_memory_is_left(simulate, memory, a1):
    """A memory m gives A(1) = (2·Φ(m/δ) − 1) / 4."""
    control = StdCorrelation(depression=False, drive=0, rate="1 kHz", lags=1)
    step = simulate(memory=memory, instruments="ideal").run(control)
    assert step.status == "pass"
    assert step.results["a1"].value == pytest.approx(a1, abs=0.008)
    assert step.points["autocorrelation"][0] == pytest.approx(0.25, abs=0.002)
