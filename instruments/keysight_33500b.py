"""Keysight 33500B and 33600A waveform generators."""

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.readings import Accuracy
from synbench.core.trains import Pattern
from synbench.instruments import scpi
from synbench.instruments.driver import Driver
from synbench.instruments.generator_waves import WaveChannel
from synbench.instruments.scpi import ScpiSetting

_FULL_SCALE = 32767
_SLOWEST_UPLOAD = 50_000
"""Points per second: a guess on the slow side, which only stretches a timeout."""


class Keysight33500BChannel(WaveChannel):
    most_pulses = 100_000_000
    most_samples = 1_000_000
    accuracy = Accuracy(0.0125, 5e-3)

    def _no_protection(self) -> list[ScpiSetting]:
        return [
            ScpiSetting(f"{self._source}:VOLT:LIM:STAT", False)
        ]  # Limits lock the load setting.

    def _protection(self, floor: float, ceiling: float) -> list[ScpiSetting]:
        return [
            ScpiSetting(f"{self._source}:VOLT:LIM:HIGH", ceiling, within=2e-3),
            ScpiSetting(f"{self._source}:VOLT:LIM:LOW", floor, within=2e-3),
            ScpiSetting(f"{self._source}:VOLT:LIM:STAT", True),
        ]

    def _trigger_settings(self) -> list[ScpiSetting]:
        trigger = f":TRIG{self.number}"
        return [ScpiSetting(f"{trigger}:SOUR", "BUS"), ScpiSetting(f"{trigger}:DEL", 0)]

    def _load_pattern(self, pattern: Pattern) -> list[ScpiSetting]:
        self.driver.send(self._function("PULS"))  # An arb that is in use cannot be cleared.
        return super()._load_pattern(pattern)

    def _upload(self, shares: Floats, interval: float) -> list[ScpiSetting]:
        name, arb = f"SYNBENCH{self.number}", f"{self._source}:FUNC:ARB"
        codes = np.rint((2 * shares - 1) * _FULL_SCALE)
        self.driver.send(ScpiSetting(":FORM:BORD", "SWAP"))
        self.link.write(f"{self._source}:DATA:VOL:CLE")
        self.link.write_block(f"{self._source}:DATA:ARB:DAC {name},", codes.astype("<i2").tobytes())
        self.driver.ask("*OPC?", scpi.flag, wait=len(codes) / _SLOWEST_UPLOAD)
        self.driver.check_errors()
        settings = [
            ScpiSetting(arb, name),
            ScpiSetting(f"{arb}:SRAT", 1 / interval),
            ScpiSetting(f"{arb}:FILT", "OFF"),
            self._function("ARB"),
        ]
        self.driver.send(*settings)
        return [*settings, ScpiSetting(f"{arb}:POIN", len(codes))]

    def _prepare_to_fire(self) -> None:
        super()._prepare_to_fire()
        self.driver.prepare_start()

    def _trigger(self) -> None:
        self.driver.start(f":TRIG{self.number}")  # *TRG would fire the other channel too.

    def _has_played(self) -> bool:
        return self.driver.await_completion()


class Keysight33500B(Driver):
    name = "keysight-33500b"
    title = "Keysight 33500B generator"
    channels = 2
    identity = r"(Keysight|Agilent).*,(335[012][0-9][AB]|336[12][12]A),"
    single_channel_models = r"33[56][012][19]"
    longest_message = 500

    def make_channel(self, number: int) -> Keysight33500BChannel:
        return Keysight33500BChannel(self, number)
