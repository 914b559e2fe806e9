"""The chips that ship with synbench."""

from synbench.chips.agc import AGC
from synbench.chips.chip import Chip
from synbench.chips.stochastic_synapse import STOCHASTIC_SYNAPSE

CHIPS: dict[str, Chip] = {chip.name: chip for chip in (STOCHASTIC_SYNAPSE, AGC)}
