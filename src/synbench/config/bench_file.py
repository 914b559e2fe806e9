"""Bench files, to and from a `Wiring`."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from synbench.bench import serial_dac
from synbench.chips.chip import Chip, PinSpec
from synbench.config.chip_file import chip_of, known_chips, parse_chip
from synbench.config.toml_files import (
    check_format,
    flag_of,
    list_of,
    name_of,
    number_in,
    read_toml,
    table_of,
    text_of,
    toml_key,
    toml_value,
)
from synbench.core.errors import Refused, located, unknown
from synbench.core.quantities import parse_quantity
from synbench.core.wiring import (
    MANUAL,
    OTHER_UNIT,
    PYTHON,
    SERIAL_DAC,
    Channel,
    InstrumentWiring,
    PinWiring,
    Wiring,
)
from synbench.instruments.registry import DRIVERS

FORMAT = 1

_KEYS = ("format", "chip", "die", "visa", "simulated", "plugins", "budgets", "instruments", "pins")
_INSTRUMENT_KEYS = ("driver", "resource", "timeout", "baud", "termination", "accuracy", "serial")
_OWN_KEYS = {PYTHON: ("factory",), SERIAL_DAC: serial_dac.KEYS}
_PIN_NUMBERS = ("compliance", "settle", "integration", "range", "read_range")
_PIN_KEYS = ("channel", "fixed", "scale", "load", "sense", "probe", *_PIN_NUMBERS)
_TERMINATIONS = {"cr": "\r", "lf": "\n", "crlf": "\r\n", "lfcr": "\n\r"}

LoadPlugins = Callable[[Iterable[str]], None]


def read_bench_file(path: Path, load_plugins: LoadPlugins = lambda places: None) -> Wiring:
    content = read_toml(path)
    with located(path):
        return parse_wiring(content, load_plugins, path.absolute().parent)


def parse_wiring(
    content: Mapping[str, Any],
    load_plugins: LoadPlugins = lambda places: None,
    folder: Path = Path(),
) -> Wiring:
    """From the tables of a bench file, which is also how a run folder stores its wiring.

    The files that it names are looked for in `folder`.
    """
    check_format(content, FORMAT)
    top = table_of(content, _KEYS, required=("format", "chip", "pins"))
    with located("plugins"):
        plugins = tuple(_code_place(each, folder) for each in list_of(top.get("plugins", [])))
    load_plugins(plugins)
    chip, chip_tables = _parse_chip(top["chip"], folder)
    instruments = {}
    with located("instruments"):
        entries = table_of(top.get("instruments", {}))
    for name, entry in entries.items():
        with located(f"instruments.{name}"):
            if name_of(name) == MANUAL:
                raise Refused("that name stands for pins that are set by hand. Rename it.")
            instruments[name] = _parse_instrument(entry, folder)
    resources = {name: each.resource.upper() for name, each in instruments.items() if each.resource}
    _check_distinct(resources, "resource")
    pins = _parse_pins(chip, top["pins"], instruments)
    if any(wire.channel and wire.channel.instrument == MANUAL for wire in pins.values()):
        instruments[MANUAL] = InstrumentWiring(MANUAL, "")
    with located("budgets"):
        given = table_of(top.get("budgets", {}), chip.doses)
        budgets = {name: number_in(given, name, "s", 0, 1e9) or 0.0 for name in given}
    with located("die"):
        die = text_of(top.get("die", ""))
    with located("visa"):
        visa = text_of(top.get("visa", ""))
    with located("simulated"):
        simulated = flag_of(top.get("simulated", False))
    return Wiring(chip.name, die, instruments, pins, visa, simulated, chip_tables, plugins, budgets)


def wiring_tables(wiring: Wiring) -> dict[str, Any]:
    """What `parse_wiring` reads back as the same wiring."""
    chip = chip_of(wiring)
    optional = ("die", "visa", "simulated", "plugins", "budgets")
    return {
        "format": FORMAT,
        "chip": wiring.chip_tables or wiring.chip,
        **{key: value for key in optional if (value := getattr(wiring, key))},
        "instruments": {
            name: _instrument_entry(entry)
            for name, entry in wiring.instruments.items()
            if name != MANUAL
        },
        "pins": {name: _pin_entry(chip.pins[name], wire) for name, wire in wiring.pins.items()},
    }


def bench_file_text(wiring: Wiring) -> str:
    tables = wiring_tables(wiring)
    sections = {
        f"\n[instruments.{name}]\n": keys for name, keys in tables.pop("instruments").items()
    }
    sections["\n[pins]\n"] = tables.pop("pins")
    return "".join(
        heading + "".join(f"{toml_key(key)} = {toml_value(value)}\n" for key, value in keys.items())
        for heading, keys in {"": tables, **sections}.items()
    )


def _parse_chip(given: object, folder: Path) -> tuple[Chip, Mapping[str, Any] | None]:
    """A known chip's name, a chip file, or that file's content as a table."""
    if isinstance(given, Mapping):
        with located("chip"):
            return parse_chip(given), given
    name = text_of(given)
    if name.lower().endswith(".toml"):
        tables = read_toml(folder / name)
        with located(name):
            return parse_chip(tables), tables
    if name.lower() not in known_chips():
        raise unknown("chip", name, known_chips())
    return known_chips()[name.lower()], None


def _code_place(given: object, folder: Path) -> str:
    place = text_of(given)
    return str(folder / place) if place.endswith(".py") else place


def _parse_instrument(entry: object, folder: Path) -> InstrumentWiring:
    driver = text_of(table_of(entry).get("driver", "")).lower()
    own = _OWN_KEYS.get(driver, ())
    required = ("driver", "factory" if driver == PYTHON else "resource")
    if driver and driver not in (*DRIVERS, *_OWN_KEYS):
        raise unknown("driver", driver, [*DRIVERS, *_OWN_KEYS])
    table = table_of(entry, (*_INSTRUMENT_KEYS, *own), required)
    resource = text_of(table.get("resource", ""))
    if not driver or not (resource or driver == PYTHON):
        raise Refused("the driver or the resource is empty. Fill it in.")
    options = {key: table[key] for key in own if key in table}
    if driver == SERIAL_DAC:
        serial_dac.Board.of(options)
    if driver == PYTHON:
        place, _, function = text_of(options["factory"]).rpartition(":")
        if not (place and function.isidentifier()):
            raise Refused('factory: write it as "FILE.py:FUNCTION".')
        options["factory"] = f"{_code_place(place, folder)}:{function}"
    termination = table.get("termination")
    if termination is not None and termination not in _TERMINATIONS.values():
        if str(termination).lower() not in _TERMINATIONS:
            raise unknown("termination", str(termination), _TERMINATIONS)
        termination = _TERMINATIONS[termination.lower()]
    baud = number_in(table, "baud", "", 50, 1e7)
    accuracy = number_in(table, "accuracy", "", 0, 100)
    return InstrumentWiring(
        driver,
        resource,
        timeout=number_in(table, "timeout", "s", 0.01, 600) or InstrumentWiring.timeout,
        baud=round(baud) if baud else None,
        termination=termination,
        accuracy=InstrumentWiring.accuracy if accuracy is None else accuracy,
        serial=text_of(table.get("serial", "")),
        options=options,
    )


def _instrument_entry(entry: InstrumentWiring) -> dict[str, object]:
    usual = asdict(InstrumentWiring("", "", options=entry.options))
    return {key: value for key, value in asdict(entry).items() if value != usual[key]} | dict(
        entry.options
    )


def _parse_pins(
    chip: Chip, entries: object, instruments: Mapping[str, InstrumentWiring]
) -> dict[str, PinWiring]:
    with located("pins"):
        table = table_of(entries)
        for name in table:
            if name not in chip.pins:
                raise unknown(f"{chip.name} pin", name, chip.pins)
        if missing := [name for name in chip.pins if name not in table]:
            raise Refused(
                f'{", ".join(missing)} is not wired. Add {missing[0]} = "INSTRUMENT:CHANNEL", '
                "or { fixed = LEVEL } for a trimmer or jumper."
            )
    pins = {}
    for position, (name, spec) in enumerate(chip.pins.items(), 1):
        with located(f"pins.{name}"):
            pins[name] = _parse_pin(spec, table[name], instruments, position)
    channels = {name: str(wire.channel) for name, wire in pins.items() if wire.channel}
    senses = {f"{name}.sense": str(wire.sense) for name, wire in pins.items() if wire.sense}
    _check_distinct(channels | senses, "channel")
    return pins


def _parse_pin(
    spec: PinSpec, entry: object, instruments: Mapping[str, InstrumentWiring], position: int
) -> PinWiring:
    table = table_of(entry if isinstance(entry, Mapping) else {"channel": entry}, _PIN_KEYS)
    if "fixed" in table:
        if len(table) > 1:
            raise Refused("a fixed pin takes no other key. Keep either 'fixed' or 'channel'.")
        return PinWiring(spec.unit, spec.unit, fixed=parse_quantity(table["fixed"], spec.unit))
    if "channel" not in table:
        raise Refused("it needs a 'channel' or a 'fixed' level. Add one.")
    if spec.kind == "pulse" and "load" not in table:
        raise Refused(
            "a generator set for the wrong load doubles its pulses. "
            'Declare it: { channel = "…", load = "high-z" }, or load = "50 ohm".'
        )
    if spec.kind != "pulse" and (misplaced := sorted({"load", "sense"} & table.keys())):
        raise Refused(f"{misplaced[0]!r} is for pulse inputs only. Remove it.")
    with located("scale"):
        scale, instrument_unit = _parse_scale(table.get("scale", 1.0), spec.unit)
    high_z = re.sub(r"[\s_-]", "", str(table.get("load", "highz")).lower()) in (
        "highz",
        "hiz",
        "inf",
    )
    return PinWiring(
        spec.unit,
        instrument_unit,
        channel=Channel(MANUAL, position)
        if str(table["channel"]).strip().lower() == MANUAL
        else _parse_channel(table["channel"], instruments),
        scale=scale,
        load=(not high_z and number_in(table, "load", "ohm", 1, 1e12)) or math.inf,
        sense=_parse_channel(table["sense"], instruments) if "sense" in table else None,
        probe=number_in(table, "probe", "x", 0.01, 10_000) or 1.0,
        compliance=number_in(table, "compliance", OTHER_UNIT[instrument_unit], 1e-12, 250),
        settle=number_in(table, "settle", "s", 0, 3600) or 0.0,
        integration=number_in(table, "integration", "s", 1e-6, 100),
        range=number_in(table, "range", instrument_unit, 1e-15, 1000),
        read_range=number_in(table, "read_range", OTHER_UNIT[instrument_unit], 1e-15, 1000),
    )


def _parse_scale(given: object, pin_unit: str) -> tuple[float, str]:
    unit, instrument_unit = "", pin_unit
    if isinstance(given, str) and "/" in given:
        instrument_unit = "A" if given.rstrip().endswith("A") else "V"
        unit = f"{pin_unit}/{instrument_unit}"
    scale = parse_quantity(given, unit)
    if scale == 0:
        raise Refused("it cannot be zero. Give the pin's level per unit at the instrument.")
    return scale, instrument_unit


def _parse_channel(given: object, instruments: Mapping[str, InstrumentWiring]) -> Channel:
    found = re.fullmatch(r"([^:]+?)\s*:\s*(dio|)([0-9]{1,3})", str(given).strip().lower())
    if not found:
        raise Refused(
            f'{given!r:.60} is not a channel. Write "INSTRUMENT:NUMBER", or {{ fixed = LEVEL }}.'
        )
    if found[1] not in instruments:
        raise unknown("instrument", found[1], instruments)
    return Channel(found[1], int(found[3]), found[2])


def _check_distinct(places: Mapping[str, str], kind: str) -> None:
    owners: dict[str, str] = {}
    for name, place in places.items():
        if owners.setdefault(place, name) != name:
            raise Refused(
                f"{owners[place]} and {name} share the {kind} {place}. Give each its own."
            )


def _pin_entry(spec: PinSpec, wire: PinWiring) -> object:
    if wire.fixed is not None:
        return {"fixed": wire.fixed}
    entry: dict[str, object] = {
        "channel": MANUAL
        if wire.channel and wire.channel.instrument == MANUAL
        else str(wire.channel)
    }
    if wire.instrument_unit != wire.unit:
        entry["scale"] = f"{wire.scale!r} {wire.unit}/{wire.instrument_unit}"
    elif wire.scale != 1:
        entry["scale"] = wire.scale
    if spec.kind == "pulse":
        entry["load"] = "high-z" if math.isinf(wire.load) else wire.load
    if wire.sense:
        entry["sense"] = str(wire.sense)
    if wire.probe != 1:
        entry["probe"] = wire.probe
    entry |= {key: value for key in _PIN_NUMBERS if (value := getattr(wire, key))}
    return entry if len(entry) > 1 else entry["channel"]
