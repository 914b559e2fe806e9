"""Several commands in one message lose no check."""

import pytest

from synbench.core.capabilities import MeterSetup, SourceSetup
from synbench.core.errors import InstrumentError
from synbench.instruments.conformance import run_conformance
from synbench.instruments.registry import DRIVERS
from synbench.instruments.scpi import ScpiSetting
from synbench.sim_backends.instruments.smu import SmuChannel

SMUS = ["keithley-2400", "keysight-b2900", "keithley-2450", "keithley-2600"]
VOLTS = SourceSetup(span=2.0, compliance=1e-3, ceiling=5.5)


def at_one_volt(it):
    channel = it.driver.channel(1)
    channel.source_voltage(VOLTS)
    channel.set_and_read("V", 1.0, MeterSetup(2.0))
    it.sent.clear()
    return channel


@pytest.mark.parametrize("driver", [*SMUS, "keysight-e36312a"])
def test_a_level_with_its_reading_is_one_message_and_so_is_an_audit(lab, driver):
    it = lab(driver)
    channel = at_one_volt(it)
    assert channel.set_and_read("V", 1.5, MeterSetup(2.0)).value == pytest.approx(1.5, abs=0.01)
    assert channel.held("V") == 1.5
    assert len(it.sent) == 2 + (driver == "keithley-2450")  # It first asks whether it is on.


@pytest.mark.parametrize("driver", SMUS)
def test_a_reading_never_brings_back_an_output_that_has_just_gone_off(lab, driver):
    it = lab(driver)
    channel = at_one_volt(it)
    (simulated, *_) = it.rack.instruments["it"].parts(SmuChannel)
    simulated.on, simulated.auto_on = False, True
    with pytest.raises(InstrumentError, match="is off"):
        channel.read_voltage(MeterSetup(2.0))
    assert not simulated.on
    assert channel.held("V") is None


def test_the_command_that_voids_a_message_is_named(lab):
    it = lab("keysight-e36312a")
    too_high = ScpiSetting("VOLT", 99.0, address="(@1)")
    with pytest.raises(InstrumentError, match=r"does not hold 'VOLT 99.*-222"):
        it.driver.exchange(ScpiSetting("CURR", 0.1, address="(@1)"), too_high)


def test_an_error_that_comes_with_a_good_reply_is_not_missed(lab):
    it = lab("keysight-b2900")
    it.answer(":SYST:ERR?", b'-300,"Device-specific error"\n')
    it.driver.channel(1).is_on()
    assert "-300" in it.faults[0]


@pytest.mark.parametrize("name", DRIVERS)
def test_no_message_is_longer_than_its_instrument_allows(unconnected_lab, name):
    it = unconnected_lab(name)
    run_conformance(it.driver)
    if longest := it.driver.longest_message:
        assert max(len(message) for message in it.sent if "#" not in message) <= longest
    elif name.startswith("rigol"):  # A DG1000Z hangs at a semicolon.
        assert not [message for message in it.sent if ";" in message and "#" not in message]
