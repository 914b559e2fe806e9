"""Procedures for the depressing synapse."""

from synbench.procedures.depressing.depressing_rate import DepressingRate
from synbench.procedures.depressing.depressing_train import DepressingTrain
from synbench.procedures.depressing.diode_charge import DiodeCharge
from synbench.procedures.depressing.network_crossing import NetworkCrossing
from synbench.procedures.depressing.network_table import NetworkTable
from synbench.procedures.depressing.translinear_gain import TranslinearGain

__all__ = [
    "DepressingRate",
    "DepressingTrain",
    "DiodeCharge",
    "NetworkCrossing",
    "NetworkTable",
    "TranslinearGain",
]
