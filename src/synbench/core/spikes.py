"""Times and addresses, whether from a scope trace, an address-event port or a file."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from synbench.core.arrays import Floats, Integers
from synbench.core.errors import Refused


@dataclass(frozen=True, eq=False)
class Spikes:
    """Events in the order of their `times`, in seconds, each with the address of its cell."""

    times: Floats
    threshold: float = math.nan
    """For spikes that `find_spikes` found, the level that the trace crossed."""
    resolution: float = 0.0
    """The time between samples. Zero for a logic analyser's list of changes."""
    _: KW_ONLY
    addresses: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    """All zero unless they are given."""
    duration: float = 0.0
    """How long an event port was recorded, from time zero."""
    lost: int = 0
    """How many events are known to be missing. With any, counts and intervals are wrong."""
    clock_error: float = 0.0
    """The most that the recorder's clock may be off, as a share of any interval."""

    def __post_init__(self) -> None:
        if not len(self.addresses):
            vars(self).update(addresses=np.zeros(len(self.times), np.int64))

    @classmethod
    def at(cls, times: ArrayLike, addresses: ArrayLike = 0) -> "Spikes":
        """Events to send, in any order. Times and addresses are broadcast against each other."""
        when, where = (each.ravel() for each in np.broadcast_arrays(times, addresses))
        if not np.all(np.isfinite(when)) or np.any(where != np.rint(where)):
            raise Refused("events need finite times and whole addresses. Correct them.")
        order = np.argsort(when, kind="stable")
        return cls(when[order].astype(float), addresses=where[order].astype(np.int64))

    def of(self, address: int) -> "Spikes":
        """Those of one cell."""
        its = self.addresses == address
        return replace(self, times=self.times[its], addresses=self.addresses[its])
