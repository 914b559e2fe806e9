"""Test and characterize analog neuromorphic chips, on a real or a simulated bench.

The public API is the names below and the classes of `synbench.procedures`. Each is imported when
it is first used, so that importing synbench costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from synbench.api.runs import Run as Run
    from synbench.api.runs import Step as Step
    from synbench.api.runs import analyze as analyze
    from synbench.api.runs import load_run as load_run
    from synbench.api.session import Session as Session
    from synbench.api.session import open_bench as open_bench
    from synbench.bench.adapters import Adapter as Adapter
    from synbench.bench.bench import Bench as Bench
    from synbench.core.errors import BenchFault as BenchFault
    from synbench.core.errors import Refused as Refused
    from synbench.core.errors import SynbenchError as SynbenchError
    from synbench.core.estimate import Estimate as Estimate
    from synbench.core.readings import Reading as Reading
    from synbench.core.trains import Burst as Burst
    from synbench.core.trains import Pattern as Pattern
    from synbench.importing import Table as Table
    from synbench.importing import read_file as read_file
    from synbench.lots.lot import run_lot as run_lot
    from synbench.lots.results import Lot as Lot
    from synbench.procedures.procedure import Outcome as Outcome
    from synbench.procedures.procedure import Procedure as Procedure
    from synbench.procedures.settings import Setting as Setting
    from synbench.records.step import StepData as StepData
    from synbench.records.step import StepLog as StepLog
    from synbench.reports.junit import write_junit as write_junit
    from synbench.results.search import find_runs as find_runs
    from synbench.results.search import load_table as load_table
    from synbench.results.search import overlay as overlay
    from synbench.results.series import Series as Series
    from synbench.results.twin import write_twin as write_twin
    from synbench.run.imported import analyze_file as analyze_file
    from synbench.run.resuming import resume as resume

__version__ = "0.1.0"

_HOMES = {
    "Adapter": "bench.adapters",
    "Bench": "bench.bench",
    "BenchFault": "core.errors",
    "Burst": "core.trains",
    "Estimate": "core.estimate",
    "Lot": "lots.results",
    "Outcome": "procedures.procedure",
    "Pattern": "core.trains",
    "Procedure": "procedures.procedure",
    "Reading": "core.readings",
    "Refused": "core.errors",
    "Run": "api.runs",
    "Series": "results.series",
    "Session": "api.session",
    "Setting": "procedures.settings",
    "Step": "api.runs",
    "StepData": "records.step",
    "StepLog": "records.step",
    "SynbenchError": "core.errors",
    "Table": "importing",
    "analyze": "api.runs",
    "analyze_file": "run.imported",
    "find_runs": "results.search",
    "load_run": "api.runs",
    "load_table": "results.search",
    "open_bench": "api.session",
    "overlay": "results.search",
    "read_file": "importing",
    "resume": "run.resuming",
    "run_lot": "lots.lot",
    "write_twin": "results.twin",
    "write_junit": "reports.junit",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'synbench' has no attribute {name!r}")
    return getattr(import_module(f"synbench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
