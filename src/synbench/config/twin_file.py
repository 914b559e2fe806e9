"""Twin files: the fitted parameters of a measured die, which the simulated bench loads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from synbench.config.toml_files import check_format, read_toml
from synbench.core.errors import Refused, located
from synbench.core.quantities import parse_quantity
from synbench.core.schema import Entries, Table, Text, table_of
from synbench.sim_backends.models.registry import model_of

FORMAT = 1


class _TwinFile(Table):
    format: Any
    chip: Text
    die: Any = ""
    parameters: Entries = Field({})


def expand(chip: str, sim: Mapping[str, object]) -> dict[str, object]:
    """The keys of `--sim`, with `twin` replaced by its file's parameters. The other keys win."""
    others = {key: value for key, value in sim.items() if key != "twin"}
    if "twin" not in sim:
        return others
    with located("--sim twin"):
        return {**_read(Path(str(sim["twin"])), chip), **others}


def _read(path: Path, chip: str) -> dict[str, float]:
    content = read_toml(path)
    with located(path):
        check_format(content, FORMAT)
        twin = _TwinFile.read(content)
        if twin.chip.lower() != chip:
            raise Refused(
                f"chip: the twin is of {twin.chip}, and the bench has {chip}. Use its bench."
            )
        units = model_of(chip).parameters
        parameters = {}
        with located("parameters"):
            for name, given in table_of(twin.parameters, units).items():
                with located(name):
                    parameters[name] = parse_quantity(given, units[name])
            if not parameters:
                raise Refused("there are none. Write the file again with `synbench twin`.")
            return checked(chip, parameters)


def checked(chip: str, parameters: dict[str, float]) -> dict[str, float]:
    model_of(chip)(None, parameters, np.random.default_rng(0))  # It knows what is impossible.
    return parameters
