"""The model of each chip, by the chip's name."""

from synbench.core.registry import Registry
from synbench.sim_backends import blank_model
from synbench.sim_backends.chip_model import ChipModel

MODELS: Registry[type[ChipModel]] = Registry(ChipModel, "synbench.sim_backends.models")


def model_of(chip: str) -> type[ChipModel]:
    return MODELS.get(chip, blank_model.Blank)
