from importlib.resources import files
from pathlib import Path

import pandas as pd
import pytest

import synbench
from synbench.core.errors import BenchFault
from synbench.setup import bringup as command

PACKAGE = Path(str(files("synbench")))


@pytest.fixture
def bringup(cli, monkeypatch):
    monkeypatch.setattr("synbench.reports.publishing.publish", lambda run: None)

    def run(bench, *words):
        done = cli("bringup", "--bench", bench, "--json", *words)
        done.step = done.json["steps"][0]
        done.points = pd.read_csv(Path(done.json["folder"]) / done.step["points"])
        assert not done.json["truth"]["damaged"]
        assert not any(done.json["truth"]["pins"].values())
        return done

    return run


@pytest.fixture
def own_bench(tmp_path):
    def write(old, new):
        chip, bench = (
            (PACKAGE / kind / "fg-transistor.toml").read_text("utf-8")
            for kind in ("chips", "data/benches")
        )
        assert old in chip
        (tmp_path / "chip.toml").write_text(chip.replace(old, new), "utf-8")
        (tmp_path / "bench.toml").write_text(bench.replace("fg-transistor", "chip.toml"), "utf-8")
        return tmp_path / "bench.toml"

    return write


@pytest.mark.parametrize(
    ("chip", "untested"),
    [("fg-transistor", ""), ("stochastic-synapse", "a short on voff"), ("agc", "bond on vdd")],
)
def test_passes_a_good_die_and_says_what_it_could_not_test(bringup, chip, untested):
    done = bringup(f"sim:{chip}", "--sim", "die=2")
    assert done.returncode == 0
    assert untested in done.step["message"]
    assert bool(untested) == bool(done.step["message"])
    assert list(done.points["stage"].unique()) == ["empty", "diode", "ramp", "nominal"]
    assert "vdd_current" in done.step["results"]


@pytest.mark.parametrize(
    ("chip", "defect", "words"),
    [
        ("fg-transistor", "open=vg", "vg is open"),
        ("fg-transistor", "open=vdd", "vdd is open"),
        ("fg-transistor", "short=vd", "vd is shorted"),
        ("fg-transistor", "latchup=vdd", "vdd latches"),
        ("stochastic-synapse", "open=ibias", "ibias is open"),
        ("stochastic-synapse", "short=std_enable", "std_enable is shorted"),
        ("stochastic-synapse", "latchup=vr", "vr latches"),
        ("agc", "open=isyn", "isyn is open"),
        ("agc", "short=iin", "iin is shorted"),
        ("agc", "latchup=vdd", "vdd latches"),
    ],
)
@pytest.mark.campaign(5)
def test_names_the_pin_and_leaves_the_die_undamaged(bringup, chip, defect, words):
    done = bringup(f"sim:{chip}", "--sim", defect)
    assert done.returncode == 1
    assert done.step["message"].startswith(words)


def test_nothing_rises_before_its_turn_or_after_a_surprise(bringup):
    done = bringup("sim:stochastic-synapse", "--sim", "latchup=vdd", "--set", "empty_socket=false")
    ramp = done.points[done.points["stage"] == "ramp"]
    assert (set(ramp["pin"]), list(ramp["level"])) == ({"vdd"}, [0.5, 1.0, 1.5])
    assert set(synbench.load_run(done.json["folder"])._view.record.pins.values()) == {0}
    assert "CURR 0.002" in (Path(done.json["folder"]) / "traffic.log").read_text("utf-8")


def test_a_die_that_was_left_in_the_socket_is_not_powered(bringup, monkeypatch):
    monkeypatch.setattr(command, "_simulate_person", lambda *args, **keys: None)
    done = bringup("sim:fg-transistor")
    assert done.step["message"].startswith("vg conducts with the socket empty")
    assert len(done.points) == 1


@pytest.mark.parametrize(
    ("old", "new", "g", "words"),
    [
        ('["0 A", "20 uA"]', '["1 uA", "20 uA"]', 0, "vd reads"),
        ('["0 A", "200 uA"]', '["1 mA", "2 mA"]', 0.5, "vdd is open: it draws no current"),
        (
            '["0 A", "200 uA"]',
            '["0 A", "1 uA"]',
            -0.3,
            "vdd takes more current than the chip expects",
        ),
    ],
)
def test_holds_currents_to_what_the_chip_expects(bringup, own_bench, old, new, g, words):
    done = bringup(
        own_bench(old, new), "--dry-run", "--sim", f"g={g}", "--sim", "instruments=ideal"
    )
    assert done.step["message"].startswith(words)


def test_a_chip_with_no_model_dry_runs(bringup, own_bench):
    bench = own_bench('name = "fg-transistor"', 'name = "mine"')
    assert bringup(bench, "--dry-run").returncode == 0
    assert bringup(bench, "--dry-run", "--sim", "open=vd").step["message"].startswith("vd is open")


def test_is_reported_and_analysed_like_a_run(cli):
    done = cli("bringup", "--bench", "sim:fg-transistor", "--sim", "short=vdd", "--out", "b")
    assert done.returncode == 1
    assert "vdd is shorted" in done.stdout
    assert "vdd is shorted" in Path("b/report.html").read_text("utf-8")
    assert Path("b/01-bringup/bringup.png").exists()
    assert cli("analyze", "b", "--json").json["status"] == "fail"


@pytest.mark.parametrize(
    ("words", "refusal"),
    [
        (("run", "bringup"), "Use synbench bringup"),
        (("bringup", "--sim", "open=vgg"), "Did you mean 'vg'"),
    ],
)
def test_refusals(cli, words, refusal):
    done = cli(*words, "--bench", "sim:fg-transistor")
    assert (done.returncode, refusal in done.stderr) == (2, True)


def test_an_ordinary_power_up_stops_at_a_short(simulate):
    with pytest.raises(BenchFault, match=r"vr .* compliance"):
        simulate(short="vr")


def test_the_supply_may_have_any_name(bringup):
    Path("bench.toml").write_text(
        """
        format = 1
        instruments.psu = { driver = "keysight-e36312a", resource = "GPIB0::1::INSTR" }
        pins = { vcc = "psu:1", vb = { fixed = "1 V" } }
        [chip]
        name = "other"
        rails = ["vcc"]
        pins = { vcc = { max = "5 V", nominal = "3 V" }, vb = { max = "vcc" } }
        """
    )
    assert (
        "vcc latches" in bringup("bench.toml", "--dry-run", "--sim", "latchup=vcc").step["message"]
    )
    with synbench.open_bench("bench.toml", dry_run=True, report=False) as bench:
        assert bench.truth["pins"]["vb"] == 1
