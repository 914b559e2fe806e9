"""What every driver shares: identity, verified settings, polling and safe repetition."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, TypeVar, cast

from synbench.core.errors import InstrumentError, LinkError, Refused
from synbench.core.wiring import InstrumentWiring
from synbench.instruments import scpi
from synbench.instruments.exchange import (
    Check,
    Group,
    Part,
    Question,
    Unit,
    batches,
    scpi_message,
    text_of,
)
from synbench.instruments.link import Link, LinkDown
from synbench.instruments.scpi import ScpiSetting

T = TypeVar("T")

ATTEMPTS = 3

_MOST_QUEUED_ERRORS = 32
_FIRST_POLL = 0.002
_IS_COMPLETE = Question("*STB?", lambda reply: bool(scpi.integer(reply) & 32))
_IN_DOUBT = -1


class Driver:
    """The base of a driver. Set `name`, `title`, `channels` and `identity`.

    Talk to the instrument with `self.link.write(text)`, `.query(text, wait=0)`,
    `.write_block(text, payload)` and `.query_block(text)`.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    channels: int
    identity: ClassVar[str]
    """A pattern that `*IDN?` must contain."""
    single_channel_models: ClassVar[str] = ""
    """A pattern of the models that have one channel only."""
    lines: ClassVar[int] = 0
    """Of its digital port, if it is a `DigitalPort`."""
    logic_level: ClassVar[float] = 5.0
    """Volts on those lines, which a bench file's `shifter` turns into its own."""
    error_query: ClassVar[str] = scpi.ERROR_QUERY
    gap: ClassVar[float] = 0.0
    """Seconds that the instrument needs after each command."""
    socket_gap: ClassVar[float] = 0.0
    """Likewise on a raw socket, where it drops a command that comes sooner."""
    longest_message: ClassVar[int] = 0
    """Up to how many characters commands may be joined with `;`. With 0 they never are."""
    _reply_separator: ClassVar[str] = ";"

    def __init__(self, link: Link) -> None:
        self.link = link
        link.error_query = self.error_query
        link.gap = gap_of(type(self), link.wiring)
        link.drops_commands = bool(self.socket_gap) and link.wiring.is_socket
        self.model = ""
        """As `*IDN?` names it, once connected."""
        self._channels: dict[int, object] = {}
        self._configured: dict[str, tuple[int, tuple[ScpiSetting, ...]]] = {}
        self._attempting = self._joins = False
        self._clean_at = -1
        """The link's count of messages when the error queue was last found empty."""

    def connect(self) -> str:
        """Check who answers and empty its error queue. Changes no output."""
        self._configured.clear()
        for _ in range(2):  # Once may be noise on the line.
            reply = self.link.identify()
            if re.search(self.identity, reply, re.IGNORECASE):
                self.become(reply.split(",")[1].strip().upper())
                return reply
        raise InstrumentError(
            f"{self.link} is {reply!r}, not a {self.title}. "
            "Correct its driver or its resource in the bench file."
        )

    def become(self, model: str) -> None:
        """Pure. Take on the ranges and channels of one of the models that it serves."""
        self.model = model
        if self.single_channel_models and re.search(self.single_channel_models, model):
            if (number := max(self._channels, default=1)) > 1:
                raise InstrumentError(
                    f"{self.link} is a {model}, which has no channel {number}. "
                    "Wire that pin to another instrument."
                )
            self.channels = 1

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
        proves that the replies before it answered the queries they were taken for. Only the first
        try joins commands: an error can void a whole message, and not say which command it was.
        """
        with self.link.lock:
            if self._attempting:
                return operation()
            attempts_left = ATTEMPTS
            while True:
                attempts_left -= 1
                try:
                    self._attempting = True
                    self._joins = bool(self.longest_message) and attempts_left == ATTEMPTS - 1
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

    def exchange(self, *parts: Part) -> list[Any]:
        """Send commands and settings, read the settings back, and give the questions' answers.

        They may all go in one message, so none may be unsafe if one before it is ignored.
        """

        def once() -> list[Any]:
            units: list[Unit] = []
            groups = []
            for part in parts:
                if not isinstance(part, Group):
                    units += _units(part)
                elif not self.is_configured(part.name, part.settings):
                    self.forget(part.name)
                    groups.append(part)
                    units += [unit for setting in part.settings for unit in _units(setting)]
            if self._joins:
                room = self.longest_message - len(self.error_query)
                answers = [each for batch in batches(units, room) for each in self._at_once(batch)]
            else:
                answers = self._one_by_one(units)
            if groups:
                self.check_errors()
            for group in groups:
                self.hold(group.name, group.settings)
            return answers

        return self.attempt(once)

    def ask(self, query: str, parse: Callable[[str], T], wait: float = 0.0) -> T:
        return cast(T, self.exchange(Question(query, parse, wait))[0])

    def send(self, *settings: ScpiSetting) -> None:
        """Each is read back before the next goes out, so none runs ahead of a lost one."""
        self.attempt(lambda: [self.exchange(setting) for setting in settings])

    def holds(self, setting: ScpiSetting) -> bool:
        return self.ask(setting.query, setting.matches)

    def verify(self, *settings: ScpiSetting) -> None:
        self.exchange(*map(Check, settings))

    def configure(self, group: str, settings: Iterable[ScpiSetting]) -> bool:
        """Send a group unless it is known to stand. Say whether it was sent.

        Settings that move each other belong in one group. A fault on the link voids all groups.
        """
        wanted = Group(group, tuple(settings))

        def once() -> bool:
            if self.is_configured(group, wanted.settings):
                return False
            self.exchange(wanted)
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

    def checks_of(self, group: str) -> list[Check]:
        return [Check(setting) for setting in self._configured.get(group, (0, ()))[1]]

    def recheck(self, group: str, always: bool = False) -> None:
        """After a fault on the link, make sure that a group of limits has survived it."""
        if group in self._configured:
            clears, settings = self._configured[group]
            if always or clears != self.link.clears:
                self._configured[group] = _IN_DOUBT, settings
                self.verify(*settings)
                self.hold(group, settings)

    def check_errors(self) -> None:
        if self._clean_at != self.link.messages and (errors := self._queued_errors()):
            raise self._reported(errors)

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
            enable = Group("status", (ScpiSetting("*ESE", 1),))
            if self.exchange("*CLS", enable, _IS_COMPLETE)[0]:
                raise InstrumentError(f"{self.link} did not take '*CLS'. Switch it off and on.")

        self.attempt(once)

    def start(self, command: str) -> None:
        """Send, once and once only, a command that makes something happen."""
        self.link.write(f"{command};*OPC")

    def await_completion(self) -> bool:
        """Unlike `*OPC?`, this tells a lost command from a finished one, and can be repeated."""
        return self.poll(self._is_complete, self.link.wiring.timeout)

    def _is_complete(self) -> bool:
        return bool(self.exchange(_IS_COMPLETE)[0])

    def _message(self, units: Sequence[Unit]) -> str:
        """The units, and then the error query."""
        return scpi_message([*map(text_of, units), self.error_query])

    def _at_once(self, units: Sequence[Unit]) -> list[Any]:
        asked = [unit for unit in units if not isinstance(unit, str)]
        message = self._message(units)
        wait = sum(unit.wait for unit in asked if isinstance(unit, Question))
        whole = self.link.query(message, wait, sets=len(asked) < len(units))
        *replies, last = whole.split(self._reply_separator, len(asked))
        if len(replies) < len(asked) or not scpi.ERROR_REPLY.fullmatch(last):
            raise self.link.garbled(message, f"the reply {scpi.shown(whole)}")
        errors = []
        if entry := scpi.error_entry(last):
            errors = [scpi.shown(entry)[1:-1], *self._queued_errors()]
        self._clean_at = self.link.messages
        answers = [
            a for each in zip(asked, replies, strict=True) for a in self._take(*each, errors)
        ]
        if errors:
            raise self._reported(errors)
        return answers

    def _one_by_one(self, units: Sequence[Unit]) -> list[Any]:
        answers = []
        for unit in units:
            if isinstance(unit, str):
                self.link.write(unit)
            else:
                wait = unit.wait if isinstance(unit, Question) else 0.0
                answers += self._take(unit, self.link.query(unit.query, wait), [])
        return answers

    def _take(self, unit: Question | Check, reply: str, errors: list[str]) -> list[Any]:
        """A question's answer, or nothing for a check that holds."""
        try:
            if isinstance(unit, Question):
                return [unit.parse(reply)]
            if unit.setting.matches(reply):
                return []
        except ValueError:
            raise self.link.garbled(unit.query, f"the reply {scpi.shown(reply)}") from None
        assert isinstance(unit, Check)
        reported = "".join(f"; it reports {entry}" for entry in errors or self._queued_errors())
        raise InstrumentError(
            unit.complaint
            or f"{self.link} does not hold {unit.setting.command!r}: it reads back "
            f"{scpi.shown(reply)}{reported}. Check that the instrument can do this, and "
            "that nobody else is setting it."
        )

    def _reported(self, errors: list[str]) -> InstrumentError:
        return InstrumentError(
            f"{self.link} reports {'; '.join(errors[:3])}. "
            "The traffic log shows the commands before it."
        )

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
                self._clean_at = self.link.messages
                break
            errors.append(scpi.shown(entry)[1:-1])
        return errors


def gap_of(driver: type[Driver], wiring: InstrumentWiring) -> float:
    """The bench file's, or else the driver's for that kind of address."""
    if wiring.gap is not None:
        return wiring.gap
    return max(driver.gap, driver.socket_gap * wiring.is_socket)


def _units(part: Unit | ScpiSetting) -> list[Unit]:
    return [part.command, Check(part)] if isinstance(part, ScpiSetting) else [part]
