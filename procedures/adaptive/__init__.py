"""Procedures for the adaptive synapse."""

from synbench.procedures.adaptive.array_address import ArrayAddress
from synbench.procedures.adaptive.array_mismatch import ArrayMismatch
from synbench.procedures.adaptive.epsp_rate import EpspRate
from synbench.procedures.adaptive.epsp_train import EpspTrain

__all__ = ["ArrayAddress", "ArrayMismatch", "EpspRate", "EpspTrain"]
