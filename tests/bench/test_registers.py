"""Register fields as controls, and address events, on the neuron array."""

import json
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

import synbench
from synbench import BenchFault, Refused, Spikes
from synbench.config.target import shipped_bench

SMALL_CHIP = """
name = "small"
[pins]
vdd = { max = "5.5 V", nominal = "5 V" }
clk = { kind = "logic", max = "vdd" }
din = { kind = "logic", max = "vdd" }
gate = { kind = "logic", max = "vdd" }
dout = { kind = "output", max = "vdd" }
[buses.b]
BUS
[registers]
level = { ADDRESS bits = "3:1", step = "0.1 V", nominal = "0.5 V" }
"""
SMALL_BENCH = """
format = 1
chip = "small.toml"
instruments.smu = { driver = "keysight-b2900", resource = "GPIB0::1::INSTR" }
pins = { vdd = "smu:1", clk = "smu:dio1", din = "smu:dio2", gate = "smu:dio3", dout = "smu:dio4" }
"""
SPI = """kind = "spi"
pins = { clock = "clk", data_in = "din", data_out = "dout", select = "gate" }
write = "1 a2 d4"
read = "0 a2 d4"
"""
SCAN = """kind = "scan"
pins = { clock = "clk", data_in = "din", data_out = "dout", latch = "gate" }
length = 5
"""
FPGA = """
import synbench
calls, words = [], {}
def board():
    return synbench.Controller(
        write=lambda bus, address, word: words.update({address: word}),
        read=lambda bus, address: words[address],
        events=lambda port, seconds, sent: synbench.Spikes.at([0.3, 0.1, 9], [2, 1, 0]),
        on=lambda: calls.append("on"),
        off=lambda: calls.append("off"),
    )
"""


@pytest.fixture
def neurons(simulate):
    return simulate("neuron-array")


def rack_of(session):
    return session._runner.connection.rack


def held(session, bus="config"):
    return rack_of(session).board.logic.buses[bus].words


def test_power_up_writes_the_nominal_codes_and_the_record_has_them(simulate):
    bench = simulate("neuron-array", pins={"i_dc": "100 pA", "trim": 60, "trim[3]": 70})
    assert [divmod(held(bench)[n], 256) for n in range(5)] == [
        (1, 199),
        (0, 32),
        (1, 199),
        (0, 64),
        (1, 40),
    ]
    assert [held(bench)[64 + n] for n in (2, 3, 4)] == [60, 70, 60]
    bench.run(synbench.procedures.SpikeStatistics(duration=0.2), pins={"i_w": "1 nA"})
    bench.close()
    (step,) = json.loads((bench.folder / "run.json").read_text("utf-8"))["steps"]
    assert (step["codes"]["i_w"], step["codes"]["trim[3]"]) == (2 * 256 + 249, 70)
    assert step["made"]["i_w"] == pytest.approx(1.024e-9 * 249 / 255)


def test_all_trims_go_in_three_messages_and_come_back_after_a_block(neurons):
    link = neurons._bench.links()["pico"]
    before = link.messages
    with neurons.holding({f"trim[{cell}]": cell for cell in range(64)}):
        assert link.messages - before == 3
        assert [held(neurons)[64 + cell] for cell in range(64)] == list(range(64))
        with pytest.raises(Refused, match="differs from cell to cell"):
            _ = neurons.controls["trim"].level
    assert neurons.controls["trim"].code == held(neurons)[127] == 64


@pytest.mark.parametrize(
    ("levels", "said"),
    [
        ({"trim": 128}, "trim = 128 is outside its limits. Keep it from 0 to 127"),
        ({"trim[2]": 1.5}, "cannot be 1.5. Give a whole number"),
        ({"trim[64]": 1}, "unknown pin 'trim\\[64\\]'"),
        ({"i_dc": "1 uA"}, "i_dc = 1 µA is outside its limits"),
        ({"i_dc": "1 V"}, "i_dc"),
        ({"vdd": 1.2}, "sclk = 1.8 V is above its limit"),
    ],
)
def test_what_does_not_fit_is_refused_with_all_beside_it(neurons, levels, said):
    before = dict(held(neurons))
    with pytest.raises(Refused, match=said):
        neurons.set({"monitor": 3} | levels)
    assert held(neurons) == before


def test_an_unpowered_chip_is_not_clocked_and_is_written_again_after_it(neurons):
    neurons.set({"trim[1]": "0x10"})
    neurons.set({"vdd": 0})
    assert not any(neurons.truth["pins"][pin] for pin in ("cs", "sclk", "out_ack"))
    link = neurons._bench.links()["pico"]
    before = link.messages
    neurons.set({"monitor": 9})
    assert (link.messages, held(neurons)) == (before, {})
    with pytest.raises(Refused, match="not powered"):
        neurons.events("spikes", 0.1)
    neurons.set({"vdd": 1.8})
    assert (held(neurons)[65], held(neurons)[5], neurons.truth["damaged"]) == (16, 9, False)


def test_a_register_that_has_changed_is_not_silently_written_over(neurons):
    rack_of(neurons).board.logic.buses["config"].lose_bit(for_good=False)
    with pytest.raises(BenchFault, match="i_dc reads back as code 120, not 376, which it held"):
        neurons.set({"i_dc": "100 pA"})


def test_a_long_wait_does_not_lose_the_controller(neurons):
    assert not rack_of(neurons).board.recorded  # Or the wait would take minutes.
    neurons.sleep(86400)
    assert len(neurons.events("spikes", 0.1).times) > 300


def test_events_are_lost_above_the_documented_rate_only(neurons):
    neurons.set({"i_dc": "401.6 pA"})
    assert neurons.events("spikes", 3).lost == 0  # 18,000 a second.
    neurons.set({"i_dc": "8 nA", "i_ref": "200 pA"})
    spikes = neurons.events("spikes", 1, lossy=True)
    assert spikes.lost > 10_000
    assert spikes.lost + len(spikes.times) >= 0.99 * sum(neurons.truth["rates"])


def test_events_reach_one_synapse_and_start_a_capture(neurons):
    neurons.set({"i_dc": 0})
    neurons.sleep(1)
    neurons.select(5)
    event, swings = ("synapses", Spikes.at(0.0, 5)), {"vmem": (0, 0.12)}
    trace = neurons.capture(["vmem"], 0.05, 1e-4, stimulus=event, swings=swings)["vmem"]
    after = np.maximum(trace.times, 0)
    exact = 20.08 * 18.43e-3 * (np.exp(-after / 18.43e-3) - np.exp(-after / 9.215e-3))
    assert np.sqrt(np.mean((trace.values - exact) ** 2)) < 3e-3
    train = "synapses", Spikes.at(np.arange(200) * 2.5e-3, 7)
    assert set(neurons.events("spikes", 0.5, stimulus=train).addresses) == {7}
    for wrong, said in [(Spikes.at(0.1, 64), "from 0 to 63"), (Spikes.at(-1.0), "from zero on")]:
        with pytest.raises(Refused, match=said):
            neurons.events("spikes", 0.5, stimulus=("synapses", wrong))


@pytest.mark.parametrize("sim", [{"open": "mosi"}, {"short": "miso"}, {"open": "cs"}])
def test_a_broken_bus_stops_the_power_up(simulate, sim):
    with pytest.raises(BenchFault, match="i_dc reads back as code 0, not 376"):
        simulate("neuron-array", **sim)


def test_a_missing_shifter_is_refused_and_a_false_one_kills(bench_file, cli):
    path = bench_file(('shifter = "1.8 V"', ""), name="neuron-array")
    found = cli("check", "--bench", path, "--dry-run", "--json").json["findings"]
    failed = {each["subject"]: each["fix"] for each in found if each["status"] == "fail"}
    assert all('shifter = "1.8 V"' in failed[pin] for pin in ("sclk", "out0"))
    with pytest.raises(Refused, match=r"has logic of 1\.8 V, and its line has 3\.3 V"):
        synbench.open_bench(path, dry_run=True)
    with pytest.raises(BenchFault):
        synbench.open_bench("sim:neuron-array", sim={"wiring": path}, out="run", report=False)
    assert "cs reached 3.3 V" in json.loads(Path("run/run.json").read_text())["truth"]["damage"]


def test_a_bring_up_leaves_the_buses_idle(cli, blank_pictures):
    done = cli("bringup", "--bench", "sim:neuron-array", "--out", "run")
    assert done.returncode == 0, done.stdout + done.stderr
    assert " shift " not in Path("run/traffic.log").read_text("utf-8")


@pytest.mark.parametrize(
    "bus", [*(f"{SPI}mode = {mode}" for mode in range(4)), f'{SPI}first = "lsb"', SCAN]
)
def test_a_bus_goes_over_a_b2900s_port(bus):
    address = "address = 2," * ("spi" in bus)
    Path("small.toml").write_text(SMALL_CHIP.replace("BUS", bus).replace("ADDRESS", address))
    Path("bench.toml").write_text(SMALL_BENCH)
    with synbench.open_bench("bench.toml", dry_run=True, report=False) as bench:
        assert held(bench, "b") == {2 * bool(address): 5 << 1}
        bench.set({"level": "0.6 V"})
        bench.audit()
        assert held(bench, "b") == {2 * bool(address): 6 << 1}


def test_a_row_of_slow_readings_is_no_silence(simulate):
    bench = simulate("neuron-array", pins={"i_dc": "1 pA"})
    for _ in range(7):
        bench.pins["vdd"].read_current(integration="2 s")
    bench.set({"trim[1]": 3})
    assert held(bench)[65] == 3


def test_any_controller_joins_through_functions(monkeypatch):
    text = shipped_bench("neuron-array").read_text("utf-8")
    pico = 'driver = "raspberry-pi-pico"\nresource = "ASRL3::INSTR"'
    Path("bench.toml").write_text(text.replace(pico, 'driver = "python"\nfactory = "f.py:board"'))
    Path("f.py").write_text("raise SystemExit('a dry run must not run this')")
    with synbench.open_bench("bench.toml", dry_run=True, report=False) as bench:
        assert len(bench.events("spikes", 1).times) == pytest.approx(64 * 61.22, rel=0.02)

    own = {}
    exec(FPGA, own)
    monkeypatch.setattr("synbench.run.connection.Controller", lambda **stand_in: own["board"]())
    with synbench.open_bench("bench.toml", dry_run=True, report=False) as bench:
        assert (own["calls"], own["words"][1]) == (["off", "on"], 32)
        assert bench.events("spikes", 1).addresses.tolist() == [1, 2]
    assert own["calls"] == ["off", "on", "off"]


LAB = """
from dataclasses import replace
volts = [0.0]
def supply():
    def set_level(level):
        volts[0] = level
        note("up" if level else "down")
    return synbench.Adapter(set=set_level, get=lambda: volts[0], read=lambda: 2e-6)
def meter():
    return synbench.Adapter(get=lambda: 0.0)
def note(call):
    with open("calls", "a") as file:
        print(call, file=file)
def connect():
    return replace(replace(board(), on=lambda: note("on"), off=lambda: note("off")), {change})
"""


def own_lab(change=""):
    """A real bench that is all Python."""
    pins = shipped_bench("neuron-array").read_text("utf-8").partition("[pins]")[2]
    pins = pins.replace(', sense = "scope:3", probe = 10', "").replace("scope:2", "meter:1")
    Path("lab.py").write_text(FPGA + LAB.format(change=change))
    Path("bench.toml").write_text(
        'format = 1\nchip = "neuron-array"\n[instruments]\n'
        'smu = { driver = "python", factory = "lab.py:supply" }\n'
        'meter = { driver = "python", factory = "lab.py:meter" }\n'
        'pico = { driver = "python", factory = "lab.py:connect", shifter = "1.8 V" }\n'
        f"[pins]{pins}"
    )
    return synbench.open_bench("bench.toml", die="d1", report=False)


def calls():
    return [call for call, _ in groupby(Path("calls").read_text().split())]


@pytest.mark.filterwarnings("ignore:if this run is killed")
def test_a_factorys_controller_drives_its_lines_only_while_the_chip_is_powered():
    with own_lab() as bench:
        assert bench.events("spikes", 1).addresses.tolist() == [1, 2]
    assert calls()[-5:] == ["up", "off", "on", "off", "down"]


@pytest.mark.filterwarnings("ignore:if this run is killed")
def test_a_controller_that_reads_no_number_is_named_and_switched_off():
    with pytest.raises(synbench.BenchFault, match=r"pico: its read\('config', 0\) gave None"):
        own_lab("read=lambda bus, address: None")
    assert calls()[-3:] == ["on", "off", "down"]


def test_a_controller_that_cannot_let_go_of_its_lines_is_refused():
    with pytest.raises(synbench.Refused, match="its Controller has no off"):
        own_lab("off=None")
    assert not Path("calls").exists()
