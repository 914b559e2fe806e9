"""The way to a target's instruments: real ones, or a simulated rack."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from synbench.bench.adapters import Adapter
from synbench.bench.bench import Bench, Levels
from synbench.bench.controller_adapter import Controller
from synbench.bench.generator_adapter import GeneratorAdapter
from synbench.bench.instrument_set import Backend
from synbench.bench.scope_adapter import ScopeAdapter
from synbench.bench.supervisor import Polls
from synbench.config.target import Target
from synbench.core.clock import Clock, RealClock, VirtualClock
from synbench.core.errors import Refused
from synbench.core.wiring import Channel
from synbench.records.traffic import TrafficLog
from synbench.run import prompts
from synbench.run.booking import DoseBook

if TYPE_CHECKING:
    from pyvisa import ResourceManager


class Access:
    """The way to a target's instruments, with its clock and its log. Making one opens nothing."""

    def __init__(self, target: Target) -> None:
        self.clock: Clock = VirtualClock() if target.options else RealClock()
        self.rack = target.rack(self.clock) if target.options else None
        self.netlist = self.rack.netlist if self.rack else None
        self.traffic = TrafficLog(self.clock)
        self.person: Callable[[str], None] = (lambda text: None) if self.rack else prompts.ask
        """Does what a prompt asks for."""
        self.polls_in_waits = True
        """A rehearsal does without them."""
        self._visa = target.wiring.visa
        self._manager: ResourceManager | None = None
        stand_ins: dict[Channel, Adapter | ScopeAdapter | GeneratorAdapter] = {
            channel: Adapter(set=each.set, get=each.get, off=each.off, read=each.read)
            for channel, each in (self.rack.stand_ins if self.rack else {}).items()
        }
        for channel, one in (self.rack.generators if self.rack else {}).items():
            stand_ins[channel] = GeneratorAdapter(
                set=one.set, off=one.off, play=one.play, prepare=one.prepare, fire=one.fire
            )
        for channel, scope in (self.rack.scopes if self.rack else {}).items():
            stand_ins[channel] = ScopeAdapter(arm=scope.arm, read=scope.read, done=scope.done)
        controllers = {
            name: Controller(**each.functions())
            for name, each in (self.rack.controllers if self.rack else {}).items()
        }
        polls = Polls(self.traffic.polling, self._polls_spared)
        self.backend = Backend(
            self._open_manager,
            self.clock,
            self.traffic,
            self._ask,
            stand_ins,
            polls,
            controllers,
            is_dry=self.rack is not None,
        )

    def close(self) -> None:
        # A real library's manager is shared with whatever else the program has open.
        if self.rack and self._manager:
            self._manager.close()
        if self.rack:
            self.rack.close()
        self.traffic.close()

    def _polls_spared(self, waited: float) -> float:
        """A simulation's polls thin out, up to its next event, so that years take a moment."""
        if self.rack is None:
            return 0.0 if self.polls_in_waits else math.inf
        board, now = self.rack.board, self.clock.now()
        spared = min(waited, board.next_event() - now) if self.polls_in_waits else math.inf
        board.polled_until = now + spared
        return spared

    def _ask(self, text: str) -> None:
        self.traffic("person", ">", text)
        self.person(text)

    def _open_manager(self) -> "ResourceManager":
        if self._manager is None and self.rack:
            from synbench.sim_backends.backend import resource_manager

            self._manager = resource_manager(self.rack)
        elif self._manager is None:
            from pyvisa import ResourceManager

            try:
                self._manager = ResourceManager(self._visa)
            except (OSError, ValueError) as error:
                raise Refused(
                    f"the VISA library {self._visa!r} cannot be opened ({str(error).strip():.80}). "
                    'Set visa = "@py" in the bench file.'
                ) from None
        return self._manager


class Connection(Access):
    """With a `Bench` on it, and the die's record."""

    def __init__(self, target: Target, levels: Levels) -> None:
        super().__init__(target)
        self.bench = Bench(target.chip, target.wiring, self.backend, levels)
        wiring = target.wiring
        self.book: DoseBook | None = None
        """None for a die that has no name, and in a dry run."""
        if wiring.die and target.reads_record:
            pins = {name: dose.pin for name, dose in target.chip.doses.items()}
            book = DoseBook(wiring.chip, wiring.die, wiring.simulated, pins)
            self.bench.doses.used.update(book.used())
            self.book = None if self.rack else book
        if self.rack and not target.has_model:
            self.bench.report(
                f"{wiring.chip} has no model, so this run checks only limits, order and duration"
            )

    def report_remarks(self) -> None:
        """Put on record what the simulation of a netlist has to say."""
        for remark in self.netlist.remarks() if self.netlist else ():
            self.traffic("netlist", "!", remark)

    def stop_netlist(self) -> None:
        """Before the shutdown, which must neither wait for ngspice nor meet its failures."""
        if self.netlist:
            self.netlist.close()

    def opened(self, folder: Path) -> None:
        """The run has a folder, and is about to power the die."""
        if self.book:
            self.book.open(folder, self.bench.doses)

    def close(self) -> None:
        self.bench.disconnect()
        super().close()
