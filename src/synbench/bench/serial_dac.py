"""A home-made DAC board on a serial port, with its commands given in the bench file."""

import re
import string
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING, Any

from synbench.bench.adapters import Adapter
from synbench.config.toml_files import list_of, number_in, text_of
from synbench.core.clock import Clock
from synbench.core.errors import InstrumentError, LinkError, Refused, located
from synbench.core.quantities import parse_quantity
from synbench.core.readings import Accuracy, Range
from synbench.core.wiring import InstrumentWiring

if TYPE_CHECKING:
    import serial

KEYS = (
    "range",
    "bits",
    "channels",
    "error",
    "boot",
    "set",
    "ack",
    "get",
    "get_gives",
    "identify",
    "identity",
)

_FIELDS = ("channel", "index", "code", "volts", "millivolts")
_LONGEST_REPLY = 200


@dataclass(frozen=True)
class Board:
    reach: Range
    channels: int
    boot: float
    texts: Mapping[str, str]

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Board":
        for key in ("range", "bits", "set"):
            if key not in options:
                raise Refused(f"{key!r} is missing. A serial-dac needs range, bits and set.")
        with located("range"):
            ends = [parse_quantity(end, "V") for end in list_of(options["range"])]
            if len(ends) != 2 or not ends[0] <= 0 <= ends[1] or ends[0] == ends[1]:
                raise Refused(
                    'it takes the lowest and highest level, with 0 V within: ["0 V", "5 V"].'
                )
        step = (ends[1] - ends[0]) / (2 ** round(number_in(options, "bits", "", 1, 32) or 0) - 1)
        error = number_in(options, "error", "V", 0, 10)
        texts = {}
        for key in options.keys() & {"set", "ack", "get", "get_gives", "identify", "identity"}:
            with located(key):
                texts[key] = (
                    _template(options[key]) if key in ("set", "get") else text_of(options[key])
                )
        if not re.search("{(code|volts|millivolts)", texts["set"]):
            raise Refused(
                "set: it has no {code}, {volts} or {millivolts}. Add the one that the board takes."
            )
        if "get" in texts and texts.get("get_gives") not in ("code", "volts", "millivolts"):
            raise Refused('get needs get_gives = "code", "volts" or "millivolts". Add it.')
        boot = number_in(options, "boot", "s", 0, 60)
        return cls(
            Range(ends[0], ends[1], step, Accuracy(0.0, step if error is None else error)),
            round(number_in(options, "channels", "", 1, 999) or 999),
            2.0 if boot is None else boot,
            texts,
        )

    def command(self, key: str, channel: int, volts: float = 0.0) -> str:
        """Volts are never in exponent form, which a small parser reads as far more."""
        code = round((volts - self.reach.low) / self.reach.step)
        values = (channel, channel - 1, code, Decimal(f"{volts + 0.0:.6f}"), round(volts * 1000))
        return self.texts[key].format(**dict(zip(_FIELDS, values, strict=True)))

    def volts(self, number: float) -> float:
        scales = {"code": self.reach.step, "volts": 1.0, "millivolts": 1e-3}
        gives = self.texts["get_gives"]
        return number * scales[gives] + (self.reach.low if gives == "code" else 0.0)


class SerialDac:
    def __init__(
        self,
        name: str,
        wiring: InstrumentWiring,
        clock: Clock,
        log: Callable[[str, str, str], None],
    ) -> None:
        self.board = Board.of(wiring.options)
        self._name, self._wiring, self._clock, self._log = name, wiring, clock, log
        self._ending = (wiring.termination or "\n").encode()
        self._port: serial.Serial | None = None

    def adapter(self, channel: int) -> Adapter:
        return Adapter(
            set=partial(self._set, channel),
            get=partial(self._get, channel) if "get" in self.board.texts else None,
            close=self.close,
            accuracy=(0.0, self.board.reach.accuracy.offset),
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
        if "identify" not in self.board.texts:
            return "serial DAC board, not identified"
        reply = self._exchange(self.board.texts["identify"], answered=True)
        if self.board.texts.get("identity", "") not in reply:
            raise InstrumentError(f"{self} says that it is {reply!r}. Check its resource.")
        return reply

    def close(self) -> None:
        if self._port:
            with suppress(OSError):
                self._port.close()

    def __str__(self) -> str:
        return f"{self._name} ({self._wiring.resource})"

    def _set(self, channel: int, volts: float) -> None:
        command, ack = self.board.command("set", channel, volts), self.board.texts.get("ack")
        if (reply := self._exchange(command, answered=ack is not None)) != (ack or ""):
            raise InstrumentError(
                f"{self} answered {command!r} with {reply!r}, not {ack!r}. If it has restarted, "
                "check its power."
            )

    def _get(self, channel: int) -> float:
        command = self.board.command("get", channel)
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
