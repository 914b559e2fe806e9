"""What to measure, how to analyse it and how to draw it. Each class here is public."""

# ruff: noqa: F403
from synbench.procedures.adaptive import *
from synbench.procedures.agc import *
from synbench.procedures.depressing import *
from synbench.procedures.floating_gate import *
from synbench.procedures.general import *
from synbench.procedures.imported import *
from synbench.procedures.stochastic import *
from synbench.procedures.transistor import *
