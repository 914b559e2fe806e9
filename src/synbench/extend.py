"""What a lab's own chip, model or driver is built from. These names are public."""

from synbench.config.chip_file import load_chip
from synbench.core.capabilities import (
    CurrentMeter,
    CurrentSource,
    MeterSetup,
    SourceSetup,
    SwitchOff,
    TimedSource,
    VoltageMeter,
    VoltageSource,
)
from synbench.core.readings import Accuracy, Range, Reading
from synbench.instruments.driver import Driver
from synbench.sim_backends.chip_model import ChipModel, Response, Stimulus
from synbench.sim_backends.models.die import Parameter
from synbench.sim_backends.models.static import StaticModel
from synbench.sim_backends.signals import Curve, Pulses, Steady

__all__ = [
    "Accuracy",
    "ChipModel",
    "CurrentMeter",
    "CurrentSource",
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
    "TimedSource",
    "VoltageMeter",
    "VoltageSource",
    "load_chip",
]
