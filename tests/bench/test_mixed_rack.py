"""A PyMeasure driver, a home-made DAC board and a knob, on one bench."""

import os
import select
import threading
from pathlib import Path

import pytest

import synbench
from synbench.config.target import Target
from synbench.core.clock import RealClock
from synbench.procedures import Sweep
from synbench.run.rehearsal import rehearse
from synbench.run.requests import Request
from synbench.sim_backends.server import Server

LAB = """
from pathlib import Path
from synbench import Adapter

def keithley(resource):
    from pymeasure.instruments.keithley import Keithley2400

    Path("factory-called").touch()
    endings = {"read_termination": "\\n", "write_termination": "\\n"}
    smu = Keithley2400(resource, visa_library="@py", **endings)
    return Adapter(
        set=lambda volts: setattr(smu, "source_voltage", volts),
        get=lambda: smu.source_voltage,
        on=smu.enable_source,
        off=smu.disable_source,
        read=lambda: smu.current,
        close=smu.adapter.close,
    )

def broken():
    def set(volts):
        if volts > 0.4:
            raise RuntimeError("out of smoke")
    return Adapter(set=set)
"""
BENCH = """
format = 1
[chip]
name = "mixed"
pins.vdd = {{ max = "5 V", nominal = "3 V" }}
pins.vb = {{ max = "vdd", nominal = "1 V" }}
pins.vg = {{ max = "vdd" }}
[instruments.smu]
driver = "python"
factory = "lab.py:keithley"
resource = "{resource}"
[instruments.dac]
driver = "serial-dac"
resource = "{port}"
timeout = "2 s"
boot = "0.2 s"
range = ["0 V", "4.095 V"]
bits = 12
channels = 4
set = "S {{index}} {{code}}"
ack = "ok"
[pins]
vdd = "smu:1"
vb = "manual"
vg = "dac:2"
"""
SWEEP = Sweep(pin="vg", levels="0V:1V:0.5V", read="vdd")


def write_bench(resource="GPIB0::1::INSTR", port="no-such-port", *changes):
    text = BENCH.format(resource=resource, port=port)
    for old, new in changes:
        text = text.replace(old, new)
    Path("lab.py").write_text(LAB)
    Path("bench.toml").write_text(text)


@pytest.fixture
def dac():
    """A board behind a pseudo-terminal. Gives its port, and the commands that it has had."""
    pty, tty = pytest.importorskip("pty"), pytest.importorskip("tty")
    board, port = pty.openpty()
    tty.setraw(port)
    commands, stop = [], threading.Event()

    def firmware():
        os.write(board, b"\xfe booting\r\n")
        pending = b""
        while not stop.is_set():
            if select.select([board], [], [], 0.02)[0]:
                *lines, pending = (pending + os.read(board, 100)).split(b"\n")
                for line in lines:
                    commands.append(line.decode())
                    os.write(board, b"2000\r\n" if line.startswith(b"G") else b"ok\r\n")

    (thread := threading.Thread(target=firmware)).start()
    yield os.ttyname(port), commands
    stop.set()
    thread.join()
    os.close(board)
    os.close(port)


@pytest.fixture
def keithley():
    rack = Target.resolve("sim:stochastic-synapse").rack(RealClock())
    with Server(rack) as server:
        yield server.resources["tunnel"], rack


@pytest.fixture
def person(monkeypatch):
    asked = []
    monkeypatch.setattr("synbench.run.prompts.ask", asked.append)
    return asked


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_sweep_runs_on_all_three(dac, keithley, person):
    write_bench(keithley[0], dac[0])
    with pytest.warns(UserWarning, match="vg, vb, vdd|vb, vdd"):
        bench = synbench.open_bench("bench.toml", report=False)
    with bench:
        step = bench.run(SWEEP)
        assert keithley[1].board.levels()["vtun"] == pytest.approx(3, abs=0.01)
        with pytest.raises(synbench.Refused, match="above its limit"):
            bench.pins["vg"].set("3.5 V")
    assert list(step.points["vg"]) == [0, 0.5, 1]
    assert step.points["vdd_current"].abs().max() < 1e-6
    assert [c for c in dac[1] if c != "S 1 0"] == ["S 1 500", "S 1 1000"]
    assert dac[1][0] == dac[1][-1] == "S 1 0"
    assert person == ["Set vb to 1 V.", "Set vb to 0 V."]
    record = synbench.load_run(bench.folder)._view.record
    assert (record.status, record.unread) == ("pass", ["vb", "vg"])


def test_a_dry_run_opens_none_of_them(person):
    write_bench()
    with synbench.open_bench("bench.toml", dry_run=True, report=False) as bench:
        assert len(bench.run(SWEEP).points) == 3
        assert bench.truth["pins"] == {"vdd": 3, "vb": 1, "vg": 0}
    assert not Path("factory-called").exists()
    assert not person
    assert not any(bench.truth["pins"].values())


def test_a_rehearsal_turns_the_knob_down_and_raises_no_alarm(person):
    write_bench()
    rehearsal = rehearse(Target.resolve("bench.toml"), [Request(SWEEP)])
    assert rehearsal.duration is not None
    assert not any("stopped" in gap for gap in rehearsal.gaps)
    assert not person


def test_the_board_s_own_range_is_checked_in_a_dry_run():
    write_bench()
    with pytest.raises(synbench.Refused, match=r"cannot reach 4\.5 V"):
        synbench.open_bench("bench.toml", dry_run=True, pins={"vdd": 5, "vg": 4.5})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_adapter_that_raises_ends_the_run_and_the_knob_is_named(dac, person):
    changes = ("lab.py:keithley", "lab.py:broken"), ('"smu:1"', '"dac:1"'), ('"dac:2"', '"smu:1"')
    write_bench("", dac[0], *changes)
    bench = synbench.open_bench("bench.toml", report=False)
    with pytest.raises(synbench.BenchFault, match="out of smoke"):
        bench.pins["vg"].set(0.5)
    assert dac[1][-1] == "S 0 0"
    with pytest.raises(synbench.BenchFault, match="not confirmed off: vb"):
        bench.close()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("S {index} {code}", "S {index.__class__}"), "set: .* is not a command"),
        (("S {index} {code}", "S {index}"), "no .code."),
        (('"0 V", ', '"1 V", '), "0 V within"),
        (("dac:2", "dac:5"), "channels 1 to 4"),
        (("lab.py:keithley", "lab.py"), "FILE.py:FUNCTION"),
    ],
)
def test_a_mistake_in_the_description_is_refused(change, message):
    write_bench("GPIB0::1::INSTR", "port", change)
    with pytest.raises(synbench.Refused, match=message):
        synbench.open_bench("bench.toml", dry_run=True)


ADAPTED = """
format = 1
chip = { name = "adapted", pins.vdd = { max = "5 V", nominal = "1 V"%s } }
instruments.box = { driver = "python", factory = "lab.py:box" }
pins.vdd = "box:1"
"""
BOX = """
from synbench import Adapter
def box():
    return Adapter(%s)
def put(volts):
    open("powered", "w").close()
"""


@pytest.fixture
def adapted(cli, monkeypatch):
    """Runs a command on a real bench of one adapter. Needs no watchdog, which cannot reach it."""
    monkeypatch.setattr("synbench.run.safeguards.Safeguards.watch", lambda *given: None)
    monkeypatch.setattr("synbench.reports.publishing.publish", lambda run: None)

    def run(functions, command, pin=""):
        Path("lab.py").write_text(BOX % functions)
        Path("bench.toml").write_text(ADAPTED % pin)
        return cli(*command.split(), "--bench", "bench.toml", "--json")

    return run


@pytest.mark.parametrize(
    ("functions", "pin", "message"),
    [
        ("set=put", "", "nothing that reads its current"),
        ("read=float", "", "has no set"),
        ("read=float", ', kind = "output"', "has no get"),
    ],
)
def test_what_an_adapter_lacks_is_refused_with_nothing_powered(adapted, functions, pin, message):
    step = "prompt --set text=x" if pin else "sweep --set pin=vdd --set levels=1V --set read=vdd"
    done = adapted(functions, f"run {step} --no-rehearsal", pin)
    assert done.returncode == 2
    assert message in done.json["message"]
    assert not Path("powered").exists()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("functions", "pin", "status", "message"),
    [
        ("set=put", "", "pass", "a short on vdd"),
        ("set=put, read=lambda: 1e-4", "", "pass", "a short on vdd"),
        ("set=put, read=lambda: 0.02", "", "fail", "vdd takes more current"),
        (
            "set=put, read=lambda: -1e-9, read_accuracy=(0, 2e-9)",
            ", expect = [0, 1e-4]",
            "pass",
            "bond on vdd.",
        ),
    ],
)
def test_bringup_makes_do_with_what_an_adapter_reads(adapted, functions, pin, status, message):
    (step,) = adapted(functions, "bringup --set empty_socket=false", pin).json["steps"]
    assert step["status"] == status
    assert message in step["message"]
