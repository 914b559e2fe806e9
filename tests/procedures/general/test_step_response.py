import math

import pytest

from synbench.procedures import StepResponse


def step(low="1.5 V", high="2 V", **settings):
    return StepResponse(input="vin", low=low, high=high, output="vout", **settings)


@pytest.mark.parametrize(
    ("tau", "high", "conditions"),
    [
        (3e-3, "1.51 V", "clean"),
        (1e-4, "1 V", "clean"),
        (0.8, "2 V", "clean"),
        (0.018, "2 V", "lab"),
    ],
)
def test_the_scope_is_fitted_to_a_step_of_any_size_and_speed(on_scope, tau, high, conditions):
    done = on_scope(step(high=high), tau=tau, conditions=conditions)
    assert done.status == "pass"
    for name, true in (("tau", tau), ("settling", tau * math.log(20))):
        assert done.results[name].holds(true)
        assert done.results[name].value == pytest.approx(true, rel=0.03)


def test_ringing_has_a_settling_time_and_no_tau(on_scope):
    done = on_scope(step(), ringing=3)
    assert list(done.results) == ["settling"]
    assert "no single exponential" in done.message


def test_an_output_that_does_not_move_gives_nothing(on_scope):
    done = on_scope(step(high="1.5 V"))
    assert (done.status, done.results) == ("inconclusive", {})
