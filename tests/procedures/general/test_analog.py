import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest

import synbench
from synbench import Arbitrary, Ramp, Refused, Sine
from synbench.procedures import FrequencyResponse, NoiseSpectrum

CHIP = """
format = 1
name = "filters"
[pins]
vdd = { max = "3.6 V", nominal = "3.3 V" }
vin = { kind = "signal", max = "vdd", nominal = "1.5 V" }
vout = { kind = "output", max = "vdd" }
"""
BENCH = """
format = 1
chip = "chip.toml"
plugins = ["filters.py"]
[instruments]
rails = { driver = "keysight-e36312a", resource = "GPIB0::5::INSTR" }
gen = { driver = "keysight-33500b", resource = "GPIB0::10::INSTR" }
scope = { driver = "keysight-dsox3000", resource = "GPIB0::7::INSTR" }
[pins]
vdd = "rails:1"
vin = { channel = "gen:1", sense = "scope:1" }
vout = "scope:3"
"""
RIGOL = {"keysight-33500b": "rigol-dg1000z", "keysight-dsox3000": "rigol-ds1000z"}
DOSE = 'doses.wear = { pin = "vin", above = "1.55 V", budget = "1 s" }'
FEW = "3Hz:1kHz:3/dec"


@pytest.fixture
def bench_file(tmp_path):
    """Each pair replaces some text of the chip file or the bench file."""
    shutil.copy(Path(__file__).with_name("filters.py"), tmp_path)

    def write(changes=()):
        for name, text in (("chip.toml", CHIP), ("bench.toml", BENCH)):
            for old, new in dict(changes).items():
                text = text.replace(old, new)
            (tmp_path / name).write_text(text)
        return tmp_path / "bench.toml"

    return write


@pytest.fixture
def opened(bench_file, tmp_path):
    numbers = itertools.count()

    def open_it(changes=(), **sim):
        out = tmp_path / f"run-{next(numbers)}"
        return synbench.open_bench(
            bench_file(changes), dry_run=True, sim=sim, out=out, report=False
        )

    return open_it


@pytest.mark.parametrize("changes", [{}, RIGOL], ids=["keysight", "rigol"])
def test_each_waveform_reaches_the_pin_and_the_level_comes_back(opened, changes):
    steps = np.repeat([0.0, 0.9, 0.3, -0.2], 2)
    shapes = [  # Each with its extremes, and the share of its time in which it rises.
        (Sine(100, 0.5), (1.0, 2.0), 0.5),
        (Ramp(100, 0.4, rising=0.8), (1.1, 1.9), 0.8),
        (Arbitrary(steps, 1.25e-3), (1.3, 2.4), None),
    ]
    with opened(changes, instruments="ideal") as bench:
        for wave, extremes, rising in shapes:
            with bench.signal_input("vin").playing(wave):
                trace = bench.capture(["vin"], 0.05, 2e-5)["vin"]
                bench.audit()
            values = np.interp(np.arange(2000) * 2e-5, trace.times, trace.values)
            values = values.reshape(4, 100, 5).mean(axis=(0, 2))
            assert (values.min(), values.max()) == pytest.approx(extremes, abs=0.035)
            if rising:
                assert (values.argmax() - values.argmin()) % 100 == pytest.approx(
                    100 * rising, abs=6
                )
            else:
                assert values.mean() == pytest.approx(1.5 + steps.mean(), abs=0.01)
            assert bench.pins["vin"].read_voltage().value == pytest.approx(1.5, abs=0.01)
        assert (bench.truth["lowest"], bench.truth["highest"]) == pytest.approx((0, 2.4), abs=2e-3)


def test_both_extremes_are_held_to_the_limits_while_other_pins_move(opened):
    with opened({'"3.3 V" }': '"2.8 V" }'}) as bench:
        vin = bench.signal_input("vin")
        for wave, words in [
            (Sine(10, 1.4), "above its limit of vdd"),
            (Arbitrary([0, -1.6] * 4, 1e-3), "below its limit"),
            (Sine(10, 1e-4), "cannot swing"),
            (Ramp(1e6, 0.1), "cannot play a ramp"),
        ]:
            with pytest.raises(Refused, match=words), vin.playing(wave):
                pass
        assert bench.truth["highest"] < 1.53
        with vin.playing(Sine(10, 1.0)):
            with pytest.raises(Refused, match=r"vin = 2\.5 V is above"):
                bench.set({"vdd": 2.2})
            with pytest.raises(Refused, match="is playing"):
                vin.set(1.4)
        bench.set({"vdd": 2.2})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({'nominal = "1.5 V"': 'nominal = "1.5 V", ramp = "10 V/s"'}, "may change by 10 V/s"),
        ({'name = "filters"': f'name = "filters"\n{DOSE}'}, "wear dose"),
    ],
)
def test_a_waveform_keeps_to_ramps_and_doses(opened, changes, words):
    with opened(changes) as bench, pytest.raises(Refused, match=words):
        bench.signal_input("vin").playing(Sine(100, 0.1)).__enter__()


def test_a_wrong_load_is_found_before_it_doubles_the_level(opened, bench_file, tmp_path):
    built = bench_file().rename(tmp_path / "true.toml")
    with pytest.raises(synbench.BenchFault, match=r"vin .* test step of 200 mV.* its load"):
        opened({'"gen:1",': '"gen:1", load = "50 ohm",'}, wiring=str(built))
    assert synbench.load_run(tmp_path / "run-0").summary()["truth"]["highest"] < 0.45


def test_an_error_in_a_waveform_switches_the_generator_off(opened):
    with opened() as bench:
        with pytest.raises(ZeroDivisionError), bench.signal_input("vin").playing(Sine(10, 1.0)):
            raise ZeroDivisionError
        assert bench.truth["pins"]["vin"] == bench.truth["pins"]["vdd"] == 0


@pytest.mark.parametrize("scope", ["keysight-dsox3000", "rigol-ds1000z", "tektronix-mdo3000"])
def test_ac_coupling_takes_the_mean_and_some_of_what_is_slow(opened, scope):
    with opened({"keysight-dsox3000": scope}, instruments="ideal") as bench:
        for frequency, least, most in ((500, 0.97, 1.03), (2, 0.2, 0.35)):
            with bench.signal_input("vin").playing(Sine(frequency, 0.05)):
                options = {"ac": ["vin"], "swings": {"vin": (-0.06, 0.06)}}
                trace = bench.capture(["vin"], 5 / frequency, 0.01 / frequency, **options)["vin"]
            assert abs(trace.values.mean()) < 0.005
            assert least < trace.values.std() * 2**0.5 / 0.05 < most


@pytest.mark.parametrize(
    ("sim", "gain", "corner", "phase", "within"),
    [
        ({"instruments": "ideal"}, 1, 54, -45, 0.01),
        ({"conditions": "lab"}, 1, 54, -45, 0.03),
        ({"shape": 1, "gain": 20}, 20, 80.16, -148.3, 0.02),
        ({"shape": 2, "conditions": "lab"}, 1, 27.53, -81.04, 0.03),
        ({"shape": 3}, 1, 54, 45, 0.02),
        ({"shape": 4}, 1, 104.92, -45, 0.02),
        ({"shape": 5}, 1, 57.73, -31.95, 0.15),
    ],
)
@pytest.mark.campaign(4)
def test_gain_corner_and_phase_of_each_kind_of_filter(opened, sim, gain, corner, phase, within):
    with opened(**sim) as bench:
        done = bench.run(FrequencyResponse(frequencies=FEW))
    assert done.status == "pass", done.message
    for name, true in (("gain", gain), ("corner", corner), ("phase", phase)):
        assert done.results[name].holds(true), (name, done.results[name])
    assert done.results["corner"].value == pytest.approx(corner, rel=within)
    assert ("low_corner" in done.results) == (sim.get("shape") == 4)


def test_a_model_that_knows_only_levels_and_an_input_with_no_scope(opened):
    with opened({', sense = "scope:1"': ""}, model="stairs") as bench:
        done = bench.run(FrequencyResponse(frequencies=[4, 12, 30], amplitude="0.1 V"))
    assert done.results["corner"].holds(20)
    assert done.results["gain"].holds(1)
    assert "a phase needs a scope" in done.message


@pytest.mark.parametrize(
    ("sim", "frequencies", "words"),
    [
        ({"bend": 20}, FEW, "Lower the amplitude"),
        ({"gain": 0}, [10, 20, 40], "clear of the noise"),
        ({"pole": 1e5}, [10, 20, 40], "does not fall"),
        ({}, [100, 200, 400, 800], "flat passband"),
    ],
)
def test_what_cannot_be_told_is_inconclusive(opened, sim, frequencies, words):
    with opened(**sim) as bench:
        done = bench.run(FrequencyResponse(frequencies=frequencies))
    assert done.status == "inconclusive"
    assert words in done.message


@pytest.mark.parametrize(("conditions", "ac"), [("clean", False), ("lab", False), ("clean", True)])
def test_noise_is_told_from_hum(opened, conditions, ac):
    with opened(noise=4e-3, conditions=conditions) as bench:
        done = bench.run(NoiseSpectrum(lowest=40, ac=ac))
    assert done.status == "pass"
    assert done.results["rms"].holds(4e-3)
    assert done.results["rms"].value == pytest.approx(4e-3, rel=0.04)
    assert ("hum" in done.results) == (conditions == "lab")
    assert "hum" not in done.results or done.results["hum"].holds(20e-3 / 2**0.5)


def test_a_silent_output_has_only_an_upper_limit(opened):
    with opened() as bench:
        done = bench.run(NoiseSpectrum(lowest=100))
    assert (done.status, done.results["rms"].low) == ("inconclusive", 0)
    assert "no device noise" in done.message
