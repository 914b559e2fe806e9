import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
import pyvisa

from synbench.config.target import shipped_bench

SIM = ("--bench", "sim:stochastic-synapse")
SHORT = ("std-sweep", "--set", "spikes=500", "--set", "rates=1kHz,2kHz")


@pytest.mark.usefixtures("blank_pictures")
def test_the_demo_ends_in_a_report(cli):
    done = cli("demo", "--out", "demo")
    assert done.returncode == 0
    assert done.stdout.splitlines()[-1] == f"Report: {Path('demo/report.html').absolute()}"
    assert Path("demo/report.html").read_text(encoding="utf-8").count("data:image/png") == 6


@pytest.mark.usefixtures("blank_pictures")
def test_json_and_the_run_folder(cli):
    done = cli("run", *SHORT, *SIM, "--out", "out", "--json")
    (step,) = done.json["steps"]
    assert (done.returncode, done.json["status"], done.json["simulated"]) == (0, "pass", True)
    assert step["points"] == "01-std-sweep/points.csv"
    assert set(step["results"]["slope"]) == {"value", "low", "high", "unit"}
    assert done.json["truth"]["pins"]["vdd"] == 0
    points = pd.read_csv(Path("out") / step["points"])
    assert list(points["p"]) == list(points["passed"] / points["spikes"])
    assert "*IDN?" in Path("out/traffic.log").read_text()
    assert len(json.loads(Path("out/run.json").read_bytes())["identities"]) == 6


@pytest.mark.usefixtures("blank_pictures")
def test_the_same_seed_gives_the_same_points(cli):
    for out, seed in (("a", 1), ("b", 1), ("c", 2)):
        cli("run", *SHORT, *SIM, "--set", "train=poisson", "--seed", seed, "--out", out)
    a, b, c = (Path(out, "01-std-sweep/points.csv").read_bytes() for out in "abc")
    assert a == b != c


@pytest.mark.usefixtures("blank_pictures")
def test_analyze_gives_the_same_with_no_bench(cli, monkeypatch):
    ran = cli("run", "tuning-curve", *SHORT, *SIM, "--out", "out", "--json").json
    for made in [Path("out/report.html"), *Path("out").glob("*/*.png")]:
        made.unlink()
    monkeypatch.delattr("synbench.run.connection.Connection.__init__")
    assert cli("analyze", "out", "--json").json == ran
    assert Path("out/01-tuning-curve/tuning-curve.png").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "voltage=20V"], "above its limit of 16 V"),
        (["--pin", "vdd=7V"], "above its limit of 5.5 V"),
        (["--set", "voltage=14.5A"], "wrong unit"),
        (["--pin", "vc=5,3 V"], "comma"),
        (["--pin", "vc=5.3V"], "interlock"),
        (["--set", "duration=2min"], "at most 60 s"),
        (["--set", "voltag=14V"], "Did you mean 'voltage'"),
        (["--set", "voltage"], "not KEY=VALUE"),
        (["--pin", "vcc=5V"], "unknown pin"),
        (["--sim", "tua=1"], "unknown key"),
        (["agc-settling"], "is for the chip agc"),
        (["std-sweep", "--set", "rates=20kHz"], "overlap"),
        (["std-sweep", "--set", "spikes=1e12"], "too large"),
    ],
)
def test_refusals_are_one_line_with_nothing_powered(cli, monkeypatch, words, message):
    monkeypatch.delattr("synbench.instruments.link.Link._send")
    done = cli("run", "fg-erase", *words, *SIM)
    assert done.returncode == 2
    assert message in done.stderr
    assert done.stderr.count("\n") == 1
    assert not Path("runs").exists()


@pytest.mark.usefixtures("blank_pictures")
def test_a_run_is_never_overwritten(cli):
    cli("run", "fg-erase", *SIM, "--out", "out")
    before = Path("out/run.json").read_bytes()
    assert cli("run", "fg-erase", *SIM, "--out", "out").returncode == 2
    assert Path("out/run.json").read_bytes() == before


@pytest.mark.usefixtures("blank_pictures")
def test_a_failed_step_skips_the_rest(cli):
    done = cli("run", "fg-program", *SHORT, *SIM, "--sim", "die=3", "--json")
    assert done.returncode == 1
    assert [step["status"] for step in done.json["steps"]] == ["fail", "skipped"]
    assert "fg-erase" in done.json["steps"][0]["message"]


@pytest.mark.usefixtures("blank_pictures")
def test_a_dry_run_opens_no_connection(cli, monkeypatch):
    text = shipped_bench("stochastic-synapse").read_text(encoding="utf-8")
    Path("b.toml").write_text(text.replace("GPIB0::7::INSTR", "TCPIP::127.0.0.1::9::SOCKET"))
    monkeypatch.delattr("socket.socket.__init__")
    monkeypatch.setattr("pyvisa.highlevel.open_visa_library", None)
    assert cli("run", *SHORT, "--bench", "b.toml", "--dry-run", "--json").json["status"] == "pass"


def test_an_instrument_that_does_not_answer_gets_one_line(cli, served):
    served.path.write_text(
        served.path.read_text().replace(served.resources["scope"], served.dead_resource)
    )
    done = cli("run", "fg-erase", "--bench", served.path, "--no-rehearsal")
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "scope" in done.stderr


def test_list_shows_settings_with_their_defaults(cli):
    shown = cli("list").stdout
    assert all(text in shown for text in ("agc", "fg-erase", "14.5 V", "keithley-2400"))
    assert "sim:agc" in cli("list", "--json").json["benches"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGTERM")
@pytest.mark.usefixtures("blank_pictures")
def test_a_served_run_agrees_with_one_in_the_process(cli):
    serve = [sys.executable, "-m", "synbench", "serve", "stochastic-synapse", "--seed", "4"]
    with subprocess.Popen([*serve, "--write-bench", "b.toml"], stdout=subprocess.PIPE) as server:
        try:
            while not Path("b.toml").exists() and server.poll() is None:
                time.sleep(0.05)
            served = cli("run", *SHORT, "--bench", "b.toml", "--json").json
        finally:
            server.send_signal(signal.SIGTERM)
        truth = json.loads(server.communicate()[0].splitlines()[-1])
    local = cli("run", *SHORT, *SIM, "--seed", 4, "--json").json
    here, there = (run["steps"][0]["results"]["slope"] for run in (local, served))
    assert here["low"] < there["value"] < here["high"]
    assert (served["simulated"], "truth" in served) == (True, False)
    assert not truth["damaged"]
    assert not any(truth["pins"].values())


def test_any_pyvisa_program_finds_the_rack():
    manager = pyvisa.ResourceManager("agc@synbench")
    try:
        identities = [
            manager.open_resource(name).query("*IDN?") for name in manager.list_resources()
        ]
    finally:
        manager.close()
    assert sum("B2902" in identity for identity in identities) == 2


def test_importing_and_help_load_nothing_heavy():
    probe = "import sys, synbench.cli; print({'numpy', 'pydantic', 'pyvisa'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "set()"
