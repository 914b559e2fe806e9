"""Keysight 34465A multimeter: DC volts and amps, triggered at once. Its arithmetic does nothing."""

import math
from contextlib import closing
from typing import ClassVar

from synbench.core.readings import Accuracy
from synbench.sim_backends.instruments.base import Module, SimulatedInstrument
from synbench.sim_backends.instruments.process import Process, Steps
from synbench.sim_backends.scpi import Reply, Wait, command, setting
from synbench.sim_backends.scpi_syntax import ScpiError
from synbench.sim_backends.scpi_values import BOOLEAN, TEXT, Choice, Dialect, Number

# By mains cycles: its resolution as a share of the range, which is also taken as its rms noise.
_RESOLUTIONS = {0.02: 3e-6, 0.06: 1.5e-6, 0.2: 0.7e-6, 1: 0.3e-6, 10: 0.1e-6, 100: 0.03e-6}
_OVERRANGE = 1.2
_INPUT_OHMS = 10e6
_CHIP_OUTPUT_OHMS = 10e3  # Assumed.
_COUNT = Number(1, 10_000, whole=True)
_SPAN = Number(lambda f: -max(f.errors), lambda f: max(f.errors))


class _Function(Module):
    implied = "SENSe#"
    instrument: "Keysight34465A"
    unit: ClassVar[str]
    errors: ClassVar[dict[float, tuple[float, float]]]
    """By range: per cent of the reading, and per cent of the range."""

    range = setting("SENSe#:{}[:DC]:RANGe", _SPAN, lambda f: max(f.errors))
    auto_range = setting("SENSe#:{}[:DC]:RANGe:AUTO", BOOLEAN, True)
    cycles = setting("SENSe#:{}[:DC]:NPLCycles", Number(0.001, 100), 10.0)
    auto_zero = setting("SENSe#:{}[:DC]:ZERO:AUTO", BOOLEAN, True)
    nulls = setting("SENSe#:{}[:DC]:NULL[:STATe]", BOOLEAN, False)
    by_aperture = setting("SENSe#:{}[:DC]:APERture:ENABled", BOOLEAN, False)

    def set_range(self, span: float) -> None:
        self.range, self.auto_range = self._fit(abs(span)), False

    def set_cycles(self, cycles: float) -> None:
        self.cycles = float(next(each for each in _RESOLUTIONS if each >= cycles))

    def _fit(self, size: float) -> float:
        return float(next((r for r in self.errors if size <= r * (1 + 1e-9)), max(self.errors)))

    def seen(self, true: float) -> float:
        raise NotImplementedError

    def reading(self, true: float) -> float:
        value = self.seen(true)
        if self.auto_range:
            self.range = self._fit(abs(value) / _OVERRANGE)
        if abs(value) > self.range * _OVERRANGE:
            return math.copysign(math.inf, value)
        gain, offset = self.errors[self.range]
        accuracy = Accuracy(gain / 100, offset / 100 * self.range)
        noise = self.instrument.noise.gauss(0.0, self.resolution())
        return self.skewed(value, accuracy, f"{self.unit} {self.range}") + noise

    @command("SENSe#:{}[:DC]:RESolution?")
    def resolution(self) -> float:
        return self.range * _RESOLUTIONS[self.cycles]

    @command("CONFigure:{}[:DC]", TEXT, TEXT, optional=2)
    def configure(self, span: str = "DEF", resolution: str = "DEF") -> None:
        self.reset()
        if not span.upper().startswith(("DEF", "AUTO")):
            self.set_range(_SPAN.parse(span, self))
        meter = self.instrument
        meter.function, meter.source, meter.count, meter.samples = self.node[:4], "IMM", 1.0, 1.0

    @command("MEASure:{}[:DC]?", TEXT, TEXT, optional=2)
    def measure(self, span: str = "DEF", resolution: str = "DEF") -> Reply:
        self.configure(span, resolution)
        return self.instrument.read()


class _Volts(_Function):
    node, unit = "VOLTage", "V"
    errors: ClassVar[dict[float, tuple[float, float]]] = {
        0.1: (0.005, 0.0035),
        1: (0.0035, 0.0004),
        10: (0.003, 0.0004),
        100: (0.004, 0.0006),
        1000: (0.004, 0.0006),
    }
    high_impedance = setting("SENSe#:VOLTage[:DC]:IMPedance:AUTO", BOOLEAN, False)

    def seen(self, true: float) -> float:
        return true if self.high_impedance else true / (1 + _CHIP_OUTPUT_OHMS / _INPUT_OHMS)


class _Amps(_Function):
    node, unit = "CURRent", "A"
    errors: ClassVar[dict[float, tuple[float, float]]] = {
        1e-6: (0.05, 0.005),
        1e-5: (0.05, 0.002),
        1e-4: (0.05, 0.001),
        1e-3: (0.05, 0.005),
        1e-2: (0.05, 0.02),
        0.1: (0.05, 0.005),
        1: (0.08, 0.01),
        3: (0.2, 0.02),
    }
    jack = setting("SENSe#:CURRent[:DC]:TERMinals", Number(3, 10, whole=True), 3.0)
    switching = setting("SENSe#:CURRent:SWITch:MODE", Choice("FAST CONTinuous"), "CONT")

    def seen(self, true: float) -> float:
        """What leaves the chip enters the 3 A jack, and reads positive."""
        return -true if self.jack == 3 else 0.0


class Keysight34465A(SimulatedInstrument):
    name = "keysight-34465a"
    identity = "Keysight Technologies,34465A,MY5{},A.02.17-02.40-02.17-00.52-04-01"
    dialect = Dialect("+.8E")

    function = setting(
        "[SENSe#]:FUNCtion[:ON]",
        Choice("VOLTage VOLTage:DC=VOLT CURRent CURRent:DC=CURR", quoted=True),
        "VOLT",
    )
    source = setting("TRIGger:SOURce", Choice("IMMediate BUS EXTernal"), "IMM")
    count = setting("TRIGger:COUNt", _COUNT, 1.0)
    auto_delay = setting("TRIGger:DELay:AUTO", BOOLEAN, True)
    samples = setting("SAMPle:COUNt", _COUNT, 1.0)
    scales = setting("CALCulate:SCALe[:STATe]", BOOLEAN, False)
    display = setting("DISPlay[:STATe]", BOOLEAN, True)
    text = setting("DISPlay:TEXT[:DATA]", TEXT, "")

    def build(self) -> None:
        self._functions = {"VOLT": _Volts(self, 1), "CURR": _Amps(self, 1)}
        self._run = Process(self)

    def reset(self) -> None:
        self._run.cancel()
        super().reset()
        self._readings: list[float] = []

    def get_function(self) -> str:
        return f'"{self.function}"'

    @command("FORMat[:DATA]", Choice("ASCii"), Number(9, 9), optional=1)
    def choose_format(self, kind: str, digits: float = 9) -> None:
        """Binary readings are not simulated."""

    @command("FORMat[:DATA]?")
    def data_format(self) -> str:
        return "ASC,9"

    def is_idle(self) -> bool:
        return not self._run.running

    def device_clear(self) -> None:
        super().device_clear()
        self.abort()

    @command("SYSTem:LFRequency?")
    def line_frequency(self) -> int:
        return round(self.mains)

    @command("INITiate[:IMMediate]")
    def initiate(self) -> None:
        if self._run.running:
            raise ScpiError(-213)
        self._readings = []
        self._run.start(self._measure())

    @command("ABORt")
    def abort(self) -> None:
        self._run.cancel()

    @command("*TRG")
    def trigger(self) -> None:
        if not self._run.paused or self.source != "BUS":
            raise ScpiError(-211)
        self._run.resume()

    @command("FETCh?")
    def fetch(self) -> Reply:
        def spelt() -> str:
            if not self._readings:
                raise ScpiError(-230)
            return ",".join(map(self.dialect.spell, self._readings))

        return Wait(self.is_idle, spelt)

    @command("READ?")
    def read(self) -> Reply:
        self.initiate()
        return self.fetch()

    def _measure(self) -> Steps:
        meter = self._functions[self.function]
        aperture = meter.cycles / self.mains
        for n in range(int(min(self.count * self.samples, 10_000))):
            yield math.inf if self.source != "IMM" and n % self.samples == 0 else 1e-3
            with closing(meter.terminal.record(meter.unit)) as net:
                yield aperture
            yield aperture * meter.auto_zero
            self._readings.append(meter.reading(net.mean()))
