"""Bench files, to and from a `Wiring`."""

import math
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from synbench.bench.toml_files import located, read_toml, table_of, text_of, toml_value
from synbench.chips.chip import Chip, PinSpec
from synbench.chips.registry import CHIPS
from synbench.core.errors import Refused, unknown
from synbench.core.quantities import parse_quantity
from synbench.core.wiring import Channel, InstrumentWiring, PinWiring, Wiring
from synbench.instruments.registry import DRIVERS

FORMAT = 1

_KEYS = ("format", "chip", "die", "visa", "simulated", "instruments", "pins")
_INSTRUMENT_KEYS = ("driver", "resource", "timeout", "baud", "termination", "accuracy")
_PIN_KEYS = ("channel", "fixed", "scale", "load", "sense", "probe", "compliance")
_TERMINATIONS = {"cr": "\r", "lf": "\n", "crlf": "\r\n", "lfcr": "\n\r"}
_OTHER_UNIT = {"V": "A", "A": "V"}


def read_bench_file(path: Path) -> Wiring:
    content = read_toml(path)
    with located(path):
        return parse_wiring(content)


def parse_wiring(content: Mapping[str, Any]) -> Wiring:
    """From the tables of a bench file, which is also how a run folder stores its wiring."""
    _check_format(content)
    top = table_of(content, _KEYS, required=("format", "chip", "instruments", "pins"))
    chip_name = text_of(top["chip"]).lower()
    if chip_name not in CHIPS:
        raise unknown("chip", chip_name, CHIPS)
    instruments = {}
    with located("instruments"):
        entries = table_of(top["instruments"])
    for name, entry in entries.items():
        with located(f"instruments.{name}"):
            instruments[name] = _parse_instrument(name, entry)
    _check_distinct(
        {name: entry.resource.upper() for name, entry in instruments.items()}, "resource"
    )
    pins = _parse_pins(CHIPS[chip_name], top["pins"], instruments)
    with located("die"):
        die = text_of(top.get("die", ""))
    with located("visa"):
        visa = text_of(top.get("visa", ""))
    if not isinstance(simulated := top.get("simulated", False), bool):
        raise Refused(f"simulated: {simulated!r:.40} is not true or false. Remove the quotes.")
    return Wiring(chip_name, die, instruments, pins, visa, simulated)


def wiring_tables(wiring: Wiring) -> dict[str, Any]:
    """What `parse_wiring` reads back as the same wiring."""
    defaults = asdict(InstrumentWiring("", ""))
    return {
        "format": FORMAT,
        "chip": wiring.chip,
        **{key: value for key in ("die", "visa", "simulated") if (value := getattr(wiring, key))},
        "instruments": {
            name: {key: value for key, value in asdict(entry).items() if value != defaults[key]}
            for name, entry in wiring.instruments.items()
        },
        "pins": {
            name: _pin_entry(CHIPS[wiring.chip].pins[name], wire)
            for name, wire in wiring.pins.items()
        },
    }


def bench_file_text(wiring: Wiring) -> str:
    tables = wiring_tables(wiring)
    sections = {
        f"\n[instruments.{name}]\n": keys for name, keys in tables.pop("instruments").items()
    }
    sections["\n[pins]\n"] = tables.pop("pins")
    return "".join(
        heading + "".join(f"{key} = {toml_value(value)}\n" for key, value in keys.items())
        for heading, keys in {"": tables, **sections}.items()
    )


def _check_format(content: Mapping[str, Any]) -> None:
    # Before the keys are checked: a newer format has keys that this release does not know.
    version = table_of(content).get("format", FORMAT)
    if str(version).strip() not in (str(FORMAT), f"{FORMAT}.0"):
        raise Refused(
            f"format {version!r:.20} is not one that this release reads. "
            f"Write format = {FORMAT}, or upgrade synbench if the file is newer."
        )


def _parse_instrument(name: str, entry: object) -> InstrumentWiring:
    if not re.fullmatch(r"[a-z0-9_-]{1,40}", name):
        raise Refused("an instrument's name takes letters, digits, '-' and '_' only. Rename it.")
    table = table_of(entry, _INSTRUMENT_KEYS, required=("driver", "resource"))
    driver = text_of(table["driver"]).lower()
    if driver not in DRIVERS:
        raise unknown("driver", driver, DRIVERS)
    resource = text_of(table["resource"])
    if not resource:
        raise Refused("the resource is empty. Give the instrument's VISA address.")
    termination = table.get("termination")
    if termination is not None and termination not in _TERMINATIONS.values():
        if str(termination).lower() not in _TERMINATIONS:
            raise unknown("termination", str(termination), _TERMINATIONS)
        termination = _TERMINATIONS[termination.lower()]
    baud = _number(table, "baud", "", 50, 1e7)
    accuracy = _number(table, "accuracy", "", 0, 100)
    return InstrumentWiring(
        driver,
        resource,
        timeout=_number(table, "timeout", "s", 0.01, 600) or InstrumentWiring.timeout,
        baud=round(baud) if baud else None,
        termination=termination,
        accuracy=InstrumentWiring.accuracy if accuracy is None else accuracy,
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
    for name, spec in chip.pins.items():
        with located(f"pins.{name}"):
            pins[name] = _parse_pin(spec, table[name], instruments)
    channels = {name: str(wire.channel) for name, wire in pins.items() if wire.channel}
    senses = {f"{name}.sense": str(wire.sense) for name, wire in pins.items() if wire.sense}
    _check_distinct(channels | senses, "channel")
    return pins


def _parse_pin(
    spec: PinSpec, entry: object, instruments: Mapping[str, InstrumentWiring]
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
        channel=_parse_channel(table["channel"], instruments),
        scale=scale,
        load=(not high_z and _number(table, "load", "ohm", 1, 1e12)) or math.inf,
        sense=_parse_channel(table["sense"], instruments) if "sense" in table else None,
        probe=_number(table, "probe", "x", 0.01, 10_000) or 1.0,
        compliance=_number(table, "compliance", _OTHER_UNIT[instrument_unit], 1e-12, 250),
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
    found = re.fullmatch(r"([^:]+?)\s*:\s*([0-9]{1,3})", str(given).strip().lower())
    if not found:
        raise Refused(
            f'{given!r:.60} is not a channel. Write "INSTRUMENT:NUMBER", or {{ fixed = LEVEL }}.'
        )
    if found[1] not in instruments:
        raise unknown("instrument", found[1], instruments)
    return Channel(found[1], int(found[2]))


def _number(table: Mapping[str, Any], key: str, unit: str, low: float, high: float) -> float | None:
    if key not in table:
        return None
    with located(key):
        value = parse_quantity(table[key], unit)
        if not low <= value <= high:
            raise Refused(f"{table[key]!r} is out of range. Choose from {low:g} to {high:g}.")
    return value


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
    entry: dict[str, object] = {"channel": str(wire.channel)}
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
    if wire.compliance is not None:
        entry["compliance"] = wire.compliance
    return entry if len(entry) > 1 else entry["channel"]
