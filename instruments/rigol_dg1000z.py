"""Rigol DG1000Z waveform generators."""

import math

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.readings import Accuracy
from synbench.instruments.driver import Driver
from synbench.instruments.generator_waves import LEAST_SWING, WaveChannel
from synbench.instruments.scpi import ScpiSetting, written

_FULL_SCALE = 16383
_POINTS_PER_BLOCK = 16384
_TRIGGER_LATENCY = 0.05
_GAP_AFTER_A_TRIGGER = 0.002
_RELAY = 0.1


class RigolDG1000ZChannel(WaveChannel):
    most_pulses = 1_000_000
    most_samples = 2_000_000
    accuracy = Accuracy(0.015, 0.011)
    smallest_duty = 2 / 8192  # It draws a period from 8192 points.

    def _switch_on(self) -> None:
        super()._switch_on()
        self.link.clock.sleep(_RELAY)

    def _trigger_settings(self) -> list[ScpiSetting]:
        return [
            ScpiSetting(f"{self._source}:BURS:TRIG:SOUR", "MAN"),
            ScpiSetting(f"{self._source}:BURS:TDEL", 0),
            ScpiSetting(f"{self._source}:BURS:IDLE", "BOTTOM"),
        ]

    def _steady(self, volts: float) -> None:
        self.driver.exchange(f"{self._source}:APPL:DC 1,1,{written(volts)}")  # Two placeholders.
        self.driver.verify(self._function("DC"), self._offset(volts))

    def _faint_sine(self, volts: float) -> None:
        """In one command, since no source says that an amplitude set in DC is kept."""
        self.driver.exchange(f"{self._source}:APPL:SIN 1,{LEAST_SWING},{written(volts)},0")
        self.driver.verify(self._swing(LEAST_SWING), self._function("SIN"))

    def _upload(self, shares: Floats, interval: float) -> list[ScpiSetting]:
        codes = np.rint(shares * _FULL_SCALE).astype("<u2")
        blocks = np.array_split(codes, math.ceil(len(codes) / _POINTS_PER_BLOCK))
        for block in blocks:
            flag = "END" if block is blocks[-1] else "CON"
            self.link.write_block(f"{self._source}:DATA:DAC16 VOLATILE,{flag},", block.tobytes())
            self.driver.check_errors()  # *OPC? gets no answer while either channel is armed.
        settings = [
            ScpiSetting(f"{self._source}:FUNC:ARB:MODE", "SRAT"),
            ScpiSetting(f"{self._source}:FUNC:ARB:SRAT", 1 / interval),
        ]
        self.driver.send(*settings)
        return [*settings, self._function("USER")]

    def _trigger(self) -> None:
        # It is no setting, and the train is timed from the return.
        self.link.write(f"{self._source}:BURS:TRIG", gap=_GAP_AFTER_A_TRIGGER)
        self.link.query("*IDN?")  # Once this is answered, the trigger has arrived.

    def _has_played(self) -> bool:
        """No status tells of the end of a burst, so the clock has to."""
        self.link.clock.sleep(_TRIGGER_LATENCY)
        return self.is_on()


class RigolDG1000Z(Driver):
    name = "rigol-dg1000z"
    title = "Rigol DG1000Z generator"
    channels = 2
    identity = r"Rigol.*,DG10[0-9]2Z,"
    gap = 0.1  # A message within 50 ms can keep a setting from the output, though it reads back.

    def make_channel(self, number: int) -> RigolDG1000ZChannel:
        return RigolDG1000ZChannel(self, number)
