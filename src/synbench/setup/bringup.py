"""A new die's first power-up, which starts with every pin at zero."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from synbench.config.target import Target
from synbench.procedures.general.bringup import TAKE_OUT
from synbench.run.listener import Listener
from synbench.run.requests import requests_from
from synbench.run.runner import Beginning, Runner


def start_bringup(
    target: Target, settings: Mapping[str, object], out: Path | None, listeners: Sequence[Listener]
) -> Runner:
    # A chip with no model draws nothing in a dry run.
    usual = {"least": False} if target.options and not target.has_model else {}
    requests = requests_from(["bringup"], {**usual, **settings}, target.chip)
    rails, wires = target.chip.rails, target.wiring.pins
    at_zero = {
        spec.name: 0.0
        for spec in target.chip.specs
        if spec.kind != "output" and (rails or wires[spec.name].fixed is None)
    }
    runner = Runner(target, requests, at_zero, Beginning(out), listeners)
    _simulate_person(runner)
    return runner


def _simulate_person(runner: Runner) -> None:
    """On a simulated bench, the die goes in and out as the prompts ask."""
    if (rack := runner.connection.rack) is None:
        return
    board = rack.board
    board.pads.has_die = not runner.run.steps[0].record.settings["empty_socket"]

    def move_die(text: str) -> None:
        board.sync()
        board.pads.has_die = text != TAKE_OUT

    runner.connection.person = move_die
