"""What every simulated instrument has: dispatch, an error queue, status, and seeded errors."""

import random
from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import ClassVar, TypeVar

from synbench.core.readings import Accuracy
from synbench.core.wiring import Channel
from synbench.sim_backends.board import Board, Terminal
from synbench.sim_backends.instruments.connection import ClientLink
from synbench.sim_backends.scpi import CommandTable, Part, Reply, Wait, command
from synbench.sim_backends.scpi_syntax import Argument, ScpiError, Unit, parse_message
from synbench.sim_backends.scpi_values import Dialect, Number

_SHARE_OF_DATA_SHEET = 0.8
"""The rest is room for noise and rounding, which a data sheet's figure includes."""
_EVENT_BITS = {1: 32, 2: 16, 3: 8, 4: 4}
_TABLES: dict[type, CommandTable] = {}
_MASK = Number(0, 255, whole=True)

M = TypeVar("M", bound="Module")


class SimulatedInstrument(Part):
    """The base of a simulated instrument. Set `identity`, and `name` to that of its driver.

    Declare its commands with `setting` and `command`. It already has the common ones, such as
    `*RST` and `*OPC?`, and an error queue. `terminal` leads to the chip, and `after` passes time.
    """

    identity: ClassVar[str]
    """The reply to `*IDN?`, with `{}` for the serial number's digits."""
    dialect = Dialect("+.8E")
    options: ClassVar[str] = "0"
    error_depth: ClassVar[int] = 20
    most_answers: ClassVar[int | None] = None
    """How many of one message's queries are answered."""
    serial_runs_on: ClassVar[bytes] = b"\n"
    serial_cancel: ClassVar[bytes | None] = None

    def __init__(self, name: str, board: Board, seed: int, ideal: bool) -> None:
        self.name = name
        self.board = board
        self.ideal = ideal
        self._seed = f"{seed}/{name}"
        self.noise = random.Random(self._seed)
        self._errors: deque[ScpiError] = deque()
        self._events = 128
        self._event_mask = self._service_mask = 0
        self._wants_completion = False
        self.connections: list[ClientLink] = []
        self._asking: ClientLink | None = None
        self._awake = False
        self._modules: dict[type[Part], list[Module]] = {}
        self.build()
        if type(self) not in _TABLES:
            _TABLES[type(self)] = CommandTable((type(self), *self._modules))
        self._table = _TABLES[type(self)]
        self.reset()

    def build(self) -> None:
        """Make the channels."""

    @property
    def now(self) -> float:
        """The bench's time, in seconds."""
        return self.board.now

    @property
    def mains(self) -> float:
        """The nominal frequency of the lab's grid, in whose cycles meters integrate."""
        return self.board.surroundings.mains.nominal

    def terminal(self, number: int) -> Terminal:
        """A channel's end of the net that it is wired to."""
        return self.board.terminal(Channel(self.name, number))

    def add(self, module: "Module") -> None:
        self._modules.setdefault(type(module), []).append(module)

    def connect(self, serial: bool = False, termination: str | None = None) -> ClientLink:
        return ClientLink(self, serial, termination)

    def parts(self, kind: type[M]) -> list[M]:
        """Its channels, or their pieces, of one kind."""
        return [
            part for group in self._modules.values() for part in group if isinstance(part, kind)
        ]

    @property
    def busy(self) -> bool:
        """Whether all but urgent commands have to wait."""
        return False

    def parse(self, message: bytes) -> tuple[Unit, ...]:
        """The commands of one message."""
        return parse_message(message)

    def hears(self, units: tuple[Unit, ...], connection: ClientLink) -> bool:
        """Called as a message arrives. False drops it, in silence."""
        return True

    def is_idle(self) -> bool:
        """Whether no operation is pending."""
        return True

    def device_clear(self) -> None:
        self._wants_completion = False

    def summary_bits(self) -> int:
        """The maker's own bits of the status byte."""
        return 0

    def complaint(self, error: ScpiError) -> bytes:
        """What the instrument sends, unasked, after an error."""
        return b""

    def after(self, seconds: float, action: Callable[[], None]) -> None:
        """Call `action` once so much of the bench's time has passed."""

        def act() -> None:
            action()
            self.wake()

        self.board.schedule(self.board.now + seconds, act)

    def wake(self) -> None:
        """Let every connection go on as far as it can."""
        if self._awake:
            return
        self._awake = True
        try:
            self._note_completion()
            while self._serve_a_connection():
                pass
        finally:
            self._awake = False
        self.connections = [link for link in self.connections if link.has_work or not link.closed]

    def _serve_a_connection(self) -> bool:
        for link in self.connections:  # noqa: SIM110 (a generator is slow, and this is per message)
            if link.has_work and link.proceed():
                return True
        return False

    def is_urgent(self, unit: Unit) -> bool:
        try:
            return self._table.resolve(unit.header).urgent
        except ScpiError:
            return False

    def meaning(self, unit: Unit) -> str:
        """The name of the setting or method that a header stands for, if any."""
        try:
            return self._table.resolve(unit.header).name
        except ScpiError:
            return ""

    def execute(self, unit: Unit, connection: ClientLink) -> Reply:
        if unit.error:
            raise ScpiError(unit.error)
        self._asking = connection
        self._note_completion()
        owner, name, run, _, suffix = self._table.resolve(unit.header)
        modules = self._modules.get(owner)
        if modules is None:
            if suffix not in (None, 1):
                raise ScpiError(-114)
            return run(self, name, unit.arguments)
        if suffix is not None and not 1 <= suffix <= len(modules):
            raise ScpiError(-114)
        numbers, arguments = self.address(suffix, unit.arguments)
        return _joined([run(modules[number - 1], name, arguments) for number in numbers])

    def address(
        self, suffix: int | None, arguments: tuple[Argument, ...]
    ) -> tuple[Sequence[int], tuple[Argument, ...]]:
        """The channels that a command is for, and the arguments that are left."""
        return (suffix or 1,), arguments

    def deviation(self, key: str) -> tuple[float, float]:
        """Shares of a data sheet's gain and offset error, which depend on seed and key alone."""
        return (0.0, 0.0) if self.ideal else _deviation(f"{self._seed}/{key}")

    def report(self, error: ScpiError) -> None:
        self._events |= _EVENT_BITS.get(-error.code // 100, 8)
        if len(self._errors) < self.error_depth:
            self._errors.append(error.with_traceback(None))
        else:
            self._errors[-1] = ScpiError(-350)

    def _note_completion(self) -> None:
        if self._wants_completion and self.is_idle():
            self._wants_completion = False
            self._events |= 1

    @command("*RST")
    def reset(self) -> None:
        self._wants_completion = False
        super().reset()
        modules = self.parts(Module)
        for module in modules:
            module.reset()
        for module in modules:
            module.changed()

    @command("*IDN?")
    def identify(self) -> str:
        return self.identity.format(random.Random(self.name).randrange(10**6, 10**7))

    @command("*OPT?")
    def list_options(self) -> str:
        return self.options

    @command("*TST?")
    def self_test(self) -> int:
        return 0

    @command("*CLS")
    def clear_status(self) -> None:
        self._errors.clear()
        self._events = 0
        self._wants_completion = False

    @command("SYSTem:ERRor[:NEXT]?")
    def next_error(self) -> str:
        error = self._errors.popleft() if self._errors else ScpiError(0, "No error")
        return f'{error.code:{self.dialect.integer}},"{error.text}"'

    @command("SYSTem:ERRor:COUNt?")
    def count_errors(self) -> int:
        return len(self._errors)

    @command("*OPC")
    def flag_completion(self) -> None:
        self._wants_completion = True

    @command("*OPC?")
    def await_completion(self) -> Reply:
        return Wait(self.is_idle, lambda: "1")

    @command("*WAI")
    def wait(self) -> Reply:
        return Wait(self.is_idle)

    @command("*ESR?")
    def read_events(self) -> int:
        events, self._events = self._events, 0
        return events

    @command("*ESE", _MASK)
    def mask_events(self, mask: float) -> None:
        self._event_mask = int(mask)

    @command("*ESE?")
    def event_mask(self) -> int:
        return self._event_mask

    @command("*SRE", _MASK)
    def mask_service(self, mask: float) -> None:
        self._service_mask = int(mask) & ~64

    @command("*SRE?")
    def service_mask(self) -> int:
        return self._service_mask

    @command("*STB?")
    def status_byte(self) -> int:
        status = 4 * bool(self._errors) | 32 * bool(self._events & self._event_mask)
        status |= self.summary_bits() | 16 * bool(self._asking and self._asking.has_reply)
        return status | 64 * bool(status & self._service_mask)


class Module(Part):
    """A channel, or a piece of one. Commands reach it by the channel's number."""

    def __init__(self, instrument: SimulatedInstrument, number: int) -> None:
        self.instrument = instrument
        self.number = number
        self.dialect = instrument.dialect
        self.terminal = instrument.terminal(number)
        instrument.add(self)

    def report(self, error: ScpiError) -> None:
        self.instrument.report(error)

    def skewed(self, value: float, accuracy: Accuracy, key: str) -> float:
        """With the gain and offset error of this channel's range `key`."""
        gain, offset = self.instrument.deviation(f"{self.number}/{key}")
        return value * (1 + gain * accuracy.gain) + offset * accuracy.offset

    def probe(self, unit: str) -> float:
        """The net's true voltage or current at this instant."""
        recording = self.terminal.record(unit)
        recording.close()
        return recording.latest()


def rounded(value: float, step: float) -> float:
    return round(value / step) * step


@lru_cache(maxsize=4096)
def _deviation(key: str) -> tuple[float, float]:
    draw, share = random.Random(key), _SHARE_OF_DATA_SHEET
    return draw.uniform(-share, share), draw.uniform(-share, share)


def _joined(replies: list[Reply]) -> Reply:
    """Several channels' replies as one."""
    if len(replies) == 1:
        return replies[0]
    waits = [reply for reply in replies if isinstance(reply, Wait)]
    if waits:
        return Wait(
            lambda: all(wait.until() for wait in waits),
            lambda: _joined([item.then() if isinstance(item, Wait) else item for item in replies]),
        )
    return ",".join(reply for reply in replies if isinstance(reply, str)) or None
