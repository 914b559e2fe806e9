"""The shutdown: an ordered list of what to send to whom, and the code that plays it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from types import MappingProxyType

from synbench.core.capabilities import SwitchOff
from synbench.core.clock import Clock
from synbench.core.errors import LinkError
from synbench.instruments.link import Link, LinkDown

_PATIENCE = 0.75
"""The timeout, in seconds, while other pins are waiting for their turn."""
_UNHEARD_SETTLE = 0.1
"""Seconds for a command that nobody has confirmed to arrive and act."""
_TRIES = 2


@dataclass(frozen=True)
class ShutdownStep:
    pin: str
    instrument: str
    how: SwitchOff | None
    """None where only code or a person can do it. With no query, it cannot be read back."""
    is_rail: bool
    """A rail waits until the pins before it in the list have fallen."""
    needs_rail: bool = False
    """Whether the pin's limit counts from a rail, so that it is broken if the rail goes first."""
    keeps_level: bool = False
    """Whether it is opened without going to zero, so that a stuck output still has its level."""


def play(
    steps: Sequence[ShutdownStep],
    links: Mapping[str, Link],
    clock: Clock,
    others: Mapping[str, Callable[[], bool]] = MappingProxyType({}),
    wind_down: Callable[[str], None] = lambda pin: None,
    hold_rails: bool = False,
    is_latched: bool = False,
) -> list[str]:
    """Try every step, whatever becomes of the others. Gives the pins not confirmed off.

    `others` switch off and confirm, by pin, the steps that have no `how`. An instrument that is
    slow to answer gets its commands in their turn, and is waited for after the last step.
    `wind_down` may ramp a pin down first. With `hold_rails`, the rails stay up while a pin that
    needs them cannot be reached; that is for callers who try again. They always stay up for a
    stuck pin that keeps its level, unless the die `is_latched`, when nothing holds them.
    """
    player = _Player(links, others, wind_down)
    for switch_off in (player.in_turn, player.at_leisure):
        doubtful: list[ShutdownStep] = []
        fallen_at = clock.now()
        for step in steps:
            is_needed = any(player.holds_rails(each, hold_rails) for each in doubtful)
            if step.is_rail and is_needed and not is_latched:
                doubtful.append(step)
                continue
            if step.is_rail:
                clock.sleep(fallen_at - clock.now())
            settle = step.how.settle if step.how else 0.0
            if not switch_off(step):
                doubtful.append(step)
                settle += _UNHEARD_SETTLE
            fallen_at = max(fallen_at, clock.now() + settle)
        clock.sleep(fallen_at - clock.now())
        steps = doubtful
    return [step.pin for step in steps]


class _Player:
    """Catches every exception: no fault, and no bug in an adapter, may keep a later pin on."""

    def __init__(
        self,
        links: Mapping[str, Link],
        others: Mapping[str, Callable[[], bool]],
        wind_down: Callable[[str], None],
    ) -> None:
        self._links, self._others, self._wind_down = links, others, wind_down
        self._slow: set[str] = set()
        self._unreachable: set[str] = set()
        self._dead: set[str] = set()

    def holds_rails(self, doubtful: ShutdownStep, if_unreachable: bool) -> bool:
        is_unreachable = doubtful.instrument in self._slow
        return doubtful.needs_rail and (if_unreachable if is_unreachable else doubtful.keeps_level)

    def in_turn(self, step: ShutdownStep) -> bool:
        if step.how is None:
            with suppress(Exception):
                self._wind_down(step.pin)
            with suppress(Exception):
                return self._others[step.pin]()
            return False
        name, link = step.instrument, self._links[step.instrument]
        with switching_off(link, _PATIENCE):
            if name not in self._slow:
                with suppress(Exception):
                    self._wind_down(step.pin)
                with suppress(Exception):
                    return any(_switch_off(step.how, link) for _ in range(_TRIES))
                self._slow.add(name)
            if name not in self._unreachable:
                try:
                    _send(step.how, link)
                except Exception:
                    self._unreachable.add(name)
        return False

    def at_leisure(self, step: ShutdownStep) -> bool:
        if step.instrument in self._slow:
            with suppress(Exception), switching_off(self._links[step.instrument], _PATIENCE):
                self._links[step.instrument].distrust()
        for _ in range(_TRIES):
            if step.how is None or step.instrument in self._dead:
                break
            try:
                with switching_off(link := self._links[step.instrument], math.inf):
                    if _switch_off(step.how, link):
                        return True
            except LinkDown:
                self._dead.add(step.instrument)
            except Exception:
                continue
        return False


@contextmanager
def switching_off(link: Link, patience: float) -> Iterator[None]:
    with link.lock:
        wiring = link.wiring
        link.wiring = replace(wiring, timeout=min(wiring.timeout, patience))
        link.is_switching_off = True
        try:
            yield
        finally:
            link.wiring, link.is_switching_off = wiring, False


def _send(how: SwitchOff, link: Link) -> None:
    """After a fault, a write clears the link first. A lost connection has to be reopened too."""
    for is_last in (False, True):
        try:
            for command in how.commands:
                link.write(command)
            return
        except LinkError as error:
            if is_last or isinstance(error, LinkDown):
                raise
            link.close()


def _switch_off(how: SwitchOff, link: Link) -> bool:
    _send(how, link)
    return not how.query or link.query(how.query).strip() in how.off_replies
