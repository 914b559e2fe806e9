"""What every driver shares: identity, verified settings, polling and safe repetition."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar, TypeVar

from synbench.core.errors import InstrumentError, LinkError, Refused
from synbench.core.wiring import InstrumentWiring
from synbench.instruments import scpi
from synbench.instruments.link import Link, LinkDown
from synbench.instruments.scpi import ScpiSetting

T = TypeVar("T")

ATTEMPTS = 3

_MOST_QUEUED_ERRORS = 32
_FIRST_POLL = 0.002
_EVENT_SUMMARY = 32
_IN_DOUBT = -1


class Driver:
    """The base of a driver. Set `name`, `title`, `channels` and `identity`.

    Talk to the instrument with `self.link.write(text)`, `.query(text, wait=0)`,
    `.write_block(text, payload)` and `.query_block(text)`.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    channels: ClassVar[int]
    identity: ClassVar[str]
    """A pattern that `*IDN?` must contain."""
    lines: ClassVar[int] = 0
    """Of its digital port, if it is a `DigitalPort`."""
    error_query: ClassVar[str] = scpi.ERROR_QUERY
    gap: ClassVar[float] = 0.0
    """Seconds that the instrument needs after each command."""
    socket_gap: ClassVar[float] = 0.0
    """Likewise on a raw socket, where it drops a command that comes sooner."""

    def __init__(self, link: Link) -> None:
        self.link = link
        link.error_query = self.error_query
        link.gap = gap_of(type(self), link.wiring)
        link.drops_commands = bool(self.socket_gap) and link.wiring.is_socket
        self._channels: dict[int, object] = {}
        self._configured: dict[str, tuple[int, tuple[ScpiSetting, ...]]] = {}
        self._attempting = False

    def connect(self) -> str:
        """Check who answers and empty its error queue. Changes no output."""
        self._configured.clear()
        for _ in range(2):  # Once may be noise on the line.
            reply = self.link.identify()
            if re.search(self.identity, reply, re.IGNORECASE):
                return reply
        raise InstrumentError(
            f"{self.link} is {reply!r}, not a {self.title}. "
            "Correct its driver or its resource in the bench file."
        )

    def close(self) -> None:
        self.link.retire()

    def channel(self, number: int) -> object:
        """Pure. What serves one channel; `isinstance` tells its capabilities."""
        if isinstance(number, bool) or number not in range(1, self.channels + 1):
            choice = f"1 to {self.channels}" if self.channels > 1 else "1"
            raise Refused(
                f"{self.link.name}: a {self.title} has no channel {number!r}. Use {choice}."
            )
        if number not in self._channels:
            self._channels[number] = self.make_channel(number)
        return self._channels[number]

    def make_channel(self, number: int) -> object:
        """Pure. Called once for each channel that is used. By default the driver serves it."""
        return self

    # The rest is for a driver's own channels.

    def attempt(self, operation: Callable[[], T]) -> T:
        """Do something that is safe to do twice, again if a fault spoils it.

        It ends with a look at the error queue. That reply has a shape of its own, so it also
        proves that the replies before it answered the queries they were taken for.
        """
        with self.link.lock:
            if self._attempting:
                return operation()
            attempts_left = ATTEMPTS
            while True:
                attempts_left -= 1
                try:
                    self._attempting = True
                    self.link.resync()
                    result = operation()
                    self.check_errors()
                    return result
                except (LinkError, InstrumentError) as fault:
                    if isinstance(fault, LinkDown) or not attempts_left:
                        raise
                    self.link.note(f"trying again after: {fault}")
                finally:
                    self._attempting = False

    def ask(self, query: str, parse: Callable[[str], T], wait: float = 0.0) -> T:
        def once() -> T:
            reply = self.link.query(query, wait)
            try:
                return parse(reply)
            except ValueError:
                raise self.link.garbled(query, f"the reply {scpi.shown(reply)}") from None

        return self.attempt(once)

    def send(self, *settings: ScpiSetting) -> None:
        """Each is read back before the next goes out, so none runs ahead of a lost one."""

        def once() -> None:
            for setting in settings:
                self.link.write(setting.command)
                self.verify(setting)

        self.attempt(once)

    def holds(self, setting: ScpiSetting) -> bool:
        return self.ask(setting.query, setting.matches)

    def verify(self, *settings: ScpiSetting) -> None:
        def once() -> None:
            for setting in settings:
                reply, held = self.ask(setting.query, _judge(setting))
                if not held:
                    errors = "".join(f"; it reports {entry}" for entry in self._queued_errors())
                    raise InstrumentError(
                        f"{self.link} does not hold {setting.command!r}: it reads back "
                        f"{scpi.shown(reply)}{errors}. Check that the instrument can do this, and "
                        "that nobody else is setting it."
                    )

        self.attempt(once)

    def configure(self, group: str, settings: Iterable[ScpiSetting]) -> bool:
        """Send a group unless it is known to stand. Say whether it was sent.

        Settings that move each other belong in one group. A fault on the link voids all groups.
        """
        wanted = tuple(settings)

        def once() -> bool:
            if self.is_configured(group, wanted):
                return False
            self.forget(group)
            self.send(*wanted)
            self.check_errors()
            self.hold(group, wanted)
            return True

        return self.attempt(once)

    def hold(self, group: str, settings: Iterable[ScpiSetting]) -> None:
        """Remember a group that was sent and read back."""
        self._configured[group] = self.link.clears, tuple(settings)

    def is_configured(self, group: str, settings: Sequence[ScpiSetting]) -> bool:
        return self._configured.get(group) == (self.link.clears, tuple(settings))

    def forget(self, *groups: str) -> None:
        for group in groups:
            self._configured.pop(group, None)

    def recheck(self, group: str, always: bool = False) -> None:
        """After a fault on the link, make sure that a group of limits has survived it."""
        if group in self._configured:
            clears, settings = self._configured[group]
            if always or clears != self.link.clears:
                self._configured[group] = _IN_DOUBT, settings
                self.verify(*settings)
                self.hold(group, settings)

    def check_errors(self) -> None:
        if errors := self._queued_errors():
            raise InstrumentError(
                f"{self.link} reports {'; '.join(errors[:3])}. "
                "The traffic log shows the commands before it."
            )

    def poll(self, done: Callable[[], bool], patience: float) -> bool:
        """Ask at growing intervals. False if it is still not done after `patience` seconds."""
        clock = self.link.clock
        deadline = clock.now() + patience
        pause, longest = _FIRST_POLL, max(0.05, patience / 100)
        while True:
            last_chance = clock.now() >= deadline
            if done():
                return True
            if last_chance:
                return False
            clock.sleep(pause)
            pause = min(2 * pause, longest)

    def prepare_start(self) -> None:
        """Make the status byte tell when the next `start` is complete."""

        def once() -> None:
            self.link.write("*CLS")
            self.configure("status", [ScpiSetting("*ESE", 1)])
            if self._is_complete():
                raise InstrumentError(f"{self.link} did not take '*CLS'. Switch it off and on.")

        self.attempt(once)

    def start(self, command: str) -> None:
        """Send, once and once only, a command that makes something happen."""
        self.link.write(f"{command};*OPC")

    def await_completion(self) -> bool:
        """Unlike `*OPC?`, this tells a lost command from a finished one, and can be repeated."""
        return self.poll(self._is_complete, self.link.wiring.timeout)

    def _is_complete(self) -> bool:
        return bool(self.ask("*STB?", scpi.integer) & _EVENT_SUMMARY)

    def _queued_errors(self) -> list[str]:
        errors: list[str] = []
        while len(errors) < _MOST_QUEUED_ERRORS:
            reply = self.link.query(self.error_query)
            try:
                entry = scpi.error_entry(reply)
            except ValueError:
                what = f"the reply {scpi.shown(reply)}"
                raise self.link.garbled(self.error_query, what) from None
            if not entry:
                break
            errors.append(scpi.shown(entry)[1:-1])
        return errors


def gap_of(driver: type[Driver], wiring: InstrumentWiring) -> float:
    """The bench file's, or else the driver's for that kind of address."""
    if wiring.gap is not None:
        return wiring.gap
    return max(driver.gap, driver.socket_gap * wiring.is_socket)


def _judge(setting: ScpiSetting) -> Callable[[str], tuple[str, bool]]:
    return lambda reply: (reply, setting.matches(reply))
