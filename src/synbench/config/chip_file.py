"""A chip described in TOML: pins, limits, ramps, expected currents, modes and doses."""

import re
from collections.abc import Collection, Mapping
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, get_args

from synbench.chips.chip import Bound, Chip, Dose, Interlock, Kind, Mode, ModePulse, PinSpec
from synbench.chips.registry import CHIPS
from synbench.config.toml_files import (
    check_format,
    flag_of,
    list_of,
    name_of,
    read_toml,
    table_of,
    text_of,
)
from synbench.core.errors import Refused, located, unknown
from synbench.core.quantities import parse_quantity
from synbench.core.wiring import OTHER_UNIT, Wiring

FORMAT = 1
MOST_PINS = 256

_KEYS = ("format", "name", "title", "rails", "step", "pins", "interlocks", "modes", "doses")
_PIN_KEYS = (
    "kind", "unit", "role", "min", "max", "nominal", "compliance", "span", "floating", "ramp",
    "timed_above", "timed_below", "longest_pulse", "expect", "continuity", "tolerance",
)  # fmt: skip
_RELATIVE = re.compile(r"\s*([a-z_][a-z0-9_]*)\s*(?:([-+−–])(.*))?", re.IGNORECASE)


def known_chips() -> dict[str, Chip]:
    return CHIPS | shipped_as_toml()


def chip_of(wiring: Wiring) -> Chip:
    return (
        known_chips()[wiring.chip] if wiring.chip_tables is None else parse_chip(wiring.chip_tables)
    )


@cache
def shipped_as_toml() -> dict[str, Chip]:
    paths = sorted((Path(str(files("synbench.data"))) / "chips").glob("*.toml"))
    return {chip.name: chip for chip in map(load_chip, paths)}


def load_chip(path: str | Path) -> Chip:
    """For a plugin, which makes the chip known by its name."""
    content = read_toml(Path(path))
    with located(path):
        return parse_chip(content)


def parse_chip(content: object) -> Chip:
    check_format(content, FORMAT)
    top = table_of(content, _KEYS, required=("name", "pins"))
    with located("pins"):
        entries = table_of(top["pins"])
        if not 0 < len(entries) <= MOST_PINS:
            raise Refused(f"a chip has from 1 to {MOST_PINS} pins. List them under [pins].")
    pins: dict[str, PinSpec] = {}
    for name, entry in entries.items():
        with located(f"pins.{name}"):
            pins[name] = _parse_pin(name, entry, [n for n in pins if pins[n].kind != "output"])
    driven = {name: spec for name, spec in pins.items() if spec.kind != "output"}
    with located("rails"):
        usual = ["vdd"] if "vdd" in driven else []
        rails = tuple(_pin(name, driven).name for name in list_of(top.get("rails", usual)))
    with located("interlocks"):
        interlocks = tuple(_parse_interlock(e, driven) for e in list_of(top.get("interlocks", [])))
    modes: dict[str, Mode] = {}
    doses = {}
    for name, entry in table_of(top.get("modes", {})).items():
        with located(f"modes.{name}"):
            modes[name] = _parse_mode(entry, pins, driven, list(modes))
    for name, entry in table_of(top.get("doses", {})).items():
        with located(f"doses.{name}"):
            doses[name] = _parse_dose(entry, driven)
    with located("name"):
        name = name_of(top["name"])
    title, step = text_of(top.get("title", name)), _positive(top, "step", "V")
    return Chip(name, title, tuple(pins.values()), rails, interlocks, modes, step, doses)


def _parse_pin(name: str, entry: object, earlier: Collection[str]) -> PinSpec:
    if not re.fullmatch(r"[a-z_][a-z0-9_]{0,39}", name):
        raise Refused("a pin's name takes letters, digits and '_', and starts with no digit.")
    table = table_of(entry, _PIN_KEYS, required=("max",))
    kind: Any = text_of(table.get("kind", "level")).lower()
    if kind not in get_args(Kind):
        raise unknown("kind", kind, get_args(Kind))
    in_amps = re.search(r"[0-9.]\s*\w?A\s*$", str(table["max"]))
    unit = text_of(table.get("unit", "A" if in_amps else "V")).upper()
    if unit not in OTHER_UNIT:
        raise unknown("unit", unit, OTHER_UNIT)
    other = OTHER_UNIT[unit]
    bounds = {}
    for key in ("min", "max", "timed_above", "timed_below"):
        if key in table:
            with located(key):
                bounds[key] = _parse_bound(table[key], unit, earlier)
    low, high = bounds.get("min", Bound()), bounds["max"]
    if low.of == high.of and low.value >= high.value:
        raise Refused("max is not above min. Correct them; min is 0 unless it is given.")
    with located("nominal"):
        nominal = parse_quantity(table.get("nominal", 0.0), unit)
    with located("expect"):
        expect = [parse_quantity(each, other) for each in list_of(table.get("expect", []))]
        if expect and (len(expect) != 2 or expect[0] > expect[1]):
            raise Refused('it takes the least and the most, like ["10 uA", "2 mA"].')
    with located("floating"):
        floating = flag_of(table.get("floating", False))
    return PinSpec(
        name,
        kind,
        unit,
        text_of(table.get("role", "")),
        high,
        low,
        nominal,
        compliance=_positive(table, "compliance", other)
        or (PinSpec.compliance if unit == "V" else 1.0),
        span=_positive(table, "span", unit),
        floating=floating,
        ramp=_positive(table, "ramp", f"{unit}/s"),
        timed_above=bounds.get("timed_above"),
        timed_below=bounds.get("timed_below"),
        longest_pulse=_positive(table, "longest_pulse", "s"),
        expect=(expect[0], expect[1]) if expect else None,
        continuity=_positive(table, "continuity", "A"),
        tolerance=_positive(table, "tolerance", unit),
    )


def _parse_bound(given: object, unit: str, pins: Collection[str]) -> Bound:
    """`"5.5 V"`, `"vdd"` or `"vdd + 0.3 V"`."""
    relative = _RELATIVE.fullmatch(given) if isinstance(given, str) else None
    if not relative:
        return Bound(parse_quantity(given, unit))
    if relative[1].lower() not in pins:
        raise unknown("earlier pin", relative[1], pins)
    margin = parse_quantity(relative[3], unit) if relative[2] else 0.0
    return Bound(margin if relative[2] == "+" else 0.0 - margin, relative[1].lower())


def _parse_interlock(entry: object, pins: Mapping[str, PinSpec]) -> Interlock:
    table = table_of(entry, ("pin", "above", "needs"), required=("pin", "above", "needs"))
    spec = _pin(table["pin"], pins)
    needs = {
        name: parse_quantity(level, _pin(name, pins).unit)
        for name, level in table_of(table["needs"]).items()
    }
    return Interlock(spec.name, parse_quantity(table["above"], spec.unit), needs)


def _parse_mode(
    entry: object, pins: Mapping[str, PinSpec], driven: Mapping[str, PinSpec], earlier: list[str]
) -> Mode:
    table = table_of(entry, ("levels", "via", "measure", "pulse"), required=("levels",))
    order, levels = list(driven), {}
    for name, level in table_of(table["levels"]).items():
        spec = _pin(name, driven)
        with located(name):
            levels[name] = _parse_bound(level, spec.unit, order[: order.index(name)])
    via = text_of(table["via"]).lower() if "via" in table else None
    if via is not None and via not in earlier:
        raise unknown("earlier mode", via, earlier, "via")
    pulse = None
    if "pulse" in table:
        with located("pulse"):
            keys = ("pin", "weakest", "strongest")
            given = table_of(table["pulse"], keys, required=keys)
            spec = _pin(given["pin"], driven)
            ends = (_parse_bound(given[key], spec.unit, order) for key in keys[1:])
            pulse = ModePulse(spec.name, *ends)
    measure = _pin(table["measure"], pins).name if "measure" in table else None
    return Mode({name: levels[name] for name in order if name in levels}, via, measure, pulse)


def _parse_dose(entry: object, pins: Mapping[str, PinSpec]) -> Dose:
    table = table_of(entry, ("pin", "above", "below", "budget"), required=("pin", "budget"))
    if ("above" in table) == ("below" in table):
        raise Refused("it counts the time that a pin is 'above' or 'below' a level. Give one.")
    spec, side = _pin(table["pin"], pins), "above" if "above" in table else "below"
    threshold = _parse_bound(table[side], spec.unit, pins)
    return Dose(spec.name, threshold, _positive(table, "budget", "s") or 0.0, side == "above")


def _pin(given: object, pins: Mapping[str, PinSpec]) -> PinSpec:
    name = text_of(given).lower()
    if name not in pins:
        raise unknown("pin", name, pins)
    return pins[name]


def _positive(table: Mapping[str, Any], key: str, unit: str) -> float | None:
    if key not in table:
        return None
    with located(key):
        if (value := parse_quantity(table[key], unit)) <= 0:
            raise Refused(f"{table[key]!r} is not above zero. Correct it, or leave it out.")
    return value
