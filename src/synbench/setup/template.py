"""A first bench file for a chip: the shipped one, or a rack that is proposed from its pins."""

import itertools
import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

from synbench.bench.instrument_set import Backend
from synbench.chips.chip import Bound, Chip, PinSpec
from synbench.chips.digital import EventPort
from synbench.config import plugins
from synbench.config.bench_file import bench_file_text, read_bench_file
from synbench.config.chip_file import chip_of, known_chips, parse_chip
from synbench.config.target import SIMULATED, netlist_benches, shipped_benches
from synbench.config.toml_files import read_toml
from synbench.core.clock import VirtualClock
from synbench.core.errors import located, unknown
from synbench.core.quantities import format_quantity
from synbench.core.wiring import Channel, InstrumentWiring, PinWiring, Wiring
from synbench.instruments.registry import DRIVERS
from synbench.setup.pin_needs import logic_high, pin_findings, usual_size

COLUMNS = ("pin", "role", "limits", "instrument", "channel")

# By the name that a proposed instrument gets: its driver, and its channels in the order of use.
_STOCK = {
    "supply": ("keysight-e36312a", (1, 2, 3)),
    "smu": ("keysight-b2900", (1, 2)),
    "meter": ("keithley-6485", (1,)),
    "gen": ("keysight-33500b", (1, 2)),
    "scope": ("keysight-dsox3000", (1, 3, 2, 4)),
}
_CONTROLLER = "raspberry-pi-pico"
_LINES = range(23)
_SCALES = (1.0, 0.1, 0.01, 1e-3, 1e-4, 10.0, 100.0)
_ADDRESSES_PER_BUS = 14

_HEADING = """\
# A bench file. Make it say what is on your bench:
#   1. Give each instrument its driver and its VISA address. `synbench list` shows the drivers.
#      An address is like "GPIB0::24::INSTR", "TCPIP::HOST::5025::SOCKET" or "ASRL3::INSTR".
#   2. Wire the pins as in this table, or change [pins] to match your wiring.
#   3. Run `synbench check --bench THIS_FILE`, which powers nothing.
# With --dry-run, any command simulates these instruments and opens none.
#
"""
_OPTIONS = """
# die = "W3-17"    # the die in the socket, whose wear is then kept on record
# plugins = ["lab.py"]    # your own procedures, models and drivers
# visa = "@py"     # pyvisa-py, in place of a vendor's VISA library"""
_PIN_FORMS = """[pins]
# A pin is "INSTRUMENT:CHANNEL", "INSTRUMENT:dio3" for a digital line, "manual" for a knob, or:
#   { channel = "smu:2", scale = 0.01 }         behind a divider: pin = scale x instrument
#   { channel = "smu:2", scale = "100 nA/V" }   behind a converter
#   { channel = "scope:3", probe = 10 }         through a x10 probe
#   { fixed = "2 V" }                           set by a trimmer or a jumper"""


@dataclass(frozen=True)
class Template:
    text: str
    table: list[tuple[str, ...]]
    """A row of `COLUMNS` for each pin."""


def bench_template(given: str, folder: Path) -> Template:
    """`given` is a shipped bench, a known chip or a chip file. The file is to go in `folder`."""
    plugins.load_plugins()
    name = given.strip().lower().removeprefix(SIMULATED)
    if name.endswith(".toml"):
        tables = read_toml(Path(given))
        with located(given):
            wiring = replace(propose_rack(parse_chip(tables)), chip_tables=tables)
        body = bench_file_text(wiring, seen_from(folder, Path(given)))
    elif name in netlist_benches():
        path = netlist_benches()[name]
        wiring, chip_file = read_bench_file(path), str(path).replace(".bench.toml", ".chip.toml")
        body = bench_file_text(wiring, Path(chip_file).as_posix())
    elif name in shipped_benches():
        wiring = read_bench_file(shipped_benches()[name])
        body = shipped_benches()[name].read_text(encoding="utf-8")
    elif name in known_chips():
        wiring = propose_rack(known_chips()[name])
        body = bench_file_text(wiring)
    else:
        raise unknown("chip", given, sorted({*shipped_benches(), *known_chips()}))
    body = re.sub("(?m)^chip = .*", lambda line: line[0] + _OPTIONS, body, count=1)
    table = [_row(spec, wiring) for spec in chip_of(wiring).specs]
    comments = "".join(f"# {line}\n" for line in _aligned([COLUMNS, *table]))
    body = re.sub(r"(?m)^\[pins\]$", _PIN_FORMS, body, count=1)
    return Template(f"{_HEADING}{comments}\n{body}", table)


def propose_rack(chip: Chip) -> Wiring:
    """Each pin gets the plainest channel that `synbench check` finds the least fault with."""
    rack = Wiring(chip.name, "", {}, {})
    backend = Backend(_never, VirtualClock(), lambda *entry: None, lambda text: None)
    for pins in [port.pins for port in chip.events.values()] + [
        tuple(bus.pins.values()) for bus in chip.buses.values()
    ]:
        rack = _on_controller(chip, pins, rack)
    for port in chip.events.values():
        if port.direction == "in":  # So that a capture can start at an event.
            wire = replace(rack.pins[port.request], sense=_free(rack, "scope")[0], probe=10.0)
            rack = _with_pin(rack, port.request, replace(wire, sense_on_pin=True))
    for spec in (spec for spec in chip.specs if spec.name not in chip.interface_of):
        best: tuple[tuple[int, int], Wiring] | None = None
        trials = [_on_controller(chip, (spec.name,), rack)] if spec.kind == "logic" else []
        trials += [_with_pin(rack, spec.name, wire) for wire in _candidates(chip, spec, rack)]
        for trial in trials:
            statuses = [each.status for each in pin_findings(chip, spec.name, trial, backend)]
            faults = statuses.count("fail"), statuses.count("warn")
            if best is None or faults < best[0]:
                best = faults, trial
            if not any(faults):
                break
        assert best is not None
        rack = best[1]
    return replace(rack, pins={name: rack.pins[name] for name in chip.pins})


def _candidates(chip: Chip, spec: PinSpec, rack: Wiring) -> Iterator[PinWiring]:
    unit, limit = spec.unit, max(map(abs, chip.extremes(spec.name)))
    # Amperes per volt of a converter: one that reaches the limit, then a finer one.
    sizes = (limit or 1.0, usual_size(chip, spec) or limit or 1.0)
    converters = [float(f"1e{math.floor(math.log10(size))}") for size in sizes]
    kinds = [each.kind for each in chip.specs]

    def on(stock: str, instrument_unit: str = unit, scale: float = 1.0) -> list[PinWiring]:
        return [PinWiring(unit, instrument_unit, each, scale) for each in _free(rack, stock)]

    if spec.kind == "pulse":
        sense = _free(rack, "scope")[0]
        for scale in _SCALES if unit == "V" else converters:
            yield replace(on("gen", "V", scale)[0], sense=sense, probe=10.0)
    elif spec.kind == "signal":
        sense = _free(rack, "scope")[0]
        for scale in _SCALES if unit == "V" else converters:
            yield replace(on("gen", "V", scale)[0], sense=sense)
    elif spec.kind == "output":
        if unit == "V" and ({"pulse", "signal"} & set(kinds) or chip.netlist or chip.events):
            yield replace(on("scope")[0], probe=10.0)
        yield from on("meter") if unit == "A" else ()
        yield from on("smu")
    else:
        if unit == "V" and not spec.continuity:
            yield from on("supply")
        yield on("smu")[0]
        for scale in _SCALES[1:] if unit == "V" else converters:
            yield on("smu", "V", scale)[0]


def _on_controller(chip: Chip, pins: Sequence[str], rack: Wiring) -> Wiring:
    """On neighbouring lines of the first controller that has room, and their logic level."""
    own, interface = DRIVERS[_CONTROLLER].logic_level, chip.interface_of.get(pins[0])
    high = logic_high(chip, chip.pins[pins[0]]) or own
    shifter = None if high == own else high
    for number in itertools.count(1):
        name = f"pico{number}" if number > 1 else "pico"
        new = InstrumentWiring(_CONTROLLER, f"ASRL{number}::INSTR", shifter=shifter)
        entry = rack.instruments.get(name, new)
        there = [n for n, w in rack.pins.items() if w.channel and w.channel.instrument == name]
        ways = {port.direction for port in chip.events.values() if port.request in there}
        is_taken = isinstance(interface, EventPort) and interface.direction in ways
        if entry.shifter == shifter and len(there) + len(pins) <= len(_LINES) and not is_taken:
            break
    wires = {
        pin: PinWiring(chip.pins[pin].unit, "V", Channel(name, line, "dio"), high / own)
        for line, pin in enumerate(pins, len(there))
    }
    instruments = {**rack.instruments, name: entry}
    return replace(rack, instruments=instruments, pins={**rack.pins, **wires})


def _free(rack: Wiring, stock: str) -> list[Channel]:
    """On the instruments of one kind that are there, and then on one more."""
    driver, numbers = _STOCK[stock]
    names = [name for name, each in rack.instruments.items() if each.driver == driver]
    names.append(f"{stock}{len(names) + 1}" if names else stock)
    taken = {each for wire in rack.pins.values() for each in (wire.channel, wire.sense)}
    channels = (Channel(name, n) for name in names for n in numbers)
    return [channel for channel in channels if channel not in taken]


def _with_pin(rack: Wiring, name: str, wire: PinWiring) -> Wiring:
    instruments = dict(rack.instruments)
    for channel in (each for each in (wire.channel, wire.sense) if each and not each.port):
        bus, address = divmod(len(instruments), _ADDRESSES_PER_BUS)
        driver = _STOCK[channel.instrument.rstrip("0123456789")][0]
        entry = InstrumentWiring(driver, f"GPIB{bus}::{address + 1}::INSTR")
        instruments.setdefault(channel.instrument, entry)
    return replace(rack, instruments=instruments, pins={**rack.pins, name: wire})


def _never() -> NoReturn:
    raise AssertionError("proposing a rack opens nothing")


def _row(spec: PinSpec, wiring: Wiring) -> tuple[str, ...]:
    wire = wiring.pins[spec.name]
    start = spec.name, spec.role, f"{_limit(spec.low, spec.unit)} to {_limit(spec.high, spec.unit)}"
    if wire.channel is None:
        return *start, "a trimmer or jumper", f"at {format_quantity(wire.fixed or 0.0, spec.unit)}"
    notes = [str(wire.channel)]
    if wire.instrument_unit != wire.unit:
        notes.append(f"through {format_quantity(wire.scale, wire.unit)}/{wire.instrument_unit}")
    elif shifter := wire.channel.port and wiring.instruments[wire.channel.instrument].shifter:
        notes.append(f"shifted to {format_quantity(shifter, 'V')}")
    elif wire.scale != 1:
        notes.append(f"scaled by {wire.scale:g}")
    notes += [f"and {wire.sense}"] if wire.sense else []
    notes += [f"by a x{wire.probe:g} probe"] if wire.probe != 1 else []
    driver = wiring.instruments[wire.channel.instrument].driver
    return *start, DRIVERS[driver].title, " ".join(notes)


def _limit(bound: Bound, unit: str) -> str:
    if bound.of is None:
        return format_quantity(bound.value, unit)
    margin = f" {'+' if bound.value > 0 else '-'} {format_quantity(abs(bound.value), unit)}"
    return bound.of + margin * bool(bound.value)


def _aligned(rows: list[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def seen_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return path.resolve().as_posix()
