"""A perfect generator and scope, in place of an adapter's."""

import math

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.capabilities import CaptureSetup
from synbench.core.trains import Burst, Train
from synbench.core.waveforms import Ramp, Sine, Waveform
from synbench.core.wiring import Channel
from synbench.sim_backends.board import Board
from synbench.sim_backends.instruments.waveform import Arb, Cycle
from synbench.sim_backends.recording import Recording
from synbench.sim_backends.signals import Drive, Schedule
from synbench.sim_backends.stand_in import StandIn
from synbench.sim_backends.waves import Polyline, SineWave, Wave

_CODES, _NOISE_CODES = 255, 0.5
_LEAD_SAMPLES = 4


class GeneratorStandIn(StandIn):
    def play(self, wave: Waveform, level: float) -> None:
        self._board.sync()
        (low, high), period, now = wave.extremes, 1 / wave.frequency, self._board.now
        sizes = level + (low + high) / 2, (high - low) / 2, period, now
        shape: Wave
        if isinstance(wave, Sine):
            shape = SineWave(*sizes)
        elif isinstance(wave, Ramp):
            shape = Polyline.ramp(*sizes, wave.rising)
        else:
            shares = 2 * (wave.values - low) / (high - low) - 1
            shape = Polyline(*sizes, *Arb(len(shares), Cycle.sampled(shares), shares).outline)
        schedule = Schedule(now, np.zeros(1), np.array([period / 2]), period, math.inf)
        self._terminal.drive(Drive("V", level + low, level + high, schedule, wave=shape))

    def prepare(self, train: Train, low: float, high: float) -> None:
        self.set(low)
        self._prepared = train, low, high

    def fire(self) -> None:
        self._board.sync()
        (train, low, high), start = self._prepared, self._board.now + 1e-6
        if isinstance(train, Burst):
            played = Schedule(
                start, np.zeros(1), np.array([train.width]), train.period, train.count
            )
        else:
            cycle, period = Cycle.sampled(train.high.astype(float)), train.duration
            played = Schedule(start, cycle.rises * period, cycle.falls * period, period, 1)
        self._terminal.drive(Drive("V", low, high, played))


class ScopeStandIn:
    """It has eight bits, and no error but a little noise. Its AC coupling takes only the mean."""

    def __init__(self, board: Board, name: str, seed: int) -> None:
        self._board, self._name, self._noise = board, name, np.random.default_rng(seed)
        self._recordings: dict[int, Recording] = {}

    def arm(self, setup: CaptureSetup) -> None:
        self._board.sync()
        self._close()
        self._setup, self._armed = setup, self._board.now
        self._inputs = {each.channel: each for each in setup.inputs}
        self._zero = None if setup.trigger else self._armed
        terminals = {n: self._board.terminal(Channel(self._name, n)) for n in self._inputs}
        self._gains = {n: self._inputs[n].probe / each.attenuation for n, each in terminals.items()}
        self._recordings = {n: each.record("V") for n, each in terminals.items()}

    def done(self) -> bool:
        self._board.sync()
        if (edge := self._setup.trigger) and self._zero is None:
            level = edge.level / self._gains[edge.channel]
            self._zero = self._recordings[edge.channel].crossing(level, edge.rising, self._armed)
        return self._zero is not None and self._board.now >= self._zero + self._setup.duration

    def read(self, channel: int) -> tuple[Floats, Floats]:
        assert self._zero is not None
        self._close()
        wanted, step = self._inputs[channel], self._setup.interval
        count = math.ceil(self._setup.duration / step) + _LEAD_SAMPLES
        times = step * (np.arange(count) + 0.5 - _LEAD_SAMPLES)
        volts = self._recordings[channel].render(self._zero + times[0], step, count).astype(float)
        volts = self._gains[channel] * (volts - wanted.ac * volts.mean())
        code = (wanted.high - wanted.low) / _CODES
        codes = np.rint((volts - wanted.low) / code + self._noise.normal(0, _NOISE_CODES, count))
        return times, wanted.low + code * np.clip(codes, 0, _CODES)

    def _close(self) -> None:
        for recording in self._recordings.values():
            recording.close()
