"""`synbench bringup`."""

from dataclasses import replace
from typing import TYPE_CHECKING

from synbench.cli import options
from synbench.cli.run import carry_out, finish

if TYPE_CHECKING:
    from synbench.api.session import Session


def bringup(
    bench: options.BenchOption,
    settings: options.SetOption = None,
    out: options.OutOption = None,
    die: options.DieOption = None,
    dry_run: options.DryRunOption = False,
    sim: options.SimOption = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
) -> None:
    """Power a new die for the first time: socket, bonds, then each pin in steps."""
    from synbench.api.session import Session
    from synbench.config.target import Target
    from synbench.run.requests import requests_from

    target = Target.resolve(
        bench, dry_run=dry_run, sim=options.pairs("--sim", sim), seed=seed, die=die
    )
    # A chip with no model draws nothing in a dry run.
    usual = {"least": False} if target.options and not target.has_model else {}
    requests = requests_from(["bringup"], usual | options.pairs("--set", settings), target.chip)
    rails, wires = target.chip.rails, target.wiring.pins
    at_zero = {
        spec.name: 0.0
        for spec in target.chip.specs
        if spec.kind != "output" and (rails or wires[spec.name].fixed is None)
    }
    session = Session(target, requests, pins=at_zero, out=out)
    _simulate_person(session, starts_empty=session.steps[0].settings["empty_socket"])
    finish(session._run, as_json, carry_out(session))


def _simulate_person(session: "Session", starts_empty: bool) -> None:
    """On a simulated bench, the die goes in and out as the prompts ask."""
    from synbench.procedures.general.bringup import TAKE_OUT

    if (rack := session._connection.rack) is None:
        return
    backend, board = session._bench._backend, rack.board
    board.pads.has_die = not starts_empty

    def ask(text: str) -> None:
        backend.ask(text)
        board.sync()
        board.pads.has_die = text != TAKE_OUT

    session._bench._backend = replace(backend, ask=ask)
