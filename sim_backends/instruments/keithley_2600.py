"""Keithley 2636B, which takes lines of Lua."""

import math
import re
from functools import lru_cache
from typing import Any

from synbench.sim_backends.instruments.base import SimulatedInstrument
from synbench.sim_backends.instruments.connection import ClientLink
from synbench.sim_backends.instruments.keithley_2600_smu import (
    ARMED_EVENTS,
    TIMER_EVENTS,
    Timer,
    TspChannel,
)
from synbench.sim_backends.instruments.lua import parse_line
from synbench.sim_backends.scpi import Reply, Wait, setting
from synbench.sim_backends.scpi_syntax import ScpiError, Unit
from synbench.sim_backends.scpi_values import Dialect, Number

_CONSTANTS = {
    name: float(value)
    for value, names in {
        -1: "DELAY_AUTO",
        0: "OUTPUT_OFF OUTPUT_DCAMPS OUTPUT_NORMAL SENSE_LOCAL AUTORANGE_OFF AUTOZERO_OFF DISABLE "
        "DELAY_OFF FILTER_OFF REL_OFF SOURCE_IDLE SETTLE_SMOOTH",
        1: "OUTPUT_ON OUTPUT_DCVOLTS OUTPUT_ZERO SENSE_REMOTE AUTORANGE_ON AUTOZERO_ONCE ENABLE "
        "FILTER_ON REL_ON SOURCE_HOLD",
        2: "OUTPUT_HIGH_Z AUTOZERO_AUTO",
    }.items()
    for name in names.split()
}
_OF_A_CHANNEL = re.compile(r"(?:status\.measurement\.instrument\.)?smu([ab])\.(.+)")
_MEASURES = re.compile(r"smu([ab])\.measure\.(?:i|v|iv|r)\(")
_BUFFER = re.compile(r"(nvbuffer[12])(?:\[(\d+)\]|\.(n|clear))?")
_TIMER_EVENT = re.compile(r"trigger\.timer\[([1-8])\]\.EVENT_ID")
_FORMS = re.compile(r"([^%]|%(\.\d{1,2})?[defgs])*")
_OVERFLOW = 9.91e37
_MOST_VARIABLES = 1000
_parsed = lru_cache(maxsize=1024)(parse_line)


class Keithley2600(SimulatedInstrument):
    name = "keithley-2600"
    identity = "Keithley Instruments Inc., Model 2636B, {}, 3.2.2"
    dialect = Dialect(".12E", "d", takes_units=False)

    digits = setting("FORMAT:ASCIIPRECISION", Number(1, 16, whole=True), 6.0)

    def build(self) -> None:
        self.channels = {"a": TspChannel(self, 1), "b": TspChannel(self, 2)}
        for number in range(1, 9):
            Timer(self, number)
        self._variables: dict[str, Any] = {}
        self._printed: str | None = None

    def is_idle(self) -> bool:
        return not any(channel.run.running for channel in self.channels.values())

    def report(self, error: ScpiError) -> None:
        own = {-113: ScpiError(-286, "TSP Runtime error"), -222: ScpiError(1101, "Out of range")}
        super().report(own.get(error.code, error))

    def parse(self, message: bytes) -> tuple[Unit, ...]:
        """A statement's header says what it sets or that it measures, and its text comes last."""
        if message.lstrip().startswith(b"*"):
            return super().parse(message)
        try:
            statements = _parsed(message.decode("latin-1"))
        except ScpiError as error:
            return (Unit("", error=error.code),)
        units = []
        for each in statements:
            header = _header(each.targets[0]) if each.targets else "CALL"
            value = each.text.partition("=")[2].strip()
            units.append(
                Unit("MEAS" if _MEASURES.search(each.text) else header, (value, each.text))
            )
        return tuple(units)

    def execute(self, unit: Unit, connection: ClientLink) -> Reply:
        if unit.error or unit.header.startswith("*"):
            return super().execute(unit, connection)
        text = str(unit.arguments[-1])

        def run() -> Reply:
            self._printed, self._asking = None, connection
            _parsed(text)[0].run(self)
            return self._printed

        reading = [self.channels[letter] for letter in set(_MEASURES.findall(text))]
        for channel in reading:
            if channel.run.running:
                raise ScpiError(5042, "Cannot perform requested action while sweeping")
            channel.transient.start(channel.measure())
        return (
            Wait(lambda: not any(c.transient.running for c in reading), run) if reading else run()
        )

    def get(self, path: str) -> Any:
        if "." not in path:
            return self._variables.get(path)
        if found := _TIMER_EVENT.fullmatch(path):
            return float(TIMER_EVENTS + int(found[1]))
        if found := _OF_A_CHANNEL.fullmatch(path):
            channel, rest = self.channels[found[1]], found[2]
            own = {"trigger.ARMED_EVENT_ID": ARMED_EVENTS + channel.number}
            if rest in (known := _CONSTANTS | own | {"condition": channel.limit_bits}):
                return float(known[rest])
            if buffer := _BUFFER.fullmatch(rest):
                values = channel.buffers[buffer[1]]
                if buffer[2]:
                    return dict(enumerate(values, 1)).get(int(buffer[2]))
                return float(len(values)) if buffer[3] else values
        sweeping = sum(2 * each.number for each in self.channels.values() if each.run.running)
        others = {
            "localnode.model": "2636B",
            "localnode.linefreq": self.mains,
            "errorqueue.count": float(len(self._errors)),
            "status.operation.sweeping.condition": float(sweeping),
        }
        if path in others:
            return others[path]
        value = float(str(self._do(f"{_header(path)}?")))
        return bool(value) if path.endswith((".passthrough", ".compliance")) else value

    def put(self, path: str, value: Any) -> None:
        if "." in path and isinstance(value, float | bool):
            self._do(_header(path), f"{value:.15g}")
        elif "." in path or len(self._variables) > _MOST_VARIABLES:
            raise ScpiError(-104)
        else:
            self._variables[path] = value

    def call(self, path: str, arguments: list[Any]) -> list[Any]:
        if path == "print":
            self._printed = "\t".join(map(self._spell, arguments))
        elif path == "string.format":
            return [_formatted(arguments)]
        elif path == "errorqueue.next":
            error = self._errors.popleft() if self._errors else ScpiError(0, "Queue Is Empty")
            return [float(error.code), error.text, 20.0 * bool(error.code), 1.0]
        elif path == "errorqueue.clear":
            self._errors.clear()
        elif path == "reset":
            self.reset()
        elif found := _OF_A_CHANNEL.fullmatch(path):
            return self._call_channel(self.channels[found[1]], found[2], path, arguments)
        else:
            raise ScpiError(-113)
        return []

    def _call_channel(
        self, channel: TspChannel, name: str, path: str, arguments: list[Any]
    ) -> list[Any]:
        amps, volts = (each if math.isfinite(each) else _OVERFLOW for each in channel.latest)
        readings = {"i": [amps], "v": [volts], "iv": [amps, volts]}
        readings["r"] = [volts / amps if amps else _OVERFLOW]
        tables = [each for each in arguments if isinstance(each, list)]
        if name.startswith("measure.") and name.removeprefix("measure.") in readings:
            return readings[name.removeprefix("measure.")]
        if name == "trigger.measure.iv" and len(tables) == 2:
            channel.stores_in = tables
        elif name == "trigger.source.listv" and tables and [*map(type, tables[0])] == [float]:
            channel.peak = tables[0][0]
        elif (buffer := _BUFFER.fullmatch(name)) and buffer[3] == "clear":
            channel.buffers[buffer[1]].clear()
        else:
            self._do(_header(path))
        return []

    def _do(self, header: str, *arguments: str) -> Reply:
        """Only the attributes of a 2636B, not the SCPI that its channels share with other SMUs."""
        if not header.startswith(("SMU", "TRIGGER:TIMER", "FORMAT:ASCIIPRECISION")):
            raise ScpiError(-113)
        assert self._asking
        return super().execute(Unit(header, arguments), self._asking)

    def _spell(self, value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.{int(self.digits) - 1}e}"
        return {"True": "true", "False": "false", "None": "nil"}.get(str(value), str(value))


def _header(path: str) -> str:
    numbered = path.replace("smua.", "smu1.").replace("smub.", "smu2.")
    return re.sub(r"[][]", "", numbered).replace(".", ":").upper()


def _formatted(arguments: list[Any]) -> str:
    form, *values = arguments or [None]
    if not isinstance(form, str) or not _FORMS.fullmatch(form):
        raise ScpiError(-113)
    values = [_OVERFLOW if each in (math.inf, -math.inf) else each for each in values]
    try:
        return form % tuple(values[: form.count("%")])
    except (TypeError, ValueError):
        raise ScpiError(-113) from None
