"""A chip described in TOML: pins, limits, ramps, expected currents, modes and doses."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import Field, PlainValidator

from synbench.chips.chip import (
    Bound,
    Chip,
    ControlSpec,
    Dose,
    Interlock,
    Kind,
    Mode,
    ModePulse,
    PinSpec,
)
from synbench.config.digital_tables import with_digital_side
from synbench.config.netlist_table import parse_netlist, with_whole_paths
from synbench.config.toml_files import check_format, read_toml
from synbench.core.errors import Refused, located, unknown
from synbench.core.quantities import parse_quantity
from synbench.core.registry import Registry
from synbench.core.schema import (
    Entries,
    Flag,
    Items,
    Known,
    Table,
    Text,
    list_of,
    name_of,
    one_of,
    positive,
    quantity,
    rule,
    table_of,
    text_of,
)
from synbench.core.wiring import OTHER_UNIT, TEMPERATURE, Wiring

FORMAT = 1
MOST_PINS = 256

_RELATIVE = re.compile(r"\s*([a-z_][a-z0-9_]*)\s*(?:([-+−–])(.*))?", re.IGNORECASE)


def load_chip(path: str | Path) -> Chip:
    """For a plugin, which makes the chip known by its name."""
    content = read_chip_file(Path(path))
    with located(path):
        return parse_chip(content)


def read_chip_file(path: Path) -> dict[str, Any]:
    return with_whole_paths(read_toml(path), path.parent)


CHIPS = Registry(Chip, "synbench.chips", load_chip)


def known_chips() -> dict[str, Chip]:
    return dict(CHIPS)


def chip_of(wiring: Wiring) -> Chip:
    """With the controls that its bench adds."""
    chip = CHIPS[wiring.chip] if wiring.chip_tables is None else parse_chip(wiring.chip_tables)
    if (wire := wiring.temperature) and wire.channel:
        spec = ControlSpec("K", wire.min, wire.max, returns=False)
        return replace(chip, controls={**chip.controls, TEMPERATURE: spec})
    return chip


def _bound(given: object, unit: str, pins: Mapping[str, PinSpec]) -> Bound:
    """`"5.5 V"`, `"vdd"` or `"vdd + 0.3 V"`."""
    relative = _RELATIVE.fullmatch(given) if isinstance(given, str) else None
    if not relative:
        return Bound(parse_quantity(given, unit))
    pin = one_of(relative[1], "earlier pin", pins)
    if pins[pin].unit != unit:
        raise Refused(
            f"it is in {unit}, so it cannot count from {pin}, which is in {pins[pin].unit}. "
            f"Give a value in {unit}."
        )
    margin = parse_quantity(relative[3], unit) if relative[2] else 0.0
    return Bound(margin if relative[2] == "+" else 0.0 - margin, pin)


def _window(given: object, known: Known) -> tuple[float, ...] | None:
    ends = tuple(parse_quantity(each, known["other"]) for each in list_of(given))
    if ends and (len(ends) != 2 or ends[0] > ends[1]):
        raise Refused('it takes the least and the most, like ["10 uA", "2 mA"].')
    return ends or None


def _pin(given: object, pins: Mapping[str, PinSpec]) -> PinSpec:
    return pins[one_of(given, "pin", pins)]


def _needs(given: object, known: Known) -> dict[str, float]:
    pins = known["driven"]
    return {n: parse_quantity(level, _pin(n, pins).unit) for n, level in table_of(given).items()}


def _levels(given: object, known: Known) -> dict[str, Bound]:
    order, levels = list(known["driven"]), {}
    for name, level in table_of(given).items():
        unit = _pin(name, known["driven"]).unit
        earlier = {each: known["driven"][each] for each in order[: order.index(name)]}
        with located(name):
            levels[name] = _bound(level, unit, earlier)
    return {name: levels[name] for name in order if name in levels}


_Driven = Annotated[PinSpec, rule(lambda given, known: _pin(given, known["driven"]))]
_Limit = Annotated[Bound, rule(lambda given, known: _bound(given, known["unit"], known["driven"]))]
_Level = Annotated[Bound, rule(lambda given, k: _bound(given, k["pin"].unit, k["driven"]))]


class _ChipFile(Table):
    format: Any = FORMAT
    name: Annotated[str, PlainValidator(name_of)]
    title: Text | None = None
    draft: Flag = False
    rails: Items | None = None
    step: Annotated[float | None, positive("V")] = None
    pins: Entries
    interlocks: Items = Field([])
    modes: Entries = Field({})
    doses: Entries = Field({})
    array: Entries | None = None
    netlist: Entries | None = None
    buses: Entries = Field({})
    registers: Entries = Field({})
    events: Entries = Field({})


class _Pin(Table):
    """Each key goes to the field of `PinSpec` that has its name."""

    kind: Annotated[Kind, rule(lambda given, _: one_of(given, "kind", get_args(Kind)))] = "level"
    unit: str
    role: Text = ""
    low: _Limit = Field(Bound(), alias="min")
    high: _Limit = Field(alias="max")
    nominal: Annotated[float, quantity("{unit}")] = 0.0
    compliance: Annotated[float, positive("{other}")]
    span: Annotated[float | None, positive("{unit}")] = None
    floating: Flag = False
    ramp: Annotated[float | None, positive("{unit}/s")] = None
    timed_above: _Limit | None = None
    timed_below: _Limit | None = None
    longest_pulse: Annotated[float | None, positive("s")] = None
    expect: Annotated[tuple[float, float] | None, rule(_window)] = None
    continuity: Annotated[float | None, positive("A")] = None
    tolerance: Annotated[float | None, positive("{unit}")] = None


class _Interlock(Table):
    pin: _Driven
    above: Annotated[float, quantity("{pin.unit}")]
    needs: Annotated[dict[str, float], rule(_needs)]


class _Pulse(Table):
    pin: _Driven
    weakest: _Level
    strongest: _Level


class _Mode(Table):
    levels: Annotated[dict[str, Bound], rule(_levels)]
    via: Annotated[str | None, rule(lambda to, k: one_of(to, "earlier mode", k["modes"]))] = None
    measure: Annotated[str | None, rule(lambda pin, known: _pin(pin, known["pins"]).name)] = None
    pulse: _Pulse | None = None


class _Dose(Table):
    pin: _Driven
    above: _Level | None = None
    below: _Level | None = None
    budget: Annotated[float, positive("s")]


def parse_chip(content: object) -> Chip:
    check_format(content, FORMAT)
    top = _ChipFile.read(content)
    if not 0 < len(top.pins) <= MOST_PINS:
        raise Refused(f"pins: a chip has from 1 to {MOST_PINS} pins. List them under [pins].")
    pins: dict[str, PinSpec] = {}
    driven: dict[str, PinSpec] = {}
    for name, entry in top.pins.items():
        with located(f"pins.{name}"):
            pins[name] = _parse_pin(name, table_of(entry), driven)
        if pins[name].kind != "output":
            driven[name] = pins[name]
    with located("rails"):
        named = driven.keys() & {"vdd"} if top.rails is None else top.rails
        rails = tuple(_pin(name, driven).name for name in named)
    with located("interlocks"):
        locks = [_Interlock.read(entry, driven=driven) for entry in top.interlocks]
    modes: dict[str, Mode] = {}
    for name, entry in top.modes.items():
        with located(f"modes.{name}"):
            mode = _Mode.read(entry, driven=driven, pins=pins, modes=modes)
        pulse = ModePulse(p.pin.name, p.weakest, p.strongest) if (p := mode.pulse) else None
        modes[name] = Mode(mode.levels, mode.via, mode.measure, pulse)
    doses = {}
    for name, entry in top.doses.items():
        with located(f"doses.{name}"):
            doses[name] = _as_dose(_Dose.read(entry, driven=driven))
    interlocks = tuple(Interlock(each.pin.name, each.above, each.needs) for each in locks)
    title = top.name if top.title is None else top.title
    chip = Chip(top.name, title, tuple(pins.values()), rails, interlocks, modes, top.step, doses)
    chip = replace(chip, is_draft=top.draft)
    with located("netlist"):
        if top.netlist is not None:
            chip = replace(chip, netlist=parse_netlist(top.netlist, pins))
    return with_digital_side(chip, top.buses, top.registers, top.events, top.array)


def _parse_pin(name: str, table: dict[str, Any], earlier: Mapping[str, PinSpec]) -> PinSpec:
    if not re.fullmatch(r"[a-z_][a-z0-9_]{0,39}", name):
        raise Refused("a pin's name takes letters, digits and '_', and starts with no digit.")
    in_amps = re.search(r"[0-9.]\s*\w?A\s*$", str(table.get("max")))
    unit = table["unit"] = text_of(table.get("unit", "A" if in_amps else "V")).upper()
    if unit not in OTHER_UNIT:
        raise unknown("unit", unit, OTHER_UNIT)
    table.setdefault("compliance", PinSpec.compliance if unit == "V" else 1.0)
    pin = _Pin.read(table, other=OTHER_UNIT[unit], driven=earlier)
    if pin.low.of == pin.high.of and pin.low.value >= pin.high.value:
        raise Refused("max is not above min. Correct them; min is 0 unless it is given.")
    return PinSpec(name, **dict(pin))


def _as_dose(dose: _Dose) -> Dose:
    threshold = dose.above or dose.below
    if threshold is None or (dose.above and dose.below):
        raise Refused("it counts the time that a pin is 'above' or 'below' a level. Give one.")
    return Dose(dose.pin.name, threshold, dose.budget, dose.above is not None)
