"""Whether an output is silent because of its probe. A second simulation, with none, tells."""

import math
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.errors import SynbenchError
from synbench.core.quantities import format_quantity
from synbench.sim_backends.netlist.fixture import Socket, Source
from synbench.sim_backends.netlist.transient import Transient
from synbench.sim_backends.signals import Steady
from synbench.sim_backends.surroundings import Load

_SILENT = 0.25
"""Below this share of the highest voltage on the chip, an output is worth a second look."""
_LEAST_GAIN, _LEAST_VOLTS = 2.0, 0.05
_MOST_TRIALS, _TRIAL_SECONDS, _TRIAL_ROUNDS = 3, 1.0, 2


class ProbeWatch:
    def __init__(self, transient: Transient) -> None:
        self._transient, self._trials = transient, 0
        sockets = enumerate(transient.sockets, 1)
        self._probed = {n: each for n, each in sockets if each.load.resistance < math.inf}
        self.begin()

    def begin(self) -> None:
        self._peaks = dict.fromkeys(self._probed, 0.0)
        self._highest = self._longest = 0.0
        self._usual: Mapping[str, Source] = {}

    def note(self, rows: Floats) -> None:
        if self._probed and len(rows) > 1:
            peaks = np.abs(rows[:, : 1 + len(self._transient.sockets)]).max(axis=0)
            self._peaks = {n: max(peak, peaks[n]) for n, peak in self._peaks.items()}
            self._highest = max(self._highest, *peaks[1:])
            if (length := rows[-1, 0] - rows[0, 0]) >= self._longest:
                self._longest, self._usual = length, self._transient.sources

    def silenced(self) -> Iterator[str]:
        """A sentence for each output that its probe has held down since `begin`."""
        quiet = [n for n, peak in self._peaks.items() if peak < _SILENT * self._highest]
        if not quiet or self._trials >= _MOST_TRIALS:
            return
        self._trials += 1
        with suppress(SynbenchError):  # The run itself has converged.
            free = self._peaks_without_probes()
            for n in quiet:
                if free[n] > _LEAST_GAIN * self._peaks[n] + _LEAST_VOLTS:
                    self._trials = _MOST_TRIALS
                    yield _why(self._probed[n], self._peaks[n], free[n])

    def _peaks_without_probes(self) -> Floats:
        """Under the levels that held the longest."""
        loaded, now = self._transient, self._transient.time
        sockets = [
            replace(s, load=Load()) if s in self._probed.values() else s for s in loaded.sockets
        ]
        held = {p: replace(s, signal=Steady(s.signal.value(now))) for p, s in self._usual.items()}
        with closing(loaded.fork(sockets)) as free:
            rows = [free.advance(held, now + _TRIAL_SECONDS) for _ in range(_TRIAL_ROUNDS)]
        return np.asarray(np.abs(np.vstack(rows)).max(axis=0))


def _why(socket: Socket, peak: float, free: float) -> str:
    ohms = format_quantity(socket.load.resistance, "Ω")
    farads = format_quantity(socket.load.capacitance, "F")
    return (
        f"{socket.pin} stayed below {format_quantity(peak, 'V')}, and with no probe on the chip it "
        f"reaches {format_quantity(free, 'V')}. Its probe is {ohms} and {farads}, on a real bench "
        "too. Buffer each weak output on the board, and give it buffer = true in the bench file"
    )
