"""A bench file, simulated: its instruments on a board with one die."""

import zlib
from typing import Any

import numpy as np

from synbench.chips.chip import Chip
from synbench.core.clock import Clock
from synbench.core.errors import unknown
from synbench.core.wiring import GENERATOR, SCOPE, Channel, Wiring
from synbench.sim_backends.board import Board
from synbench.sim_backends.chamber import Chamber
from synbench.sim_backends.chip_logic import ChipLogic
from synbench.sim_backends.faults import Injector
from synbench.sim_backends.instruments.base import SimulatedInstrument
from synbench.sim_backends.instruments.connection import ClientLink
from synbench.sim_backends.instruments.registry import SIMULATORS
from synbench.sim_backends.instruments.scope import Scope
from synbench.sim_backends.models.registry import model_of
from synbench.sim_backends.netlist.model import NetlistModel
from synbench.sim_backends.options import SimOptions
from synbench.sim_backends.stand_in import ControllerStandIn, StandIn
from synbench.sim_backends.surroundings import Surroundings
from synbench.sim_backends.waveform_stand_ins import GeneratorStandIn, ScopeStandIn


class Rack:
    def __init__(self, wiring: Wiring, clock: Clock, options: SimOptions) -> None:
        self.wiring = wiring
        self.clock = clock
        noise = np.random.default_rng(_seed(options, "chip"))
        surroundings = Surroundings(
            wiring.pins, options.conditions, _seed(options, "mains"), _probed(wiring)
        )
        circuit = options.circuit
        self.netlist = NetlistModel(circuit, wiring.pins, surroundings) if circuit else None
        kind = model_of(options.model or wiring.chip)
        model = self.netlist or kind(options.die, options.overrides, noise)
        self.board = Board(model, wiring.pins, clock, options.defects, surroundings)
        self.instruments: dict[str, SimulatedInstrument] = {
            name: SIMULATORS[instrument.driver](
                name, self.board, _seed(options, f"instruments.{name}"), options.ideal
            )
            for name, instrument in wiring.instruments.items()
            if instrument.driver in SIMULATORS
        }
        self.stand_ins: dict[Channel, StandIn | Chamber] = {
            wire.channel: StandIn(self.board, wire.channel, wire.instrument_unit)
            for wire in wiring.pins.values()
            if wire.channel and wire.channel.instrument not in self.instruments
        }
        self.controllers = {
            name: ControllerStandIn(self.board, name)
            for name in {channel.instrument for channel in self.stand_ins if channel.port}
        }
        self.generators: dict[Channel, GeneratorStandIn] = {}
        self.scopes: dict[Channel, ScopeStandIn] = {}
        for name, entry in wiring.instruments.items():
            own = [channel for channel in wiring.channels if channel.instrument == name]
            if entry.kind == SCOPE:
                scope = ScopeStandIn(self.board, name, _seed(options, f"instruments.{name}"))
                self.scopes |= dict.fromkeys(own, scope)
            elif entry.kind == GENERATOR:
                self.generators |= {each: GeneratorStandIn(self.board, each, "V") for each in own}
        if heat := wiring.temperature:
            self.stand_ins |= dict.fromkeys(heat.channels, Chamber(self.board, heat.zero))
        for fault in options.faults:
            if fault.instrument not in (None, *self.instruments):
                raise unknown("instrument", str(fault.instrument), self.instruments, "--sim fault")
        self.injector = Injector(options.faults, self.board)

    def open(self) -> None:
        """Refuses a netlist that ngspice cannot read."""
        if self.netlist:
            self.netlist.open()

    def close(self) -> None:
        if self.netlist:
            self.netlist.close()

    def fit_chip(self, chip: Chip) -> None:
        """Learn from the chip's file what its model need not know."""
        self.board.fit_chip(chip.rails, chip.above_rails)
        if chip.interface_of:
            self.board.logic = ChipLogic(chip, self.board.pads)

    def connect(self, name: str, serial: bool = False) -> ClientLink:
        """Call `board.sync()` before each use of the connection."""
        self.board.sync()
        wired = self.wiring.instruments[name]
        link = self.injector.connect(self.instruments[name], serial, wired.termination)
        link.is_socket = wired.is_socket
        return link

    def truth(self) -> dict[str, Any]:
        """The die's hidden state and its pins' levels, now."""
        self.board.sync()
        self.board.advance(self.board.now)  # A rack that nobody has used yet has fixed pins too.
        model = self.board.model
        return {
            "damaged": model.damage is not None,
            "damage": model.damage,
            **model.truth(),
            "pins": self.board.levels(),
        }


def _probed(wiring: Wiring) -> set[str]:
    kinds = {name: SIMULATORS.get(each.driver, object) for name, each in wiring.instruments.items()}
    scopes = {
        n
        for n, each in wiring.instruments.items()
        if each.kind == SCOPE or issubclass(kinds[n], Scope)
    }
    return {
        pin
        for pin, wire in wiring.pins.items()
        if wire.channel and wire.channel.instrument in scopes
    }


def _seed(options: SimOptions, part: str) -> int:
    """A stream for each part, so that adding an instrument changes no other's errors."""
    die = 0 if options.die is None else options.die + 1
    sequence = np.random.SeedSequence(options.seed, spawn_key=(zlib.crc32(part.encode()), die))
    return int(sequence.generate_state(1, np.uint64)[0])
