from pathlib import Path

import pytest

import synbench
from synbench.config.bench_file import bench_file_text, read_bench_file
from synbench.config.target import shipped_benches


@pytest.mark.parametrize("name", shipped_benches())
def test_a_wiring_survives_being_written_and_read(name):
    wiring = read_bench_file(shipped_benches()[name])
    Path("copy.toml").write_text(bench_file_text(wiring), encoding="utf-8")
    assert read_bench_file(Path("copy.toml")) == wiring


@pytest.mark.parametrize(
    ("encoding", "changes"),
    [
        ("utf-8-sig", []),
        ("utf-16", []),
        ("utf-16-le", []),
        ("cp1252", [("2 mV", "2000 µV")]),
        ("utf-8", [("\n", "\r\n")]),
        ("utf-8", [('"rails:1"', "“rails:1”")]),
        ("utf-8", [("vdd =", "VDD\xa0="), ('"rails:2"', '"Rails : 2"')]),
    ],
)
def test_however_it_was_saved(bench_file, encoding, changes):
    clean = read_bench_file(bench_file())
    assert read_bench_file(bench_file(*changes, encoding=encoding)) == clean


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("scale =", "scael ="), "pins.voff: unknown key 'scael'. Did you mean 'scale'"),
        (('vc = "rails:2"', 'vc = "rails:1"'), "vdd and vc share the channel rails:1"),
        (('vr = "biases:2"', ""), "vr is not wired"),
        (("vr =", "vrr ="), "unknown stochastic-synapse pin 'vrr'"),
        (('"rails:2"', '"rail:2"'), "unknown instrument 'rail'"),
        (('"rails:2"', '"rails:4"'), "pins.vc: .* no channel 4"),
        (("keithley-2400", "keithley-2000"), "unknown driver .* adapter"),
        (('load = "high-z", ', ""), "doubles its pulses"),
        (("scale = 0.01", "scale = 0,01"), "line .* Use a point"),
        (("scale = 0.01", "scale = 0"), "cannot be zero"),
        (("format = 1", "format = 2"), "upgrade synbench"),
        (("format = 1", "format = " + "[" * 5000), "nested more than"),
        (("format = 1", "format = 1\n#" + "x" * 300_000), "larger than"),
        (("GPIB0::6", "GPIB0::5"), "share the resource"),
        (('"biases:2"', '{ fixed = "6 V" }'), "vr = 6 V is above its limit"),
        (('"biases:2"', '"gen:2"'), "vr .* needs a voltage source"),
        (('sense = "scope:1"', 'sense = "gen:2"'), "not a scope channel"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_run(bench_file, change, message):
    with pytest.raises(synbench.Refused, match=message) as refusal:
        synbench.open_bench(bench_file(change), dry_run=True)
    assert "\n" not in str(refusal.value)
    assert not Path("runs").exists()


def test_a_generator_set_for_the_declared_load_gives_the_right_height(bench_file):
    path = bench_file(('load = "high-z"', 'load = "50 ohm"'))
    with synbench.open_bench(path, dry_run=True, report=False) as bench:
        assert bench.run(synbench.procedures.TuningCurve(spikes=200)).status == "pass"
        assert not bench.truth["damaged"]


def test_settling_integration_and_range_are_set_for_each_pin(bench_file):
    slow = '{ channel = "output:1", settle = "2 s", integration = "1 s", read_range = "100 nA" }'
    path = bench_file(('"output:1"', slow), name="agc")
    with synbench.open_bench(path, dry_run=True, report=False) as bench:
        clock, isyn = bench._bench.clock, bench.pins["isyn"]
        began = clock.now()
        isyn.set("0.8 V")
        settled, reading = clock.now(), isyn.read_current()
        assert 2 <= settled - began < 2.2
        assert clock.now() - settled >= 1
    assert reading.accuracy.offset == pytest.approx(100e-12)
