"""Procedures for any chip with read, inject and tunnel modes."""

from synbench.procedures.floating_gate.program_verify import ProgramVerify
from synbench.procedures.floating_gate.pulse_response import PulseResponse
from synbench.procedures.floating_gate.retention import Retention

__all__ = ["ProgramVerify", "PulseResponse", "Retention"]
