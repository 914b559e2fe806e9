"""A home-made DAC board on a serial port, with its commands given in the bench file."""

import re
import string
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainValidator

from synbench.bench.adapters import Adapter
from synbench.core.clock import Clock
from synbench.core.errors import InstrumentError, LinkError, Refused
from synbench.core.quantities import parse_quantity
from synbench.core.readings import Accuracy, Range
from synbench.core.schema import Table, Text, list_of, quantity, text_of, whole
from synbench.core.wiring import InstrumentWiring

if TYPE_CHECKING:
    import serial

_FIELDS = ("channel", "index", "code", "volts", "millivolts")
_LONGEST_REPLY = 200


def _template(given: object) -> str:
    text = text_of(given)
    try:
        for _, field, spec, _ in string.Formatter().parse(text):
            if field is not None and (field not in _FIELDS or re.search(r"{|\d{3}", spec or "")):
                raise ValueError(field)
        text.format(**(dict.fromkeys(_FIELDS, 1) | {"volts": Decimal(1)}))
    except ValueError:
        fields = ", ".join(f"{{{field}}}" for field in _FIELDS)
        raise Refused(f"{text!r} is not a command. Its braces may hold: {fields}.") from None
    return text


def _ends(given: object) -> list[float]:
    ends = [parse_quantity(end, "V") for end in list_of(given)]
    if len(ends) != 2 or not ends[0] <= 0 <= ends[1] or ends[0] == ends[1]:
        raise Refused('it takes the lowest and highest level, with 0 V within: ["0 V", "5 V"].')
    return ends


class DacBoard(Table):
    """The keys that a serial-dac has in the bench file."""

    range: Annotated[list[float], PlainValidator(_ends)]
    bits: Annotated[int, whole(1, 32)]
    channels: Annotated[int, whole(1, 999)] = 999
    error: Annotated[float | None, quantity("V", 0, 10)] = None
    boot: Annotated[float, quantity("s", 0, 60)] = 2.0
    set: Annotated[str, PlainValidator(_template)]
    ack: Text | None = None
    get: Annotated[str | None, PlainValidator(_template)] = None
    get_gives: Text = ""
    identify: Text | None = None
    identity: Text = ""

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "DacBoard":
        board = cls.read(options)
        if not re.search("{(code|volts|millivolts)", board.set):
            raise Refused(
                "set: it has no {code}, {volts} or {millivolts}. Add the one that the board takes."
            )
        if board.get is not None and board.get_gives not in ("code", "volts", "millivolts"):
            raise Refused('get needs get_gives = "code", "volts" or "millivolts". Add it.')
        return board

    @property
    def level_range(self) -> Range:
        low, high = self.range
        step = (high - low) / (2**self.bits - 1)
        return Range(low, high, step, Accuracy(0.0, step if self.error is None else self.error))

    def command(self, template: str, channel: int, volts: float = 0.0) -> str:
        """Volts are never in exponent form, which a small parser reads as far more."""
        code = round((volts - self.level_range.low) / self.level_range.step)
        values = (channel, channel - 1, code, Decimal(f"{volts + 0.0:.6f}"), round(volts * 1000))
        return template.format(**dict(zip(_FIELDS, values, strict=True)))

    def volts(self, number: float) -> float:
        scales = {"code": self.level_range.step, "volts": 1.0, "millivolts": 1e-3}
        gives = self.get_gives
        return number * scales[gives] + (self.level_range.low if gives == "code" else 0.0)


class SerialDac:
    def __init__(
        self,
        name: str,
        wiring: InstrumentWiring,
        clock: Clock,
        log: Callable[[str, str, str], None],
    ) -> None:
        self.board = DacBoard.of(wiring.options)
        self._name, self._wiring, self._clock, self._log = name, wiring, clock, log
        self._ending = (wiring.termination or "\n").encode()
        self._port: serial.Serial | None = None

    def adapter(self, channel: int) -> Adapter:
        return Adapter(
            set=partial(self._set, channel),
            get=None if self.board.get is None else partial(self._get, self.board.get, channel),
            close=self.close,
            accuracy=(0.0, self.board.level_range.accuracy.offset),
        )

    def connect(self) -> str:
        """Opening the port may reset the board, which then says and hears nothing of use."""
        import serial

        device = re.sub(r"(?i)^ASRL(.+)::INSTR$", r"\1", self._wiring.resource)
        timeout = self._wiring.timeout
        try:
            self._port = serial.Serial(
                f"COM{device}" if device.isdigit() else device,
                self._wiring.baud or 9600,
                timeout=timeout,
                write_timeout=timeout,
                exclusive=True,
            )
        except (OSError, ValueError) as error:
            raise LinkError(f"{self} cannot be opened: {error}. Check its resource.") from None
        self._clock.sleep(self.board.boot)
        if self.board.identify is None:
            return "serial DAC board, not identified"
        reply = self._exchange(self.board.identify, answered=True)
        if self.board.identity not in reply:
            raise InstrumentError(f"{self} says that it is {reply!r}. Check its resource.")
        return reply

    def close(self) -> None:
        if self._port:
            with suppress(OSError):
                self._port.close()

    def __str__(self) -> str:
        return f"{self._name} ({self._wiring.resource})"

    def _set(self, channel: int, volts: float) -> None:
        command, ack = self.board.command(self.board.set, channel, volts), self.board.ack
        if (reply := self._exchange(command, answered=ack is not None)) != (ack or ""):
            raise InstrumentError(
                f"{self} answered {command!r} with {reply!r}, not {ack!r}. If it has restarted, "
                "check its power."
            )

    def _get(self, template: str, channel: int) -> float:
        command = self.board.command(template, channel)
        reply = self._exchange(command, answered=True)
        try:
            return self.board.volts(float(reply))
        except ValueError:
            raise LinkError(f"{self} answered {command!r} with {reply!r}, not a number.") from None

    def _exchange(self, command: str, answered: bool) -> str:
        if self._port is None:
            raise LinkError(f"{self} is not open.")
        self._log(self._name, ">", command)
        try:
            self._port.read(self._port.in_waiting)  # A banner, or a late reply.
            self._port.write(command.encode() + self._ending)
            raw = self._port.read_until(self._ending[-1:], _LONGEST_REPLY) if answered else b""
        except OSError as error:
            raise LinkError(f"{self} is gone: {error}. Check its cable.") from None
        if not answered:
            return ""
        reply = raw.decode("latin-1").strip()
        self._log(self._name, "<", reply)
        if not raw.endswith(self._ending[-1:]):
            raise LinkError(
                f"{self} did not answer {command!r}. Check its baud, termination and boot."
            )
        return reply
