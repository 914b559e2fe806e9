"""Keysight E36312A and E36313A triple supplies."""

from dataclasses import replace

from synbench.core.errors import InstrumentError
from synbench.core.readings import Accuracy, Range
from synbench.instruments import scpi
from synbench.instruments.driver import Driver
from synbench.instruments.exchange import Check, Part, Question
from synbench.instruments.scpi import ScpiSetting
from synbench.instruments.supply import Rail, SupplyChannel

_SIX_VOLTS = Rail(
    source=Range(0, 6.18, 1e-3, Accuracy(3e-4, 2e-3)),
    voltmeter=Range(0, 6.18, 1e-3, Accuracy(4e-4, 2e-3)),
    ammeters=(
        Range(0, 0.02, 1e-6, Accuracy(25e-4, 80e-6)),
        Range(0, 5.15, 1e-3, Accuracy(4e-4, 3e-3)),
    ),
    current_limits=(0.002, 5.15),
    trip_levels=(0.5, 6.6),
    trip_margin=Accuracy(2e-3, 0.1),
)
_TWENTY_FIVE_VOLTS = Rail(
    source=Range(0, 25.75, 1e-3, Accuracy(3e-4, 5e-3)),
    voltmeter=Range(0, 25.75, 1e-3, Accuracy(4e-4, 5e-3)),
    ammeters=(
        Range(0, 0.01, 1e-6, Accuracy(25e-4, 80e-6)),
        Range(0, 1.03, 1e-3, Accuracy(4e-4, 3e-3)),
    ),
    current_limits=(0.001, 1.03),
    trip_levels=(0.5, 27.5),
    trip_margin=Accuracy(2e-3, 0.1),
)
_CONSTANT_VOLTAGE = 2
_INDEPENDENT = (ScpiSetting("OUTP:TRAC", False), ScpiSetting("OUTP:COUP:CHAN", "NONE"))


def _of_an_e36313a(rail: Rail) -> Rail:
    """Twice the current. Its errors are taken to be twice as large, to be on the safe side."""

    def doubled(each: Range, high: float) -> Range:
        accuracy = Accuracy(2 * each.accuracy.gain, 2 * each.accuracy.offset)
        return replace(each, high=high, accuracy=accuracy)

    (least, most), (low, high) = rail.current_limits, rail.ammeters
    return replace(
        rail,
        source=doubled(rail.source, rail.source.high),
        voltmeter=doubled(rail.voltmeter, rail.voltmeter.high),
        ammeters=(doubled(low, low.high), doubled(high, 2 * most)),
        current_limits=(least, 2 * most),
    )


class KeysightE36312AChannel(SupplyChannel):
    def __init__(self, driver: Driver, number: int) -> None:
        super().__init__(driver, number)
        self._at = f"(@{number})"
        self._measure_volts = f"MEAS:VOLT? {self._at}"
        self._measure_amps = f"MEAS:CURR? {self._at}"
        self._status = Question(f"STAT:QUES:INST:ISUM{number}:COND?", scpi.integer)

    @property
    def _rail(self) -> Rail:
        rail = _SIX_VOLTS if self.number == 1 else _TWENTY_FIVE_VOLTS
        return _of_an_e36313a(rail) if self.driver.model == "E36313A" else rail

    def _output(self, on: bool) -> ScpiSetting:
        return ScpiSetting("OUTP", on, address=self._at)

    def _level(self, volts: float) -> ScpiSetting:
        return ScpiSetting("VOLT", volts, 0.6e-3, self._at)

    def _protection(self, amps: float, trip: float) -> list[ScpiSetting]:
        return [
            ScpiSetting("CURR", amps, 0.5e-3, self._at),
            ScpiSetting("CURR:PROT:STAT", False, address=self._at),
            ScpiSetting("VOLT:PROT", trip, 0.01, self._at),
        ]

    def _steady(self) -> list[Part]:
        modes = (ScpiSetting(f"{kind}:MODE", "FIX", address=self._at) for kind in ("VOLT", "CURR"))
        return [f"ABOR {self._at}", *modes]

    def _make_independent(self) -> None:
        # Pairing is only checked: undoing it would move the other channel.
        unpaired = [Check(ScpiSetting("OUTP:PAIR", "OFF"))] if self.number > 1 else []
        questions = (Question(setting.query, setting.matches) for setting in _INDEPENDENT)
        answers = self.driver.exchange(*unpaired, *questions)
        for setting, is_held in zip(_INDEPENDENT, answers, strict=True):
            if is_held:
                continue
            # On Keysight's N6700, any coupling command switches every output off.
            for number in range(1, self.driver.channels + 1):
                if self.driver.holds(ScpiSetting("OUTP", True, address=f"(@{number})")):
                    raise InstrumentError(
                        f"{self.link} has its outputs tracking or coupled, and channel {number} "
                        "is on. Undoing that could move or drop it, so switch it off first."
                    )
            self.driver.send(setting)

    def _clear_trips(self) -> list[str]:
        return [f"OUTP:PROT:CLE {self._at}"]

    def _is_limited(self, status: int) -> bool:
        if mode := status & 3:
            return mode != _CONSTANT_VOLTAGE
        trips = (f"{kind}:PROT:TRIP? {self._at}" for kind in ("VOLT", "CURR"))
        return any(self.driver.ask(query, scpi.flag) for query in trips)


class KeysightE36312A(Driver):
    name = "keysight-e36312a"
    title = "Keysight E36312A supply"
    channels = 3
    identity = r"Keysight.*,E3631[23]A,"
    longest_message = 500

    def make_channel(self, number: int) -> KeysightE36312AChannel:
        return KeysightE36312AChannel(self, number)
