"""What to measure, how to analyse it and how to draw it. Each class here is public."""

from synbench.procedures.agc.agc_settling import AgcSettling
from synbench.procedures.stochastic.fg_erase import FgErase
from synbench.procedures.stochastic.fg_program import FgProgram
from synbench.procedures.stochastic.std_correlation import StdCorrelation
from synbench.procedures.stochastic.std_sweep import StdSweep
from synbench.procedures.stochastic.tuning_curve import TuningCurve

__all__ = [
    "AgcSettling",
    "FgErase",
    "FgProgram",
    "StdCorrelation",
    "StdSweep",
    "TuningCurve",
]
