"""Other people's drivers, unmodified, on the simulated instruments."""

import warnings
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

from synbench.config.bench_file import read_bench_file
from synbench.core.clock import VirtualClock
from synbench.sim_backends.backend import resource_manager
from synbench.sim_backends.instruments.registry import SIMULATORS
from synbench.sim_backends.options import SimOptions
from synbench.sim_backends.rack import Rack
from synbench.sim_backends.scpi import command

RIGOL = {"gen": "rigol-dg1000z", "scope": "rigol-ds1000z", "rails": "rigol-dp800"}


class Lab:
    def __init__(self, drivers):
        wiring = read_bench_file(files("synbench.data") / "benches/stochastic-synapse.toml")
        instruments = {
            name: replace(entry, driver=drivers.get(name, entry.driver))
            for name, entry in wiring.instruments.items()
        }
        wiring = replace(wiring, instruments=instruments)
        self.rack = Rack(wiring, VirtualClock(), SimOptions(ideal=True))
        self.manager = resource_manager(self.rack)
        self.library = f"{self.manager.visalib.library_path}@synbench"
        self.opened = []

    def address(self, name):
        return self.rack.wiring.instruments[name].resource

    def pymeasure(self, module, driver, name):
        kind = getattr(pytest.importorskip(f"pymeasure.instruments.{module}"), driver)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            return kind(
                self.address(name),
                visa_library=self.library,
                read_termination="\n",
                write_termination="\n",
            )

    def qcodes(self, module, driver, name):
        kind = getattr(pytest.importorskip(f"qcodes.instrument_drivers.{module}"), driver)
        self.opened.append(kind(name, self.address(name), visalib=self.library, terminator="\n"))
        return self.opened[-1]

    def pin(self, name):
        return self.rack.truth()["pins"][name]

    def errors(self):
        """Each instrument's oldest error, where it has one."""
        for box in self.rack.instruments.values():
            box.read_events()
        queues = {name: box.next_error() for name, box in self.rack.instruments.items()}
        return {name: error for name, error in queues.items() if int(error.split(",")[0])}


@pytest.fixture
def lab(request):
    lab = Lab(getattr(request, "param", {}))
    yield lab
    errors = lab.errors()
    for instrument in lab.opened:
        instrument.close()
    lab.manager.close()
    assert errors == {}


def test_pymeasure_2400(lab):
    smu = lab.pymeasure("keithley", "Keithley2400", "tunnel")
    smu.source_mode = "voltage"
    smu.source_voltage_range = 2
    smu.compliance_current = 1e-6
    smu.current_nplc = 2
    smu.source_voltage = 0.25
    smu.source_enabled = True
    assert (smu.source_mode, smu.compliance_current, smu.current_nplc) == ("voltage", 1e-6, 2)
    assert (smu.voltage, smu.current) == (pytest.approx(0.25, abs=1e-4), pytest.approx(0, abs=1e-9))
    assert lab.pin("vtun") == pytest.approx(0.25)


def test_pymeasure_2400_fills_its_buffer(lab):
    smu = lab.pymeasure("keithley", "Keithley2400", "tunnel")
    smu.source_voltage = 0.25
    smu.source_enabled = True
    smu.write(":SENS:FUNC:ALL")
    smu.config_buffer(points=4)
    assert not smu.is_buffer_full()
    smu.start_buffer()
    assert smu.is_buffer_full()
    assert smu.buffer_data[::5] == pytest.approx([0.25] * 4, abs=1e-4)
    assert smu.means[0] == pytest.approx(0.25, abs=1e-4)


def test_qcodes_2400(lab):
    smu = lab.qcodes("Keithley", "Keithley2400", "tunnel")
    smu.mode("VOLT")
    smu.rangev(2)
    smu.compliancei(1e-5)
    smu.volt(0.25)
    smu.output(True)
    assert (smu.volt(), smu.compliancei(), smu.nplci()) == (0.25, 1e-5, 1)
    assert (smu.curr(), lab.pin("vtun")) == (pytest.approx(0, abs=1e-9), pytest.approx(0.25))


def test_qcodes_b2900(lab):
    channel = lab.qcodes("Keysight", "KeysightB2962A", "smu").ch2
    channel.source_mode("voltage")
    channel.current_limit(1e-6)
    channel.source_voltage(0.5)
    channel.enable("on")
    assert (channel.voltage(), channel.current_limit()) == (pytest.approx(0.5, abs=1e-3), 1e-6)
    assert (channel.enable(), lab.pin("voff")) == (True, pytest.approx(5e-3))


def test_qcodes_33522b(lab):
    gen = lab.qcodes("Keysight", "Keysight33522B", "gen")
    wanted = {
        "function_type": "PULS",
        "frequency": 250,
        "pulse_width": 1e-5,
        "amplitude": 1.5,
        "offset": 0.75,
        "trigger_source": "BUS",
        "burst_ncycles": 7,
        "burst_state": "ON",
    }
    for name, value in wanted.items():
        gen.ch2.parameters[name](value)
    read = {name: parameter() for name, parameter in gen.ch2.parameters.items()}
    assert {name: read[name] for name in wanted} == wanted


def test_pymeasure_fires_a_burst_and_sees_half_of_it_come_out_of_the_chip(lab):
    rails = lab.pymeasure("keysight", "KeysightE36312A", "rails")
    biases = lab.pymeasure("keysight", "KeysightE36312A", "biases")
    for channel, volts in ((rails.ch_1, 5), (rails.ch_2, 5), (biases.ch_1, 2)):
        channel.current_limit = 0.05
        channel.voltage_setpoint = volts
        channel.output_enabled = True
        assert (channel.voltage, channel.current_limit) == (pytest.approx(volts, abs=1e-3), 0.05)
    lab.manager.open_resource(lab.address("smu")).write("FUNC:MODE CURR;:CURR 1e-7;:OUTP ON")

    gen = lab.pymeasure("agilent", "Agilent33500", "gen")
    gen.output_load = "INF"
    gen.shape = "PULS"
    gen.pulse_period = 1e-3
    gen.pulse_width = 1e-4
    gen.voltage_high = 4.9
    gen.voltage_low = 0
    gen.burst_ncycles = 400
    gen.trigger_source = "BUS"
    gen.burst_state = True
    gen.output = True

    scope = lab.pymeasure("keysight", "KeysightDSOX1102G", "scope")
    scope.ch1.range = 8
    scope.ch1.offset = 2.5
    scope.timebase_range = 0.5
    scope.timebase_offset = 0.24
    assert scope.ch1.current_configuration["RANG"] == 8
    assert scope.timebase["POS"] == 0.24
    scope.write(":CHAN3:DISP 1;:TRIG:SWE NORM;EDGE:LEV 2.5")
    scope.single()
    lab.rack.clock.sleep(0.1)
    gen.trigger()
    gen.wait_for_trigger(timeout=5)
    lab.rack.clock.sleep(0.2)

    sent, preamble = scope.download_data("channel1", 62_500)
    passed = scope.values(":WAV:SOUR CHAN3;:WAV:DATA?", preprocess_reply=lambda text: text[10:])
    onsets = [np.flatnonzero(np.diff(1 * (np.array(v) > 2.5)) == 1) for v in (sent, passed)]
    assert len(onsets[0]) == 400
    assert np.diff(onsets[0]).mean() * preamble["xincrement"] == pytest.approx(1e-3, rel=1e-3)
    assert 160 < len(onsets[1]) < 240  # Four standard deviations.
    assert not lab.rack.truth()["damaged"]


@pytest.mark.parametrize("lab", [RIGOL], indirect=True)
def test_qcodes_dp832(lab):
    channel = lab.qcodes("rigol", "RigolDP832", "rails").ch1
    channel.set_voltage(5)
    channel.set_current(0.05)
    channel.ovp_value(5.9)
    channel.ovp_state("on")
    channel.state("on")
    assert (channel.voltage(), lab.pin("vdd")) == (pytest.approx(5, abs=2e-3), pytest.approx(5))
    assert (channel.mode(), channel.ovp_value()) == ("ConstantVoltage", 5.9)
    assert channel.power() < 0.25


@pytest.mark.parametrize("lab", [RIGOL], indirect=True)
def test_qcodes_dg1062_is_seen_by_qcodes_ds1074z(lab):
    channel = lab.qcodes("rigol", "RigolDG1062", "gen").ch1
    channel.impedance("HighZ")
    channel.apply(waveform="PULS", freq=1e3, ampl=0.2, offset=0.1, phase=0)
    channel.duty_cycle(20)
    channel.burst.ncycles(5)
    channel.burst.source("MAN")
    channel.burst.idle("BOTTOM")
    channel.burst.on("ON")
    lab.rack.clock.sleep(0.1)
    channel.state("ON")
    assert (channel.waveform(), channel.freq(), channel.impedance()) == ("PULS", 1e3, "HighZ")

    scope = lab.qcodes("rigol", "RigolDS1074Z", "scope")
    scope.channels.ch1.vertical_scale(0.1)
    scope.trigger_edge_source("ch1")
    scope.trigger_level(0.1)
    scope.write(":TIM:SCAL 1e-3;:SING")
    lab.rack.clock.sleep(0.5)
    channel.burst.trigger()
    lab.rack.clock.sleep(0.5)
    high = scope.channels.ch1.trace() > 0.1
    assert (np.count_nonzero(np.diff(1 * high) == 1), high.sum()) == (5, 100)
    assert scope.time_axis()[np.argmax(high)] == pytest.approx(0, abs=2e-5)


class WithUnits(SIMULATORS["tektronix-mdo3000"]):
    """With the one query of QCoDeS's constructor that only the DPO7000 is known to have."""

    @command("HORizontal:MAIn:UNIts?")
    def units(self):
        return '"s"'


@pytest.fixture(autouse=True)
def _with_units(monkeypatch):
    monkeypatch.setitem(SIMULATORS, "with-units", WithUnits)


@pytest.mark.parametrize("lab", [{"scope": "with-units"}], indirect=True)
def test_qcodes_dpo7000_reads_the_mdo3000(lab):
    """QCoDeS has no driver for this series, and its DPO7000 shares these commands."""
    lab.rack.connect("scope").write(b"SELECT:CH2 ON;CH3 ON;CH4 ON\n")  # It asks about all four.
    scope = lab.qcodes("tektronix", "TektronixDPO7000", "scope")
    channel = scope.channel[0]
    channel.scale(0.1)
    channel.position(-2)
    channel.termination(1e6)
    scope.trigger.source("CH1")
    scope.trigger.edge_slope("rise")
    scope.trigger.level(0.1)
    scope.write("HOR:SCA 1e-3;:TRIG:A:MODE NORMAL")
    scope.acquisition.stop_after("SEQUENCE")
    scope.acquisition.state("RUN")
    lab.rack.clock.sleep(0.5)
    assert scope.trigger.state() == "ready"
    generator = lab.rack.connect("gen")
    generator.write(b"OUTP:LOAD INF;:FUNC PULS;:VOLT:HIGH 0.2;LOW 0;:FUNC:PULS:WIDT 2e-4\n")
    generator.write(b"BURS:NCYC 4;STAT ON;:TRIG:SOUR BUS;:OUTP ON;*TRG\n")
    lab.rack.clock.sleep(0.5)
    assert scope.trigger.state() == "save"
    for encoding, width in [("RIBinary", 1), ("SRPbinary", 2), ("ASCIi", 2)]:
        scope.data.encoding(encoding)
        scope.waveform.bytes_per_sample(width)
        volts = channel.waveform.trace()
        assert (len(volts), np.count_nonzero(volts > 0.1)) == (10_000, 800)
        assert volts[volts > 0.1].mean() == pytest.approx(0.2, abs=2e-3)
    scope.data.stop_index(1000)
    assert len(channel.waveform.trace()) == 1000


@pytest.mark.parametrize("lab", [{"tunnel": "keithley-2450"}], indirect=True)
def test_pymeasure_2450(lab):
    smu = lab.pymeasure("keithley", "Keithley2450", "tunnel")
    smu.reset()
    smu.use_rear_terminals()
    smu.apply_voltage(voltage_range=20, compliance_current=1e-5)
    smu.source_voltage = 3
    smu.measure_voltage(nplc=1)
    smu.enable_source()
    assert (smu.source_mode, smu.compliance_current) == ("voltage", 1e-5)
    assert (smu.voltage, lab.pin("vtun")) == pytest.approx((3, 3), abs=1e-3)
    smu.measure_current(nplc=1, current=1e-8, auto_range=False)
    assert abs(smu.current) < 1e-10
    smu.shutdown()
    assert lab.pin("vtun") == 0


@pytest.mark.parametrize("lab", [{"tunnel": "keithley-2450"}], indirect=True)
def test_qcodes_2450(lab):
    smu = lab.qcodes("Keithley", "Keithley2450", "tunnel")
    smu.source.function("voltage")
    smu.source.range(20)
    smu.source.limit(1e-6)
    smu.source.voltage(3)
    smu.sense.function("voltage")
    smu.sense.nplc(1)
    smu.output_enabled(True)
    assert (smu.sense.voltage(), lab.pin("vtun")) == pytest.approx((3, 3), abs=1e-3)
    assert (smu.source.limit(), smu.source.limit_tripped()) == (1e-6, False)


@pytest.mark.parametrize("lab", [{"tunnel": "keithley-2600"}], indirect=True)
def test_pymeasure_2600(lab):
    smu = lab.pymeasure("keithley", "Keithley2600", "tunnel")
    smu.ChA.apply_voltage(voltage_range=20, compliance_current=1e-5)
    smu.ChA.source_voltage = 3
    smu.ChA.source_output = "ON"
    smu.ChA.measure_current(nplc=1)
    assert (smu.ChA.source_mode, smu.ChB.source_output) == ("voltage", "OFF")
    assert (smu.ChA.voltage, lab.pin("vtun")) == pytest.approx((3, 3), abs=1e-3)
    assert abs(smu.ChA.current) < 1e-11
    assert smu.next_error == (0, "Queue Is Empty")
    smu.ChA.shutdown()
    assert lab.pin("vtun") == 0


@pytest.mark.parametrize("lab", [{"tunnel": "keithley-2600"}], indirect=True)
def test_qcodes_2636b(lab):
    smu = lab.qcodes("Keithley", "Keithley2636B", "tunnel")
    smu.reset()
    channel = smu.smua
    channel.mode("voltage")
    channel.sourcerange_v(20)
    channel.limiti(1e-6)
    channel.measurerange_i(1e-9)
    channel.volt(3)
    channel.output(True)
    assert (channel.volt(), lab.pin("vtun")) == pytest.approx((3, 3), abs=1e-3)
    assert abs(channel.curr()) < 1e-11
    assert (channel.limiti(), smu.smub.output()) == (1e-6, False)


@pytest.mark.parametrize("lab", [{"tunnel": "keysight-34465a"}], indirect=True)
def test_qcodes_34465a_and_pymeasure_34410a(lab):
    meter = lab.qcodes("Keysight", "Keysight34465A", "tunnel")
    meter.NPLC(1)
    meter.range(10)
    meter.sample.count(3)
    assert meter.read() == pytest.approx([0, 0, 0], abs=1e-4)
    assert (meter.volt(), meter.curr()) == pytest.approx((0, 0), abs=1e-4)
    assert (meter.NPLC(), meter.range(), meter.resolution()) == (1, 10, 3e-6)
    sibling = lab.pymeasure("agilent", "Agilent34410A", "tunnel")
    assert (sibling.voltage_dc, sibling.current_dc) == pytest.approx((0, 0), abs=1e-6)
