"""The instruments of one bench, of every kind, and what each of their channels can do."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, cast

from synbench.bench.adapters import UNBOUNDED, AdaptedChannel, Adapter
from synbench.bench.controller_adapter import AdaptedController, Controller
from synbench.bench.generator_adapter import AdaptedGenerator, GeneratorAdapter
from synbench.bench.scope_adapter import AdaptedScope, ScopeAdapter
from synbench.bench.serial_dac import DacBoard, SerialDac
from synbench.bench.sources import Terminal, terminal_of
from synbench.bench.supervisor import Polls
from synbench.bench.user_code import load_function
from synbench.core.capabilities import DigitalPort, SwitchOff
from synbench.core.clock import Clock
from synbench.core.errors import InstrumentError, Refused
from synbench.core.quantities import format_quantity
from synbench.core.readings import Accuracy, Range
from synbench.core.wiring import GENERATOR, MANUAL, PYTHON, SCOPE, SERIAL_DAC, Channel, Wiring
from synbench.instruments.driver import Driver
from synbench.instruments.link import Link
from synbench.instruments.registry import DRIVERS

if TYPE_CHECKING:
    from pyvisa import ResourceManager


@dataclass(frozen=True)
class Backend:
    """All that differs between a real bench and a simulated one."""

    manager: "Callable[[], ResourceManager]"
    clock: Clock
    log: Callable[[str, str, str], None]
    ask: Callable[[str], None]
    """Puts a request to the person at the bench, and waits until it is done."""
    stand_ins: Mapping[Channel, Adapter | ScopeAdapter | GeneratorAdapter] = field(
        default_factory=dict
    )
    """Their instruments are never opened."""
    polls: Polls = field(default_factory=Polls)
    controllers: Mapping[str, Controller] = field(default_factory=dict)
    """Likewise stand-ins, by instrument."""
    is_dry: bool = False


class InstrumentSet:
    """Making one opens nothing, and runs no user's code."""

    def __init__(self, wiring: Wiring, backend: Backend) -> None:
        self._wiring, self._backend = wiring, backend
        self._adapters: dict[Channel, Any] = dict(backend.stand_ins)
        self._scopes: dict[str, AdaptedScope] = {}
        self._controllers = dict(backend.controllers)
        self.adapted_controllers: dict[str, AdaptedController] = {}
        self._names: dict[str, str] = {}
        self._channels = [each for each in wiring.channels if each not in backend.stand_ins]
        self._entries = {
            name: entry
            for name, entry in wiring.instruments.items()
            if any(channel.instrument == name for channel in self._channels)
        }
        self.drivers: dict[str, Driver] = {
            name: DRIVERS[entry.driver](
                Link(name, entry, backend.manager, backend.clock, backend.log)
            )
            for name, entry in self._entries.items()
            if entry.driver in DRIVERS
        }

    def scope(self, channel: Channel) -> object:
        """What may be a `Digitizer` with that channel."""
        name, backend = channel.instrument, self._backend
        if (entry := self._wiring.instruments[name]).kind == SCOPE:
            adapted = AdaptedScope(
                name, entry, lambda: self._any(channel), backend.clock, backend.log
            )
            return self._scopes.setdefault(name, adapted)
        if driver := self.drivers.get(name):
            driver.channel(channel.number)
        return driver

    def generator(self, channel: Channel) -> object:
        """What may be a `PulseSource` or a `WaveSource`."""
        if self._wiring.instruments[channel.instrument].kind == GENERATOR:
            return AdaptedGenerator(
                str(channel),
                lambda: self._any(channel),
                lambda: self._adapters.get(channel),
                self._backend.clock,
                self._backend.log,
            )
        driver = self.drivers.get(channel.instrument)
        return driver and driver.channel(channel.number)

    def off_commands(self, channel: Channel) -> SwitchOff | None:
        """Those that the bench file gives for an adapter, which only the watchdog sends."""
        options = self._wiring.instruments[channel.instrument].options
        texts = [options.get("off_query", ""), *options.get("off", ())]
        query, *commands = (text.replace("{channel}", str(channel.number)) for text in texts)
        return SwitchOff(tuple(commands), query, ("0", "+0", "OFF")) if commands else None

    def terminal(self, channel: Channel, unit: str) -> Terminal:
        if kind := self._wiring.instruments[channel.instrument].kind:
            served = "outputs and senses" if kind == SCOPE else "pulse and signal pins"
            raise Refused(f"{channel.instrument} is a {kind}, for {served}. Use another.")
        if channel.instrument in self.drivers:
            return terminal_of(self.drivers[channel.instrument].channel(channel.number))
        entry, level_range = self._wiring.instruments[channel.instrument], UNBOUNDED
        if entry.driver == SERIAL_DAC:
            board = DacBoard.of(entry.options)
            if not 1 <= channel.number <= board.channels or unit != "V":
                raise Refused(f"{channel} gives volts, on channels 1 to {board.channels}.")
            level_range = board.level_range
        adapted = AdaptedChannel(
            str(channel),
            lambda: self.adapter(channel),
            lambda: self._level_range(channel, level_range),
            self._backend.log,
        )
        terminal = adapted.terminal(unit)
        if entry.driver == SERIAL_DAC:
            del terminal.meters["A"]
        return terminal

    def digital_port(self, name: str) -> DigitalPort | AdaptedController:
        if self._wiring.instruments[name].driver == PYTHON:
            adapted = AdaptedController(name, lambda: self._controller(name), self._backend.log)
            return self.adapted_controllers.setdefault(name, adapted)
        port: object = self.drivers.get(name)
        if not isinstance(port, DigitalPort):
            raise Refused(f"{name} has no digital port. Name one that has.")
        return port

    def claims(self) -> list[Link]:
        """Every address, as a link that is not to be opened."""
        backend = self._backend
        return [
            Link(name, entry, backend.manager, backend.clock, backend.log)
            for name, entry in self._entries.items()
            if entry.resource
        ]

    def connect(self) -> dict[str, str]:
        """Drivers first: they change no output, where opening a board may reset it."""
        others = [name for name in self._entries if name not in self.drivers]
        return {name: self.connect_one(name) for name in [*self.drivers, *others]}

    def connect_one(self, name: str) -> str:
        identity, serial = self._connect(name), self._entries[name].serial
        if serial and serial not in map(str.strip, identity.split(",")):
            raise InstrumentError(
                f"{name} is {identity!r}, not the one with the serial {serial}. Check its resource."
            )
        # Maker, model and serial number. Some instruments give 0 for the last.
        if name in self.drivers and "".join(identity.split(",")[2:3]).strip(" 0"):
            first = self._names.setdefault(identity, name)
            if first != name:
                raise InstrumentError(
                    f"{first} and {name} are one instrument, {identity!r}, so their pins would "
                    "share its channels. Give each its own resource."
                )
        return identity

    def _connect(self, name: str) -> str:
        if name in self.drivers:
            return self.drivers[name].connect()
        entry = self._entries[name]
        channels = [channel for channel in self._channels if channel.instrument == name]
        if entry.driver == SERIAL_DAC:
            dac = SerialDac(name, entry, self._backend.clock, self._backend.log)
            self._adapters |= {channel: dac.adapter(channel.number) for channel in channels}
            return dac.connect()
        if entry.driver == MANUAL:
            self._adapters |= {channel: self._by_hand(channel) for channel in channels}
            return "set by hand"
        assert entry.driver == PYTHON
        made = _call_factory(name, entry.options["factory"], entry.resource)
        if any(channel.port for channel in channels):
            if not isinstance(controller := made.get(1), Controller):
                raise Refused(f"{name}: its factory gave no synbench.Controller. Return one.")
            self._controllers[name] = controller
            if (controller.write or controller.events or controller.on) and not controller.off:
                raise Refused(
                    f"{name}: its Controller has no off, so its lines would drive the unpowered "
                    "chip. Give a function that sets them low or lets go of them."
                )
        wanted = {SCOPE: ScopeAdapter, GENERATOR: GeneratorAdapter}.get(entry.kind, Adapter)
        for channel in (each for each in channels if not each.port):
            if not isinstance(
                adapter := made.get(1 if entry.kind == SCOPE else channel.number), wanted
            ):
                raise Refused(
                    f"{name}: its factory gave no {wanted.__name__} for channel {channel.number}. "
                    f"Return a synbench.{wanted.__name__}"
                    f"{', or a dict of them by channel' * (entry.kind != SCOPE)}."
                )
            self._adapters[channel] = adapter
        return f"adapter {entry.options['factory']}"

    def close(self) -> None:
        for driver in self.drivers.values():
            driver.close()
        closers = {each.close for each in self._adapters.values()}
        for close in filter(None, closers | {each.close for each in self._controllers.values()}):
            with suppress(Exception):  # What cannot be closed is already gone.
                close()

    def adapter(self, channel: Channel) -> Adapter:
        return cast(Adapter, self._any(channel))

    def _any(self, channel: Channel) -> Any:
        if channel not in self._adapters:
            self.connect_one(channel.instrument)
        return self._adapters[channel]

    def _controller(self, name: str) -> Controller:
        if name not in self._controllers:
            self.connect_one(name)
        return self._controllers[name]

    def _level_range(self, channel: Channel, described: Range) -> Range:
        """An adapter tells its accuracy only once its factory has been called."""
        if described is UNBOUNDED and channel in self._adapters:
            return replace(described, accuracy=Accuracy(*self._adapters[channel].accuracy))
        return described

    def _by_hand(self, channel: Channel) -> Adapter:
        pin, wire = next((p, w) for p, w in self._wiring.pins.items() if w.channel == channel)
        return Adapter(
            set=lambda level: self._backend.ask(
                f"Set {pin} to {format_quantity(level * wire.scale, wire.unit, 6)}."
            )
        )


def _call_factory(name: str, where: str, resource: str) -> Mapping[int, Any]:
    factory = load_function(where)
    try:
        made = factory(resource) if inspect.signature(factory).parameters else factory()
    except Exception as error:
        raise InstrumentError(f"{name}: {where} raised {type(error).__name__}: {error}") from error
    return made if isinstance(made, Mapping) else {1: made}
