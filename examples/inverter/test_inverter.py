import pytest
from lab import TripPoint


@pytest.mark.bench("bench.toml")
def test_it_trips_near_half_the_supply(bench):
    step = bench.run(TripPoint(), limits={"trip": ("1.4 V", "1.8 V")})
    assert step.status == "pass", step.message
