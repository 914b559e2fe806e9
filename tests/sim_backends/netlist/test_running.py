"""Netlists behind the simulated instruments."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import synbench
from synbench.config.target import Target
from synbench.core.clock import VirtualClock
from synbench.run.rehearsal import rehearse
from synbench.run.requests import requests_from
from synbench.sim_backends.netlist import circuit
from synbench.sim_backends.netlist import ngspice as library
from synbench.sim_backends.signals import Drive

pytestmark = pytest.mark.usefixtures("blank_pictures")

DIVIDER = (
    ".param low=1meg\n.subckt cell vin vout top=1meg\nr1 vin vout {top}\nr2 vout 0 {low}\n.ends\n"
)
SWEEP = ("sweep", "--set=pin=vin", "--set=levels=0V,1V,2V", "--set=read=vout")
PROBE = '{ channel = "scope:1", probe = 10 }'


def opened(bench, pins=None, **sim):
    sim = {"instruments": "ideal", **sim}
    return synbench.open_bench(bench, dry_run=True, sim=sim, pins=pins, report=False)


def output(bench, **sim):
    with opened(bench, **sim) as session:
        return session.pins["vout"].read_voltage().value


def drain_current(**sim):
    with opened("sim:netlist-nfet", {"vg": 0.5}, **sim) as bench:
        return bench.pins["vd"].read_current().value


def test_parameters_are_keys_of_sim(ngspice, cell):
    assert output(cell(DIVIDER), top="3 Meg") == pytest.approx(0.25, rel=1e-3)
    assert output(cell(DIVIDER, "parameters = { low = 3e6 }")) == pytest.approx(0.75, rel=1e-3)
    with pytest.raises(synbench.Refused, match="M is milli to SPICE"):
        output(cell(DIVIDER), top="3M")


def test_corner_and_die_change_the_transistor(ngspice):
    nominal = drain_current()
    assert nominal == pytest.approx(33.77e-9, rel=0.002)
    assert drain_current(corner="ss") < nominal / 2
    assert (
        drain_current(die=3)
        == drain_current(die=3)
        != pytest.approx(drain_current(die=4), rel=1e-3)
    )


def test_the_die_follows_the_temperature_and_keeps_its_charge(ngspice, cell):
    warm = DIVIDER.replace("{low}", "{low} tc1=0.01")
    assert output(cell(warm), temperature="77 °C") == pytest.approx(0.6, rel=1e-3)
    slow = ".subckt cell vin vout\nr1 vin vout 1g\nc1 vout 0 1n\n.ends\n"
    volts = []
    for warming in ("0 K/s", "0.5 K/s"):
        with opened(cell(slow), warming=warming) as bench:
            bench.sleep(1)
            volts.append(bench.pins["vout"].read_voltage().value)
    assert 0.6 < volts[0] == pytest.approx(volts[1], rel=2e-3)


def test_compliance_holds_the_pin_down_for_the_rest_of_the_circuit(ngspice, cell):
    bench = cell(DIVIDER.replace("1meg", "500"))
    sim = {"instruments": "ideal"}
    rack = Target.resolve(bench, dry_run=True, sim=sim).rack(clock := VirtualClock())
    terminals = [rack.board.terminal(rack.wiring.pins[pin].channel) for pin in ("vin", "vout")]
    terminals[0].drive(Drive("V", 3.0, limit=1e-3))
    clock.sleep(1e-3)
    rack.board.sync()
    assert terminals[1].record("V").latest() == pytest.approx(0.5, rel=0.005)
    terminals[0].drive(Drive("V", 3.0, resistance=50.0))
    clock.sleep(1e-3)
    rack.board.sync()
    assert terminals[1].record("V").latest() == pytest.approx(3 * 500 / 1050, rel=1e-4)
    rack.close()


@pytest.mark.parametrize("source", ['"smu:1"', '"supply:1"'])
def test_a_short_is_met_by_the_instruments_compliance(ngspice, cell, source):
    with pytest.raises(synbench.BenchFault, match=r"vin.*(compliance|limit)"):
        output(cell(DIVIDER.replace("1meg", "10"), vin=source))


def test_a_probe_silences_a_weak_output_and_the_run_says_why(ngspice, cell, cli):
    weak = ".subckt cell vin vout\nr1 vin vout 1g\nc1 vout 0 0.1p\n.ends\n"
    trace = (*SWEEP[:3], "--set=read=vout.trace", "--dry-run", "--bench")
    said = cli("run", *trace, cell(weak, vout=PROBE)).stdout
    assert "Its probe is 10 MΩ and 15 pF" in " ".join(said.split())
    buffered = cell(weak, vout=PROBE.replace(" }", ", buffer = true }"))
    assert "Its probe" not in cli("run", *trace, buffered).stdout


def test_none_of_a_netlists_commands_is_run(ngspice, cell, tmp_path):
    def touch(name):
        return f"shell touch {tmp_path}/ran-{name}"

    Path("more.cir").write_text(
        f"*ng_script\n.control\npre_{touch(1)}\n{touch(2)}\n.endc\n*#{touch(3)}\n"
    )
    Path(".spiceinit").write_text(f"* start-up\n{touch(4)}\n")
    inside = f"r2 vout 0 {{low}}\n*# {touch(5)}\n  .CONTROL\n{touch(6)}\n  .ENDC\n"
    text = f".include more.cir\n{DIVIDER.replace('r2 vout 0 {low}', inside)}.control\n{touch(7)}\n"
    assert output(cell(text)) == pytest.approx(0.5, rel=1e-3)
    assert not list(tmp_path.glob("ran-*"))


RUNAWAY = """.subckt cell vin vout
r1 vin vout 1k
b1 vout 0 i={v(vin)>1.5 ? (v(vout)>0.5 ? 1 : -1) : 0}
.ends
"""


@pytest.mark.parametrize(
    ("text", "keys", "status", "message"),
    [
        (f"* a\n.include gone.lib\n{DIVIDER}", {}, 2, "cell.cir, line 2: the included file"),
        (DIVIDER, {"subckt": "cel"}, 2, "cell.cir: unknown subcircuit 'cel'. Did you mean 'cell'"),
        (DIVIDER.replace("r2", "x2"), {}, 2, "cell.cir, line 4: x2 uses the unknown subcircuit"),
        (DIVIDER, {"more": 'ports = { vinn = "vin" }'}, 2, "line 2: unknown port of cell, 'vinn'"),
        (DIVIDER, {"more": 'ports = { vin = "vdd" }'}, 2, "netlist: ports.vin: unknown pin 'vdd'"),
        (DIVIDER.replace("vout", "out"), {}, 2, "line 2: no port of cell matches the pin vout"),
        (DIVIDER.replace("{low}", "{lwo}"), {}, 2, "cell.cir, line 4: the parameter lwo is"),
        (DIVIDER.replace("r2 vout 0 {low}", "d2 vout 0 odd"), {}, 2, "line 4: ngspice cannot read"),
        (RUNAWAY, {}, 3, "cell.cir, line 1: ngspice does not converge at"),
    ],
)
def test_each_error_is_one_line_with_its_place(ngspice, cell, cli, text, keys, status, message):
    done = cli("run", *SWEEP, "--dry-run", "--bench", cell(text, **keys))
    assert (done.returncode, len(done.stderr.splitlines())) == (status, 1), done.stderr
    assert message in done.stderr


def test_a_crash_of_ngspice_ends_the_run_in_one_line(ngspice, cell):
    with opened(cell(DIVIDER)) as bench:
        ngspice()[0].kill()
        with pytest.raises(synbench.BenchFault, match=r"^\S+cell.cir, line 2: ngspice crashed.*$"):
            bench.pins["vout"].read_voltage()


def test_a_retry_goes_on_from_where_ngspice_gave_up(ngspice, cell, monkeypatch):
    monkeypatch.setitem(circuit.TOLERANCES, "safe", circuit.Tolerances(shortest_step=1e-7))
    with opened(cell(".subckt cell vin vout\nr1 vin vout 1k\nc1 vout 0 1p\n.ends\n")) as bench:
        assert bench.pins["vout"].read_voltage().value == pytest.approx(1.0, rel=1e-3)
    assert "did not converge" in " ".join(synbench.load_run(bench.folder).summary()["events"])


def test_tolerances_can_be_checked_and_the_folder_stands_alone(ngspice, cli, monkeypatch):
    shutil.copytree(
        Target.resolve("sim:netlist-ekv").chip.netlist.files[0].rpartition(os.sep)[0], "n"
    )
    bench = ("--bench=n/ekv.bench.toml", "--dry-run", "--sim=tolerances=check", "--out=r")
    first = cli("run", "subthreshold-iv", "--set=vgs=0V:1V:25mV", *bench, "--json").json
    assert first["steps"][0]["results"]["kappa"]["value"] == pytest.approx(0.7, rel=0.02)
    assert "with tight tolerances, subthreshold-iv: swing becomes" in first["events"][-1]
    shutil.rmtree("n")
    monkeypatch.setenv(library.LIBRARY_VARIABLE, "gone")
    assert cli("analyze", "r", "--json").json["steps"] == first["steps"]


def test_without_ngspice_one_line_says_how_to_install_it(cell, cli, monkeypatch):
    monkeypatch.delenv(library.LIBRARY_VARIABLE, raising=False)
    monkeypatch.setattr(library, "_installed", lambda: None)
    done = cli("run", *SWEEP, "--dry-run", "--bench", cell(DIVIDER))
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert all(system in done.stderr for system in ("Linux", "macOS", "Windows"))


def test_a_rehearsal_reads_the_netlist_only_if_asked(cell):
    def gaps(more):
        target = Target.resolve(cell(".include gone.lib\n", more))
        settings = {"pin": "vin", "levels": "0V,1V", "read": "vout"}
        return " ".join(rehearse(target, requests_from(["sweep"], settings, target.chip)).gaps)

    assert "rehearse = true" in gaps("")
    assert "gone.lib" in gaps("rehearse = true")


@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_long_simulation_shows_progress_and_can_be_stopped(ngspice, stop):
    script = (
        # A suite that runs in the background hands on an ignored SIGINT.
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "import synbench.run.progress as p; p._FIRST_LINE = 0.1\n"
        "import synbench.api.running as r; r.publish_or_warn = print\n"
        "from synbench.cli import main; main()"
    )
    words = ["run", "spike-statistics", "--bench=sim:netlist-lif", "--set=output=spk"]
    command = [sys.executable, "-c", script, *words, "--set=wait=60s", "--out=r"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        assert any("ngspice has simulated" in line for line in run.stderr)
        while not Path("r/01-spike-statistics").exists():
            time.sleep(0.05)
        (solver,) = ngspice()
        run.send_signal(getattr(signal, stop))
        said = run.stderr.read()
    assert stop == "SIGKILL" or "stopped by Ctrl-C" in said
    alive = psutil.wait_procs([solver], timeout=3)[1]
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in alive)
