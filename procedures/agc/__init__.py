"""Procedures for the gain control loop."""

from synbench.procedures.agc.agc_cycle import AgcCycle
from synbench.procedures.agc.agc_leak import AgcLeak
from synbench.procedures.agc.agc_predict import AgcPredict
from synbench.procedures.agc.agc_scaling import AgcScaling
from synbench.procedures.agc.agc_settling import AgcSettling

__all__ = ["AgcCycle", "AgcLeak", "AgcPredict", "AgcScaling", "AgcSettling"]
