"""A first chip file for a subcircuit. Its pins are guessed, and its limits wait for the user."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from synbench.core.errors import Refused, unknown
from synbench.core.netlist import GROUND, Netlist
from synbench.core.wiring import TEMPERATURE
from synbench.setup.template import seen_from
from synbench.sim_backends.netlist.design import read_design
from synbench.sim_backends.netlist.outline import Outline

_GROUND = re.compile(r"0|[adv]?gnd[ad]?|[ad]?vss[ad]?\d?|vsubs|vnb")
_SUPPLY = re.compile(r"[ad]?v(dd|cc)\w*|v[ad]?pwr|vpb")
_PULSED = re.compile(r"pre|req|clk|clock|pulse|spi?ke?_?in")
_OUTPUT = re.compile(r"out|^y$|^q$")
_HEADING = """\
# A chip file, drafted from a netlist. A netlist does not say what harms the chip, so every limit
# here is a guess, and so is each pin's kind. Correct them, and give each bias its nominal level.
# Pins come up in this order, and go down in reverse.
format = 1
name = {name}

# Dry runs work as it is. Once you have confirmed the limits, delete this line to allow real runs.
draft = true

[pins]
"""


@dataclass(frozen=True)
class ChipDraft:
    text: str
    trouble: str
    """What keeps the netlist from being simulated as the file stands, if anything does."""


def draft_chip(files: Sequence[Path], subckt: str | None, folder: Path) -> ChipDraft:
    """The file is to go in `folder`."""
    paths = tuple(str(path.resolve()) for path in files)
    outline = Outline(paths)
    if subckt is None and len(outline.own) != 1:
        raise Refused(
            f"{files[-1]}: say which subcircuit is the chip, with --subckt. "
            f"It has: {', '.join(outline.own[-20:]) or 'none'}."
        )
    name = (subckt or outline.own[0]).strip().lower()
    if name not in outline.cells:
        raise unknown("subcircuit", name, outline.own or outline.cells, str(files[-1]))
    netlist, trouble = _with_models(Netlist(paths, name))
    with suppress(Refused):
        outline = Outline(netlist.files)
    pins = _pin_names(outline.ports(name))
    if not (lines := _pin_lines(outline, name, pins)):
        raise Refused(f"{files[-1]}: {name} has no ports but ground. Give it its pins as ports.")
    listed = ", ".join(_quoted(seen_from(folder, Path(each))) for each in netlist.files)
    ports = [f'{_quoted(port)} = "{pin}"' for port, pin in pins.items() if port != pin]
    lines += ["", "[netlist]", f"files = [{listed}]", f"subckt = {_quoted(name)}"]
    lines += [f"ports = {{ {', '.join(ports)} }}"] if ports else []
    title = _quoted(re.sub(r"[^a-z0-9_-]", "_", name)[:40])
    return ChipDraft(_HEADING.format(name=title) + "\n".join(lines) + "\n", trouble)


def _with_models(netlist: Netlist) -> tuple[Netlist, str]:
    """A netlist that includes no models may find them in a library beside it."""
    try:
        read_design(netlist)
    except Refused as error:
        for library in sorted(Path(netlist.files[-1]).parent.glob("*.lib")):
            with suppress(Refused):
                read_design(whole := replace(netlist, files=(str(library), *netlist.files)))
                return whole, ""
        return netlist, str(error)
    return netlist, ""


def _pin_names(ports: Sequence[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for port in ports:
        name = re.sub(r"^(?=\d|$)", "p", re.sub(r"[^a-z0-9]+", "_", port).strip("_"))[:36]
        if name in (*names.values(), TEMPERATURE, "open") or (name != port and name in ports):
            name = f"{name}_{len(names)}"
        names[port] = GROUND if _GROUND.fullmatch(port) or name == GROUND else name
    return names


def _pin_lines(outline: Outline, cell: str, pins: dict[str, str]) -> list[str]:
    """Supplies, then inputs, then outputs."""
    volts = 1.8 if any("01v8" in name for name in outline.used_by(cell)) else 3.3
    supplies = [pin for pin in pins.values() if _SUPPLY.fullmatch(pin)]
    top = supplies[0] if supplies else f"{volts} V"
    entries = {
        "supply": f'role = "supply", max = "{volts * 1.1:.2g} V", nominal = "{volts} V", '
        'compliance = "10 mA"',
        "level": f'role = "input", max = "{top}", nominal = "0 V", compliance = "500 uA"',
        "current": f'role = "input current", max = "100 nA", compliance = "{volts} V"',
        "pulse": f'kind = "pulse", max = "{volts + 0.3:.2g} V", nominal = "{volts} V"',
        "output": f'kind = "output", role = "output", max = "{top}"',
    }
    kinds = {
        pin: _kind(pin, outline.terminals(cell, port), bool(supplies))
        for port, pin in pins.items()
        if pin != GROUND
    }
    return [f"{pin} = {{ {entries[k]} }}" for k in entries for pin in kinds if kinds[pin] == k]


def _kind(pin: str, terminals: set[str], has_supply: bool) -> str:
    if _SUPPLY.fullmatch(pin):
        return "supply"
    if "channel" not in terminals:
        is_output = _OUTPUT.search(pin) and "gate" not in terminals
        return "output" if is_output else "pulse" if _PULSED.search(pin) else "level"
    if pin.startswith("i"):  # A mirror's input is fed. Another current is read at a held voltage.
        return "current" if "gate" in terminals else "level"
    return "output" if has_supply else "level"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
