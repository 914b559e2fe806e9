"""The model of a chip that has a netlist."""

import math
from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.wiring import PinWiring
from synbench.sim_backends.chip_model import ChipModel, Response, Stimulus
from synbench.sim_backends.netlist.circuit import Circuit
from synbench.sim_backends.netlist.fixture import Socket, Source, is_wired_directly
from synbench.sim_backends.netlist.probes import ProbeWatch
from synbench.sim_backends.netlist.sampled import Sampled
from synbench.sim_backends.netlist.transient import Transient
from synbench.sim_backends.signals import Steady
from synbench.sim_backends.surroundings import Surroundings

_KELVIN_STEP = 0.1
_BOARD_COMPLIANCE = 10.0
"""Volts, of a current source on the board. It is assumed."""
_MOST_OVERLOAD = 1e6


class NetlistModel(ChipModel):
    """ngspice starts at its first use. After `close`, or any failure, the chip is silent."""

    name = "netlist"
    parameters: ClassVar[Mapping[str, str]] = {}
    handles = frozenset({"loads", "drives"})

    def __init__(
        self, circuit: Circuit, pins: Mapping[str, PinWiring], surroundings: Surroundings
    ) -> None:
        self.circuit, self._pins, self._kinds = circuit, pins, circuit.netlist.kinds
        self.pulsed = frozenset(pin for pin in pins if self._kinds[pin] == "pulse")  # type: ignore[misc]
        self.analog = frozenset(pins) - self.pulsed  # type: ignore[misc]
        loads = surroundings.loads
        sockets = [Socket.of(pin, self._kinds[pin], wire, loads[pin]) for pin, wire in pins.items()]
        self._transient = Transient(circuit, sockets, surroundings.room.temperature(0.0))
        self._probes = ProbeWatch(self._transient)
        self._is_closed = False
        self._present: Response | None = None
        self.on_progress: Callable[[float], None] = lambda time: None
        """Is told how far the simulation has got."""
        if unsaid := [port for port, pin in circuit.connections.items() if pin is None]:
            self._transient.remarks.append(f"ports with no pin, left open: {', '.join(unsaid)}")
        if circuit.die is not None and not circuit.has_mismatch:
            self._transient.remarks.append("the netlist draws no mismatch, so all dies are alike")

    def open(self) -> None:
        if not (self._is_closed or self._transient.is_running):
            try:
                self._transient.start({})
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._is_closed = True
        self._transient.close()

    def versions(self) -> dict[str, str]:
        return {"ngspice": self._transient.version, "netlist": self.circuit.checksum}

    def begin_step(self, time: float) -> None:
        self._probes.begin()

    def remarks(self) -> list[str]:
        """What the user should know, of what has happened since the last call."""
        remarks, self._transient.remarks = self._transient.remarks, []
        return remarks + list(self._probes.silenced() if self._transient.is_running else ())

    def truth(self) -> dict[str, float]:
        return {}

    def advance(self, stimulus: Stimulus) -> Response:
        if self._is_closed or stimulus.stop <= stimulus.start:
            return Response() if self._is_closed else self._present or Response()
        self.open()
        try:
            if abs(stimulus.temperature - self._transient.kelvin) > _KELVIN_STEP:
                self._transient.set_temperature(stimulus.temperature)
            sources = {pin: self._source(pin, stimulus) for pin in self._pins}
            rows = self._transient.advance(sources, stimulus.stop)
            self._probes.note(rows)
            self.on_progress(self._transient.time)
        except BaseException:  # Ctrl-C too: the shutdown that follows must not wait for ngspice.
            self.close()
            raise
        return self._response(rows, stimulus)

    def _source(self, pin: str, stimulus: Stimulus) -> Source:
        wire, drive = self._pins[pin], stimulus.drives.get(pin)
        signal = stimulus.signal(pin)
        if drive and is_wired_directly(wire):
            if drive.unit != wire.unit or drive.setting is not None:
                signal = Steady(drive.level if drive.setting is None else drive.setting)
            ohms = drive.resistance / (1 + drive.resistance / wire.load)
            return Source(drive.unit, ohms, drive.limit, signal)
        if self._kinds[pin] == "output":  # An ammeter holds its input at zero volts.
            return Source("V" if wire.unit == "A" else "")
        if pin not in stimulus.driven:
            return Source()
        return Source(wire.unit, 0.0, _BOARD_COMPLIANCE if wire.unit == "A" else math.inf, signal)

    def _response(self, rows: Floats, stimulus: Stimulus) -> Response:
        times, count = rows[:, 0], len(self._pins)
        voltages, currents = {}, {}
        for n, pin in enumerate(self._pins, 1):
            source = self._transient.sources[pin]
            volts, amps = rows[:, n], -rows[:, n + count]
            if source.unit == "V" and abs(amps[-1]) > source.limit:
                amps = _as_resistor(amps, volts, source, times)
            voltages[pin], currents[pin] = Sampled(times, volts), Sampled(times, amps)
        self._present = Response(
            {pin: Steady(float(each.values[-1])) for pin, each in voltages.items()},
            {pin: Steady(float(each.values[-1])) for pin, each in currents.items()},
        )
        is_cut = len(rows) > 1 and stimulus.start < times[-1] < stimulus.stop
        return Response(voltages, currents, float(times[-1]) if is_cut else None)


def _as_resistor(amps: Floats, volts: Floats, source: Source, times: Floats) -> Floats:
    """A simulated instrument in compliance takes its load for a resistor, and works out the
    voltage from what that would draw. So it is told of the resistor that gives the true voltage."""
    level = source.signal.value(float(times[-1]))
    share = volts[-1] / level if level else 1.0
    factor = 1 / min(max(share, 1 / _MOST_OVERLOAD), 1.0)
    overload = math.copysign(source.limit * factor, amps[-1]) if factor > 1 else amps[-1]
    return np.where(np.abs(amps) > source.limit, overload, amps)
