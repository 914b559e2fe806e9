"""A chip's buses and event ports, joined to the instruments that they are wired to."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from synbench.bench.buses import AdaptedBus, EdgeByEdge, I2c, RegisterLink, ScanChain, Shift, Spi
from synbench.bench.controller_adapter import AdaptedController
from synbench.bench.instrument_set import InstrumentSet
from synbench.bench.registers import Registers
from synbench.bench.supervisor import Supervisor
from synbench.chips.digital import Bus, EventPort
from synbench.core.capabilities import DigitalPort
from synbench.core.digital import BusController, BusLines, DigitalInput, PortLines
from synbench.core.errors import CaptureError, InstrumentError, Refused, located, unknown
from synbench.core.spikes import Spikes
from synbench.core.wiring import Wiring

_RAILS_EVERY = 1.0

Stimulus = tuple[str, Spikes]


class Digital:
    """Nothing is clocked until every pin is up. Then the registers are written, each time anew."""

    def __init__(
        self,
        wiring: Wiring,
        supervisor: Supervisor,
        instruments: InstrumentSet,
        report: Callable[[str], None],
    ) -> None:
        self._wiring, self._supervisor, self._instruments = wiring, supervisor, instruments
        self._chip = chip = supervisor.guard.chip
        self._inputs = [name for name in chip.interface_of if chip.pins[name].kind != "output"]
        self._is_up = False
        self._read_lines: list[DigitalInput] = []
        links = {}
        for name, bus in chip.buses.items():
            with located(f"the bus {name}"):
                links[name] = self._link(bus)
        self.registers = Registers(supervisor, links, self._require_lines, report)
        self._ports: dict[str, tuple[BusController | AdaptedController, PortLines]] = {}
        for name, port in chip.events.items():
            with located(f"the event port {name}"):
                self._ports[name] = self._event_port(port)
        self._controllers: list[BusController] = []
        for name, driver in instruments.drivers.items():
            if isinstance(driver, BusController):
                self._controllers.append(driver)
                supervisor.rail_checks.append(check := driver.require_session)
                supervisor.pings.append(check)
                supervisor.drivers[check] = name
        supervisor.after_change = self.follow

    def begin_power_up(self) -> None:
        self._is_up = False
        self.registers.forget()
        for controller in self._controllers:
            controller.begin_session()
        for line in self._read_lines:
            line.listen()

    def follow(self) -> None:
        """After any change of a pin."""
        was_up, self._is_up = self._is_up, bool(self._inputs) and not self._hindrance()
        if was_up and not self._is_up:
            self.registers.forget()
        elif self._is_up and not was_up:
            for adapted in self._instruments.adapted_controllers.values():
                adapted.switch(True)
            for controller, lines in self._ports.values():
                if isinstance(controller, BusController):
                    controller.open_port(lines)
            self.registers.load()

    def verify(self) -> None:
        if self._supervisor.state == "on" and self._is_up:
            with self._supervisor.acting():
                self.registers.verify()

    def prepare(
        self, port: str | None, duration: float, stimulus: Stimulus | None
    ) -> Callable[[], Spikes]:
        """Check a request and load its events. What this gives then plays and records."""
        self._supervisor.require_power()
        named = [self.port(port, "out")] if port else []
        named += [self.port(stimulus[0], "in")] if stimulus else []
        controllers = [self._ports[each.name][0] for each in named]
        if not controllers or controllers[0] is not controllers[-1]:
            raise Refused("events need a port, or two on one controller. Name them, or rewire.")
        if not 0 <= duration < np.inf:
            raise Refused(f"events cannot be recorded for {duration:g} s. Give a time above zero.")
        if stimulus:
            self._check_sent(named[-1], stimulus[1])
        self._require_lines()
        controller, sent = controllers[0], stimulus[1] if stimulus else None
        if isinstance(controller, BusController):
            controller.check_events(max(duration, sent.times.max(initial=0) if sent else 0), sent)
        if self._supervisor.state == "checking":
            return partial(Spikes, np.empty(0), duration=duration)
        self._supervisor.audit()
        with self._supervisor.acting():
            self._supervisor.ranges.before_change(self._chip.pins if sent else ())
            if isinstance(controller, BusController):
                controller.load_events(sent)
        return partial(self._run, controller, port, duration, stimulus)

    def events(
        self, port: str | None, duration: float, stimulus: Stimulus | None, lossy: bool
    ) -> Spikes:
        spikes = self.prepare(port, duration, stimulus)()
        self._supervisor.audit()
        if spikes.lost and not lossy:
            raise CaptureError(
                f"{spikes.lost} events from {port} were lost or garbled, and {len(spikes.times)} "
                "came through. Lower the chip's rates, or record for a shorter time."
            )
        return spikes

    def port(self, name: str, direction: str) -> EventPort:
        ports = {n: port for n, port in self._chip.events.items() if port.direction == direction}
        if name not in ports:
            does = "sends" if direction == "out" else "takes"
            raise unknown(f"port on which {self._chip.name} {does} events,", str(name), ports)
        return ports[name]

    def _run(
        self,
        controller: BusController | AdaptedController,
        port: str | None,
        duration: float,
        stimulus: Stimulus | None,
    ) -> Spikes:
        supervisor, looked = self._supervisor, self._supervisor.clock.now()

        def watch_rails() -> None:
            nonlocal looked
            if supervisor.clock.now() - looked >= _RAILS_EVERY:
                supervisor.glance_in_ramp(watch_rails)
                looked = supervisor.clock.now()

        with supervisor.driving():
            if isinstance(controller, BusController):
                lines = self._ports[port][1] if port else None
                spikes = controller.run_events(lines, duration, watch_rails)
                name = port and self._instrument_of(self._chip.events[port].pins)
                trust = self._wiring.instruments[name].accuracy if name else 1.0
                spikes = replace(spikes, clock_error=controller.clock_error * trust)
            else:
                sent = dict([stimulus]) if stimulus else {}
                spikes = _from_adapter(controller, port, duration, sent)
        if port and self._chip.array:
            is_cell = (spikes.addresses >= 0) & (spikes.addresses < self._chip.array.size)
            lost = spikes.lost + int(np.sum(~is_cell))
            times, addresses = spikes.times[is_cell], spikes.addresses[is_cell]
            spikes = replace(spikes, times=times, addresses=addresses, lost=lost)
        return spikes

    def _check_sent(self, port: EventPort, sent: Spikes) -> None:
        top = 2 ** len(port.address) - 1
        if not isinstance(sent, Spikes) or np.any(np.diff(sent.times, prepend=0) < 0):
            raise Refused(
                f"{port.name} takes events in the order of their times, from zero on. "
                "Make them with Spikes.at(times, addresses)."
            )
        if np.any((sent.addresses < 0) | (sent.addresses > top)):
            raise Refused(f"{port.name} has addresses from 0 to {top}. Keep the events to them.")

    def _hindrance(self) -> str:
        guard = self._supervisor.guard
        if guard.waiting & self._chip.pins.keys() or not self._chip.is_powered(guard.levels):
            return "the chip is not powered. Raise its rails first"
        if self._supervisor.keeps_buses_idle:
            return "a bring-up leaves its buses idle. Use another run"
        if low := [name for name in self._inputs if not guard.levels[name]]:
            return f"{low[0]} is held at 0 V. Set it to 'high', with its rail at its usual level"
        return ""

    def _require_lines(self) -> None:
        if hindrance := self._hindrance():
            raise Refused(f"the registers and events are out of reach: {hindrance}.")

    def _instrument_of(self, pins: tuple[str, ...]) -> str:
        channels = [self._wiring.pins[pin].channel for pin in pins]
        names = {each.instrument if each and each.port else "" for each in channels}
        if len(names) > 1 or "" in names:
            raise Refused(
                f"{', '.join(pins)} must be on the digital lines of one instrument. "
                'Wire them like "pico:dio2".'
            )
        return names.pop()

    def _number(self, pin: str) -> int:
        channel = self._wiring.pins[pin].channel
        assert channel is not None
        return channel.number

    def _link(self, bus: Bus) -> RegisterLink:
        name = self._instrument_of(tuple(bus.pins.values()))
        port = self._instruments.digital_port(name)
        if isinstance(port, AdaptedController):
            return AdaptedBus(bus, port)
        numbers = {job: self._number(pin) for job, pin in bus.pins.items()}
        lines = BusLines(numbers, bus.speed, bus.mode, bus.device)
        if isinstance(port, BusController):
            if bus.kind == "i2c":
                return I2c(bus, port, lines)
            shift: Shift = partial(port.shift, lines)
        else:
            shift = edges = _edge_by_edge(name, port, bus, numbers)
            self._read_lines += filter(None, [edges.data_out])
        if bus.kind == "spi":
            return Spi(bus, shift)
        return ScanChain(bus, shift, port.line(numbers["latch"]) if "latch" in numbers else None)

    def _event_port(self, port: EventPort) -> tuple[BusController | AdaptedController, PortLines]:
        name = self._instrument_of(port.pins)
        *address, request, acknowledge = map(self._number, port.pins)
        lines = PortLines(port.direction, tuple(address), request, acknowledge, port.active_high)
        controller = self._instruments.digital_port(name)
        if isinstance(controller, AdaptedController):
            return controller, lines
        if not isinstance(controller, BusController):
            raise Refused(f"{name} is too slow for events. Wire them to a controller.")
        if any(
            c is controller and at.direction == port.direction for c, at in self._ports.values()
        ):
            raise Refused(f"{name} serves one port each way. Wire this one to another controller.")
        controller.check_port(lines)
        return controller, lines


def _edge_by_edge(name: str, port: DigitalPort, bus: Bus, numbers: Mapping[str, int]) -> EdgeByEdge:
    if bus.kind == "i2c":
        raise Refused(f"{name} cannot speak I²C. Wire it to a controller.")
    lines = {job: port.line(number) for job, number in numbers.items()}
    data_out: object = lines.get("data_out")
    if data_out is not None and not isinstance(data_out, DigitalInput):
        raise Refused(f"{name} cannot read its lines. Wire the bus to a controller.")
    return EdgeByEdge(bus.mode, lines["clock"], lines["data_in"], data_out, lines.get("select"))


def _from_adapter(
    controller: AdaptedController, port: str | None, duration: float, sent: Mapping[str, Spikes]
) -> Spikes:
    given = controller.call("events", port, duration, sent)
    if port is None:
        return Spikes(np.empty(0))
    with suppress(AttributeError, ValueError):
        tidy = Spikes.at(given.times, given.addresses)
        inside = (tidy.times >= 0) & (tidy.times < duration)
        times, addresses = tidy.times[inside], tidy.addresses[inside]
        tidied: Spikes = replace(given, times=times, addresses=addresses, duration=duration)
        return tidied
    raise InstrumentError(
        f"{controller.name}: its events() gave {given!r:.40}. Return Spikes.at(times, addresses)."
    )
