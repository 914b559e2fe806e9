"""Faults from the field, injected into a simulated bench to see how a script copes."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from synbench.core.errors import Refused, unknown
from synbench.sim_backends.board import Board
from synbench.sim_backends.instruments.base import SimulatedInstrument
from synbench.sim_backends.instruments.connection import ClientLink
from synbench.sim_backends.instruments.generator import GeneratorChannel
from synbench.sim_backends.instruments.raspberry_pi_pico import RaspberryPiPico
from synbench.sim_backends.instruments.scope import Scope
from synbench.sim_backends.instruments.smu import SmuChannel
from synbench.sim_backends.instruments.tektronix import Tektronix
from synbench.sim_backends.scpi_syntax import Unit, block, block_extent

_NUMBERS = re.compile(rb"[-+.,0-9Ee]+")
_LATE_REPLY = 3.0
_DEAF_AFTER_RESET = 0.1
_SLOW_ARMING = 0.2
_ARMING = ("run_once", "digitize", "acquire")


@dataclass(frozen=True)
class Fault:
    """Strikes at the first exchange that it fits, from message number `at` on, counted from 0."""

    kind: str
    instrument: str | None = None
    """With `None`, any instrument, and `at` counts the whole rack's messages."""
    at: int = 0

    def __post_init__(self) -> None:
        if self.kind not in _EVERY_KIND:
            raise unknown("fault", self.kind, _EVERY_KIND)
        if self.at < 0:
            raise Refused(f"fault {self.kind}: {self.at} is negative. Messages count from 0.")

    def __str__(self) -> str:
        return f"{self.kind}{'@' + self.instrument if self.instrument else ''}:{self.at}"


def parse_fault(text: str) -> Fault:
    """From `KIND[@INSTRUMENT][:MESSAGE]`."""
    found = re.fullmatch(r"([^@:\s]+)(?:@([^@:]+))?(?::([0-9]{1,12}))?", text.strip())
    if not found:
        raise Refused(f"{text[:80]!r} is not a fault. Write it like stale-reply@scope:120.")
    return Fault(found[1].lower(), found[2], int(found[3] or 0))


@dataclass(frozen=True)
class Kind:
    """A fault spoils a message or a reply. It gives `None` for one that it does not fit."""

    description: str
    passing: bool
    """Whether it strikes once. A lasting one goes on for as long as the rack does."""
    on_message: Callable[["_Link", tuple[Unit, ...]], tuple[Unit, ...] | None] | None = None
    on_reply: Callable[["_Link", bytes], bytes | None] | None = None


class Injector:
    def __init__(self, faults: Iterable[Fault], board: Board) -> None:
        self.board = board
        self.pending = list(faults)
        self.struck: list[Fault] = []
        self.exchanges: Counter[str] = Counter()
        """Messages so far, by instrument. `total()` gives the rack's."""
        self.deaf_until: dict[str, float] = {}
        self.slow: set[str] = set()

    def connect(
        self, instrument: SimulatedInstrument, serial: bool = False, termination: str | None = None
    ) -> ClientLink:
        return _Link(self, instrument, serial, termination)

    def due(self, name: str) -> list[tuple[Fault, Kind]]:
        own, everyone = self.exchanges[name], self.exchanges.total()
        return [
            (fault, _EVERY_KIND[fault.kind])
            for fault in self.pending
            if fault.instrument in (None, name)
            and fault.at < (own if fault.instrument else everyone)
        ]

    def strike(self, fault: Fault, name: str) -> None:
        """A lasting fault stays with the instrument that it struck first."""
        if not isinstance(fault, _Lasting):
            self.struck.append(fault)
            self.pending.remove(fault)
            if not _EVERY_KIND[fault.kind].passing:
                self.pending.append(_Lasting(fault.kind, name))


class _Lasting(Fault):
    pass


class _Link(ClientLink):
    """A connection through which the injector sees every message and every reply."""

    instrument: SimulatedInstrument

    def __init__(
        self,
        injector: Injector,
        instrument: SimulatedInstrument,
        serial: bool,
        termination: str | None,
    ) -> None:
        super().__init__(instrument, serial, termination)
        self.injector = injector
        self.asked: tuple[Unit, ...] = ()
        self.held = b""
        self.mute = False
        self.messages_in_write = 0
        self._late: bytearray | None = None

    def write(self, data: bytes) -> None:
        self.messages_in_write = 0
        super().write(data)

    def clear(self) -> None:
        self.held, self.mute, self._late = b"", False, None
        super().clear()

    def receive(self, units: tuple[Unit, ...]) -> None:
        injector, name = self.injector, self.instrument.name
        if self.dropped:
            return
        injector.exchanges[name] += 1
        self.messages_in_write += 1
        if injector.board.now < injector.deaf_until.get(name, 0.0):
            return
        for fault, kind in injector.due(name) if injector.pending else ():
            if kind.on_message and (spoilt := kind.on_message(self, units)) is not None:
                injector.strike(fault, name)
                units = spoilt
        self.asked = units
        if units:
            super().receive(units)

    def send(self, reply: bytes) -> None:
        injector, name = self.injector, self.instrument.name
        if self.mute or self.dropped:
            return
        held, self.held = self.held, b""
        for fault, kind in injector.due(name) if injector.pending else ():
            if kind.on_reply and (spoilt := kind.on_reply(self, reply)) is not None:
                injector.strike(fault, name)
                reply = spoilt
                break
        if name in injector.slow and not self.dropped:
            injector.slow.remove(name)
            self._late = late = bytearray()
            self.instrument.after(_LATE_REPLY, lambda: self._release(late))
        if self._late is not None:
            self._late += held + reply
        elif held or reply:
            super().send(held + reply)

    def _release(self, late: bytearray) -> None:
        if self._late is late:
            self._late = None
            super().send(bytes(late))

    def body(self, reply: bytes) -> bytes:
        return reply.removesuffix(self.ending)

    def has(self, units: tuple[Unit, ...], *names: str) -> bool:
        """Whether a message holds one of these settings or commands, in any maker's spelling."""
        return any(self.instrument.meaning(unit) in names for unit in units)

    def without(self, units: tuple[Unit, ...], name: str, *only: str) -> tuple[Unit, ...] | None:
        """The message, less what writes one setting: any value of it, or `only` these."""

        def writes(unit: Unit) -> bool:
            valued = not only or any(argument.upper() in only for argument in unit.arguments)
            return valued and not unit.header.endswith("?") and self.has((unit,), name)

        kept = tuple(unit for unit in units if not writes(unit))
        return kept if len(kept) < len(units) else None


def _stale(link: _Link, reply: bytes) -> bytes:
    link.held = reply
    return b""


def _wedge(link: _Link, reply: bytes) -> bytes:
    link.mute = True
    return b""


def _hang_up(link: _Link, reply: bytes) -> bytes:
    link.dropped = True
    return reply[: len(link.body(reply)) // 2]


def _hang_up_then_lag(link: _Link, reply: bytes) -> bytes:
    link.dropped = True
    link.injector.slow.add(link.instrument.name)
    return b""


def _coalesce(link: _Link, units: tuple[Unit, ...]) -> tuple[Unit, ...] | None:
    link.dropped = link.messages_in_write > 1
    return () if link.dropped else None


def _after_number(junk: bytes) -> Callable[[_Link, bytes], bytes | None]:
    def spoil(link: _Link, reply: bytes) -> bytes | None:
        answers = link.body(reply).split(b";")
        at = next((n for n, each in enumerate(answers) if _NUMBERS.fullmatch(each)), None)
        if at is None or block_extent(reply, 0):
            return None
        answers[at] += junk
        return b";".join(answers) + link.ending

    return spoil


def _in_place_of_reading(text: bytes) -> Callable[[_Link, bytes], bytes | None]:
    def spoil(link: _Link, reply: bytes) -> bytes | None:
        answers = link.body(reply).split(b";")
        queries = (unit for unit in link.asked if unit.header.endswith("?"))
        for at, (query, answer) in enumerate(zip(queries, answers, strict=False)):
            if _measures((query,)) and _NUMBERS.fullmatch(answer):
                fields = answer.split(b",")
                readings = 2 if len(fields) > 2 else 1  # Time and status come last.
                answers[at] = b",".join([text] * readings + fields[readings:])
                return b";".join(answers) + link.ending
        return None

    return spoil


def _measures(units: tuple[Unit, ...]) -> bool:
    return any(unit.header.startswith(("MEAS", "READ", "FETC")) for unit in units)


def _line_feed_in_block(link: _Link, reply: bytes) -> bytes | None:
    extent = block_extent(reply, 0)
    if not extent or extent[0] == extent[1]:
        return None
    # The lowest sample goes lower, which makes and breaks no pulse.
    at = reply.index(min(set(reply[extent[0] : extent[1]])), extent[0])
    return reply[:at] + b"\n" + reply[at + 1 :]


def _no_trailer(link: _Link, reply: bytes) -> bytes | None:
    extent = block_extent(reply, 0)
    return reply[: extent[1]] if extent else None


def _truncate(link: _Link, reply: bytes) -> bytes | None:
    extent = block_extent(reply, 0)
    if not extent or not isinstance(link.instrument, Scope):
        return None
    begin, end = extent
    return block(reply[begin : begin + (end - begin) // 20 * 2], begin - 2) + reply[end:]


def _deafen(link: _Link, units: tuple[Unit, ...]) -> tuple[Unit, ...] | None:
    for n, unit in enumerate(units):
        if unit.header == "*RST":
            injector = link.injector
            injector.deaf_until[link.instrument.name] = injector.board.now + _DEAF_AFTER_RESET
            return units[: n + 1]
    return None


def _overload(link: _Link, units: tuple[Unit, ...]) -> tuple[Unit, ...] | None:
    channels = [channel for channel in link.instrument.parts(SmuChannel) if channel.on]
    if not channels or not _measures(units):
        return None
    for channel in channels:
        channel.overloaded = True
    return units


def _left_over(name: str, value: object) -> Callable[..., tuple[Unit, ...] | None]:
    """Someone has changed a generator's setting while its outputs were off."""

    def spoil(link: _Link, units: tuple[Unit, ...]) -> tuple[Unit, ...] | None:
        channels = link.instrument.parts(GeneratorChannel)
        if not channels or any(channel.on or channel.limited for channel in channels):
            return None
        for channel in channels:
            getattr(channel, "set_" + name)(value)
        return units

    return spoil


def _arm_slowly(link: _Link, units: tuple[Unit, ...]) -> tuple[Unit, ...] | None:
    if not isinstance(link.instrument, Scope) or not link.has(units, *_ARMING):
        return None
    link.instrument.hesitation = _SLOW_ARMING
    return units


def _switch_headers_on(link: _Link, units: tuple[Unit, ...]) -> tuple[Unit, ...] | None:
    if not isinstance(link.instrument, Tektronix):
        return None
    link.instrument.headers = True
    return units


def _to_controller(
    harm: Callable[[RaspberryPiPico], object],
) -> Callable[[_Link, tuple[Unit, ...]], tuple[Unit, ...] | None]:
    """`harm` tells whether it found something to spoil."""

    def spoil(link: _Link, units: tuple[Unit, ...]) -> tuple[Unit, ...] | None:
        pico = link.instrument
        return units if isinstance(pico, RaspberryPiPico) and harm(pico) else None

    return spoil


def _garble_events(link: _Link, reply: bytes) -> bytes | None:
    extent = block_extent(reply, 0)
    if not extent or not isinstance(link.instrument, RaspberryPiPico):
        return None
    middle = sum(extent) // 2
    return reply[:middle] + bytes([reply[middle] ^ 0x10]) + reply[middle + 1 :]


def _spoil_register(is_stuck: bool) -> Callable[..., tuple[Unit, ...] | None]:
    def spoil(link: _Link, units: tuple[Unit, ...]) -> tuple[Unit, ...] | None:
        logic = link.injector.board.logic
        buses = logic.buses.values() if logic else ()
        return units if any(port.lose_bit(is_stuck) for port in buses) else None

    return spoil


KINDS: dict[str, Kind] = {
    "stale-reply": Kind("A reply comes only just before the next one.", True, on_reply=_stale),
    "empty-reply": Kind(
        "A reply is a bare terminator.", True, on_reply=lambda link, reply: link.ending
    ),
    "wedged-after-timeout": Kind(
        "No reply comes until a device clear or a new link.", True, on_reply=_wedge
    ),
    "lf-in-block": Kind("A block holds a line feed.", True, on_reply=_line_feed_in_block),
    "block-trailer": Kind("No terminator follows a block.", True, on_reply=_no_trailer),
    "nul-bytes": Kind("A NUL follows a number.", True, on_reply=_after_number(b"\0")),
    "non-ascii-reply": Kind(
        "A unit in cp1252 follows a number.", True, on_reply=_after_number(b"\xb5A")
    ),
    "nagle-coalescing": Kind(
        "The link is reset whenever two messages arrive in one piece.", False, _coalesce
    ),
    "serial-junk": Kind(
        "Noise and a boot message come before a reply.",
        True,
        on_reply=lambda link, reply: b"\xfe\x00boot\r\n" + reply,
    ),
    "peer-closed-spin": Kind("The link closes halfway through a reply.", True, on_reply=_hang_up),
    "reconnect-loses-settings": Kind(
        "The link closes, and the first reply on the next one takes 3 s.",
        True,
        on_reply=_hang_up_then_lag,
    ),
    "busy-after-reset": Kind("Input is lost for 100 ms after *RST.", True, _deafen),
    "reply-header-mode": Kind(
        "A Tektronix scope starts to put a header before each reply.", True, _switch_headers_on
    ),
    "compliance-rejected": Kind(
        "An SMU silently keeps its old compliance.",
        False,
        lambda link, units: link.without(units, "limit"),
    ),
    "in-compliance": Kind("An SMU's readings are clamped and flagged.", False, _overload),
    "amplitude-unit": Kind("A generator was left in Vrms.", True, _left_over("unit", "VRMS")),
    "load-doubling": Kind(
        "A generator silently keeps its load setting, which is 50 Ω after a reset.",
        False,
        lambda link, units: link.without(units, "load"),
    ),
    "load-rescales-offset": Kind(
        "A generator's load setting goes back to 50 Ω.", True, _left_over("load", 50.0)
    ),
    "trigger-before-armed": Kind("A scope takes 200 ms longer to arm.", True, _arm_slowly),
    "truncated-waveform": Kind("A waveform ends after its first tenth.", True, on_reply=_truncate),
    "noop-shutdown": Kind(
        "An output silently stays on.",
        False,
        lambda link, units: link.without(units, "on", "OFF", "0"),
    ),
    "overflow-sentinel": Kind(
        "A reading is 9.9E37.", True, on_reply=_in_place_of_reading(b"+9.900000E+37")
    ),
    "nan-passes-limits": Kind("A reading is NAN.", True, on_reply=_in_place_of_reading(b"NAN")),
}

DIGITAL_KINDS: dict[str, Kind] = {
    "lost-events": Kind(
        "A controller's buffer overflows.", True, _to_controller(RaspberryPiPico.lose_events)
    ),
    "garbled-events": Kind("A bit flips in a block of events.", True, on_reply=_garble_events),
    "misread-address": Kind(
        "An event gets another address.", True, _to_controller(RaspberryPiPico.misread_address)
    ),
    "controller-reset": Kind(
        "A controller restarts.", True, _to_controller(RaspberryPiPico.restart)
    ),
    "register-upset": Kind("A register loses a bit.", True, _spoil_register(is_stuck=False)),
    "stuck-bit": Kind("A register loses a bit for good.", True, _spoil_register(is_stuck=True)),
}
"""Those that only a chip with registers or events can meet."""
_EVERY_KIND = KINDS | DIGITAL_KINDS
