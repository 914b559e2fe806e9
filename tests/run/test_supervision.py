"""Faults of the network and of processes, on served racks and in real time.

They mostly wait, so all that are selected run side by side, each on a rack of its own.
"""

import importlib
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from filelock import FileLock

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    served_bench = importlib.import_module("served_bench")

INJECTING = {"vc": "5.3 V"}
OFF = ("-m", "synbench", "off", "--bench", "bench.toml")
FAULTS = {}


def wait_for(condition):
    return served_bench.wait_for(condition, 60)


def on(chip, timeout=5.0):
    def register(fault):
        FAULTS[fault.__name__] = fault, chip, timeout
        return fault

    return register


def is_gone(processes):
    return not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in processes)


@on("fg-transistor", timeout=2)
def a_late_level_ends_the_run_before_the_rail_goes_on(bench):
    run = bench.open({}, "input(); bench.set({'vd': 1.4}); bench.enter('inject'); input()")
    bench.network.delay(rb"VOLT 1\.4;", 2.5)  # Its connection drains in time, and the run goes on.
    held = bench.network.delay(rb"VOLT 3\.2,\(@1\)", 7)
    print(file=run.stdin, flush=True)
    wait_for(held.passed.is_set)
    assert "may still arrive" in run.communicate("\n", 60)[1]
    assert bench.record()["status"] == "aborted"
    wait_for(bench.is_dark)


@on("fg-transistor", timeout=1)
def an_output_that_comes_on_after_the_run_is_switched_off(bench):
    script = "import synbench; synbench.open_bench('bench.toml', out='run', report=False).close()"
    held = bench.network.trap(rb"OUTP ON,\(@1\)", lambda name: run.wait())
    run = bench.start("-c", script)
    wait_for(held.passed.is_set)
    time.sleep(0.2)
    wait_for(lambda: not bench.live_pins())


@on("stochastic-synapse")
def a_budget_runs_out_under_an_open_prompt(bench):
    with (bench.folder / "bench.toml").open("a") as file:
        file.write('\n[budgets]\ninjection = "3 s"\n')
    run = bench.open(INJECTING, "bench.ask('Wait.')")
    wait_for(bench.is_dark)
    assert "injection budget of 3 s" in run.communicate("\n", 60)[1].splitlines()[-1]
    assert 3 < bench.dose("injection") < 15


@on("stochastic-synapse")
def a_run_that_freezes_in_injection_is_taken_over(bench):
    run = bench.open(INJECTING, "input(); bench.pins['pre'].send(synbench.Burst(5, 1e-3, 1e-4))")
    run.send_signal(signal.SIGSTOP)
    assert bench.dose("injection") > 10
    frozen = wait_for(bench.is_dark)
    wait_for(lambda: bench.dose("injection") < frozen + 5)
    woken = bench.network.trap(rb"OUTP1? ON|\*TRG", print)
    run.send_signal(signal.SIGCONT)
    assert "the run stood still" in run.communicate("\n", 60)[1]
    assert not woken.sprung.is_set()
    assert bench.dose("injection") > frozen - 2
    wait_for(lambda: "watchdog: the run was frozen" in str(bench.record()["events"]))


@on("stochastic-synapse")
def a_pause_at_harmless_levels_is_left_alone_and_a_dropped_rail_is_not(bench):
    run = bench.open(dict.fromkeys(("vicm", "vr", "vw"), 0.1), "input(); bench.set({'vr': 0})")
    run.send_signal(signal.SIGSTOP)
    time.sleep(8)
    assert bench.level("vdd") > 4.9
    run.send_signal(signal.SIGCONT)
    bench.at_the_panel("rails", "OUTP OFF,(@1)")
    wait_for(bench.is_dark)
    assert "vdd (on rails:1) has gone off" in run.communicate("\n", 60)[1].splitlines()[-1]


@on("fg-transistor")
def a_run_with_another_home_is_refused(bench):
    del bench.environment["SYNBENCH_LOCKS"]
    first = bench.open({}, "input(); bench.close()")
    second = bench.start(*OFF, SYNBENCH_HOME=str(bench.folder / "other"), TMPDIR=str(bench.folder))
    assert f"in use by process {first.pid}" in second.communicate(timeout=60)[1]
    first.communicate("\n", 60)


@on("stochastic-synapse", timeout=0.8)
def an_outage_that_outlasts_the_run_ends_with_all_off(bench):
    run = bench.open(INJECTING, "bench.sleep(600)")
    bench.network.down = set(bench.network.resources)
    began = time.monotonic()
    run.communicate(timeout=90)
    assert "vc" in bench.record()["unconfirmed"]
    bench.network.down = set()
    outage = time.monotonic() - began
    wait_for(lambda: not bench.record()["unconfirmed"])
    assert bench.live_pins() == []
    assert outage < bench.dose("injection") < time.monotonic() - began + 5


@on("stochastic-synapse", timeout=1)
def the_rail_waits_for_biases_that_cannot_be_reached(bench):
    run = bench.open({}, "input(); bench.close()")
    bench.network.down = {"biases"}
    run.communicate("\n", 60)
    assert bench.record()["unconfirmed"] == ["vw", "vr", "vicm", "vdd"]
    bench.network.down = set()
    wait_for(bench.is_dark)


def leave_a_watchdog_trying(bench):
    run = bench.open({})
    bench.network.down = {"tunnel"}
    run.kill()
    wait_for(lambda: bench.record()["unconfirmed"] == ["vtun"])
    (watchdog,) = bench.watchdogs()
    return watchdog


@on("fg-transistor", timeout=1)
def a_watchdog_that_keeps_trying_yields_to_off(bench):
    watchdog = leave_a_watchdog_trying(bench)
    assert bench.start(*OFF).wait(60) == 3
    assert not is_gone([watchdog])
    assert bench.start(*OFF, "--force").wait(60) == 3
    wait_for(lambda: is_gone([watchdog]))


@on("fg-transistor")
def a_watchdog_that_keeps_trying_leaves_a_later_run_alone(bench):
    watchdog = leave_a_watchdog_trying(bench)
    with FileLock(min((bench.folder / "locks").glob("*.claim")).with_suffix(".watchdog")):
        watchdog.suspend()  # Between two tries, or it would finish before the next run starts.
    bench.network.down = set()
    later = bench.open({"vtun": 2}, "input(); bench.audit(); bench.close()", out="later")
    watchdog.resume()
    wait_for(lambda: is_gone([watchdog]))
    later.communicate("\n", 60)
    assert later.returncode == 0


@on("fg-transistor")
def a_watchdog_that_is_frozen_or_killed_is_replaced(bench):
    run = bench.open({})
    for mishap in (psutil.Process.suspend, psutil.Process.kill):
        (lost,) = bench.watchdogs()
        mishap(lost)
        wait_for(lambda lost=lost: set(bench.watchdogs()) - {lost})
    run.kill()
    wait_for(bench.is_dark)


@on("stochastic-synapse")
def a_run_that_nobody_shut_down_has_every_pin_unconfirmed(bench):
    run = bench.open(INJECTING)
    run.send_signal(signal.SIGSTOP)
    for process in (*bench.watchdogs(), run):
        process.kill()
    began = time.monotonic()
    assert len(bench.record()["unconfirmed"]) == 10
    time.sleep(17)
    unwatched = time.monotonic() - began
    assert bench.start(*OFF).wait(60) == 0
    assert bench.dose("injection") > unwatched


@on("fg-transistor")
def a_swallowed_signal_still_ends_the_run(bench):
    run = bench.open({}, "try:\n print(flush=True); time.sleep(90)\nexcept: pass\ninput()")
    run.stdout.readline()
    run.terminate()
    wait_for(bench.is_dark)
    run.communicate("\n", 60)
    assert (bench.record()["status"], bench.record()["message"]) == (
        "aborted",
        "stopped by SIGTERM.",
    )


def meet(name, folder):
    fault, chip, timeout = FAULTS[name]
    with served_bench.served(chip, folder, timeout) as bench:
        fault(bench)
        assert bench.damage is None


@pytest.fixture(scope="module")
def outcomes(request, tmp_path_factory):
    selected = [each for each in request.session.items if each.module is request.module]
    names = [each.callspec.params["name"] for each in selected]
    with ThreadPoolExecutor(len(names)) as pool:
        yield {name: pool.submit(meet, name, tmp_path_factory.mktemp("bench")) for name in names}


@pytest.mark.parametrize("name", FAULTS)
def test_on_a_served_rack(name, outcomes):
    outcomes[name].result()
