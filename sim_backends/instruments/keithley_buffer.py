"""The reading buffer of a Keithley 2400, and its statistics."""

import numpy as np

from synbench.sim_backends.instruments.base import Module
from synbench.sim_backends.instruments.smu import Sample, SmuChannel
from synbench.sim_backends.scpi import command, setting
from synbench.sim_backends.scpi_syntax import ScpiError
from synbench.sim_backends.scpi_values import Choice, Number

_FULL = 512


class ReadingBuffer(Module):
    size = setting("TRACe:POINts", Number(1, 2500, whole=True), 100.0)
    feed = setting("TRACe:FEED", Choice("SENSe SENS1=SENS"), "SENS")
    control = setting("TRACe:FEED:CONTrol", Choice("NEXT NEVer"), "NEV")
    event_mask = setting("STATus:MEASurement:ENABle", Number(0, 65_535, whole=True), 0.0)
    statistic = setting("CALCulate3:FORMat", Choice("MEAN SDEViation MAXimum MINimum"), "MEAN")

    def __init__(self, channel: SmuChannel) -> None:
        super().__init__(channel.instrument, channel.number)
        self._channel = channel
        self._samples: list[Sample] = []

    @property
    def wants_service(self) -> bool:
        return len(self._samples) >= self.size and bool(int(self.event_mask) & _FULL)

    def store(self, sample: Sample) -> None:
        if self.control == "NEXT" and len(self._samples) < self.size:
            self._samples.append(sample)
        if len(self._samples) >= self.size:
            self.control = "NEV"

    def stored(self) -> list[Sample]:
        if not self._samples:
            raise ScpiError(-230)
        return self._samples

    @command("TRACe:CLEar")
    def clear(self) -> None:
        self._samples = []

    @command("TRACe:POINts:ACTual?")
    def count(self) -> int:
        return len(self._samples)

    @command("CALCulate3:DATA?")
    def summarise(self) -> str:
        """Of each function that is measured."""
        table = np.array(self.stored())[:, :3]
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = table.mean(0)
            spread = np.sqrt(((table - mean) ** 2).sum(0) / (len(table) - 1))
        row = {"MEAN": mean, "SDEV": spread, "MAX": table.max(0), "MIN": table.min(0)}
        volts, amps, ohms = row[self.statistic]
        return self._channel.spell([Sample(volts, amps, ohms, 0, 0, 0)], (*self._channel.measured,))
