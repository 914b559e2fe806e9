import importlib
import json
import multiprocessing
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pandas as pd
import psutil
import pytest

from synbench import Refused
from synbench.config.target import Target
from synbench.core import workers as pool
from synbench.lots import workers as lot_workers
from synbench.lots.folder import LotFolder
from synbench.lots.job import Job
from synbench.lots.lot import carry_out, run_lot
from synbench.procedures import AgcPredict, AgcScaling
from synbench.run.requests import Request

UP = "agc-predict.predicted_lock_up"
DIES = 4
PLAN = """
format = 1
[[steps]]
procedure = "agc-predict"
repeat = { high = ["1.8 nA", "4.5 nA"] }
limits = { predicted_lock_up = { max = "550 s" } }
"""
TROUBLE = """
import os
from synbench import Procedure

class Trouble(Procedure):
    name = "trouble"
    columns = {"x": ""}

    def acquire(self, bench, log):
        die = bench._wiring.die
        if die == "sim-1":
            os._exit(1)
        if die == "sim-2":
            raise ZeroDivisionError("=1+1 <b>")
"""


def job():
    return Job.of(Target.resolve("sim:agc", seed=3), [Request(AgcPredict())], {})


def table_of(lot):
    return (lot.folder / "table.csv").read_bytes()


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """The table from one process."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SYNBENCH_HOME", str(tmp_path_factory.mktemp("home")))
        return table_of(carry_out(job(), DIES, tmp_path_factory.mktemp("lot"), 1, None, False))


def test_a_die_of_a_lot_is_that_die_of_a_run(simulate):
    lot = run_lot([AgcPredict(high="9 nA"), "agc-scaling"], "sim:agc", 2, jobs=1, report=False)
    bench = simulate("agc", die=2)
    result = bench.run(AgcPredict(high="9 nA")).results["predicted_lock_up"]
    row = lot.table.iloc[1]
    assert [row[UP + end] for end in ("", "_low", "_high")] == [
        result.value,
        result.low,
        result.high,
    ]
    assert row[f"{UP}_true"] == pytest.approx(bench.truth["lock_up"] * 1.4307, rel=1e-4)
    assert row["agc-scaling.ratio_true"] == AgcScaling().factor


@pytest.mark.usefixtures("blank_pictures")
def test_the_command_gives_yield_coverage_and_a_report(cli, tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN, encoding="utf-8")
    begun = run_lot(["plan.toml"], "sim:agc", 1, jobs=1, report=False)
    done = cli("lot", "--resume", begun.folder, "--dies", 4, "--jobs", 1, "--json")
    table = pd.read_csv(done.json["table"])
    name = "agc-predict[high=4.5e-09].predicted_lock_up"
    within = table[f"{name}_high"] <= 550
    assert 0 < done.json["passed"] == within.sum() < done.json["dies"] == 4
    assert list(table["status"] == "pass") == list(within)
    assert done.returncode == 1
    assert done.json["yield"]["low"] < within.mean() < done.json["yield"]["high"]
    assert done.json["results"][name]["held"] == done.json["results"][name]["compared"] == 4
    report = (Path(done.json["folder"]) / "report.html").read_text(encoding="utf-8")
    assert report.count("data:image/png") == 4
    assert "Simulated" in report


def test_two_processes_give_the_same_table_when_one_is_killed(alone):
    others = set(multiprocessing.active_children())

    def kill_one(folder, done, dies):
        if done == 1:
            psutil.Process((set(multiprocessing.active_children()) - others).pop().pid).kill()

    assert table_of(carry_out(job(), DIES, None, 2, None, False, kill_one)) == alone
    assert set(multiprocessing.active_children()) == others


def test_a_cluster_gives_the_same_table_when_a_worker_is_killed(alone):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        victim = psutil.Process(cluster.workers[0].pid)

        def kill_one(folder, done, dies):
            if done == 1:
                victim.kill()

        lot = carry_out(job(), DIES, None, None, cluster.scheduler_address, False, kill_one)
        assert not victim.is_running()
    assert table_of(lot) == alone


def test_a_die_that_raises_or_kills_its_worker_does_not_end_the_lot(tmp_path, monkeypatch):
    (tmp_path / "lot_trouble.py").write_text(TROUBLE, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(pool, "ATTEMPTS", 2)
    lot = run_lot([importlib.import_module("lot_trouble").Trouble()], "sim:agc", 3, jobs=2)
    assert list(lot.table["status"]) == ["aborted", "aborted", "pass"]
    assert "died" in lot.table["message"][0]
    assert "ZeroDivisionError: =1+1 &lt;b&gt;" in lot.report.read_text(encoding="utf-8")


def test_a_stopped_lot_goes_on_from_its_missing_dies(alone, tmp_path):
    def stop(folder, done, dies):
        if done == 3:
            raise KeyboardInterrupt

    out, seen = tmp_path / "lot", []
    with pytest.raises(KeyboardInterrupt):
        carry_out(job(), DIES, out, 1, None, False, stop)
    journal = out / "dies.jsonl"
    journal.write_bytes(journal.read_bytes()[:-20])
    lot = carry_out(job(), DIES, out, 1, None, False, lambda _, done, dies: seen.append(done))
    assert seen == list(range(2, DIES + 1))
    assert table_of(lot) == alone
    with pytest.raises(Refused, match="other seed"):
        run_lot(["agc-predict"], "sim:agc", DIES, out=out)
    with pytest.raises(Refused, match=f"already has die {DIES}"):
        run_lot(["agc-predict"], "sim:agc", 2, out=out, seed=3)


def test_the_command_prints_the_dies_that_failed(cli):
    words = ("lot", "agc-cycle", "agc-predict", "--bench", "sim:agc", "--dies", 1, "--jobs", 1)
    shown = cli(*words, "--pin", "vdd=1.5V", "--set", "timeout=1").stdout
    assert "0 of 1 dies passed" in shown
    assert "die 1: FAIL agc-predict: isyn gives no current" in shown


@pytest.mark.usefixtures("blank_pictures")
def test_a_lot_repeats_like_a_run(cli):
    over = {"high": "1.8nA,4.5nA"}
    lot = run_lot("agc-predict", "sim:agc", 1, repeat=over, jobs=1, out="lot", report=False)
    assert "agc-predict[high=4.5e-09].predicted_lock_up" in lot.table
    words = "lot agc-predict --bench sim:agc --dies 1 --out lot --repeat high=1.8nA,4.5nA"
    assert cli(*words.split()).returncode == 0  # The same lot, or it would be refused.
    assert "as it is" in cli("lot", "--resume", "lot", "--repeat", "high=1nA,2nA").stderr


def test_a_stored_job_needs_no_plan_file(tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN, encoding="utf-8")
    options = {"pins": {"vb": "1.3 V"}, "sim": {"kappa": 0.6}, "jobs": 1, "report": False}
    lot = run_lot(["plan.toml"], "sim:agc", 1, **options)
    (tmp_path / "plan.toml").unlink()
    stored, dies = LotFolder(lot.folder).asked()
    assert (dies, stored.measure(1)) == (1, lot._view.dies[0])
    assert len(lot._view.dies[0].results) == 4


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_a_signal_stops_the_lot_and_its_workers(tmp_path):
    words = "lot agc-predict --bench sim:agc --dies 1000 --jobs 2 --out lot --json"
    command = [sys.executable, "-m", "synbench", *words.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        journal = tmp_path / "lot" / "dies.jsonl"
        while process.poll() is None and not (journal.exists() and journal.stat().st_size):
            time.sleep(0.05)
        try:
            workers = [
                c for c in psutil.Process(process.pid).children() if "--process-name" in c.cmdline()
            ]
            with pytest.raises(Refused, match="another lot is running"):
                run_lot(["agc-predict"], "sim:agc", 1000, out="lot")
        finally:
            process.terminate()
        out, error = process.communicate()
    assert process.returncode == 128 + signal.SIGTERM
    assert json.loads(out)["status"] == "aborted"
    assert b"--resume" in error
    assert [worker.is_running() for worker in workers] == [False, False]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--dies 0", "--dies 0 is impossible"),
        ("--dies 100001", "1 to 100,000"),
        ("--dies 2 --jobs 61", "--jobs 61 is impossible"),
        ("--dies 2 --jobs 2 --scheduler tcp://127.0.0.1:1", "Drop one"),
        ("--dies 2 --sim die=3", "numbers its own dies"),
        ("--dies 2 --pin vdd=7V", "vdd"),
        ("--dies 2 --set level=90nA", "iref"),
        ("--resume lot", "takes the lot as it is"),
        ("", "needs STEP"),
    ],
)
def test_a_wrong_request_is_refused_before_any_die(cli, tmp_path, words, cause):
    done = cli("lot", "agc-predict", "--bench", "sim:agc", *words.split())
    assert done.returncode == 2
    assert cause in done.stderr
    assert not (tmp_path / "runs").exists()


def test_a_scheduler_that_does_not_answer_is_refused(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(lot_workers, "_PATIENCE", 0.2)
    with closing(socket.socket()) as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(Refused, match="no Dask scheduler answers"):
            run_lot(["agc-predict"], "sim:agc", 1, scheduler=address)
