"""Rigol DP832 and DP832A triple supplies."""

from synbench.core.readings import Accuracy, Range
from synbench.instruments import scpi
from synbench.instruments.driver import Driver
from synbench.instruments.exchange import Part, Question
from synbench.instruments.scpi import ScpiSetting
from synbench.instruments.supply import Rail, SupplyChannel

# The steps are those without the high-resolution option.
_THIRTY_VOLTS = Rail(
    source=Range(0, 32, 0.01, Accuracy(5e-4, 0.02)),
    voltmeter=Range(0, 32, 0.01, Accuracy(5e-4, 0.02)),
    ammeters=(Range(0, 3.2, 0.01, Accuracy(15e-4, 5e-3)),),
    current_limits=(0.001, 3.2),
    trip_levels=(0.01, 33),
    trip_margin=Accuracy(5e-3, 0.5),
)
_FIVE_VOLTS = Rail(
    source=Range(0, 5.3, 0.01, Accuracy(1e-3, 5e-3)),
    voltmeter=Range(0, 5.3, 0.01, Accuracy(1e-3, 5e-3)),
    ammeters=_THIRTY_VOLTS.ammeters,
    current_limits=(0.001, 3.2),
    trip_levels=(0.01, 5.5),
    trip_margin=Accuracy(5e-3, 0.5),
)


class RigolDP800Channel(SupplyChannel):
    def __init__(self, driver: Driver, number: int) -> None:
        super().__init__(driver, number)
        self._at = f"CH{number}"
        self._measure_volts = f":MEAS:VOLT? {self._at}"
        self._measure_amps = f":MEAS:CURR? {self._at}"
        self._status = Question(self._output(True).query, scpi.flag)

    @property
    def _rail(self) -> Rail:
        return _FIVE_VOLTS if self.number == 3 else _THIRTY_VOLTS

    def _output(self, on: bool) -> ScpiSetting:
        return ScpiSetting(":OUTP", on, address=self._at)

    def _level(self, volts: float) -> ScpiSetting:
        return ScpiSetting(f":SOUR{self.number}:VOLT", volts, within=0.006)

    def _protection(self, amps: float, trip: float) -> list[ScpiSetting]:
        return [
            ScpiSetting(f":SOUR{self.number}:CURR", amps, within=0.5e-3),
            ScpiSetting(":OUTP:OCP", False, address=self._at),
            ScpiSetting(":OUTP:OVP:VAL", trip, 0.01, self._at),
            ScpiSetting(":OUTP:OVP", True, address=self._at),
        ]

    def _steady(self) -> list[Part]:
        return [ScpiSetting(":INST:NSEL", self.number), ScpiSetting(":TIME", False)]

    def _make_independent(self) -> None:
        if self.number < 3:  # Tracking would give the other channel this one's level.
            self.driver.send(ScpiSetting(":OUTP:TRAC", False, address=self._at))

    def _clear_trips(self) -> list[str]:
        return [f":OUTP:{kind}:CLEAR {self._at}" for kind in ("OVP", "OCP")]

    def _is_limited(self, status: int) -> bool:
        if status:
            return self.driver.ask(f":OUTP:MODE? {self._at}", _mode) == "CC"
        trips = (f":OUTP:{kind}:QUES? {self._at}" for kind in ("OVP", "OCP"))
        return any(self.driver.ask(query, scpi.flag) for query in trips)


def _mode(reply: str) -> str:
    if reply not in ("CV", "CC", "UR"):
        raise ValueError(reply)
    return reply


class RigolDP800(Driver):
    name = "rigol-dp800"
    title = "Rigol DP832 supply"
    channels = 3
    identity = r"RIGOL.*,DP832A?,"

    def make_channel(self, number: int) -> RigolDP800Channel:
        return RigolDP800Channel(self, number)
