"""`pyvisa.ResourceManager("stochastic-synapse@synbench")`, for programs of any origin."""

from pyvisa.util import LibraryPath

from synbench.config.target import SIMULATED, Target, shipped_benches
from synbench.core.clock import SkippingClock
from synbench.sim_backends.backend import SimulatedVisa
from synbench.sim_backends.rack import Rack


class SynbenchVisa(SimulatedVisa):
    """Before the `@` stands a shipped bench's name, or the path of a bench file."""

    @staticmethod
    def get_library_paths() -> tuple[LibraryPath, ...]:
        return (LibraryPath("stochastic-synapse"),)

    def build_rack(self, path: str) -> Rack:
        bench = SIMULATED + path if path in shipped_benches() else path
        return Target.resolve(bench, dry_run=True).rack(SkippingClock())


WRAPPER_CLASS = SynbenchVisa
