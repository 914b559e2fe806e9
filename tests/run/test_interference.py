"""Someone or something else touches the bench, or its files, during a run."""

import json
import sys
import threading
import time
from pathlib import Path

import pytest

import synbench
from synbench.bench.lock import _key
from synbench.procedures import FgErase, StdSweep, Sweep

SWEEP = StdSweep(spikes=2000, rates="400Hz:1kHz:200Hz", rest=0)


def later(bench, seconds, instrument, command):
    rack = bench._runner.connection.rack
    connection = rack.connect(instrument)
    rack.board.schedule(rack.board.now + seconds, lambda: connection.write(command))


@pytest.mark.parametrize(
    ("instrument", "command", "message"),
    [
        ("biases", b"VOLT 1.56,(@2)\n", "vr .* has moved to 1.56 V"),
        ("biases", b"*RST\n", "vicm .* has gone off"),
    ],
)
def test_a_pin_that_moves_ends_the_run_before_its_point(
    simulate, monkeypatch, instrument, command, message
):
    bench, add = simulate(), synbench.StepLog.add

    def add_and_interfere(log, **point):
        add(log, **point)
        later(bench, 0.5, instrument, command)

    monkeypatch.setattr(synbench.StepLog, "add", add_and_interfere)
    with pytest.raises(synbench.BenchFault, match=message):
        bench.run(StdSweep(spikes=4000, rates=(400, 600), rest=0))
    assert list(bench.steps[0].points["rate"]) == [400]
    assert not any(bench.truth["pins"].values())


@pytest.mark.usefixtures("blank_pictures")
def test_resume_keeps_no_point_that_was_taken_after_a_pin_had_moved(simulate):
    with simulate() as bench:
        later(bench, 0.1, "biases", b"VOLT 1,(@1)\n")
        with pytest.raises(synbench.BenchFault, match=r"vicm .* has moved"):
            bench.run(Sweep(pin="vr", levels="1V:2V:0.1V", read="vicm.voltage"))
    assert bench.steps[0].points["vicm_voltage"].iloc[-1] == pytest.approx(1, abs=0.02)
    step = synbench.resume(bench.folder).steps[0]
    assert step.points["vicm_voltage"].tolist() == pytest.approx([2] * 11, abs=0.02)


def test_a_latch_up_ends_the_power_up(simulate):
    with pytest.raises(synbench.BenchFault, match=r"vdd .* latch-up"):
        simulate(latchup="vr")


@pytest.mark.parametrize(
    "step", [SWEEP, Sweep(pin="voff", levels="0V:0.4V:2mV", read="ibias")], ids=["spikes", "levels"]
)
def test_a_latch_up_ends_a_step_before_it_harms_the_die(simulate, step):
    bench = simulate(latchup="std_enable,voff")
    with pytest.raises(synbench.BenchFault, match=r"vdd .* latch-up"):
        bench.run(step)
    assert not bench.truth["damaged"]


def test_a_thread_switches_nothing_on_after_another_has_closed_the_bench(served):
    bench, faults = synbench.open_bench(served.path, report=False), []

    def pulse():
        try:
            bench.pins["vtun"].pulse("14 V", "1.5 s")
        except synbench.BenchFault as fault:
            faults.append(fault)

    (worker := threading.Thread(target=pulse)).start()
    while worker.is_alive() and "tunnel > :INIT" not in (bench.folder / "traffic.log").read_text():
        time.sleep(0.01)
    bench.close()
    worker.join()
    assert faults
    assert not any(served.rack.board.levels().values())


def test_no_tunneling_pulse_follows_a_dropped_rail(simulate):
    bench = simulate()
    later(bench, 0, "rails", b"OUTP OFF,(@2)\n")
    with pytest.raises(synbench.BenchFault, match="has gone off"):
        bench.run(FgErase())
    assert "tunnel > :INIT" not in (bench.folder / "traffic.log").read_text()


def test_a_pulse_that_someone_aborts_is_not_confirmed(simulate):
    bench = simulate()
    bench.pins["vtun"].read_current()
    later(bench, 1, "tunnel", b":ABOR\n")
    with pytest.raises(synbench.BenchFault, match="did not confirm its pulse"):
        bench.run(FgErase())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows replaces no open file")
def test_points_survive_an_editor_that_saves_over_their_file(simulate):
    class Meddled(synbench.Procedure):
        name, columns = "meddled", {"n": ""}

        def acquire(self, bench, log):
            for n in range(4):
                log.add(n=n)
                if n == 1:
                    path = log.stored().folder / "points.csv"
                    Path("saved").write_bytes(path.read_bytes())
                    Path("saved").replace(path)

    assert list(simulate().run(Meddled()).points["n"]) == [0, 1, 2, 3]


def test_analyze_refuses_points_with_a_row_taken_out_and_no_backup(simulate):
    with simulate() as bench:
        path = bench.run(SWEEP).folder / "points.csv"
    header, _, *rest = path.read_text().splitlines(keepends=True)
    path.write_text("".join([header, *rest]))
    path.with_name("points.backup.gz").unlink()
    with pytest.raises(synbench.Refused, match="not as it was measured"):
        synbench.analyze(bench.folder)


def swapped(served):
    one, other = served.resources["rails"], served.resources["biases"]
    text = served.path.read_text().replace(one, "@@").replace(other, one).replace("@@", other)
    Path("swapped.toml").write_text(text)
    return text


@pytest.mark.usefixtures("blank_pictures")
def test_resume_refuses_two_supplies_that_have_swapped_addresses(cli, served):
    words = ("--set", "duration=0.05s", "--no-rehearsal", "--out", "out")
    assert cli("run", "fg-erase", "--bench", served.path, *words).returncode == 0
    record = json.loads(Path("out/run.json").read_bytes())
    record["steps"][0] |= {"status": "pending", "measured": False, "count": None}
    Path("out/run.json").write_text(json.dumps(record))
    swapped(served)
    done = cli("resume", "out", "--bench", "swapped.toml", "--no-rehearsal")
    assert (done.returncode, "rails is now" in done.stderr) == (2, True)
    assert not served.rack.board.model.damage


def test_a_serial_number_in_the_bench_file_refuses_them_too(served):
    serial = served.rack.instruments["rails"].identify().split(",")[2]
    text = swapped(served).replace(
        "[instruments.rails]", f'[instruments.rails]\nserial = "{serial}"'
    )
    Path("swapped.toml").write_text(text)
    with pytest.raises(synbench.Refused, match="not the one with the serial"):
        synbench.open_bench("swapped.toml")
    synbench.open_bench("swapped.toml", dry_run=True, report=False).close()


def test_one_instrument_under_two_spellings_of_its_address_is_refused(served):
    again = served.resources["rails"].replace("TCPIP::", "TCPIP0::")
    served.path.write_text(served.path.read_text().replace(served.resources["biases"], again))
    with pytest.raises(synbench.Refused, match="rails and biases are one instrument"):
        synbench.open_bench(served.path)


def test_a_lock_knows_an_address_by_any_spelling():
    assert _key("TCPIP::localhost::5025::SOCKET") == _key("tcpip0::127.0.0.1::5025::SOCKET")
    assert _key("TCPIP::127.0.0.1::5025::SOCKET") != _key("TCPIP::127.0.0.1::5026::SOCKET")


def test_a_mistyped_host_still_has_a_lock():
    assert _key("TCPIP::127.0..1::5025::SOCKET") != _key("TCPIP::127.0.0.1::5025::SOCKET")


def test_a_pin_that_moves_during_a_log_of_readings_ends_it(simulate):
    bench = simulate("agc")
    later(bench, 20, "rails", b"VOLT 1.1,(@2)\n")
    with pytest.raises(synbench.BenchFault, match=r"vb .* has moved"):
        bench.run(synbench.procedures.AgcSettling())
    assert len(bench.steps[0].points) < 30
