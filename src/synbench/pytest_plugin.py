"""The `bench` fixture: simulated by default, and real with `--bench FILE`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from synbench.core.errors import Refused

if TYPE_CHECKING:
    from synbench.api.session import Session

_DEFAULT = "sim:stochastic-synapse"


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("synbench").addoption(
        "--bench", help="the bench fixture's bench file, with real instruments; or sim:CHIP"
    )
    parser.getgroup("synbench").addoption(
        "--rehearse", action="store_true", help="on a real bench, first simulate each step"
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "bench(chip, pins=..., sim=..., seed=...): the chip that a test needs, as its name or as "
        "a bench file to simulate",
    )


@pytest.fixture
def bench(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator["Session"]:
    """A powered bench, made safe when the test ends. A real one records under `runs/`."""
    from synbench.api.session import open_bench

    try:
        session = open_bench(**_arguments(request, tmp_path))
    except Refused as error:
        raise pytest.fail.Exception(str(error), pytrace=False) from None
    with session:
        yield session


def _arguments(request: pytest.FixtureRequest, scratch: Path) -> dict[str, Any]:
    from synbench.config.target import SIMULATED, Target, shipped_benches

    marker = request.node.get_closest_marker("bench")
    options = dict(marker.kwargs) if marker else {}
    needed = marker.args[0] if marker and marker.args else options.pop("chip", None)
    if needed in shipped_benches():
        needed = SIMULATED + needed
    elif needed and (beside_the_test := request.path.parent / needed).is_file():
        needed = beside_the_test
    given = request.config.getoption("--bench")
    is_name = isinstance(needed, str) and not needed.startswith(SIMULATED) and "." not in needed
    if is_name and not given:
        raise Refused(f"no bench ships for {needed}. Name its bench file in the marker instead.")
    if given and needed:
        wants = needed if is_name else Target.resolve(needed).wiring.chip
        if wants != (has := Target.resolve(given).wiring.chip):
            pytest.skip(f"needs the chip {wants}, and the bench has {has}")
    if given and not given.startswith(SIMULATED):
        options.pop("sim", None)
        return {"bench": given, "rehearsal": request.config.getoption("--rehearse"), **options}
    simulated = {"dry_run": True, "out": scratch / "run", "report": False}
    return {"bench": given or needed or _DEFAULT, **simulated, **options}
