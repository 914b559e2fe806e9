"""The drivers, by the names that bench files use."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from synbench.core.errors import Refused
from synbench.core.registry import Registry
from synbench.instruments.driver import Driver

DRIVERS: Registry[type[Driver]] = Registry(Driver, "synbench.instruments")


def unknown_driver(name: str, others: Iterable[str]) -> Refused:
    """Similar names belong to quite different instruments, so the model's number must fit."""
    names = [*DRIVERS, *others]
    misspelt = [each for each in names if _digits(each) == _digits(name)]
    serving = [each for each, driver in DRIVERS.items() if _serves(driver, name)]
    if meant := serving or get_close_matches(name, misspelt, n=1, cutoff=0.7):
        fix = f"Did you mean {meant[0]!r}?"
    else:
        fix = (
            f"Choose from: {', '.join(names)}. Any other instrument serves through an adapter, "
            'with driver = "python".'
        )
    return Refused(f"unknown driver {name[:80]!r}. {fix}")


def _digits(name: str) -> str:
    return re.sub("[^0-9]", "", name)


def _serves(driver: type[Driver], name: str) -> bool:
    """Whether it would accept the identity of an instrument that is named `maker-model`."""
    maker, model, *_ = [*re.split("[-_ ]", name[:80], maxsplit=1), ""]
    identities = (
        f"{maker},{word}{model}{end}," for word in ("", "model ") for end in ("", "a", "b")
    )
    return any(re.search(driver.identity, each, re.IGNORECASE) for each in identities)
