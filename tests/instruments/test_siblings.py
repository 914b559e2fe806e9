"""Other models that a driver accepts, and the driver that a mistaken name is sent to."""

import pytest

import synbench
from synbench.core.errors import InstrumentError, Refused
from synbench.instruments.registry import unknown_driver
from synbench.sim_backends.instruments.registry import SIMULATORS


@pytest.fixture
def sibling(unconnected_lab):
    def connect(driver, own, model, channel=1):
        it = unconnected_lab(driver)
        it.on_read = lambda message, data: data.replace(own.encode(), model.encode())
        served = it.driver.channel(channel)
        it.driver.connect()
        return served

    return connect


@pytest.mark.parametrize(
    ("driver", "own", "model", "volts", "least_amps", "near_15_ma"),
    [
        ("keithley-2400", "MODEL 2400", "MODEL 2401", 21, 1.05e-6, 0.105),
        ("keithley-2400", "MODEL 2400", "MODEL 2410", 21, 1.05e-6, 0.021),
        ("keithley-2600", "2636B", "2635B", 202, 1.02e-10, 0.102),
        ("keithley-2600", "2636B", "2634B", 202, 1.02e-9, 0.102),
        ("keithley-2600", "2636B", "2612B", 202, 1.02e-7, 0.102),
        ("keithley-2600", "2636B", "2602B", 40.4, 1.02e-7, 0.102),
    ],
)
def test_an_smu_has_the_ranges_of_its_model(
    sibling, driver, own, model, volts, least_amps, near_15_ma
):
    smu = sibling(driver, own, model)
    assert smu.voltage_range(0.99 * volts).high == pytest.approx(volts)
    with pytest.raises(Refused, match="cannot reach"):
        smu.voltage_range(1.01 * volts)
    meters = [smu.current_meter_range(span).high for span in (0, 0.015)]
    assert meters == pytest.approx([least_amps, near_15_ma], rel=1e-6, abs=0)


def test_an_e36313a_gives_more_current_and_a_dsox2000_holds_less(sibling):
    assert sibling("keysight-e36312a", "E36312A", "E36313A").current_meter_range(10).high == 10.3
    small = sibling("keysight-dsox3000", "3024T", "2024A").longest_capture(1e-5, [1])
    assert small < sibling("keysight-dsox3000", "3024T", "3024T").longest_capture(1e-5, [1])


@pytest.mark.parametrize(
    ("driver", "own", "model"),
    [
        ("keithley-2600", "2636B", "2611B"),
        ("keysight-b2900", "B2902A", "B2901A"),
        ("keysight-33500b", "33522B", "33611A"),
    ],
)
def test_a_model_with_one_channel_is_refused_a_second(sibling, driver, own, model):
    assert not sibling(driver, own, model).is_on()
    with pytest.raises(InstrumentError, match=f"{model}, which has no channel 2"):
        sibling(driver, own, model, channel=2)


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("keithley-2636b", "keithley-2600"),
        ("keithley-2612", "keithley-2600"),
        ("keithley-2410", "keithley-2400"),
        ("keithly-2450", "keithley-2450"),
        ("keysight-e36313a", "keysight-e36312a"),
        ("agilent-33622a", "keysight-33500b"),
        ("keysight-dsox2024a", "keysight-dsox3000"),
        ("rigol-ds1054z", "rigol-ds1000z"),
        ("pyhton", "python"),
    ],
)
def test_a_sibling_or_a_slip_is_sent_to_its_driver(name, meant):
    assert f"Did you mean {meant!r}?" in str(unknown_driver(name, ["python"]))


@pytest.mark.parametrize(
    "name",
    ["keithley-2000", "keithley-2230", "keysight-34401a", "rigol-dm3068", "siglent-sds1104", "x"],
)
def test_another_kind_of_instrument_is_sent_to_the_adapter(name):
    message = str(unknown_driver(name, ["python"]))
    assert "Did you mean" not in message
    assert "adapter" in message


def test_check_goes_by_the_model_that_answers(monkeypatch):
    simulator = SIMULATORS["keithley-2600"]
    monkeypatch.setattr(simulator, "identity", simulator.identity.replace("2636B", "2601B"))
    findings = synbench.check_bench("sim:fg-transistor-keithley").findings
    (failure,) = [each for each in findings if each.status == "fail"]
    assert (failure.subject, "no channel 2" in failure.detail) == ("vg", True)
