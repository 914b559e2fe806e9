"""Test and characterize analog neuromorphic chips, on a real or a simulated bench.

The public API is the names below and the classes of `synbench.procedures`. Each is imported when
it is first used, so that importing synbench costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from synbench.archive import find_runs as find_runs
    from synbench.archive import load_table as load_table
    from synbench.archive import overlay as overlay
    from synbench.bench.adapters import Adapter as Adapter
    from synbench.bench.bench import Bench as Bench
    from synbench.core.errors import BenchFault as BenchFault
    from synbench.core.errors import Refused as Refused
    from synbench.core.errors import SynbenchError as SynbenchError
    from synbench.core.estimate import Estimate as Estimate
    from synbench.core.readings import Reading as Reading
    from synbench.core.trains import Burst as Burst
    from synbench.core.trains import Pattern as Pattern
    from synbench.imports import analyze_file as analyze_file
    from synbench.junit import write_junit as write_junit
    from synbench.lot import run_lot as run_lot
    from synbench.lot_results import Lot as Lot
    from synbench.procedures.procedure import Outcome as Outcome
    from synbench.procedures.procedure import Procedure as Procedure
    from synbench.procedures.settings import Setting as Setting
    from synbench.records.readers import Table as Table
    from synbench.records.readers import read_file as read_file
    from synbench.records.step import StepData as StepData
    from synbench.records.step import StepLog as StepLog
    from synbench.resuming import resume as resume
    from synbench.runs import Run as Run
    from synbench.runs import Step as Step
    from synbench.runs import analyze as analyze
    from synbench.runs import load_run as load_run
    from synbench.series import Series as Series
    from synbench.session import Session as Session
    from synbench.session import open_bench as open_bench
    from synbench.twin import write_twin as write_twin

__version__ = "0.1.0"

_HOMES = {
    "Adapter": "bench.adapters",
    "Bench": "bench.bench",
    "BenchFault": "core.errors",
    "Burst": "core.trains",
    "Estimate": "core.estimate",
    "Lot": "lot_results",
    "Outcome": "procedures.procedure",
    "Pattern": "core.trains",
    "Procedure": "procedures.procedure",
    "Reading": "core.readings",
    "Refused": "core.errors",
    "Run": "runs",
    "Series": "series",
    "Session": "session",
    "Setting": "procedures.settings",
    "Step": "runs",
    "StepData": "records.step",
    "StepLog": "records.step",
    "SynbenchError": "core.errors",
    "Table": "records.readers",
    "analyze": "runs",
    "analyze_file": "imports",
    "find_runs": "archive",
    "load_run": "runs",
    "load_table": "archive",
    "open_bench": "session",
    "overlay": "archive",
    "read_file": "records.readers",
    "resume": "resuming",
    "run_lot": "lot",
    "write_twin": "twin",
    "write_junit": "junit",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'synbench' has no attribute {name!r}")
    return getattr(import_module(f"synbench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
