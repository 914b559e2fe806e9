"""The `[netlist]` table of a chip file. The files that it names are read only for a simulation."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from synbench.chips.chip import PinSpec
from synbench.core.errors import Refused, located
from synbench.core.netlist import GROUND, OPEN, Netlist
from synbench.core.schema import Entries, Flag, Items, Table, Text, list_of, one_of, text_of
from synbench.sim_backends.netlist.circuit import parameter_value

_PATHS = ("files", "search")


class _Netlist(Table):
    files: Items
    subckt: Text
    ports: Entries = Field({})
    corner: Text = ""
    search: Items = Field([])
    parameters: Entries = Field({})
    rehearse: Flag = False


def parse_netlist(given: object, pins: Mapping[str, PinSpec]) -> Netlist:
    table = _Netlist.read(given)
    if not table.files or not all(
        isinstance(p, str) and p.isprintable() for p in table.files + table.search
    ):
        raise Refused('files and search take paths in quotes, like files = ["neuron.cir"].')
    ports, parameters = {}, {}
    for port, pin in table.ports.items():
        with located(f"ports.{port}"):
            is_ground = text_of(pin).lower() in {"0", "gnd"} - pins.keys()
            ports[port] = GROUND if is_ground else one_of(pin, "pin", [*pins, GROUND, OPEN])
    for name, value in table.parameters.items():
        with located(f"parameters.{name}"):
            parameters[name] = parameter_value(value)
    return Netlist(
        tuple(table.files),
        table.subckt.lower(),
        {name: spec.kind for name, spec in pins.items()},
        ports,
        table.corner.lower() or None,
        tuple(table.search),
        parameters,
        table.rehearse,
    )


def with_whole_paths(chip: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A chip file's tables, with paths that hold wherever a run stores them."""

    def whole(given: object) -> object:
        if not isinstance(given, str) or not given.isprintable():
            return given
        path = os.path.expanduser(os.path.expandvars(given.strip()))  # noqa: PTH111
        return os.path.realpath(folder / path.replace("\\", "/"))

    tables = dict(chip)
    for name, table in chip.items():
        if name.strip().lower() == "netlist" and isinstance(table, Mapping):
            tables[name] = {
                key: [*map(whole, list_of(value))] if key.strip().lower() in _PATHS else value
                for key, value in table.items()
            }
    return tables
