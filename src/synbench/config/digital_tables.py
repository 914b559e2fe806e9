"""The `[buses]`, `[registers]` and `[events]` tables of a chip file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import Field as Key

from synbench.chips.chip import Chip, ControlSpec, PinSpec
from synbench.chips.dac import CoarseFine, Dac, Linear, Measured
from synbench.chips.digital import Bus, EventPort, Field, Layout
from synbench.config.array_table import parse_array
from synbench.core.errors import Refused, located
from synbench.core.quantities import format_quantity, parse_quantity
from synbench.core.schema import (
    Entries,
    Flag,
    Items,
    Known,
    Table,
    Text,
    list_of,
    one_of,
    quantity,
    rule,
    table_of,
    text_of,
)
from synbench.core.wiring import TEMPERATURE

LONGEST_CHAIN = 16_384
MOST_CONTROLS = 20_000
MOST_ADDRESS_LINES = 12

# By kind of bus: the jobs of the pins that it needs, and of those that it may have.
_JOBS = {
    "spi": (("clock", "data_in", "select"), ("data_out",)),
    "i2c": (("clock", "data"), ()),
    "scan": (("clock", "data_in"), ("latch", "data_out")),
}
# Likewise for its keys.
_KEYS = {
    "spi": (("write",), ("read", "mode", "first")),
    "i2c": (("write", "device"), ()),
    "scan": (("length",), ("first",)),
}


def _integer(low: int, high: int) -> Any:
    return rule(lambda given, _: _integer_of(given, low, high))


def _integer_of(given: object, low: int, high: int) -> int:
    """Also in quotes, as `"0x1F"`."""
    text = str(given).strip().lower()
    is_based = re.fullmatch("0x[0-9a-f]{1,16}|0b[01]{1,64}", text)
    value = int(text, 0) if is_based else parse_quantity(given, "")
    if value != int(value) or not low <= value <= high:
        raise Refused(f"{given!r:.40} does not fit. Give a whole number from {low} to {high}.")
    return int(value)


def _choice(kind: str, *names: str) -> Any:
    return rule(lambda given, _: one_of(text_of(given).replace("²", "2"), kind, names))


def _layout(given: object, known: Known) -> Layout:
    parts: list[tuple[str, int]] = []
    for word in re.split(r"[\s,]+", text_of(given).lower()):
        if not re.fullmatch("[01]+|[ad][1-9][0-9]?", word):
            raise Refused(f'{given!r:.60} is not a frame. Write it like "0 a7 d16".')
        parts += [(word[0], int(word[1:]))] if word[0] in "ad" else [(bit, 1) for bit in word]
    kinds = [kind for kind, _ in parts]
    if kinds.count("d") != 1 or kinds.count("a") > 1:
        raise Refused('a frame has its data once, and its address at most once, as "0 a7 d16".')
    return tuple(parts)


def _bits(given: object, known: Known) -> range:
    found = re.fullmatch(r"\[?(\d{1,6})(?:\s*(?::|\.\.|[-–−])\s*(\d{1,6}))?\]?", text_of(given))
    if not found:
        raise Refused(f'{given!r:.40} is not a range of bits. Write it like "7:0".')
    low, high = sorted((int(found[1]), int(found[2] or found[1])))
    if high - low >= 32:
        raise Refused("a field has at most 32 bits. Split it.")
    return range(low, high + 1)


class _Bus(Table):
    kind: Annotated[Any, _choice("kind of bus", *_JOBS)]
    pins: Entries
    write: Annotated[Layout, rule(_layout)] = ()
    reading: Annotated[Layout, rule(_layout), Key(alias="read")] = ()
    mode: Annotated[int, _integer(0, 3)] = 0
    first: Annotated[str, _choice("bit", "msb", "lsb")] = "msb"
    device: Annotated[int, _integer(0, 127)] = 0
    length: Annotated[int, _integer(1, LONGEST_CHAIN)] = 0
    speed: Annotated[float, quantity("Hz", 100, 1e9)] = Bus.speed


class _Field(Table):
    bus: Annotated[str, rule(lambda given, known: one_of(given, "bus", known["buses"]))] = ""
    address: Annotated[int | None, _integer(0, 2**32 - 1)] = None
    bits: Annotated[Any, rule(_bits)]
    coarse: Annotated[Any, rule(_bits)] = ()
    ranges: Items = Key([])
    table: Items = Key([])
    zero: Any = None
    step: Any = None
    min: Any = None
    max: Any = None
    nominal: Any = None
    per_cell: Flag = False
    stride: Annotated[int | None, _integer(1, 2**16)] = None
    role: Text = ""
    accuracy: Annotated[float, quantity("", 0, 1)] = 0.0


class _Port(Table):
    direction: Annotated[Any, _choice("direction", "in", "out")]
    address: Items = Key([])
    request: Any
    acknowledge: Any
    active: Annotated[str, _choice("level", "high", "low")] = "high"


class _Pins:
    """Hands out the chip's pins, each to one job."""

    def __init__(self, pins: Mapping[str, PinSpec]) -> None:
        self._pins = pins
        self.free = dict(pins)

    def take(self, given: object, is_output: bool) -> str:
        name, kind = one_of(given, "pin", self._pins), "output" if is_output else "logic"
        if (self._pins[name].kind, self._pins[name].unit) != (kind, "V"):
            raise Refused(f'{name} cannot do this job. Declare it in volts, with kind = "{kind}".')
        if self.free.pop(name, None) is None:
            raise Refused(f"{name} has another job already. Give each job its own pin.")
        return name


def with_digital_side(
    chip: Chip,
    buses: Mapping[str, Any],
    registers: Mapping[str, Any],
    events: Mapping[str, Any],
    array: object,
) -> Chip:
    pins, names = _Pins(chip.pins), {*chip.pins, TEMPERATURE}
    made_buses, fields, ports = {}, {}, {}
    for name, entry in buses.items():
        with located(f"buses.{name}"):
            made_buses[name] = _parse_bus(_new_name(name, set()), entry, pins)
    for name, entry in events.items():
        with located(f"events.{name}"):
            ports[name] = _parse_port(_new_name(name, names), entry, pins)
    for name, entry in registers.items():
        with located(f"registers.{name}"):
            fields[name] = _parse_field(_new_name(name, names), entry, made_buses)
    if array is not None:
        plain = {n: int(f.high) + 1 for n, f in fields.items() if f.is_plain and not f.cells}
        with located("array"):
            chip = replace(chip, array=parse_array(array, pins.free, plain))
    for name in [name for name, field in fields.items() if field.per_cell]:
        if chip.array is None:
            raise Refused(f"registers.{name}: it is per cell, and there are none. Add [array].")
        fields[name] = replace(fields[name], cells=chip.array.size)
    if sum(field.cells or 1 for field in fields.values()) > MOST_CONTROLS:
        raise Refused(f"registers: the most is {MOST_CONTROLS:,} fields in all. Leave some out.")
    _check_map(fields, made_buses)
    controls = {
        name: ControlSpec(field.unit, field.low, field.high)
        for field in fields.values()
        for name in (field.name, *(place[0] for place in field.places()))
    }
    return replace(chip, buses=made_buses, fields=fields, events=ports, controls=controls)


def _new_name(name: str, taken: set[str]) -> str:
    if not re.fullmatch(r"[a-z_][a-z0-9_]{0,39}", name):
        raise Refused("a name takes letters, digits and '_', and starts with no digit.")
    if name in taken:
        raise Refused("a pin, a port or a control has that name. Rename one.")
    taken.add(name)
    return name


def _parse_bus(name: str, entry: object, pins: _Pins) -> Bus:
    bus = _Bus.read(entry)
    needed, optional = _KEYS[bus.kind]
    table_of(entry, ("kind", "pins", "speed", *needed, *optional), needed)
    needed, optional = _JOBS[bus.kind]
    with located("pins"):
        given = table_of(bus.pins, (*needed, *optional), needed)
        jobs = {job: pins.take(pin, job == "data_out") for job, pin in given.items()}
    write = bus.write or (("d", bus.length),)
    if bus.kind == "spi" and bool(bus.reading) != ("data_out" in jobs):
        raise Refused("read-back needs a 'read' frame and a data_out pin. Give both, or neither.")
    parts = [[part for part in frame if part[0] in "ad"] for frame in (bus.reading, write)]
    if bus.reading and (bus.reading == write or parts[0] != sorted(parts[1])):
        raise Refused(
            "read: it takes the address and then the data, as wide as in 'write', and differs "
            'from that in a fixed bit. Write them like "0 a7 d16" and "1 a7 d16".'
        )
    if bus.kind == "i2c" and (write[-1][0] != "d" or write[-1][1] % 8 or _length(write) % 8):
        raise Refused('write: I²C sends whole bytes, with the data last. Write it like "a8 d16".')
    is_lsb = bus.first == "lsb"
    return Bus(name, bus.kind, jobs, write, bus.reading, bus.mode, is_lsb, bus.device, bus.speed)


def _length(layout: Layout) -> int:
    return sum(bits for _, bits in layout)


def _parse_port(name: str, entry: object, pins: _Pins) -> EventPort:
    port = _Port.read(entry)
    if not 0 < len(port.address) <= MOST_ADDRESS_LINES:
        raise Refused(f"address: it takes from 1 to {MOST_ADDRESS_LINES} pins. List them.")
    sends = port.direction == "out"
    address = tuple(pins.take(pin, sends) for pin in port.address)
    request, acknowledge = pins.take(port.request, sends), pins.take(port.acknowledge, not sends)
    return EventPort(name, port.direction, address, request, acknowledge, port.active == "high")


def _parse_field(name: str, entry: object, buses: Mapping[str, Bus]) -> Field:
    given = _Field.read(entry, buses=buses)
    if not given.bus and len(buses) != 1:
        raise Refused("it needs a bus. " + ("Name it as 'bus'." if buses else "Add [buses.NAME]."))
    bus = buses[given.bus or next(iter(buses))]
    is_chain = not bus.width("a")
    if is_chain and given.address:
        raise Refused(f"{bus.name} has one register, with no address. Remove 'address'.")
    if not is_chain and given.address is None:
        raise Refused("'address' is missing. Add it.")
    if given.stride and not given.per_cell:
        raise Refused("a stride leads from cell to cell. Add per_cell = true, or remove it.")
    if set(given.bits) & set(given.coarse):
        raise Refused("its coarse bits overlap its fine ones. Correct 'coarse' or 'bits'.")
    bits = (*given.bits, *given.coarse)
    unit, dac, ends = _parse_dac(given, 2 ** len(bits))
    low, high = (float(f"{end:.12g}") for end in sorted(ends))
    strides = (0, given.stride or max(bits) - min(bits) + 1) if is_chain else (given.stride or 1, 0)
    field = Field(name, bus.name, given.address or 0, bits, unit, dac, low, high, 0.0)
    for key, typed in (("low", given.min), ("high", given.max)):
        with located("min" if key == "low" else "max"):
            limit: dict[str, Any] = {} if typed is None else {key: _level(typed, field)}
        field = replace(field, **limit)
    try:
        nominal = field.level(field.code(dac.level(0)))
    except ValueError:
        raise Refused("no code lies between min and max. Move them apart.") from None
    with located("nominal"):
        nominal = nominal if given.nominal is None else _level(given.nominal, field)
    return replace(
        field,
        nominal=nominal,
        cells=int(given.per_cell),
        address_stride=strides[0],
        bit_stride=strides[1],
        role=given.role,
        accuracy=given.accuracy,
    )


def _level(given: object, field: Field) -> float:
    if field.is_plain:
        return _integer_of(given, int(field.low), int(field.high))
    if not field.low <= (level := parse_quantity(given, field.unit)) <= field.high:
        low, high = (format_quantity(end, field.unit) for end in (field.low, field.high))
        raise Refused(f"{given!r:.40} does not fit. Give a level from {low} to {high}.")
    return level


def _parse_dac(given: _Field, codes: int) -> tuple[str, Dac, tuple[float, float]]:
    """Its unit, its law, and the two ends of what it can make."""
    is_linear = given.step is not None or given.zero is not None
    if is_linear + bool(given.ranges or given.coarse) + bool(given.table) > 1:
        raise Refused("a bias has a 'step', 'ranges' or a 'table'. Keep one of them.")
    if is_linear:
        if given.step is None:
            raise Refused("'step' is missing. Add it.")
        with located("step"):
            unit = _unit_of([given.step])
            if not (step := parse_quantity(given.step, unit)):
                raise Refused("it cannot be zero. Give the change of level per code.")
        with located("zero"):
            linear = Linear(parse_quantity(given.zero or 0, unit), step)
        return unit, linear, (linear.zero, linear.level(codes - 1))
    if given.ranges or given.coarse:
        with located("ranges"):
            if not given.coarse or not 0 < len(given.ranges) <= 2 ** len(given.coarse):
                raise Refused("it needs 'coarse' bits, and a range for each code of them in use.")
            unit = _unit_of(given.ranges)
            ranges = tuple(parse_quantity(each, unit) for each in given.ranges)
            if any(lower >= upper for lower, upper in pairwise((0, *ranges))):
                raise Refused("each must be above the one before it, and above zero. Reorder them.")
        return unit, CoarseFine(ranges, 2 ** len(given.bits)), (0.0, ranges[-1])
    if given.table:
        with located("table"):
            unit, table = _parse_table(given.table, codes)
        return unit, table, (min(table.levels), max(table.levels))
    return "", Linear(), (0, codes - 1)


def _parse_table(rows: list[Any], codes: int) -> tuple[str, Measured]:
    pairs = [list_of(row) if isinstance(row, list) else [n, row] for n, row in enumerate(rows)]
    if len(pairs) < 2 or any(len(pair) != 2 for pair in pairs):
        raise Refused("it takes two or more levels, or [code, level] pairs. Correct it.")
    unit = _unit_of([level for _, level in pairs])
    top = min(codes, 2**16) - 1
    known = {_integer_of(code, 0, top): parse_quantity(level, unit) for code, level in pairs}
    if len(known) < len(pairs):
        raise Refused("a code is given twice. Remove one.")
    given = sorted(known)
    levels = np.interp(range(given[0], given[-1] + 1), given, [known[code] for code in given])
    return unit, Measured(given[0], tuple(levels.tolist()))


def _unit_of(levels: list[Any]) -> str:
    for level in levels:
        if found := re.search(r"[0-9.]\s*\w?([AV])\s*$", str(level), re.IGNORECASE):
            return found[1].upper()
    raise Refused('a bias is in volts or amperes. Write its unit, as in "4 mV" or "16 pA".')


def _check_map(fields: Mapping[str, Field], buses: Mapping[str, Bus]) -> None:
    owners: dict[tuple[str, int, int], str] = {}
    for field in fields.values():
        bus = buses[field.bus]
        width, addresses = bus.width("d"), 2 ** bus.width("a")
        for name, address, shift in field.places():
            if address >= addresses:
                raise Refused(
                    f"registers.{name}: address {address} does not fit {bus.name}, whose last is "
                    f"{addresses - 1}. Correct the address, or the bus's frame."
                )
            for bit in (bit + shift for bit in field.bits):
                if bit >= width:
                    raise Refused(
                        f"registers.{name}: bit {bit} does not fit a register of {bus.name}, "
                        f"which has {width} bits. Correct the bits, or the bus."
                    )
                if (owner := owners.setdefault((bus.name, address, bit), name)) != name:
                    raise Refused(
                        f"registers: {owner} and {name} overlap, at bit {bit} of register "
                        f"{address}. Give each its own bits."
                    )
