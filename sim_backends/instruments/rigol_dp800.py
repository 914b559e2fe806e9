"""Rigol DP832 triple supply, without the high-resolution option."""

from collections.abc import Sequence

from synbench.core.readings import Accuracy
from synbench.sim_backends.instruments.base import SimulatedInstrument, rounded
from synbench.sim_backends.instruments.connection import ClientLink
from synbench.sim_backends.instruments.process import Process, Steps
from synbench.sim_backends.instruments.rigol import in_rigols_words
from synbench.sim_backends.instruments.supply import AMPS, OVP, VOLTS, Rail, Rating
from synbench.sim_backends.scpi import Reply, command, setting
from synbench.sim_backends.scpi_syntax import Argument, ScpiError, Unit, block
from synbench.sim_backends.scpi_values import BOOLEAN, Choice, Dialect, Number

_AMMETER = Accuracy(1.5e-3, 5e-3)
_THIRTY_VOLTS = Rating(
    32, 0, 3.2, 3.0, 0.01, 33, 0.01, Accuracy(5e-4, 20e-3), Accuracy(5e-4, 10e-3), _AMMETER
)
_FIVE_VOLTS = Rating(
    5.3, 0, 3.2, 3.0, 0.01, 5.5, 0.01, Accuracy(1e-3, 5e-3), Accuracy(1e-3, 5e-3), _AMMETER
)
_PROTECTION = Accuracy(0.005, 0.5)
_COMMAND_TIME = 0.03
_GROUP = Number(0, 2047, whole=True)
_NAMES = ("CH1", "CH2", "CH3")


def _yes(tripped: bool) -> str:
    return "YES" if tripped else "NO"


class _Output(Rail):
    instrument: "RigolDp800"

    ovp = setting(
        "OUTPut:OVP:VALue|[SOURce#]:VOLTage:PROTection[:LEVel]", OVP, lambda rail: rail.rating.ovp
    )
    ovp_armed = setting("OUTPut:OVP[:STATe]|[SOURce#]:VOLTage:PROTection:STATe", BOOLEAN, False)
    ocp = setting("OUTPut:OCP:VALue|[SOURce#]:CURRent:PROTection[:LEVel]", Number(0.001, 3.3), 3.3)
    ocp_armed = setting("OUTPut:OCP[:STATe]|[SOURce#]:CURRent:PROTection:STATe", BOOLEAN, False)
    tracks = setting("OUTPut:TRACk", BOOLEAN, False)
    timed = setting("TIMEr[:STATe]", BOOLEAN, False)
    groups = setting("TIMEr:GROUPs", Number(1, 2048, whole=True), 1.0)
    end_state = setting("TIMEr:ENDState", Choice("OFF LAST"), "OFF")

    def reset(self) -> None:
        super().reset()
        self._cycles: float | None = 1
        self._rows: dict[int, tuple[float, float, float]] = {}

    def set_volts(self, volts: float) -> None:
        self.volts = rounded(volts, self.rating.step)
        if self.tracks and self.number < 3:
            other = self.instrument.parts(_Output)[2 - self.number]
            other.volts = self.volts
            other.changed()

    def set_on(self, on: bool) -> None:
        self.on = on
        if on:
            self.over_voltage = self.over_current = False

    def protect(self, volts: float, amps: float) -> None:
        self.over_voltage |= self.ovp_armed and volts > self.skewed(self.ovp, _PROTECTION, "OVP")
        threshold = max(self.ocp, self.skewed(self.ocp, _PROTECTION, "OCP"))
        self.over_current |= self.ocp_armed and amps >= threshold
        self.on = self.live

    def changed(self) -> None:
        if not (self.timed and self.on):
            self.program.cancel()
            self.programmed = None
        elif not self.program.running:
            self.program.start(self._play())
        super().changed()

    def _play(self) -> Steps:
        done = 0
        while self._cycles is None or done < self._cycles * self.groups:
            volts, amps, seconds = self._row(done % int(self.groups))
            self.programmed = volts, amps
            super().changed()
            yield seconds
            done += 1
        if self.end_state == "LAST":
            self.volts, self.amps = volts, amps
        self.on &= self.end_state == "LAST"
        self.timed, self.programmed = False, None
        super().changed()

    def _row(self, number: int) -> tuple[float, float, float]:
        return self._rows.get(number, (1.0, 1.0, 1.0))

    def _check_timer_is_off(self) -> None:
        if self.timed:
            raise ScpiError(-221, "the timer is on")

    def set_groups(self, groups: float) -> None:
        self._check_timer_is_off()
        self.groups = groups

    def set_end_state(self, state: str) -> None:
        self._check_timer_is_off()
        self.end_state = state

    @command("TIMEr:CYCLEs", Choice("N I"), Number(1, 99_999, whole=True), optional=1)
    def repeat(self, kind: str, cycles: float = 1) -> None:
        self._check_timer_is_off()
        self._cycles = cycles if kind == "N" else None

    @command("TIMEr:CYCLEs?")
    def cycles(self) -> str:
        return "I" if self._cycles is None else f"N,{self._cycles:.0f}"

    @command("TIMEr:PARAmeter", _GROUP, VOLTS, AMPS, Number(1, 99_999, whole=True))
    def edit_row(self, number: float, volts: float, amps: float, seconds: float) -> None:
        self._check_timer_is_off()
        self._rows[int(number)] = rounded(volts, self.rating.step), amps, seconds

    @command("TIMEr:PARAmeter?", _GROUP, Number(1, 2048, whole=True), optional=1)
    def rows(self, first: float, count: float = 1) -> str:
        numbers = range(int(first), min(int(first + count), 2048))
        text = "".join("{},{:.3f},{:.4f},{:.0f};".format(n, *self._row(n)) for n in numbers)
        return block(text.encode(), 9).decode()

    @command("APPLy", VOLTS, AMPS, optional=2)
    def apply(self, volts: float | None = None, amps: float | None = None) -> None:
        self.instrument.selected = self.number
        self.set_volts(self.volts if volts is None else volts)
        self.amps = self.amps if amps is None else amps
        self.changed()

    @command("APPLy?", Choice("VOLTage CURRent"), optional=1)
    def applied(self, which: str = "") -> float | str:
        if which:
            return float(self.volts if which == "VOLT" else self.amps)
        rated = "5V" if self.number == 3 else "30V"
        return f"CH{self.number}:{rated}/3A,{self.volts:.3f},{self.amps:.3f}"

    @command("OUTPut:OVP:QUES?|OUTPut:OVP:ALAR?|[SOURce#]:VOLTage:PROTection:TRIPped?")
    def voltage_tripped(self) -> str:
        return _yes(self.over_voltage)

    @command("OUTPut:OCP:QUES?|OUTPut:OCP:ALAR?|[SOURce#]:CURRent:PROTection:TRIPped?")
    def current_tripped(self) -> str:
        self.changed()
        return _yes(self.over_current)

    @command("OUTPut:OVP:CLEAR")
    def clear_over_voltage(self) -> None:
        self.over_voltage = False

    @command("OUTPut:OCP:CLEAR")
    def clear_over_current(self) -> None:
        self.over_current = False

    @command("OUTPut:MODE?|OUTPut:CVCC?")
    def regulation(self) -> str:
        self.changed()
        return "CC" if self.limiting else "CV"

    @command("MEASure[:VOLTage][:DC]?")
    def measure_volts(self) -> str:
        return f"{max(round(self.reading('V'), 3), 0.0):.4f}"

    @command("MEASure:CURRent[:DC]?")
    def measure_amps(self) -> str:
        return f"{max(round(self.reading('A'), 3), 0.0):.4f}"

    @command("MEASure:POWEr[:DC]?|MEASure:POWer[:DC]?")
    def measure_watts(self) -> str:
        return self.measure_all().rpartition(",")[2]

    @command("MEASure:ALL[:DC]?")
    def measure_all(self) -> str:
        volts, amps = self.measure_volts(), self.measure_amps()
        return f"{volts},{amps},{float(volts) * float(amps):.3f}"


class RigolDp800(SimulatedInstrument):
    name = "rigol-dp800"
    identity = "RIGOL TECHNOLOGIES,DP832,DP8C19{},00.01.16"
    options = "0,0,0,DP8-LAN,DP8-RS232,0"
    dialect = Dialect(".3f", "d", ("OFF", "ON"))

    selected = setting("INSTrument:NSELect", Number(1, 3, whole=True), 1.0)
    selected_name = setting("INSTrument[:SELEct]|INSTrument:SELect", Choice(" ".join(_NAMES)), "")

    def build(self) -> None:
        self._working = Process(self)
        for number, rating in enumerate((_THIRTY_VOLTS, _THIRTY_VOLTS, _FIVE_VOLTS), 1):
            _Output(self, number, rating)

    @property
    def busy(self) -> bool:
        return self._working.running

    def execute(self, unit: Unit, connection: ClientLink) -> Reply:
        reply = super().execute(unit, connection)
        if reply is None:
            self._working.delay(_COMMAND_TIME, lambda: None)
        return reply

    def address(
        self, suffix: int | None, arguments: tuple[Argument, ...]
    ) -> tuple[Sequence[int], tuple[Argument, ...]]:
        if arguments and arguments[0][:4].upper() in _NAMES:
            return (int(arguments[0][2:]),), arguments[1:]
        return (suffix or int(self.selected),), arguments

    def report(self, error: ScpiError) -> None:
        super().report(in_rigols_words(error))

    def set_selected_name(self, name: str) -> None:
        self.selected = int(name[2])

    def get_selected_name(self) -> str:
        return f"CH{self.selected:.0f}:{'5V' if self.selected == 3 else '30V'}/3A"

    @command("SYSTem:LOCal|SYSTem:REMote")
    def front_panel(self) -> None:
        """Changes nothing at the terminals."""
