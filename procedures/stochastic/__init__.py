"""Procedures for the stochastic synapse."""

from synbench.procedures.stochastic.fg_erase import FgErase
from synbench.procedures.stochastic.fg_program import FgProgram
from synbench.procedures.stochastic.paired_pulse import PairedPulse
from synbench.procedures.stochastic.std_correlation import StdCorrelation
from synbench.procedures.stochastic.std_identify import StdIdentify
from synbench.procedures.stochastic.std_sweep import StdSweep
from synbench.procedures.stochastic.std_trajectory import StdTrajectory
from synbench.procedures.stochastic.tuning_curve import TuningCurve

__all__ = [
    "FgErase",
    "FgProgram",
    "PairedPulse",
    "StdCorrelation",
    "StdIdentify",
    "StdSweep",
    "StdTrajectory",
    "TuningCurve",
]
