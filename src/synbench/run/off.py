"""Switching a bench off, whoever powered it."""

import warnings
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from synbench.bench.bench import Bench
from synbench.bench.lock import InUse, owning
from synbench.config.target import Target
from synbench.core.errors import Refused
from synbench.run.booking import settle_last_die
from synbench.run.connection import Connection


def switch_off(bench: str | Path, *, force: bool = False) -> list[str]:
    """Switch every source of a bench file off, in the chip's order, and give the pins.

    Raises `BenchFault` if a pin cannot be confirmed off. `force` goes ahead even if a run holds
    the instruments, and ends an earlier run's watchdog even if a pin stays unconfirmed.
    """
    played = play_shutdown(bench, force)
    played.require_off()
    return confirmed_off(played)


def play_shutdown(bench: str | Path, force: bool) -> Bench:
    # Not even a damaged record of the die, or a broken plugin, may stand in the way.
    target = replace(Target.resolve(bench, forgiving=True), reads_record=False)
    with ExitStack() as held, closing(Connection(target, {})) as connection:
        claim = None
        if target.options is None:
            try:
                claim = held.enter_context(owning(connection.bench.claims()))
                held.enter_context(claim.watching())
            except InUse as error:
                if not force:
                    raise Refused(f"{error} If it will not stop, add --force.") from None
            except Refused as error:
                warnings.warn(str(error), stacklevel=1)
        connection.bench.switch_off()
        if claim:
            settle_last_die(claim, confirmed_off(connection.bench))
        if claim and (force or not _left_to_watchdog(connection.bench)):
            with suppress(OSError):
                claim.take()  # An earlier run's watchdog ends.
    return connection.bench


def _left_to_watchdog(bench: Bench) -> bool:
    return any(pin not in bench.unwatched() for pin in bench.unconfirmed)


def confirmed_off(bench: Bench) -> list[str]:
    return [step.pin for step in bench.shutdown_steps() if step.pin not in bench.unconfirmed]
