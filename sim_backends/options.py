"""What `--sim` and `--seed` choose: the die, its defects, the conditions and the noise."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from synbench.core.errors import Refused, located, unknown
from synbench.core.netlist import Netlist
from synbench.core.quantities import parse_quantity
from synbench.sim_backends.blank_model import Blank
from synbench.sim_backends.chip_model import ChipModel
from synbench.sim_backends.conditions import CLEAN, CONDITIONS, LAB, Conditions
from synbench.sim_backends.faults import Fault, parse_fault
from synbench.sim_backends.models.registry import MODELS, model_of
from synbench.sim_backends.netlist.circuit import KEYS, Circuit
from synbench.sim_backends.pads import DEFECTS, NO_DEFECTS, Defects
from synbench.sim_backends.parameter import require_possible

_KEYS = ("die", "instruments", "fault", *DEFECTS, "conditions", "model")


@dataclass(frozen=True)
class SimOptions:
    die: int | None = None
    """`None` is the nominal die."""
    seed: int = 0
    ideal: bool = False
    """Instruments have no gain or offset errors."""
    overrides: Mapping[str, float] = field(default_factory=dict)
    """Hidden parameters of the model, in SI units."""
    faults: tuple[Fault, ...] = ()
    defects: Defects = NO_DEFECTS
    conditions: Conditions = CLEAN
    model: str | None = None
    """The name of a model that serves in place of the chip's own."""
    circuit: Circuit | None = None
    """The chip's netlist, which serves unless a model is named."""


def parse_options(
    chip: str,
    pairs: Mapping[str, object],
    seed: int,
    mains: float | None = None,
    netlist: Netlist | None = None,
) -> SimOptions:
    """From the `KEY=VALUE` pairs of `--sim`. `mains` is the bench file's."""
    named = str(pairs["model"]).strip().lower() if "model" in pairs else None
    if named is not None and named not in MODELS:
        raise Refused(
            f"{unknown('model', named, MODELS, '--sim')} One of your own needs its file under "
            "plugins, at the top of the bench file."
        )
    if netlist and named is None:
        return _parse_for_netlist(netlist, pairs, seed, mains)
    return replace(_parse_for(model_of(chip, pairs), pairs, seed, mains), model=named)


def _parse_for_netlist(
    netlist: Netlist, pairs: Mapping[str, object], seed: int, mains: float | None
) -> SimOptions:
    circuit = Circuit.choose(netlist, pairs)
    usual, own = (*_KEYS, *CONDITIONS, *KEYS, "temperature"), circuit.design.parameters
    # A parameter whose name is taken is set as param.NAME.
    names = {f"param.{name}": name for name in own} | {n: n for n in own if n not in usual}
    for key in pairs:
        if key not in usual and key not in names:
            raise unknown("key", key, [*usual, *circuit.design.own_parameters, *own[:20]], "--sim")
    rest = {key: value for key, value in pairs.items() if key in usual and key not in KEYS}
    if "temperature" in rest:
        with located("--sim temperature"):
            if (
                isinstance(given := rest.pop("temperature"), int | float)
                or str(given)[-1:].isdigit()
            ):
                raise Refused(f'{given} has no unit. Write it like "85 °C" or "300 K".')
            rest["room"] = kelvin = parse_quantity(given, "K")
        require_possible("--sim temperature", kelvin, CONDITIONS["room"])
    options = _parse_for(Blank, rest, seed, mains)
    values = {names[key]: value for key, value in pairs.items() if key in names}
    return replace(options, circuit=circuit.of_die(options.die, values))


def _parse_for(
    model: type[ChipModel], pairs: Mapping[str, object], seed: int, mains: float | None
) -> SimOptions:
    if seed < 0:
        raise Refused(f"--seed: {seed} is negative. Give a whole number from 0 up.")
    die, ideal, is_lab, numbers = None, False, False, {}
    faults: tuple[Fault, ...] = ()
    defects: dict[str, frozenset[str]] = {}
    units = {name: each.unit for name, each in CONDITIONS.items()} | dict(model.parameters)
    keys = (*_KEYS, *units)
    for key, given in pairs.items():
        if key not in keys:
            raise unknown("key", key, keys, "--sim")
        try:
            if key == "die":
                die = _parse_die(given)
            elif key == "instruments":
                ideal = _either(given, "kind of instrument", "ideal", "real")
            elif key == "conditions":
                is_lab = _either(given, "set of conditions", "lab", "clean")
            elif key == "fault":
                texts = given if isinstance(given, list | tuple) else str(given).split(",")
                faults = tuple(parse_fault(str(text)) for text in texts)
            elif key in DEFECTS:
                defects[key] = frozenset(pin.strip() for pin in str(given).lower().split(","))
            elif key != "model":
                numbers[key] = parse_quantity(given, units[key])
        except Refused as error:
            raise Refused(f"--sim {key}: {error}") from None
    # A key that the model has is the model's alone, with the size that the model gives it.
    usual = {**(LAB if is_lab else {}), **({"mains": mains} if mains else {})}
    usual = {key: size for key, size in usual.items() if key not in model.parameters}
    numbers = {**usual, **(model.lab if is_lab else {}), **numbers}
    overrides = {key: numbers.pop(key) for key in model.parameters if key in numbers}
    try:
        for key, value in numbers.items():
            if key not in CONDITIONS:
                raise unknown("key", key, units, f"conditions: the model {model.name}'s lab")
            require_possible(key, value, CONDITIONS[key])
        model(die, overrides, np.random.default_rng(seed))  # It alone knows what is impossible.
    except Refused as error:
        raise Refused(f"--sim {error}") from None
    conditions = Conditions(**numbers)
    return SimOptions(die, seed, ideal, overrides, faults, Defects(**defects), conditions)


def _parse_die(given: object) -> int | None:
    text = str(given).strip().lower()
    if given is None or text == "nominal":
        return None
    if not re.fullmatch("[0-9]{1,18}", text):
        raise Refused(f"{given!r:.80} is no die of the lot. Give a whole number, like die=7.")
    return int(text)


def _either(given: object, kind: str, yes: str, no: str) -> bool:
    text = str(given).strip().lower()
    if text not in (yes, no):
        raise Refused(f"{given!r:.80} is no {kind}. Write {yes!r} or {no!r}.")
    return text == yes
