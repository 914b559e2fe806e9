"""`synbench check`."""

import re
from pathlib import Path

import pytest

from synbench.bench.lock import owning
from synbench.config.target import Target, shipped_benches
from synbench.run.connection import Connection
from synbench.setup.check import check_bench

SHIPPED = shipped_benches()["stochastic-synapse"].read_text(encoding="utf-8")


def edited(text=SHIPPED, **pins):
    for name, wire in pins.items():
        text = re.sub(f"(?m)^{name} = .*$", f"{name} = {wire}", text)
    Path("bench.toml").write_text(text, encoding="utf-8")
    return "bench.toml"


def failures(done):
    found = [each for each in done.json["findings"] if each["status"] == "fail"]
    assert all(each["fix"] for each in found)
    return {(each["subject"], each["check"]): each for each in found}


@pytest.mark.parametrize("name", shipped_benches())
def test_every_shipped_bench_is_ready(cli, name):
    done = cli("check", "--bench", f"sim:{name}", "--json")
    assert (done.returncode, done.json["status"], failures(done)) == (0, "pass", {})
    wiring = Target.resolve(f"sim:{name}").wiring
    assert done.json["instruments"].keys() == wiring.instruments.keys()
    assert {each["subject"] for each in done.json["findings"]} >= wiring.pins.keys()


def test_every_failure_is_told_at_once(cli):
    bench = edited(
        voff='"rails:3"',
        std_enable='{ channel = "smu:dio1", scale = 2 }',
        vtun='"biases:3"',
        vw='{ fixed = "7 V" }',
        ibias='"scope:2"',
        pre='{ channel = "gen:1", load = "high-z" }',
        vr='"tunnel:4"',
    )
    done = cli("check", "--bench", bench, "--dry-run", "--json")
    found = failures(done)
    assert done.returncode == 1
    assert set(found) == {
        *(("voff", check) for check in ("range", "resolution", "accuracy", "compliance")),
        ("std_enable", "range"),
        ("vtun", "timed pulse"),
        ("vtun", "compliance"),
        ("vw", "limits"),
        ("ibias", "instrument"),
        ("pre", "sense"),
        ("vr", "instrument"),
    }
    assert "100:1 divider" in found["voff", "accuracy"]["fix"]
    shown = cli("check", "--bench", bench, "--dry-run").stdout
    assert all(each["fix"] in shown for each in found.values())
    assert shown.endswith("Not ready (simulated).\n")


def test_a_2400_can_neither_pulse_a_drain_nor_source_a_nanoampere(cli):
    text = shipped_benches()["fg-transistor"].read_text(encoding="utf-8")
    bench = edited(text, vd='"tunnel:1"', vtun='"smu:1"')
    found = failures(cli("check", "--bench", bench, "--dry-run", "--json"))
    assert list(found) == [("vd", "timed pulse")]
    text = shipped_benches()["agc"].read_text(encoding="utf-8")
    text += '[instruments.old]\ndriver = "keithley-2400"\nresource = "GPIB0::24::INSTR"\n'
    bench = edited(text, iin='"old:1"', itau='"inputs:1"')
    found = failures(cli("check", "--bench", bench, "--dry-run", "--json"))
    assert {("iin", "accuracy"), ("itau", "accuracy")} <= set(found)


def test_a_live_output_and_a_dead_instrument_are_found_and_nothing_is_changed(cli, served):
    served.rack.connect("rails").write(b"VOLT 1,(@1);:OUTP ON,(@1)\n")
    before = served.rack.truth()["pins"]
    text = served.path.read_text(encoding="utf-8")
    bench = edited(text.replace(served.resources["gen"], served.dead_resource))
    done = cli("check", "--bench", bench, "--json")
    assert done.returncode == 1
    assert set(failures(done)) == {("gen", "identity"), ("vdd", "off")}
    assert "B2902" in done.json["instruments"]["smu"]
    assert served.rack.truth()["pins"] == before


@pytest.mark.parametrize("option", [(), ("--conformance",)])
def test_a_bench_in_use_is_not_spoken_to(cli, served, option):
    with owning(Connection(Target.resolve(served.path), {}).bench.links().values()):
        done = cli("check", "--bench", served.path, "--json", *option)
    assert (done.returncode, list(failures(done))) == (1, [("bench", "free")])
    assert served.rack.injector.exchanges.total() == 0


def test_a_bad_file_is_refused(cli):
    done = cli("check", "--bench", edited(vc='"rails:1"'))
    assert done.returncode == 2
    assert "share the channel" in done.stderr


def test_conformance_waits_for_the_person(cli, served):
    done = cli("check", "--bench", served.path, "--conformance")
    assert "Take the chip out" in done.stderr
    assert (done.returncode, served.rack.injector.exchanges.total()) == (3, 0)


def test_conformance_covers_every_channel_and_line(cli):
    done = cli("check", "--bench", "sim:fg-transistor", "--conformance", "--json")
    assert (done.returncode, failures(done)) == (0, {})
    assert {"rails:3", "smu:2", "smu:dio14"} <= {each["subject"] for each in done.json["findings"]}


@pytest.mark.parametrize("flags", [(), ("--conformance",)])
def test_the_python_form_gives_what_the_command_prints(cli, flags):
    checkup = check_bench("sim:mosfet", conformance=bool(flags))
    assert checkup.ready
    assert checkup.summary() == cli("check", "--bench", "sim:mosfet", "--json", *flags).json
