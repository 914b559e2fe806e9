"""What stands in for a chip that has no model."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from synbench.sim_backends.chip_model import ChipModel, Response, Stimulus

_NOTHING = Response()


class Blank(ChipModel):
    """Draws no current and gives no output. A dry run on it checks limits, order and duration."""

    name = "no model"
    parameters: ClassVar[Mapping[str, str]] = {}

    def __init__(
        self, die: int | None, overrides: Mapping[str, float], noise: np.random.Generator
    ) -> None:
        pass

    def advance(self, stimulus: Stimulus) -> Response:
        return _NOTHING

    def truth(self) -> dict[str, float]:
        return {}
