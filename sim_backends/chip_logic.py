"""The digital side of any chip, as its file describes it, between the board and the model."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from synbench.chips.chip import Chip
from synbench.chips.digital import Bus
from synbench.core.spikes import Spikes
from synbench.sim_backends.chip_model import Response, Stimulus
from synbench.sim_backends.pads import Pads
from synbench.sim_backends.register_ports import RegisterPort
from synbench.sim_backends.signals import Steady


class ChipLogic:
    """Its registers are at zero whenever a rail has been down."""

    def __init__(self, chip: Chip, pads: Pads) -> None:
        self.chip, self._pads = chip, pads
        self.buses = {name: RegisterPort(bus, self._forget) for name, bus in chip.buses.items()}
        self.listeners: dict[str, Callable[[Spikes], None]] = {}
        """By port, whoever records its events."""
        self.is_powered = False
        self._fields: dict[str, Any] | None = None
        self._inbound: dict[str, Spikes] = {}
        self._highs: dict[str, bool] = {}
        self._shown: dict[str, bool] = {}

    def reaches(self, pins: Collection[str]) -> bool:
        """Whether signals get through these pads, to a chip that works."""
        return self.is_powered and self._pads.pass_signals(pins)

    def send(self, port: str, events: Spikes) -> None:
        """At the bench's times. They take the place of any that are still to come."""
        self._inbound[port] = events

    def complete(self, stimulus: Stimulus, recorded: Collection[str]) -> Stimulus:
        was_powered = self.is_powered
        self.is_powered = self.chip.is_powered(stimulus.levels) and self._pads.pass_signals(
            self.chip.rails
        )
        if was_powered and not self.is_powered:
            for port in self.buses.values():
                port.clear()
            self._forget()
        for port in self.buses.values():
            if port.bus.kind != "i2c":
                self._follow(port, stimulus.levels)
        events = {}
        for name, sent in self._inbound.items() if self.is_powered else ():
            due = slice(*np.searchsorted(sent.times, (stimulus.start, stimulus.stop)))
            if due.start < due.stop:
                events[name] = Spikes(sent.times[due], addresses=sent.addresses[due])
        return replace(
            stimulus,
            fields=self._read_fields(),
            registers={name: port.words for name, port in self.buses.items()},
            events=events,
            recorded=frozenset((*recorded, *self.listeners)),
        )

    def pass_on(self, stimulus: Stimulus, response: Response) -> Response:
        for name, listener in self.listeners.items():
            if (events := response.events.get(name)) and self.is_powered:
                times = np.asarray(events.times, float)
                order = np.argsort(times, kind="stable")
                listener(Spikes(times[order], addresses=np.asarray(events.addresses)[order]))
        highs = {
            pin: Steady(self._high_level(pin, stimulus.levels))
            for pin, is_high in self._shown.items()
            if is_high and self.reaches([pin])
        }
        return replace(response, voltages={**response.voltages, **highs}) if highs else response

    def _follow(self, port: RegisterPort, levels: Mapping[str, float]) -> None:
        """A bus whose edges come one by one, as from a digital port."""
        bus, before = port.bus, self._highs
        now = {
            pin: levels.get(pin, 0.0) > self._high_level(pin, levels) / 2 and self.reaches([pin])
            for pin in bus.pins.values()
        }
        changed = {job for job, pin in bus.pins.items() if now[pin] != before.get(pin, False)}
        if not changed:
            return
        before.update(now)
        is_high = {job: now[pin] for job, pin in bus.pins.items()}
        samples = is_high["clock"] == _samples_on_rise(bus)
        if "select" in changed:
            port.deselect()
        elif "clock" in changed and samples and not is_high.get("select"):
            port.take_bit(is_high["data_in"])
        if "latch" in changed and is_high["latch"]:
            port.latch()
        if "data_out" in bus.pins and (not samples or bus.kind == "scan"):
            self._shown[bus.pins["data_out"]] = port.next_bit()

    def _high_level(self, pin: str, levels: Mapping[str, float]) -> float:
        return self.chip.logic_high(pin, levels)

    def _forget(self) -> None:
        self._fields = None

    def _read_fields(self) -> dict[str, Any]:
        if self._fields is None:
            self._fields = {}
            for name, field in self.chip.fields.items():
                words = self.buses[field.bus].words
                codes = (field.gather(words.get(at, 0) >> up) for _, at, up in field.places())
                levels = list(codes) if field.is_plain else [field.dac.level(c) for c in codes]
                self._fields[name] = np.array(levels) if field.per_cell else levels[0]
        return self._fields


def _samples_on_rise(bus: Bus) -> bool:
    return bus.mode in (0, 3)
