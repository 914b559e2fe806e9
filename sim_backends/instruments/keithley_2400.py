"""Keithley 2400 SourceMeter, over GPIB or RS-232."""

import math
from contextlib import closing

from synbench.sim_backends.board import Drive
from synbench.sim_backends.instruments.base import SimulatedInstrument
from synbench.sim_backends.instruments.keithley_buffer import ReadingBuffer
from synbench.sim_backends.instruments.process import Steps
from synbench.sim_backends.instruments.smu import (
    ELEMENTS,
    OVERRANGE,
    Function,
    Sample,
    SmuChannel,
    ranges,
)
from synbench.sim_backends.scpi import Reply, Wait, command, setting
from synbench.sim_backends.scpi_syntax import ScpiError
from synbench.sim_backends.scpi_values import BOOLEAN, TEXT, Choice, Dialect, Many, Number

_CABLE_FARADS = 100e-12  # Assumed.
_MOST_READINGS = 2500
_OVP_STEPS = (20.0, 40.0, 60.0, 80.0, 100.0, 120.0, 160.0, 210.0)
_COUNT = Number(1, _MOST_READINGS, whole=True)
_LINE = Number(1, 4, whole=True)
_DELAY = Number(0, 999.9999)


class _Function(Function):
    implied = "SENSe#"
    quoted_range = OVERRANGE

    def set_meter_span(self, span: float) -> None:
        if self is self.channel.sourced:
            raise ScpiError(823, "Invalid with source read-back on")
        if self.fit(span).nominal > self.fit(self.limit).nominal:
            raise ScpiError(824, "Cannot exceed compliance range")
        super().set_meter_span(span)

    def set_limit(self, limit: float) -> None:
        if not self.meter_auto and limit < self.fit(self.meter_span).nominal * 0.999e-3:
            raise ScpiError(822, "Too small for sense range")
        self.limit, self.meter_span = limit, min(abs(self.meter_span), limit)


class _Volts(_Function):
    node, unit = "VOLTage", "V"
    least_limit, default_limit, default_range = 2e-4, 21.0, 21.0
    ranges = ranges(
        (0.2, 5e-6, 0.02, 600e-6, 5e-6, 1e-6, 0.012, 300e-6),
        (2, 50e-6, 0.02, 600e-6, 50e-6, 10e-6, 0.012, 300e-6),
        (20, 500e-6, 0.02, 2.4e-3, 500e-6, 100e-6, 0.015, 1.5e-3),
        (200, 5e-3, 0.02, 24e-3, 5e-3, 1e-3, 0.015, 10e-3),
    )


class _Amps(_Function):
    node, unit = "CURRent", "A"
    least_limit, default_limit, default_range = 1e-9, 105e-6, 105e-6
    ranges = ranges(
        (1e-6, 50e-12, 0.035, 600e-12, 5e-12, 10e-12, 0.029, 300e-12),
        (1e-5, 500e-12, 0.033, 2e-9, 50e-12, 100e-12, 0.027, 700e-12),
        (1e-4, 5e-9, 0.031, 20e-9, 500e-12, 1e-9, 0.025, 6e-9),
        (1e-3, 50e-9, 0.034, 200e-9, 5e-9, 10e-9, 0.027, 60e-9),
        (1e-2, 500e-9, 0.045, 2e-6, 50e-9, 100e-9, 0.035, 600e-9),
        (0.1, 5e-6, 0.066, 20e-6, 1e-6, 1e-6, 0.055, 6e-6),
        (1, 50e-6, 0.27, 900e-6, 25e-6, 10e-6, 0.22, 570e-6),
    )


class _Channel(SmuChannel):
    buffer: ReadingBuffer
    implied = "SENSe#"

    cycles = setting(
        "SENSe#:VOLTage[:DC]:NPLCycles|SENSe#:CURRent[:DC]:NPLCycles|SENSe#:RESistance:NPLCycles",
        Number(0.01, 10, form=".2f"),
        1.0,
    )
    concurrent = setting("SENSe#:FUNCtion:CONCurrent", BOOLEAN, True)
    ohms_mode = setting("SENSe#:RESistance:MODE", Choice("MANual AUTO"), "MAN")
    ohms_span = setting("SENSe#:RESistance:RANGe[:UPPer]", Number(0, 2.1e8), 2.1e5)
    ohms_auto = setting("SENSe#:RESistance:RANGe:AUTO", BOOLEAN, True)
    averages = setting("SENSe#:AVERage[:STATe]", BOOLEAN, False)
    average_count = setting("SENSe#:AVERage:COUNt", Number(1, 100, whole=True), 10.0)
    average_kind = setting("SENSe#:AVERage:TCONtrol", Choice("REPeat MOVing"), "REP")
    delay = setting("SOURce#:DELay", _DELAY, 0.001)
    auto_delay = setting("SOURce#:DELay:AUTO", BOOLEAN, True)
    auto_clear = setting("SOURce#:CLEar:AUTO", BOOLEAN, False)
    clear_when = setting("SOURce#:CLEar:AUTO:MODE", Choice("ALWays TCOunt"), "ALW")
    off_mode = setting("OUTPut#:SMODe", Choice("HIMPedance NORMal ZERO GUARd"), "NORM")
    autozero = setting("SYSTem:AZERo[:STATe]", Choice("0 1 OFF=0 ON=1 ONCE"), "1")
    terminals = setting("ROUTe:TERMinals", Choice("FRONt REAR"), "FRON")
    elements = setting(
        "FORMat:ELEMents[:SENSe#]",
        Many(Choice("VOLTage CURRent RESistance TIME STATus"), 5),
        ELEMENTS[:5],
    )
    arm_count = setting("ARM[:SEQuence#][:LAYer#]:COUNt", _COUNT, 1.0)
    arm_source = setting(
        "ARM[:SEQuence#][:LAYer#]:SOURce", Choice("IMMediate TIMer MANual BUS TLINk"), "IMM"
    )
    arm_timer = setting("ARM[:SEQuence#][:LAYer#]:TIMer", Number(0.001, 99999.99), 0.1)
    count = setting("TRIGger[:SEQuence#]:COUNt", _COUNT, 1.0)
    trigger_source = setting("TRIGger[:SEQuence#]:SOURce", Choice("IMMediate TLINk"), "IMM")
    trigger_delay = setting("TRIGger[:SEQuence#]:DELay", _DELAY, 0.0)

    def reset(self) -> None:
        super().reset()
        self.ovp = _OVP_STEPS[-1]

    def changed(self) -> None:
        source, was = self.sourced, self.terminal.applied
        if self.on:
            self.transient.cancel()
            level = min(max(self.level, -self.ovp), self.ovp)
            level = source.output(level, self.source_range())
            self.terminal.drive(Drive(source.unit, level, limit=self.compliance()))
        elif self.transient.running:
            return
        elif self.off_mode == "NORM" and was and was.unit == "V" and abs(was.level) > 0.1:
            # The off state sinks so little current that the cable holds the voltage for a while.
            amps = 0.005 * self.amps.fit(self.amps.meter_span).nominal
            seconds = _CABLE_FARADS * abs(was.level) / amps
            self.transient.delay(seconds / 2, lambda: self.terminal.drive(Drive("V", 0.0)))
        else:
            self.terminal.drive(None if self.off_mode == "HIMP" else Drive("V", 0.0))

    def compliance(self) -> float:
        meter = self.limited
        return min(meter.limit, math.inf if meter.meter_auto else meter.fit(meter.meter_span).top)

    def set_delay(self, seconds: float) -> None:
        self.delay, self.auto_delay = seconds, False

    def set_autozero(self, state: str) -> None:
        self.autozero = self.autozero if state == "ONCE" else state

    def set_terminals(self, side: str) -> None:
        self.on &= side == self.terminals
        self.terminals = side

    def set_concurrent(self, concurrent: bool) -> None:
        self.concurrent = concurrent
        self.measured = self.measured if concurrent else {"VOLT"}

    def set_elements(self, elements: tuple[str, ...]) -> None:
        self.elements = tuple(name for name in ELEMENTS if name in elements)

    def set_count(self, count: float) -> None:
        self._set_counts(self.arm_count, count)

    def set_arm_count(self, count: float) -> None:
        self._set_counts(count, self.count)

    def _set_counts(self, arms: float, triggers: float) -> None:
        if arms * triggers > _MOST_READINGS:
            raise ScpiError(-221)
        self.arm_count, self.count = arms, triggers

    def measure_also(self, functions: tuple[str, ...]) -> None:
        if not self.concurrent and len(functions) > 1:
            raise ScpiError(-221)
        self.measured = set(functions) | (self.measured if self.concurrent else set())

    def measured_functions(self) -> str:
        return super().measured_functions().replace("VOLT", "VOLT:DC").replace("CURR", "CURR:DC")

    @command("SOURce#:VOLTage:PROTection[:LIMit]|SOURce#:VOLTage:PROTection:LEVel", TEXT)
    def protect(self, text: str) -> None:
        named = text.upper() in ("NONE", "DEF", "DEFAULT")
        volts = math.inf if named else abs(Number(-500, 500).parse(text, self))
        steps = [step for step in _OVP_STEPS if step <= volts] or _OVP_STEPS[:1]
        self.ovp = _OVP_STEPS[-1] if volts > 160 else steps[-1]
        self.changed()

    @command("SOURce#:VOLTage:PROTection[:LIMit]?|SOURce#:VOLTage:PROTection:LEVel?")
    def protection(self) -> float:
        return self.ovp

    @command("SOURce#:CLEar[:IMMediate]")
    def switch_off(self) -> None:
        self.on = False
        self.changed()

    @command("ABORt", urgent=True)
    def abort(self) -> None:
        """Back to idle. Auto-clear does not get to switch the output off."""
        self.run.cancel()
        self.stepped = None
        self.changed()

    @command("*TRG", urgent=True)
    def trigger(self) -> None:
        if not self.run.paused or self.arm_source != "BUS":
            raise ScpiError(-211)
        self.run.resume()

    @command("INITiate[:IMMediate]")
    def initiate(self) -> None:
        if not self.on and not self.auto_clear:
            raise ScpiError(803, "Not permitted with OUTPUT off")
        self.run.start(self._sequence())

    @command("FETCh?|SENSe#:DATA[:LATest]?")
    def fetch(self) -> Reply:
        if not self.samples:
            raise ScpiError(-230)
        return self.spell(self.samples, self.elements)

    @command("READ?")
    def read(self) -> Reply:
        self.initiate()
        before = self.samples
        return Wait(
            lambda: not self.run.running, lambda: None if self.samples is before else self.fetch()
        )

    @command("CONFigure:VOLTage[:DC]")
    def configure_volts(self) -> None:
        self._configure({"VOLT"}, self.volts)

    @command("CONFigure:CURRent[:DC]")
    def configure_amps(self) -> None:
        self._configure({"CURR"}, self.amps)

    @command("MEASure:VOLTage[:DC]?")
    def measure_volts(self) -> Reply:
        self.configure_volts()
        return self.read()

    @command("MEASure:CURRent[:DC]?")
    def measure_amps(self) -> Reply:
        self.configure_amps()
        return self.read()

    @command("MEASure:RESistance?")
    def measure_ohms(self) -> Reply:
        self._configure({"VOLT", "CURR", "RES"}, self.limited)
        return self.read()

    @command("MEASure?")
    def measure(self) -> Reply:
        self._configure(self.measured, self.limited)
        return self.read()

    def _configure(self, measured: set[str], meter: Function) -> None:
        meter.limit, meter.meter_auto = meter.default_limit, True
        self.measured, self.cycles, self.on = measured, 1.0, True
        self.arm_count = self.count = 1.0
        self.arm_source = self.trigger_source = "IMM"
        self.trigger_delay = 0.0
        self.changed()

    def _sequence(self) -> Steps:
        samples: list[Sample] = []
        for arm in range(int(self.arm_count)):
            if self.arm_source != "IMM":
                yield self.arm_timer * bool(arm) if self.arm_source == "TIM" else math.inf
            for step in range(int(self.count)):
                yield self.trigger_delay if self.trigger_source == "IMM" else math.inf
                self.on, self.stepped = True, self.sourced.step_level(step, self.sourced.level)
                self.changed()
                yield from self._measure(samples)
                if self.auto_clear and (self.clear_when == "ALW" or step + 1 == self.count):
                    self.switch_off()
        self.samples, self.stepped = samples, None
        self.changed()

    def _measure(self, samples: list[Sample]) -> Steps:
        repeats = self.average_count if self.averages else 1
        conversion = repeats * (self.cycles / self.mains + 185e-6)
        conversions = max(len(self.measured - {"RES"}), 1) + 2 * (self.autozero == "1")
        yield 0.001 if self.auto_delay else self.delay
        with closing(self.terminal.record(self.limited.unit)) as load:
            yield conversion
        sample, clamped = self.sample(load.mean(), self.cycles * repeats)
        by_range = self.compliance() < self.limited.limit
        bits = {
            0: math.isinf(sample.volts) or math.isinf(sample.amps),
            2: self.terminals == "FRON",
            4: abs(self.level) > self.ovp,
            11: "VOLT" in self.measured,
            12: "CURR" in self.measured,
            13: "RES" in self.measured,
            14 if self.function == "VOLT" else 15: True,
            16 if by_range else 3: clamped,
        }
        samples.append(sample._replace(status=sum(1 << n for n, is_set in bits.items() if is_set)))
        self.buffer.store(samples[-1])
        yield (conversions - 1) * conversion + 0.002


class Keithley2400(SimulatedInstrument):
    name = "keithley-2400"
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,{},C30   Mar 17 2006 09:29:29/A02  /K/J"
    dialect = Dialect(".6E", "d", takes_units=False)
    error_depth = 10
    serial_runs_on, serial_cancel = b"\r", b"\x03"

    data_format = setting("FORMat[:DATA]", Choice("ASCii"), "ASC")
    register_format = setting("FORMat:SREGister", Choice("ASCii"), "ASC")
    trigger_in = setting("TRIGger[:SEQuence#]:ILINe", _LINE, 1.0)
    trigger_out = setting("TRIGger[:SEQuence#]:OLINe", _LINE, 2.0)
    trigger_event = setting("TRIGger[:SEQuence#]:OUTPut", Choice("SOURce DELay SENSe NONE"), "NONE")
    arm_in = setting("ARM[:SEQuence#][:LAYer#]:ILINe", _LINE, 1.0)
    arm_out = setting("ARM[:SEQuence#][:LAYer#]:OLINe", _LINE, 2.0)
    arm_event = setting("ARM[:SEQuence#][:LAYer#]:OUTPut", Choice("TENTer TEXit NONE"), "NONE")
    four_wire = setting("SYSTem:RSENse", BOOLEAN, False)
    finds_mains = setting("SYSTem:LFRequency:AUTO", BOOLEAN, False)
    beeper = setting("SYSTem:BEEPer:STATe", BOOLEAN, True)
    display = setting("DISPlay:ENABle", BOOLEAN, True)

    def build(self) -> None:
        self.channel = _Channel(self, 1)
        self.channel.volts, self.channel.amps = _Volts(self.channel), _Amps(self.channel)
        self.channel.buffer = ReadingBuffer(self.channel)

    @property
    def busy(self) -> bool:
        return self.channel.run.running

    def is_idle(self) -> bool:
        return not self.busy

    @command("*RST", urgent=True)
    def reset(self) -> None:
        super().reset()

    def device_clear(self) -> None:
        super().device_clear()
        self.channel.abort()

    def summary_bits(self) -> int:
        return int(self.channel.buffer.wants_service)

    @command("TRACe:DATA?")
    def buffered(self) -> str:
        return self.channel.spell(self.channel.buffer.stored(), self.channel.elements)

    @command("SYSTem:CLEar|STATus:QUEue:CLEar")
    def clear_errors(self) -> None:
        self._errors.clear()

    @command("STATus:OPERation:CONDition?")
    def operation(self) -> int:
        return 1024  # Idle: at any other time the query waits.

    @command("STATus:MEASurement:CONDition?")
    def measurement_condition(self) -> int:
        return self.channel.in_compliance() << 14

    @command("SYSTem:BEEPer[:IMMediate]", Number(65, 2e6), Number(0, 7.9))
    def beep(self, hertz: float, seconds: float) -> None:
        """Changes nothing at the terminals."""

    @command("SYSTem:LOCal|SYSTem:REMote|STATus:PRESet|TRIGger:CLEar")
    def front_panel(self) -> None:
        """Changes nothing at the terminals."""
