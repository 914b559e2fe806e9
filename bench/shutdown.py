"""The shutdown: an ordered list of what to send to whom, and the code that plays it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from synbench.core.capabilities import SwitchOff
from synbench.core.clock import Clock
from synbench.core.errors import SynbenchError
from synbench.instruments.link import Link

_TRIES = 2


@dataclass(frozen=True)
class ShutdownStep:
    pin: str
    instrument: str
    how: SwitchOff
    is_rail: bool
    """A rail waits until the pins before it in the list have fallen."""


def play(steps: Sequence[ShutdownStep], links: Mapping[str, Link], clock: Clock) -> list[str]:
    """Try every step, whatever becomes of the others. Gives the pins not confirmed off."""
    unconfirmed = []
    fallen_at = clock.now()
    for step in steps:
        if step.is_rail:
            clock.sleep(fallen_at - clock.now())
        if not _switch_off(step.how, links[step.instrument]):
            unconfirmed.append(step.pin)
        fallen_at = max(fallen_at, clock.now() + step.how.settle)
    clock.sleep(fallen_at - clock.now())
    return unconfirmed


def _switch_off(how: SwitchOff, link: Link) -> bool:
    for attempt in range(_TRIES):
        try:
            if attempt:
                link.recover()
            for command in how.commands:
                link.write(command)
            if link.query(how.query).strip() in how.off_replies:
                return True
        except SynbenchError:
            continue
    return False
