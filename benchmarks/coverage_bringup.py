"""What a bring-up reads at nominal levels, on one die of three chips, for `coverage.py`.

A true value is taken from the simulated net, with no meter between.
"""

from tempfile import TemporaryDirectory
from unittest.mock import patch

import synbench
from synbench.config.target import Target
from synbench.core.estimate import Estimate
from synbench.procedures.general.bringup import Bringup
from synbench.procedures.general.bringup_checks import Checks

CHIPS = ("fg-transistor", "stochastic-synapse", "agc")


def cases(die: int, ideal: bool) -> dict[str, tuple[Estimate, float]]:
    sim = {"die": die, "instruments": "ideal" if ideal else "real"}
    return {name: case for chip in CHIPS for name, case in _bring_up(chip, sim).items()}


def _bring_up(chip: str, sim: dict[str, object]) -> dict[str, tuple[Estimate, float]]:
    specs = Target.resolve(f"sim:{chip}").chip.specs
    at_zero = {spec.name: 0.0 for spec in specs if spec.kind != "output"}
    true, wind_down = {}, Checks.wind_down

    def look_and_wind_down(checks: Checks) -> None:
        board = bench._runner.connection.rack.board
        for pin in (spec.name for spec in specs if spec.expect):
            recording = board.terminal(board.pins[pin].channel).record("A")
            recording.close()
            true[f"{pin}_current"] = recording.latest()
        wind_down(checks)

    with (
        TemporaryDirectory() as out,
        synbench.open_bench(f"sim:{chip}", sim=sim, pins=at_zero, out=out, report=False) as bench,
        patch.object(Checks, "wind_down", look_and_wind_down),
    ):
        results = bench.run(Bringup(empty_socket=False, steps=2)).results
    return {f"bringup.{chip}.{name}": (results[name], value) for name, value in true.items()}
