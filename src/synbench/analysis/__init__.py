"""Means, fits and spike finding for your own procedures: arrays in, `Estimate`s out.

The names in `__all__` are public. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "Hum",
    "Spikes",
    "Subthreshold",
    "Transition",
    "block_mean",
    "check_form",
    "find_spikes",
    "fit_curve",
    "fit_hum",
    "fit_subthreshold",
    "fit_transition",
    "mean",
    "proportion",
]

if TYPE_CHECKING:
    from synbench.analysis.blocks import block_mean, check_form
    from synbench.analysis.events import Spikes, find_spikes
    from synbench.analysis.fitting import fit_curve, mean
    from synbench.analysis.hum import Hum, fit_hum
    from synbench.analysis.intervals import proportion
    from synbench.analysis.subthreshold import Subthreshold, fit_subthreshold
    from synbench.analysis.transition import Transition, fit_transition
else:

    def __getattr__(name: str) -> object:
        homes = ("intervals", "hum", "blocks", "events", "fitting", "transition", "subthreshold")
        for home in homes if name in __all__ else ():
            if found := getattr(import_module(f"{__name__}.{home}"), name, None):
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
