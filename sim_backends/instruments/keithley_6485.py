"""Keithley 6485 picoammeter. It has no buffer, and its filters and arithmetic do nothing."""

import math
from contextlib import closing

from synbench.core.readings import Accuracy
from synbench.sim_backends.instruments.base import Module, SimulatedInstrument, rounded
from synbench.sim_backends.instruments.process import Process, Steps
from synbench.sim_backends.scpi import Reply, Wait, command, setting
from synbench.sim_backends.scpi_syntax import ScpiError
from synbench.sim_backends.scpi_values import BOOLEAN, Choice, Dialect, Many, Number

# By the largest reading of each range: its accuracy, and its rms noise at six mains cycles.
_RANGES = {
    2.1e-9: (Accuracy(0.004, 0.4e-12), 20e-15),
    2.1e-8: (Accuracy(0.004, 1e-12), 100e-15),
    2.1e-7: (Accuracy(0.002, 10e-12), 1e-12),
    2.1e-6: (Accuracy(0.0015, 100e-12), 10e-12),
    2.1e-5: (Accuracy(0.001, 1e-9), 100e-12),
    2.1e-4: (Accuracy(0.001, 10e-9), 1e-9),
    2.1e-3: (Accuracy(0.001, 100e-9), 10e-9),
    2.1e-2: (Accuracy(0.001, 1e-6), 100e-9),
}
_COUNTS = 2_100_000
_AMPS = Number(-0.021, 0.021)
_COUNT = Number(1, 2500, whole=True)
_ELEMENTS = ("READ", "UNIT", "TIME", "STAT")
_CURRENT = "[SENSe#][:CURRent][:DC]"


def _range_for(amps: float) -> float:
    return next((top for top in _RANGES if abs(amps) <= top * (1 + 1e-9)), max(_RANGES))


class _Input(Module):
    range = setting(f"{_CURRENT}:RANGe[:UPPer]", _AMPS, 2.1e-4)
    auto_range = setting(f"{_CURRENT}:RANGe:AUTO", BOOLEAN, True)
    cycles = setting(f"{_CURRENT}:NPLCycles", Number(0.01, lambda m: m.instrument.mains), 5.0)
    averages = setting(f"{_CURRENT}:AVERage[:STATe]", BOOLEAN, False)
    median = setting(f"{_CURRENT}:MEDian[:STATe]", BOOLEAN, False)
    zero_check = setting("SYSTem:ZCHeck[:STATe]", BOOLEAN, True)
    zero_correct = setting("SYSTem:ZCORrect[:STATe]", BOOLEAN, False)
    auto_zero = setting("SYSTem:AZERo[:STATe]", BOOLEAN, True)
    arm_source = setting("ARM[:SEQuence#][:LAYer#]:SOURce", Choice("IMMediate"), "IMM")
    arm_count = setting("ARM[:SEQuence#][:LAYer#]:COUNt", _COUNT, 1.0)
    source = setting("TRIGger[:SEQuence#]:SOURce", Choice("IMMediate"), "IMM")
    count = setting("TRIGger[:SEQuence#]:COUNt", _COUNT, 1.0)
    delay = setting("TRIGger[:SEQuence#]:DELay", Number(0, 999.9998), 0.0)
    elements = setting("FORMat:ELEMents", Many(Choice("READing UNITs TIME STATus"), 4), _ELEMENTS)

    def __init__(self, instrument: SimulatedInstrument) -> None:
        super().__init__(instrument, 1)
        self.run = Process(instrument)

    def reset(self) -> None:
        self.run.cancel()
        super().reset()
        self._readings: list[str] = []
        self._offset_seen = self._correction = 0.0

    def set_range(self, amps: float) -> None:
        self.range, self.auto_range = _range_for(amps), False

    @command("SYSTem:ZCORrect:ACQuire")
    def acquire_zero(self) -> None:
        if not self.zero_check or self.zero_correct:
            raise ScpiError(-221)
        self._correction = self._offset_seen

    @command("INITiate[:IMMediate]")
    def initiate(self) -> None:
        if self.count * self.arm_count > 2500:
            raise ScpiError(-221)
        self._readings = []
        self.run.start(self._measure())

    @command("ABORt", urgent=True)
    def abort(self) -> None:
        self.run.cancel()

    @command("FETCh?")
    def fetch(self) -> str:
        if not self._readings:
            raise ScpiError(-230)
        return ",".join(self._readings)

    @command("READ?")
    def read(self) -> Reply:
        self.initiate()
        return Wait(lambda: not self.run.running, self.fetch)

    @command("CONFigure[:CURRent][:DC]")
    def configure(self) -> None:
        self.count, self.arm_count, self.delay = 1.0, 1.0, 0.0
        self.auto_zero = True

    @command("MEASure[:CURRent][:DC]?")
    def measure(self) -> Reply:
        self.configure()
        return self.read()

    def _measure(self) -> Steps:
        aperture = self.cycles / self.instrument.mains
        for _ in range(int(self.count * self.arm_count)):
            yield self.delay + 1e-3
            with closing(self.terminal.record("A")) as net:
                yield aperture
            yield 2 * aperture * self.auto_zero
            # What leaves the chip enters the input, and reads positive.
            self._readings.append(self._spell(0.0 if self.zero_check else -net.mean()))

    def _spell(self, amps: float) -> str:
        if self.auto_range:
            self.range = _range_for(amps)
        accuracy, noise = _RANGES[self.range]
        value = self.skewed(amps, accuracy, str(self.range))
        value += self.instrument.noise.gauss(0.0, noise * math.sqrt(6 / self.cycles))
        self._offset_seen = value
        value = rounded(value - self._correction * self.zero_correct, self.range / _COUNTS)
        overflow = abs(value) > self.range
        spell = self.dialect.spell
        fields = {
            "READ": spell(math.inf if overflow else value) + "A" * ("UNIT" in self.elements),
            "TIME": spell(self.instrument.board.now % 1e5),
            "STAT": spell(overflow | self.zero_check << 9 | self.zero_correct << 10),
        }
        return ",".join(text for name, text in fields.items() if name in self.elements)


class Keithley6485(SimulatedInstrument):
    name = "keithley-6485"
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 6485,{},C01   Jun 23 2010 12:22:00/A02  /J"
    dialect = Dialect("+.6E", "d", takes_units=False)
    error_depth = 10
    serial_runs_on, serial_cancel = b"\r", b"\x03"

    data_format = setting("FORMat[:DATA]", Choice("ASCii"), "ASC")
    scaling = setting("CALCulate:STATe|CALCulate1:STATe", BOOLEAN, False)
    relative = setting("CALCulate2:NULL:STATe", BOOLEAN, False)
    display = setting("DISPlay:ENABle", BOOLEAN, True)

    def build(self) -> None:
        self.input = _Input(self)

    @property
    def busy(self) -> bool:
        return self.input.run.running

    def is_idle(self) -> bool:
        return not self.busy

    def device_clear(self) -> None:
        super().device_clear()
        self.input.abort()
