"""The model of each chip, by the chip's name."""

from collections.abc import Mapping

from synbench.core.registry import Registry
from synbench.sim_backends import blank_model
from synbench.sim_backends.chip_model import ChipModel

MODELS: Registry[type[ChipModel]] = Registry(ChipModel, "synbench.sim_backends.models")


def model_of(chip: str, sim: Mapping[str, object] | None = None) -> type[ChipModel]:
    """The chip's own, unless the keys of `--sim` name another."""
    return MODELS.get(str((sim or {}).get("model", chip)).strip().lower(), blank_model.Blank)
