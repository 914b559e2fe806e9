"""Test and characterize analog neuromorphic chips, on a real or a simulated bench.

The public API is the `__all__` of this package and of `synbench.procedures`, `synbench.analysis`
and `synbench.extend`. Each name here is imported when it is first used, so that importing synbench
costs next to nothing.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from synbench.core.version import VERSION

__version__ = VERSION

# A clone made on Windows has no links to the top folders, so its editable install looks there.
if not Path(__file__).with_name("procedures").is_dir():
    __path__.append(str(Path(__file__).parents[2]))

if TYPE_CHECKING:
    from synbench.analysis.spikes import PulseShape as PulseShape
    from synbench.api.archive import find_runs as find_runs
    from synbench.api.archive import load_table as load_table
    from synbench.api.archive import overlay as overlay
    from synbench.api.archive import write_junit as write_junit
    from synbench.api.comparing import Comparison as Comparison
    from synbench.api.comparing import compare as compare
    from synbench.api.exporting import export as export
    from synbench.api.files import analyze_file as analyze_file
    from synbench.api.running import resume as resume
    from synbench.api.running import run_steps as run_steps
    from synbench.api.runs import Run as Run
    from synbench.api.runs import Series as Series
    from synbench.api.runs import Step as Step
    from synbench.api.runs import analyze as analyze
    from synbench.api.runs import load_run as load_run
    from synbench.api.session import Session as Session
    from synbench.api.session import open_bench as open_bench
    from synbench.api.tray import Tray as Tray
    from synbench.api.tray import run_tray as run_tray
    from synbench.api.watching import Watch as Watch
    from synbench.api.watching import watch as watch
    from synbench.bench.adapters import Adapter as Adapter
    from synbench.bench.bench import Bench as Bench
    from synbench.bench.controller_adapter import Controller as Controller
    from synbench.bench.generator_adapter import GeneratorAdapter as GeneratorAdapter
    from synbench.bench.pin import Pin as Pin
    from synbench.bench.scope_adapter import ScopeAdapter as ScopeAdapter
    from synbench.core.checks import Check as Check
    from synbench.core.checks import Residuals as Residuals
    from synbench.core.errors import BenchFault as BenchFault
    from synbench.core.errors import Refused as Refused
    from synbench.core.errors import SynbenchError as SynbenchError
    from synbench.core.estimate import Estimate as Estimate
    from synbench.core.readings import Reading as Reading
    from synbench.core.readings import Trace as Trace
    from synbench.core.spikes import Spikes as Spikes
    from synbench.core.trains import Burst as Burst
    from synbench.core.trains import Pattern as Pattern
    from synbench.core.waveforms import Arbitrary as Arbitrary
    from synbench.core.waveforms import Ramp as Ramp
    from synbench.core.waveforms import Sine as Sine
    from synbench.importing import Table as Table
    from synbench.importing import read_file as read_file
    from synbench.lots.lot import run_lot as run_lot
    from synbench.lots.results import Lot as Lot
    from synbench.procedures.careful import hold as hold
    from synbench.procedures.careful import interleave as interleave
    from synbench.procedures.careful import null as null
    from synbench.procedures.careful import settled as settled
    from synbench.procedures.look import look_at_pulses as look_at_pulses
    from synbench.procedures.procedure import Outcome as Outcome
    from synbench.procedures.procedure import Procedure as Procedure
    from synbench.procedures.settings import Setting as Setting
    from synbench.records.step import StepData as StepData
    from synbench.records.step import StepLog as StepLog
    from synbench.results.twin import write_twin as write_twin
    from synbench.run.off import switch_off as switch_off
    from synbench.setup.check import Checkup as Checkup
    from synbench.setup.check import check_bench as check_bench
    from synbench.setup.transcripts import TranscriptCheck as TranscriptCheck
    from synbench.setup.transcripts import check_transcript as check_transcript
else:  # Out of sight of type checkers, which then flag a misspelt name.
    _NAMES = {
        "analysis.spikes": ["PulseShape"],
        "api.archive": ["find_runs", "load_table", "overlay", "write_junit"],
        "api.comparing": ["Comparison", "compare"],
        "api.exporting": ["export"],
        "api.files": ["analyze_file"],
        "api.running": ["resume", "run_steps"],
        "api.runs": ["Run", "Series", "Step", "analyze", "load_run"],
        "api.session": ["Session", "open_bench"],
        "api.tray": ["Tray", "run_tray"],
        "api.watching": ["Watch", "watch"],
        "bench.adapters": ["Adapter"],
        "bench.bench": ["Bench"],
        "bench.controller_adapter": ["Controller"],
        "bench.generator_adapter": ["GeneratorAdapter"],
        "bench.pin": ["Pin"],
        "bench.scope_adapter": ["ScopeAdapter"],
        "core.checks": ["Check", "Residuals"],
        "core.errors": ["BenchFault", "Refused", "SynbenchError"],
        "core.estimate": ["Estimate"],
        "core.readings": ["Reading", "Trace"],
        "core.spikes": ["Spikes"],
        "core.trains": ["Burst", "Pattern"],
        "core.waveforms": ["Arbitrary", "Ramp", "Sine"],
        "importing": ["Table", "read_file"],
        "lots.lot": ["run_lot"],
        "lots.results": ["Lot"],
        "procedures.careful": ["hold", "interleave", "null", "settled"],
        "procedures.look": ["look_at_pulses"],
        "procedures.procedure": ["Outcome", "Procedure"],
        "procedures.settings": ["Setting"],
        "records.step": ["StepData", "StepLog"],
        "results.twin": ["write_twin"],
        "run.off": ["switch_off"],
        "setup.check": ["Checkup", "check_bench"],
        "setup.transcripts": ["TranscriptCheck", "check_transcript"],
    }
    _HOMES = {name: module for module, names in _NAMES.items() for name in names}
    __all__ = sorted(_HOMES)

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'synbench' has no attribute {name!r}")
        return getattr(import_module(f"synbench.{_HOMES[name]}"), name)

    def __dir__():
        return __all__
