"""What a lab's own model or driver is built from. These names are public."""

from synbench.core.capabilities import MeterSetup, SourceSetup, SwitchOff
from synbench.core.readings import Accuracy, Range, Reading
from synbench.instruments.driver import Driver
from synbench.sim_backends.chip_model import ChipModel, Response, Stimulus
from synbench.sim_backends.models.die import Parameter
from synbench.sim_backends.models.static import StaticModel
from synbench.sim_backends.signals import Curve, Pulses, Steady

__all__ = [
    "Accuracy",
    "ChipModel",
    "Curve",
    "Driver",
    "MeterSetup",
    "Parameter",
    "Pulses",
    "Range",
    "Reading",
    "Response",
    "SourceSetup",
    "StaticModel",
    "Steady",
    "Stimulus",
    "SwitchOff",
]
