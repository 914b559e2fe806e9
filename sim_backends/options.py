"""What `--sim` and `--seed` choose: the die, its defects, the noise and instruments' errors."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from synbench.core.errors import Refused, unknown
from synbench.core.quantities import parse_quantity
from synbench.sim_backends.faults import Fault, parse_fault
from synbench.sim_backends.models.registry import model_of
from synbench.sim_backends.pads import DEFECTS, NO_DEFECTS, Defects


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


def parse_options(chip: str, pairs: Mapping[str, object], seed: int) -> SimOptions:
    """From the `KEY=VALUE` pairs of `--sim`."""
    model = model_of(chip)
    if seed < 0:
        raise Refused(f"--seed: {seed} is negative. Give a whole number from 0 up.")
    die, ideal, overrides = None, False, {}
    faults: tuple[Fault, ...] = ()
    defects: dict[str, frozenset[str]] = {}
    keys = ("die", "instruments", "fault", *DEFECTS, *model.parameters)
    for key, given in pairs.items():
        if key not in keys:
            raise unknown("key", key, keys, "--sim")
        try:
            if key == "die":
                die = _parse_die(given)
            elif key == "instruments":
                ideal = _parse_ideal(given)
            elif key == "fault":
                texts = given if isinstance(given, list | tuple) else str(given).split(",")
                faults = tuple(parse_fault(str(text)) for text in texts)
            elif key in DEFECTS:
                defects[key] = frozenset(pin.strip() for pin in str(given).lower().split(","))
            else:
                overrides[key] = parse_quantity(given, model.parameters[key])
        except Refused as error:
            raise Refused(f"--sim {key}: {error}") from None
    try:
        model(die, overrides, np.random.default_rng(seed))  # It alone knows what is impossible.
    except Refused as error:
        raise Refused(f"--sim {error}") from None
    return SimOptions(die, seed, ideal, overrides, faults, Defects(**defects))


def _parse_die(given: object) -> int | None:
    text = str(given).strip().lower()
    if given is None or text == "nominal":
        return None
    if not re.fullmatch("[0-9]{1,18}", text):
        raise Refused(f"{given!r:.80} is no die of the lot. Give a whole number, like die=7.")
    return int(text)


def _parse_ideal(given: object) -> bool:
    text = str(given).strip().lower()
    if text not in ("ideal", "real"):
        raise Refused(f"{given!r:.80} is no kind of instrument. Write 'ideal' or 'real'.")
    return text == "ideal"
