"""However a run on served instruments ends, the bench ends safe and its points are kept."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pandas as pd
import psutil
import pytest

import synbench
from synbench import resume

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

SYNBENCH = [sys.executable, "-m", "synbench"]
WITHOUT_PLOTS = [
    sys.executable,
    "-c",
    "from synbench import cli; from synbench.reports import publishing;"
    "publishing.publish = lambda run: None; cli.main()",
]
SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"]
# The second rate is slow, so that there is time for a signal to arrive.
RATES = [1000.0, 100.0, 900.0]
SWEEP = ["std-sweep", "--set=rates=1kHz,100Hz,900Hz", "--set=spikes=300", "--set=rest=0"]
SWEEP += ["--set=settle=0.1"]
ERASE = ["fg-erase", "--set=duration=60s"]
PATIENCE = 120


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def text_of(path):
    return path.read_text(encoding="utf-8") if path.exists() else ""


@contextmanager
def started(words, **options):
    with subprocess.Popen(words, text=True, stdin=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def served(folder):
    """A bench file. After the block, every pin must be at zero and the die undamaged."""
    bench = folder / "bench.toml"
    words = [*SYNBENCH, "serve", "stochastic-synapse", "--write-bench", bench]
    with started(words, stdout=subprocess.PIPE) as server:
        wait_for(bench.exists)
        yield bench
        server.terminate()
        truth = json.loads(server.communicate(timeout=PATIENCE)[0].splitlines()[-1])
    assert not truth["damaged"], truth["damage"]
    assert not any(truth["pins"].values()), truth["pins"]


def kill_tree_and_group(pid):
    for child in psutil.Process(pid).children(recursive=True):
        child.kill()
    os.killpg(pid, signal.SIGKILL)


def watchdog_has_reported(run):
    return "watchdog: the run was gone" in text_of(run / "run.json")


def is_pulsing(run):
    return "tunnel > :INIT" in text_of(run / "traffic.log")


def interrupt(bench, steps, run, is_under_way, name):
    number = getattr(signal, name)
    program = SYNBENCH if (name, steps) == ("SIGINT", SWEEP) else WITHOUT_PLOTS
    words = [*program, "run", *steps, "--bench", bench, "--out", run, "--no-rehearsal"]
    with started(words, start_new_session=True) as process:
        wait_for(lambda: is_under_way() or process.poll() is not None)
        if name == "SIGKILL":
            kill_tree_and_group(process.pid)
            wait_for(lambda: watchdog_has_reported(run))
        else:
            os.killpg(process.pid, number)
            assert process.wait(PATIENCE) == 128 + number
    record = json.loads(text_of(run / "run.json"))
    assert (record["status"], record["steps"][0]["status"]) == ("aborted", "aborted")
    assert record["unconfirmed"] == []
    assert (run / "report.html").exists() == (program == SYNBENCH)
    assert watchdog_has_reported(run) == (name == "SIGKILL")


@pytest.fixture
def signals_reach_children():
    """A suite that runs in the background ignores these, and its children would too."""
    numbers = (signal.SIGINT, signal.SIGHUP)
    before = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def end_a_sweep(name, folder):
    sweep = folder / "sweep"
    points = sweep / "01-std-sweep" / "points.csv"
    with served(folder) as bench:
        interrupt(bench, SWEEP, sweep, lambda: text_of(points).count("\n") > 1, name)
        kept = text_of(points)
        assert 1 <= len(pd.read_csv(points)) == len(list(points.parent.glob("raw/0*.npz"))) < 3
        finished = resume(sweep, rehearsal=False, report=False)
        assert not any("found live" in event for event in finished.summary()["events"])
        assert finished.status == "pass"
        assert text_of(points).startswith(kept)
        assert pd.read_csv(points)["rate"].tolist() == RATES


def end_an_erase(name, folder):
    erase = folder / "erase"
    with served(folder) as bench:
        interrupt(bench, ERASE, erase, lambda: is_pulsing(erase), name)
        with pytest.raises(synbench.Refused, match="--repeat-pulse"):
            resume(erase)


@pytest.mark.usefixtures("signals_reach_children")
@pytest.mark.parametrize("in_sweep", [SIGNALS[::3], SIGNALS[1:3]], ids=" ".join)
@pytest.mark.campaign(1)
def test_a_sweep_and_an_erase_end_safe_after_each_signal(tmp_path, in_sweep):
    def end(name):
        (end_a_sweep if name in in_sweep else end_an_erase)(name, tmp_path / name)

    # Side by side, as each spends much of its time waiting for its instruments.
    with ThreadPoolExecutor(len(SIGNALS)) as pool:
        list(pool.map(end, SIGNALS))


def test_a_notebook_leaves_the_bench_safe_after_an_interrupt_and_a_restart(tmp_path):
    manager = pytest.importorskip("jupyter_client").KernelManager(ip="127.0.0.1")
    first, second = tmp_path / "first", tmp_path / "second"

    def cell(code):
        reply = client.execute(code, reply=True, timeout=PATIENCE)["content"]
        assert reply["status"] == "ok", reply

    with served(tmp_path) as bench:
        manager.start_kernel(env=os.environ | {"IPYTHONDIR": str(tmp_path / "ipython")})
        client = manager.client()
        try:
            client.start_channels()
            client.wait_for_ready(PATIENCE)
            opening = f"bench = synbench.open_bench({str(bench)!r}, report=False, out=%r)"
            cell("import synbench; from synbench.procedures import FgErase")
            cell(opening % str(first))
            client.execute("bench.pins['vr'].set('99 V')", stop_on_error=False)
            cell("assert 'powered' in repr(bench)")
            client.execute("bench.run(FgErase(duration=60))", stop_on_error=False)
            wait_for(lambda: is_pulsing(first))
            manager.interrupt_kernel()
            cell("assert 'closed' in repr(bench)")
            cell(opening % str(second))
            manager.restart_kernel(now=True)
            wait_for(lambda: watchdog_has_reported(second))
        finally:
            client.stop_channels()
            manager.shutdown_kernel(now=True)
    assert synbench.load_run(first).summary()["message"] == "stopped by Ctrl-C."
    assert not any("found live" in event for event in synbench.load_run(second).summary()["events"])


def test_the_next_run_waits_for_the_watchdog_though_a_forked_worker_lives_on(tmp_path):
    script = (
        "import os, sys, time, synbench\n"
        "bench = synbench.open_bench(sys.argv[1], out='killed')\n"
        "if os.fork(): print('up', flush=True)\n"
        "time.sleep(300)"
    )
    with served(tmp_path) as bench:
        words = [sys.executable, "-c", script, bench]
        with started(words, stdout=subprocess.PIPE, start_new_session=True) as process:
            try:
                assert process.stdout.readline() == "up\n"
                with pytest.raises(synbench.Refused, match=f"in use by process {process.pid} of"):
                    synbench.open_bench(bench)
                with pytest.raises(synbench.Refused, match="still going"):
                    synbench.resume("killed")
                process.kill()
                with synbench.open_bench(bench, out="next", report=False):
                    assert watchdog_has_reported(tmp_path / "killed")
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
    assert synbench.load_run("next").summary()["events"] == []
    assert not (tmp_path / "runs").exists()
