"""Test and characterize analog neuromorphic chips, on a real or a simulated bench.

The public API is the names below and the classes of `synbench.procedures`. Each is imported when
it is first used, so that importing synbench costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from synbench.bench.adapters import Adapter as Adapter
    from synbench.bench.bench import Bench as Bench
    from synbench.core.errors import BenchFault as BenchFault
    from synbench.core.errors import Refused as Refused
    from synbench.core.errors import SynbenchError as SynbenchError
    from synbench.core.estimate import Estimate as Estimate
    from synbench.core.trains import Burst as Burst
    from synbench.core.trains import Pattern as Pattern
    from synbench.procedures.procedure import Outcome as Outcome
    from synbench.procedures.procedure import Procedure as Procedure
    from synbench.procedures.settings import Setting as Setting
    from synbench.records.step import StepData as StepData
    from synbench.records.step import StepLog as StepLog
    from synbench.runs import Run as Run
    from synbench.runs import Step as Step
    from synbench.runs import analyze as analyze
    from synbench.runs import load_run as load_run
    from synbench.session import Session as Session
    from synbench.session import open_bench as open_bench

__version__ = "0.1.0"

_HOMES = {
    "Adapter": "bench.adapters",
    "Bench": "bench.bench",
    "BenchFault": "core.errors",
    "Burst": "core.trains",
    "Estimate": "core.estimate",
    "Outcome": "procedures.procedure",
    "Pattern": "core.trains",
    "Procedure": "procedures.procedure",
    "Refused": "core.errors",
    "Run": "runs",
    "Session": "session",
    "Setting": "procedures.settings",
    "Step": "runs",
    "StepData": "records.step",
    "StepLog": "records.step",
    "SynbenchError": "core.errors",
    "analyze": "runs",
    "load_run": "runs",
    "open_bench": "session",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'synbench' has no attribute {name!r}")
    return getattr(import_module(f"synbench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
