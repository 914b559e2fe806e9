"""What a lab's own chip, model, driver or simulated instrument is built from.

A driver subclasses `Driver`, and has the methods of a protocol: `Digitizer` for a scope,
`PulseSource` or `WaveSource` for a generator, or those of the sources and meters. A simulated
instrument subclasses `SimulatedInstrument`, and a model of a chip
`StaticModel` or `ChipModel`.
"""

from synbench.config.chip_file import load_chip
from synbench.core.capabilities import (
    CaptureSetup,
    CurrentMeter,
    CurrentSource,
    Digitizer,
    MeterSetup,
    PulseSetup,
    PulseSource,
    ScopeInput,
    SourceSetup,
    SwitchOff,
    TimedSource,
    Trigger,
    VoltageMeter,
    VoltageSource,
    WaveSource,
)
from synbench.core.errors import CaptureError
from synbench.core.readings import Accuracy, Range, Reading, Trace
from synbench.core.trains import Train
from synbench.instruments.driver import Driver
from synbench.sim_backends.board import Drive, Terminal
from synbench.sim_backends.chip_model import ChipModel, Response, Stimulus
from synbench.sim_backends.instruments.base import SimulatedInstrument
from synbench.sim_backends.models.die import Parameter
from synbench.sim_backends.models.static import StaticModel
from synbench.sim_backends.recording import Recording
from synbench.sim_backends.scpi import Wait, command, setting
from synbench.sim_backends.scpi_syntax import ScpiError, block
from synbench.sim_backends.scpi_values import Boolean, Choice, Number
from synbench.sim_backends.signals import Curve, Pulses, Schedule, Steady

__all__ = [
    "Accuracy",
    "Boolean",
    "CaptureError",
    "CaptureSetup",
    "ChipModel",
    "Choice",
    "CurrentMeter",
    "CurrentSource",
    "Curve",
    "Digitizer",
    "Drive",
    "Driver",
    "MeterSetup",
    "Number",
    "Parameter",
    "PulseSetup",
    "PulseSource",
    "Pulses",
    "Range",
    "Reading",
    "Recording",
    "Response",
    "Schedule",
    "ScopeInput",
    "ScpiError",
    "SimulatedInstrument",
    "SourceSetup",
    "StaticModel",
    "Steady",
    "Stimulus",
    "SwitchOff",
    "Terminal",
    "TimedSource",
    "Trace",
    "Train",
    "Trigger",
    "VoltageMeter",
    "VoltageSource",
    "Wait",
    "WaveSource",
    "block",
    "command",
    "load_chip",
    "setting",
]
