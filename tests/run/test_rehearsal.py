"""A rehearsal is quick, shows its progress, and is open to scripts; a long run's log is small."""

from pathlib import Path

import pytest

import synbench
from synbench.config.target import Target
from synbench.core.clock import VirtualClock
from synbench.procedures import Retention
from synbench.records.traffic import TrafficLog
from synbench.run.listener import Listener
from synbench.run.rehearsal import rehearse
from synbench.run.requests import Request


def test_a_week_is_rehearsed_in_few_points_with_its_progress(monkeypatch):
    monkeypatch.setattr("synbench.procedures.floating_gate.retention._REHEARSED_POINTS", 20)
    shares, listener = [], Listener()
    listener.rehearsing = shares.append
    week = [Request(Retention(duration="7 d"))]
    rehearsal = rehearse(Target.resolve("sim:fg-transistor"), week, None, [listener])
    assert (rehearsal.duration, rehearsal.gaps) == (pytest.approx(7 * 86400, abs=60), [])
    assert (shares[0], shares[-1], sorted(shares)) == (0, 1, shares)
    assert 20 < len(shares) < 30


def test_an_open_bench_refuses_in_rehearsal_and_stays_up(served, capsys):
    class Reckless(synbench.Procedure):
        name, columns = "reckless", {"vr": "V"}
        level: float

        def acquire(self, bench, log):
            log.add(vr=bench.pins["vr"].level)
            bench.pins["vr"].set(self.level)

    with synbench.open_bench(served.path, rehearsal=True, report=False) as bench:
        with pytest.raises(synbench.Refused, match="in rehearsal"):
            bench.run(Reckless(level=50))
        assert bench.steps == []
        assert bench.run(Reckless(level=1.5)).status == "pass"
    assert "rehearsed on a simulated die" in capsys.readouterr().err


def test_a_long_log_counts_unchanged_replies_and_lists_all_else(monkeypatch):
    monkeypatch.setattr("synbench.records.traffic._LISTED_IN_FULL", -1)
    log = TrafficLog(VirtualClock())
    log.write_to(Path("traffic.log"))
    for reply in "11101":
        log("smu", ">", ":OUTP?")
        log("smu", "<", reply)
    for _ in range(2):
        log("smu", ">", "VOLT 1;*OPC?")
        log("smu", "<", "1")
    log("smu", ">", ":MEAS?")
    log.close()
    lines = [line.split(maxsplit=1)[1] for line in Path("traffic.log").read_text().splitlines()]
    changes = [line for reply in "101" for line in ("smu > :OUTP?", f"smu < {reply}")]
    settings = ["smu > VOLT 1;*OPC?", "smu < 1"] * 2
    assert lines == [*changes, *settings, "smu > :MEAS?", "bench = unchanged replies: 2"]
