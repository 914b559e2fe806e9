"""Which kind of pin a chip's pin becomes, given what it is wired to."""

from collections.abc import Iterable

from synbench.bench.digital_pins import DigitalPin, InterfacePin
from synbench.bench.generator_adapter import AdaptedGenerator
from synbench.bench.instrument_set import InstrumentSet
from synbench.bench.level_pin import LevelPin
from synbench.bench.pin import Pin
from synbench.bench.signal_pin import SignalPin
from synbench.bench.simple_pins import FixedPin, ManualPin, MeterPin
from synbench.bench.sources import Probe
from synbench.bench.supervisor import Supervisor
from synbench.bench.waveform_pins import PulsePin, WatchedPin
from synbench.chips.chip import PinSpec
from synbench.core.capabilities import Digitizer, WaveSource
from synbench.core.errors import Refused, located
from synbench.core.wiring import MANUAL, SERIAL_DAC, Channel, Wiring


def make_pin(
    spec: PinSpec, wiring: Wiring, supervisor: Supervisor, instruments: InstrumentSet
) -> Pin:
    wire = wiring.pins[spec.name]
    channel = wire.channel
    if channel is None:
        return FixedPin(spec, wire, supervisor)
    entry = wiring.instruments[channel.instrument]
    trust = entry.accuracy
    with located(f"pins.{spec.name}"):
        probe = _probe(wire.sense, instruments) if wire.sense else None
        if channel.port:
            line = instruments.digital_port(channel.instrument).line(channel.number)
            if spec.name in supervisor.guard.chip.interface_of:
                return InterfacePin(spec, wire, supervisor, line, probe)
            return DigitalPin(spec, wire, supervisor, line)
        generator = instruments.generator(channel)
        if spec.kind == "pulse":
            return PulsePin(spec, wire, supervisor, trust, probe, generator)
        if spec.kind == "signal" and isinstance(generator, WaveSource):
            return SignalPin(spec, wire, supervisor, trust, probe, generator)
        if spec.kind == "output" and isinstance(instruments.scope(channel), Digitizer):
            return WatchedPin(spec, wire, supervisor, trust, _probe(channel, instruments))
        if spec.kind == "output" and entry.driver == SERIAL_DAC:
            raise Refused("a DAC board would drive this output. Wire it to a meter or a scope.")
        terminal = instruments.terminal(channel, wire.instrument_unit)
        if entry.driver == MANUAL:
            return ManualPin(spec, wire, supervisor, terminal)
        if spec.kind == "output":
            return MeterPin(spec, wire, supervisor, trust, terminal)
        return LevelPin(spec, wire, supervisor, trust, terminal, probe)


def learn_adapters(pins: Iterable[Pin]) -> bool:
    """Once connected, hold pins to the functions that their adapters have. Whether any has one."""
    found = False
    for pin in pins:
        found |= isinstance(pin, PulsePin | SignalPin) and isinstance(
            pin._generator, AdaptedGenerator
        )
        if isinstance(pin, LevelPin | MeterPin) and pin._terminal.learn:
            found = True
            pin._terminal.learn()
            if isinstance(pin, LevelPin) and not pin._terminal.sources:
                pin._cannot("is driven, but its adapter has no set. Add it")
            if isinstance(pin, MeterPin) and pin._wire.instrument_unit not in pin._terminal.meters:
                pin._cannot("is an output, but its adapter has no get. Give its reading as get")
    return found


def _probe(channel: Channel, instruments: InstrumentSet) -> Probe:
    if not isinstance(scope := instruments.scope(channel), Digitizer):
        raise Refused(f"{channel} is not a scope channel. Name one that is.")
    return Probe(scope, channel.number)
