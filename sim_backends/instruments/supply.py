"""What the outputs of bench power supplies have in common."""

from dataclasses import dataclass

from synbench.core.readings import Accuracy
from synbench.sim_backends.board import Drive
from synbench.sim_backends.instruments.base import Module, SimulatedInstrument, rounded
from synbench.sim_backends.instruments.process import Process
from synbench.sim_backends.scpi import command, setting
from synbench.sim_backends.scpi_values import BOOLEAN, Number


@dataclass(frozen=True)
class Rating:
    volts: float
    least_amps: float
    amps: float
    default_amps: float
    least_ovp: float
    ovp: float
    step: float
    setting: Accuracy
    voltmeter: Accuracy
    ammeter: Accuracy


VOLTS = Number(0, lambda rail: rail.rating.volts)
AMPS = Number(lambda rail: rail.rating.least_amps, lambda rail: rail.rating.amps)
OVP = Number(lambda rail: rail.rating.least_ovp, lambda rail: rail.rating.ovp)


class Rail(Module):
    """Constant voltage until the load takes more than the limit. The load counts as a resistor."""

    volts = setting("[SOURce#]:VOLTage[:LEVel][:IMMediate][:AMPLitude]", VOLTS, 0.0)
    amps = setting(
        "[SOURce#]:CURRent[:LEVel][:IMMediate][:AMPLitude]",
        AMPS,
        lambda rail: rail.rating.default_amps,
    )
    ovp = setting("[SOURce#]:VOLTage:PROTection[:LEVel]", OVP, lambda rail: rail.rating.ovp)
    ocp_armed = setting("[SOURce#]:CURRent:PROTection:STATe", BOOLEAN, False)
    on = setting("OUTPut[:STATe]", BOOLEAN, False)

    def __init__(self, instrument: SimulatedInstrument, number: int, rating: Rating) -> None:
        super().__init__(instrument, number)
        self.rating = rating
        self.program = Process(instrument)

    def reset(self) -> None:
        super().reset()
        self.program.cancel()
        self.programmed: tuple[float, float] | None = None
        """The volts and amps of a running list or timer."""
        self.over_voltage = self.over_current = self.limiting = False

    @property
    def live(self) -> bool:
        return self.on and not self.over_voltage and not self.over_current

    def protect(self, volts: float, amps: float) -> None:
        """Trip, if the output is to go to `volts` and the load takes `amps`."""
        raise NotImplementedError

    def changed(self) -> None:
        wanted, limit = self.programmed or (self.volts, self.amps)
        rating = self.rating
        volts = max(0.0, self.skewed(rounded(wanted, rating.step), rating.setting, "source"))
        self.limiting = False
        if self.live:
            self.protect(volts, 0.0)
        if self.live:
            self.terminal.drive(Drive("V", volts, limit=limit))
            amps = self.probe("A")
            if amps > limit:
                self.limiting = True
                self.terminal.drive(Drive("V", volts * limit / amps, limit=limit, setting=volts))
            self.protect(volts, min(amps, limit))
        if not self.live:
            self.limiting = False
            self.terminal.drive(None)

    def reading(self, unit: str) -> float:
        self.changed()  # The load may have changed since the last command.
        if not self.live:
            return 0.0
        value, accuracy = self.probe(unit), self.rating.voltmeter
        if unit == "A":
            value = min(value, (self.programmed or (self.volts, self.amps))[1])
            accuracy = self.rating.ammeter
        noise = self.instrument.noise.gauss(0, accuracy.offset / 50)
        return self.skewed(value, accuracy, f"read {unit}") + noise

    @command("[SOURce#]:VOLTage:PROTection:TRIPped?")
    def voltage_tripped(self) -> bool | str:
        return self.over_voltage

    @command("[SOURce#]:CURRent:PROTection:TRIPped?")
    def current_tripped(self) -> bool | str:
        self.changed()
        return self.over_current
