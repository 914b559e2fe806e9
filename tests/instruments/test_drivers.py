"""What holds for every driver."""

import pytest

from synbench.core import capabilities
from synbench.core.errors import InstrumentError, Refused
from synbench.instruments.conformance import run_conformance
from synbench.instruments.registry import DRIVERS

SUPPLY = {"VoltageSource", "VoltageMeter", "CurrentMeter"}
SMU = SUPPLY | {"TimedSource", "CurrentSource"}
SERVES = {
    "keysight-33500b": {"PulseSource"},
    "keysight-dsox3000": {"Digitizer"},
    "keysight-b2900": SMU,
    "keysight-e36312a": SUPPLY,
    "keithley-2400": SMU,
    "keithley-2450": SMU,
    "keithley-2600": SMU,
    "keysight-34465a": {"VoltageMeter", "CurrentMeter"},
    "keithley-6485": {"CurrentMeter"},
    "tektronix-mdo3000": {"Digitizer"},
    "rigol-dg1000z": {"PulseSource"},
    "rigol-ds1000z": {"Digitizer"},
    "rigol-dp800": SUPPLY,
    "raspberry-pi-pico": set(),
}


@pytest.mark.parametrize("name", [name for name in DRIVERS if DRIVERS[name].channels])
def test_no_common_interface(unconnected_lab, name):
    it = unconnected_lab(name)
    channel = it.driver.channel(1)
    kinds = set().union(*SERVES.values())
    served = {kind for kind in kinds if isinstance(channel, getattr(capabilities, kind))}
    assert served == SERVES[name]
    assert channel is it.driver.channel(1)
    with pytest.raises(Refused, match="has no channel 9"):
        it.driver.channel(9)
    assert not it.manager.list_opened_resources()


@pytest.mark.parametrize("name", DRIVERS)
@pytest.mark.parametrize("resource", ["TCPIP::it::5025::SOCKET", "GPIB0::24::INSTR"])
def test_conformance(unconnected_lab, name, resource):
    it = unconnected_lab(name, resource=resource)
    findings = run_conformance(it.driver)
    assert [finding for finding in findings if not finding.passed] == []
    extra = {"identity", "DigitalOutput"} if it.driver.lines else {"identity"}
    assert {finding.check.split()[0] for finding in findings} == SERVES[name] | extra
    channels = map(it.driver.channel, range(1, it.driver.channels + 1))
    assert not any(each.is_on() for each in channels if isinstance(each, capabilities.Output))


def test_noop_shutdown(unconnected_lab):
    it = unconnected_lab("keysight-e36312a")
    it.lose("OUTP OFF,(@2)", times=99)
    failed = [finding for finding in run_conformance(it.driver) if not finding.passed]
    assert {finding.channel for finding in failed} == {2}
    assert any("MAY BE ON" in finding.detail for finding in failed)


@pytest.mark.parametrize("name", DRIVERS)
def test_connecting_only_asks_and_empties_the_error_queue(unconnected_lab, name):
    it = unconnected_lab(name)
    it.meddle("NONSENSE")
    it.driver.connect()
    assert it.sent == ["*IDN?", it.driver.error_query, it.driver.error_query]


def test_the_wrong_instrument_is_named(unconnected_lab):
    link = unconnected_lab("keysight-b2900").driver.link
    with pytest.raises(InstrumentError, match=r"B2902.*not a Keithley 2400 SMU"):
        DRIVERS["keithley-2400"](link).connect()
