"""What `--sim` and `--seed` choose: the die, its defects, the conditions and the noise."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from synbench.core.errors import Refused, unknown
from synbench.core.quantities import parse_quantity
from synbench.sim_backends.conditions import CLEAN, CONDITIONS, LAB, Conditions
from synbench.sim_backends.faults import Fault, parse_fault
from synbench.sim_backends.models.registry import MODELS, model_of
from synbench.sim_backends.pads import DEFECTS, NO_DEFECTS, Defects
from synbench.sim_backends.parameter import require_possible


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


def parse_options(
    chip: str, pairs: Mapping[str, object], seed: int, mains: float | None = None
) -> SimOptions:
    """From the `KEY=VALUE` pairs of `--sim`. `mains` is the bench file's."""
    named = str(pairs["model"]).strip().lower() if "model" in pairs else None
    if named is not None and named not in MODELS:
        raise Refused(
            f"{unknown('model', named, MODELS, '--sim')} One of your own needs its file under "
            "plugins, at the top of the bench file."
        )
    model = model_of(chip, pairs)
    if seed < 0:
        raise Refused(f"--seed: {seed} is negative. Give a whole number from 0 up.")
    die, ideal, is_lab, numbers = None, False, False, {}
    faults: tuple[Fault, ...] = ()
    defects: dict[str, frozenset[str]] = {}
    units = {name: each.unit for name, each in CONDITIONS.items()} | dict(model.parameters)
    keys = ("die", "instruments", "fault", *DEFECTS, "conditions", "model", *units)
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
    return SimOptions(die, seed, ideal, overrides, faults, Defects(**defects), conditions, named)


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
