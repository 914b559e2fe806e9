"""Bench files, to and from a `Wiring`."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import tomli_w
from pydantic import Field

from synbench.bench.controller_adapter import LOGIC_LEVEL
from synbench.bench.serial_dac import DacBoard
from synbench.chips.chip import Chip, PinSpec
from synbench.config.chip_file import CHIPS, chip_of, parse_chip, read_chip_file
from synbench.config.netlist_table import with_whole_paths
from synbench.config.toml_files import check_format, read_toml
from synbench.core.errors import Refused, located, unknown
from synbench.core.quantities import parse_difference, parse_quantity
from synbench.core.schema import (
    Entries,
    Flag,
    Items,
    Known,
    Table,
    Text,
    list_of,
    name_of,
    number_of,
    one_of,
    positive,
    quantity,
    rule,
    table_of,
    text_of,
    whole,
)
from synbench.core.wiring import (
    GENERATOR,
    MANUAL,
    OTHER_UNIT,
    PYTHON,
    SCOPE,
    SERIAL_DAC,
    TEMPERATURE,
    ZERO_CELSIUS,
    Channel,
    InstrumentWiring,
    PinWiring,
    TemperatureWiring,
    Wiring,
)
from synbench.instruments.registry import DRIVERS, unknown_driver

FORMAT = 1

_TERMINATIONS = {"cr": "\r", "lf": "\n", "crlf": "\r\n", "lfcr": "\n\r"}

LoadPlugins = Callable[[Iterable[str]], None]


def _termination(given: object, known: Known) -> object:
    if given in _TERMINATIONS.values():
        return given
    return _TERMINATIONS[one_of(given, "termination", _TERMINATIONS)]


def _channel(given: object, known: Known) -> Channel:
    found = re.fullmatch(r"([^:]+?)\s*:\s*(dio|)([0-9]{1,3})", str(given).strip().lower())
    if not found:
        raise Refused(
            f'{given!r:.60} is not a channel. Write "INSTRUMENT:NUMBER", or {{ fixed = LEVEL }}.'
        )
    return Channel(one_of(found[1], "instrument", known["instruments"]), int(found[3]), found[2])


def _channel_or_knob(given: object, known: Known) -> Channel:
    is_knob = str(given).strip().lower() == MANUAL
    return Channel(MANUAL, known["position"]) if is_knob else _channel(given, known)


def _scale(given: object, known: Known) -> float:
    unit = "{pin_unit}/{unit}".format_map(known) if "/" in str(given) else ""
    if (scale := parse_quantity(given, unit)) == 0:
        raise Refused("it cannot be zero. Give the pin's level per unit at the instrument.")
    return scale


def _load(given: object, known: Known) -> float:
    is_high_z = re.sub(r"[\s_-]", "", str(given).lower()) in ("highz", "hiz", "inf")
    return math.inf if is_high_z else number_of(given, "ohm", 1, 1e12)


def _mains(given: object, known: Known) -> float:
    if (hertz := parse_quantity(given, "Hz")) not in (50, 60):
        raise Refused(f'{given!r:.60} is no frequency of the mains. Write "50 Hz" or "60 Hz".')
    return hertz


class _BenchFile(Table):
    format: Any
    chip: Any
    die: Text = ""
    visa: Text = ""
    simulated: Flag = False
    mains: Annotated[float | None, rule(_mains)] = None
    plugins: Items = Field([])
    budgets: Entries = Field({})
    instruments: Entries = Field({})
    pins: Entries
    temperature: Entries = Field({})


class _Instrument(Table):
    """Each key goes to the field of `InstrumentWiring` that has its name, and is written back."""

    driver: Text
    resource: Text = ""
    timeout: Annotated[float, quantity("s", 0.01, 600)] = InstrumentWiring.timeout
    gap: Annotated[float | None, quantity("s", 0, 5)] = None
    baud: Annotated[int | None, whole(50, 10_000_000)] = None
    termination: Annotated[str | None, rule(_termination)] = None
    accuracy: Annotated[float, quantity("", 0, 100)] = InstrumentWiring.accuracy
    serial: Text = ""
    shifter: Annotated[float | None, quantity("V", 0.3, 30)] = None


class _Pin(Table):
    """Likewise for `PinWiring`. `unit` is what the instrument sources or reads for the pin."""

    channel: Annotated[Channel | None, rule(_channel_or_knob)] = None
    fixed: Annotated[float | None, quantity("{unit}")] = None
    scale: Annotated[float, rule(_scale)] = 1.0
    load: Annotated[float, rule(_load)] = math.inf
    sense: Annotated[Channel | None, rule(_channel)] = None
    probe: Annotated[float, quantity("x", 0.01, 10_000)] = 1.0
    compliance: Annotated[float | None, quantity("{other}", 1e-12, 250)] = None
    settle: Annotated[float, quantity("s", 0, 3600)] = 0.0
    integration: Annotated[float | None, quantity("s", 1e-6, 100)] = None
    range: Annotated[float | None, quantity("{unit}", 1e-15, 1000)] = None
    read_range: Annotated[float | None, quantity("{other}", 1e-15, 1000)] = None
    sense_on_pin: Flag = False
    verify: Flag = True
    buffer: Flag = False
    follows: Annotated[str, rule(lambda given, known: one_of(given, "rail", known["rails"]))] = ""


def _adapter_channel(given: object, known: Known) -> Channel:
    channel = _channel(given, known)
    if known["instruments"][channel.instrument].driver != PYTHON:
        raise Refused(f'{channel.instrument} is no adapter. Name one with driver = "python".')
    return channel


def _temperature_unit(given: object, known: Known) -> str:
    for unit, kelvin in (("K", 1.0), ("°C", ZERO_CELSIUS + 1)):
        with suppress(Refused):
            if text_of(given) and parse_quantity(f"1 {given}", "K") == kelvin:
                return unit
    raise Refused(f'{given!r:.40} is not what an adapter may speak. Write "°C" or "K".')


def _tolerance(given: object, known: Known) -> float:
    return number_of(parse_difference(given, "K"), "K", 0.001, 50)


class _Temperature(Table):
    """Likewise for `TemperatureWiring`."""

    unit: Annotated[str, rule(_temperature_unit)]
    channel: Annotated[Channel | None, rule(_adapter_channel)] = None
    thermometer: Annotated[Channel | None, rule(_adapter_channel)] = None
    min: Annotated[float, quantity("K", 0.001, 1000)] = 0.0
    max: Annotated[float, quantity("K", 0.001, 1000)] = 0.0
    tolerance: Annotated[float, rule(_tolerance)] = TemperatureWiring.tolerance
    soak: Annotated[float, quantity("s", 0, 1e6)] = TemperatureWiring.soak
    timeout: Annotated[float, quantity("s", 1, 1e6)] = TemperatureWiring.timeout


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
    top = _BenchFile.read(content)
    with located("plugins"):
        plugins = tuple(_code_place(each, folder) for each in top.plugins)
    load_plugins(plugins)
    chip, tables = _parse_chip(top.chip, folder)
    instruments = {}
    for name, entry in top.instruments.items():
        with located(f"instruments.{name}"):
            if name_of(name) == MANUAL:
                raise Refused("that name stands for pins that are set by hand. Rename it.")
            instruments[name] = _parse_instrument(entry, folder)
    resources = {name: each.resource.upper() for name, each in instruments.items() if each.resource}
    _check_distinct(resources, "resource")
    pins = _parse_pins(chip, top.pins, instruments)
    if any(wire.channel and wire.channel.instrument == MANUAL for wire in pins.values()):
        instruments[MANUAL] = InstrumentWiring(MANUAL, "")
    budgets = {}
    for name, given in top.budgets.items():
        with located(f"budgets.{name}"):
            budgets[one_of(name, "dose", chip.doses)] = number_of(given, "s", 0, 1e9)
    wiring = Wiring(
        chip.name, top.die, instruments, pins, top.visa, top.simulated, tables, plugins, budgets
    )
    with located(TEMPERATURE):
        return replace(
            wiring, mains=top.mains, temperature=_parse_temperature(top.temperature, wiring)
        )


def wiring_tables(wiring: Wiring) -> dict[str, Any]:
    """What `parse_wiring` reads back as the same wiring."""
    chip = chip_of(wiring)
    optional = ("die", "visa", "simulated", "mains", "plugins", "budgets")
    return {
        "format": FORMAT,
        "chip": wiring.chip_tables or wiring.chip,
        **{key: value for key in optional if (value := getattr(wiring, key))},
        "instruments": {
            name: _unusual(entry, _Instrument) | dict(entry.options)
            for name, entry in wiring.instruments.items()
            if name != MANUAL
        },
        "pins": {
            name: _pin_entry(chip.pins[name], wire, wiring) for name, wire in wiring.pins.items()
        },
        **({TEMPERATURE: _temperature_entry(wiring.temperature)} if wiring.temperature else {}),
    }


def bench_file_text(wiring: Wiring, chip_file: str = "") -> str:
    """With each pin on one line. `chip_file` is named in place of the chip's own tables."""
    tables = wiring_tables(wiring)
    tables["chip"] = chip_file or tables["chip"]
    pins = [
        f"{name} = {{ {', '.join(tomli_w.dumps(entry).splitlines())} }}\n"
        if isinstance(entry, dict)
        else tomli_w.dumps({name: entry})
        for name, entry in tables.pop("pins").items()
    ]
    return f"{tomli_w.dumps(tables)}\n[pins]\n{''.join(pins)}"


def _parse_chip(given: object, folder: Path) -> tuple[Chip, Mapping[str, Any] | None]:
    """A known chip's name, a chip file, or that file's content as a table."""
    if isinstance(given, Mapping):
        tables = with_whole_paths(given, folder)
        with located("chip"):
            return parse_chip(tables), tables
    name = text_of(given)
    if name.lower().endswith(".toml"):
        tables = read_chip_file(folder / name)
        with located(name):
            return parse_chip(tables), tables
    return CHIPS[one_of(name, "chip", CHIPS)], None


def _code_place(given: object, folder: Path) -> str:
    place = text_of(given)
    return str(folder / place) if place.endswith(".py") else place


def _commands(given: object, known: object) -> list[str]:
    texts = [text_of(each) for each in ([given] if isinstance(given, str) else list_of(given))]
    if not (texts and all(text and text.isascii() and text.isprintable() for text in texts)):
        raise Refused('a command is one line of plain text, like "OUTP{channel} OFF".')
    return texts


class _AdapterKeys(Table):
    kind: Annotated[str, rule(lambda given, _: one_of(given, "kind", (SCOPE, GENERATOR)))] = ""
    points: Annotated[float, positive("")] = 0.0
    off: Annotated[list[str], rule(_commands)] = Field([])
    off_query: Annotated[str, rule(lambda given, known: _commands(text_of(given), known)[0])] = ""


def _adapter_keys(options: Mapping[str, Any], resource: str) -> dict[str, Any]:
    keys = _AdapterKeys.read({key: value for key, value in options.items() if key != "factory"})
    if keys.points and keys.kind != SCOPE:
        raise Refused(
            'points is the length of a scope\'s record. Add kind = "scope", or remove it.'
        )
    if (keys.off or keys.off_query) and not (keys.off and keys.off_query and resource):
        raise Refused("for the watchdog, an adapter needs off, off_query and a resource. Give all.")
    return {key: value for key, value in dict(keys).items() if value}


def _parse_instrument(entry: object, folder: Path) -> InstrumentWiring:
    own_keys = {PYTHON: ["factory", *_AdapterKeys.key_names()], SERIAL_DAC: DacBoard.key_names()}
    driver = text_of(table_of(entry).get("driver", "")).lower()
    if driver and driver not in (*DRIVERS, *own_keys):
        raise unknown_driver(driver, own_keys)
    own, place = own_keys.get(driver, []), "factory" if driver == PYTHON else "resource"
    table = table_of(entry, [*_Instrument.key_names(), *own], required=("driver", place))
    options = {key: table.pop(key) for key in own if key in table}
    instrument = _Instrument.read(table | {"driver": driver})
    if not driver or not (instrument.resource or driver == PYTHON):
        raise Refused("the driver or the resource is empty. Fill it in.")
    if driver == SERIAL_DAC:
        DacBoard.of(options)
    if driver == PYTHON:
        file, _, function = text_of(options["factory"]).rpartition(":")
        if not (file and function.isidentifier()):
            raise Refused('factory: write it as "FILE.py:FUNCTION".')
        options = _adapter_keys(options, instrument.resource)
        options["factory"] = f"{_code_place(file, folder)}:{function}"
    return InstrumentWiring(**dict(instrument), options=options)


def _parse_pins(
    chip: Chip, table: Mapping[str, Any], instruments: Mapping[str, InstrumentWiring]
) -> dict[str, PinWiring]:
    with located("pins"):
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
            pins[name] = _parse_pin(chip, spec, table[name], instruments, position)
    channels = {name: str(wire.channel) for name, wire in pins.items() if wire.channel}
    senses = {f"{name}.sense": str(wire.sense) for name, wire in pins.items() if wire.sense}
    _check_distinct(channels | senses, "channel")
    return pins


def _parse_pin(
    chip: Chip,
    spec: PinSpec,
    entry: object,
    instruments: Mapping[str, InstrumentWiring],
    position: int,
) -> PinWiring:
    table = table_of(entry if isinstance(entry, Mapping) else {"channel": entry}, _Pin.key_names())
    if "fixed" in table:
        if len(table) > 1:
            raise Refused("a fixed pin takes no other key. Keep either 'fixed' or 'channel'.")
    elif "channel" not in table:
        raise Refused("it needs a 'channel' or a 'fixed' level. Add one.")
    elif spec.kind == "pulse" and "load" not in table:
        raise Refused(
            "a generator set for the wrong load doubles its pulses. "
            'Declare it: { channel = "…", load = "high-z" }, or load = "50 ohm".'
        )
    if spec.kind not in ("pulse", "signal") and "load" in table:
        raise Refused("'load' is for pulse and signal inputs only. Remove it.")
    if spec.kind != "pulse" and "sense" in table:
        table["sense_on_pin"] = True
    unit = spec.unit
    if "/" in (scale := str(table.get("scale"))):
        unit = "A" if scale.rstrip().endswith("A") else "V"
    units = {"pin_unit": spec.unit, "unit": unit, "other": OTHER_UNIT[unit]}
    pin = _Pin.read(table, instruments=instruments, position=position, rails=chip.rails, **units)
    is_plain_logic = spec.kind == "logic" and spec.name not in chip.interface_of
    if pin.follows and not (is_plain_logic and pin.channel and pin.channel.port and pin.scale == 1):
        raise Refused(
            "'follows' is for a logic pin on a digital line, with no scale, outside any bus or "
            "event port. Remove it."
        )
    if pin.channel and pin.channel.port and "scale" not in table and not pin.follows:
        pin.scale = _shifted(instruments[pin.channel.instrument])
    is_plain_line = pin.channel and pin.channel.port and spec.name not in chip.interface_of
    is_sourced = pin.channel and not is_plain_line and pin.channel.instrument != MANUAL
    is_grounded = spec.unit == "V" and spec.kind != "output" and not spec.floating
    if pin.sense_on_pin and not (pin.sense and is_sourced and is_grounded):
        raise Refused(
            "a scope on the pin itself takes 'sense', and a voltage input that a source drives "
            "against ground. Remove 'sense' or 'sense_on_pin'."
        )
    return PinWiring(spec.unit, unit, **dict(pin))


def _shifted(instrument: InstrumentWiring) -> float:
    """The scale of its digital lines."""
    driver = DRIVERS.get(instrument.driver)
    own = driver.logic_level if driver else LOGIC_LEVEL
    return (instrument.shifter or own) / own


def _parse_temperature(table: Mapping[str, Any], wiring: Wiring) -> TemperatureWiring | None:
    if not table:
        return None
    if TEMPERATURE in wiring.pins:
        raise Refused("the chip has a pin of that name. Rename the pin.")
    for key in ("min", "max"):
        if isinstance(table.get(key), int | float):
            raise Refused(f'{key} has no unit. Write it like "40 °C" or "300 K".')
    wire = TemperatureWiring(**dict(_Temperature.read(table, instruments=wiring.instruments)))
    if not wire.channels:
        raise Refused("it needs a chamber's 'channel', a 'thermometer', or both. Add one.")
    if wire.channel and not 0 < wire.min < wire.max:
        raise Refused('a chamber needs limits. Add min and a higher max, like max = "85 °C".')
    if shared := [each for each in wire.channels if each in wiring.channels]:
        raise Refused(f"{shared[0]} also serves a pin. Give each its own channel.")
    return wire


def _temperature_entry(wire: TemperatureWiring) -> dict[str, Any]:
    entry = _unusual(wire, _Temperature)
    limits = {key: f"{entry[key]!r} K" for key in ("min", "max") if key in entry}
    return entry | limits | {key: str(c) for key, c in entry.items() if isinstance(c, Channel)}


def _check_distinct(places: Mapping[str, str], kind: str) -> None:
    owners: dict[str, str] = {}
    for name, place in places.items():
        if owners.setdefault(place, name) != name:
            raise Refused(
                f"{owners[place]} and {name} share the {kind} {place}. Give each its own."
            )


def _unusual(entry: object, schema: type[Table]) -> dict[str, Any]:
    """The keys that are not at their defaults."""
    fields = schema.model_fields.items()
    return {key: value for key, field in fields if (value := getattr(entry, key)) != field.default}


def _pin_entry(spec: PinSpec, wire: PinWiring, wiring: Wiring) -> object:
    entry = _unusual(wire, _Pin)
    if wire.channel and wire.channel.port and not wire.follows:
        entry["scale"] = wire.scale
        if wire.scale == _shifted(wiring.instruments[wire.channel.instrument]):
            del entry["scale"]
    for key, channel in entry.items():
        if isinstance(channel, Channel):
            entry[key] = MANUAL if channel.instrument == MANUAL else str(channel)
    if wire.instrument_unit != wire.unit:
        entry["scale"] = f"{wire.scale!r} {wire.unit}/{wire.instrument_unit}"
    if spec.kind == "pulse" and wire.channel:
        entry.setdefault("load", "high-z")
    return entry["channel"] if entry.keys() == {"channel"} else entry
