"""Runs on a served rack, each with one fault of the network, a process or the bench file.

    python benchmarks/served_campaign.py [--runs 300] [--first 0] [--together 20] [--timeout 1]

All of it is in real time, on POSIX. A fault's length counts in the bench file's timeouts, so a
short timeout makes the campaign quick. It exits with 1 if a run damaged its die, passed with a
wrong result, hung, or left an output on once the rack could be reached.
"""

import argparse
import json
import multiprocessing
import os
import random
import signal
import sys
import threading
import time
import traceback
import warnings
from collections import Counter
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from served_bench import ServedBench, private_places, served, wait_for
from wrong_entries import is_listed, wrong_entries

import synbench
from synbench.procedures.registry import PROCEDURES
from synbench.run.runner import Runner
from synbench.sim_backends.models.registry import model_of

SCENARIOS = [
    ("stochastic-synapse", "tuning-curve", {"spikes": 200, "levels": 5}),
    ("fg-transistor", "pulse-response", {"height": 4.6, "width": 0.01, "pulses": 3}),
    ("stochastic-synapse", "inject tuning-curve", {"spikes": 200, "levels": 5}),
    ("fg-transistor", "program-verify", {"target": "50 nA", "tolerance": 0.1}),
]
_SETTING = rb"(?m)(^|;)[^;?\n]+(;|$)"
_LONGEST_RUN, _TIME_TO_DARK = 400.0, 60.0


class Inject(synbench.Procedure):
    """Holds the stochastic synapse's comparator where it injects, with trains and pauses."""

    name, columns = "inject", {"train": ""}

    def acquire(self, bench, log):
        bench.set({"vc": "5.3 V"})
        for train in range(12):
            bench.pins["pre"].send(synbench.Burst(50, 1e-3, 1e-4))
            bench.clock.sleep(0.3)
            log.add(train=train)


class Trial:
    """One run, in a process of its own, and the fault that strikes at one of its settings."""

    def __init__(self, bench: ServedBench, run: int, chance: random.Random, timeout: float):
        self.bench, self.run, self.chance, self.timeout = bench, run, chance, timeout
        self.note, self.is_over = "", threading.Event()

    def late_delivery(self, instrument: str) -> None:
        seconds = self.timeout * self.chance.uniform(1.1, 6)
        self.note = f"{instrument} for {seconds:.1f} s"
        time.sleep(seconds)
        self.is_over.set()

    def outage(self, instrument: str) -> None:
        network = self.bench.network
        network.down = self.chance.choice([{instrument}, *[set(network.resources)] * 2])
        self._later(self.timeout * self.chance.uniform(0.5, 30), network.down.clear)
        self.note += f" of {', '.join(sorted(network.down))}"

    def frozen_run(self, instrument: str) -> None:
        os.kill(self.run, signal.SIGSTOP)
        self._later(self.chance.uniform(1, 12), lambda: os.kill(self.run, signal.SIGCONT))

    def killed_watchdog(self, instrument: str) -> None:
        for process in self.bench.watchdogs():
            process.kill()
        self._later(self.chance.uniform(1.5, 4), lambda: os.kill(self.run, signal.SIGKILL))

    def restart(self, instrument: str) -> None:
        """Never the rail's supply: its restart breaks the chip's limits before anyone can act."""
        others = sorted(set(self.bench.network.resources) - {"rails"})
        name = instrument if instrument in others else self.chance.choice(others)
        network = self.bench.network
        network.down = {name}
        network.reset_connections(name)
        self.bench.at_the_panel(name, "*RST")
        self._later(self.timeout * self.chance.uniform(0.2, 8), network.down.clear)
        self.note += f" of {name}"

    def wrong_entry(self) -> None:
        unverified = _unverified(self.bench.wiring.chip)
        seen = {
            label: wiring
            for label, wiring in wrong_entries(self.bench.wiring).items()
            if not is_listed(label, unverified)
        }
        self.note = self.chance.choice(sorted(seen))
        self.bench.write(seen[self.note])
        self.is_over.set()

    def _later(self, seconds: float, action) -> None:
        def end() -> None:
            with suppress(ProcessLookupError):
                action()
            self.is_over.set()

        self.note = f"{seconds:.1f} s"
        threading.Timer(seconds, end).start()


KINDS = ["late_delivery", "outage", "frozen_run", "killed_watchdog", "restart", "wrong_entry"]


@cache
def _unverified(chip: str) -> dict[str, list[str]]:
    return synbench.check_bench(f"sim:{chip}", dry_run=True).unverified


@cache
def _settings_in(scenario: int) -> int:
    """About how many messages of a run set something."""
    chip, steps, settings = SCENARIOS[scenario]
    with TemporaryDirectory() as folder:
        options = {"settings": settings, "out": folder, "report": False}
        synbench.run_steps(steps.split(), f"sim:{chip}", **options)
        lines = Path(folder, "traffic.log").read_text(encoding="utf-8").splitlines()
    sent = [line.partition(" > ")[2] for line in lines if " > " in line]
    return sum(any("?" not in part for part in each.split(";")) for each in sent)


def _be_the_run(scenario: int, folder: Path, go: int, steps_ended: int) -> None:
    """Waits until the rack is served. Has the rack's truth noted at the end of each step."""

    def die_truth(runner: Runner) -> None:
        os.write(steps_ended, b".")
        os.read(go, 1)

    Runner.die_truth = die_truth
    os.read(go, 1)
    _, steps, settings = SCENARIOS[scenario]
    options = {"settings": settings, "die": "d1", "rehearsal": False, "report": False}
    os.dup2(os.open(folder / "stderr", os.O_WRONLY | os.O_CREAT), 2)
    try:
        synbench.run_steps(steps.split(), folder / "bench.toml", out=folder / "run", **options)
    except synbench.SynbenchError:
        pass
    except BaseException:
        (folder / "crash").write_text(traceback.format_exc(), encoding="utf-8")
    os._exit(0)


def trial(number: int, timeout: float, folder: Path) -> dict:
    chance = random.Random(number)
    kind, scenario = KINDS[number % len(KINDS)], number // len(KINDS) % len(SCENARIOS)
    os.environ.update(private_places(folder))
    (go, may_go), (ends, ended), truths = os.pipe(), os.pipe(), []
    if not (run := os.fork()):
        _be_the_run(scenario, folder, go, ended)
    with served(SCENARIOS[scenario][0], folder, timeout, seed=number) as bench:

        def note_truths() -> None:
            while os.read(ends, 1):
                truths.append(bench.rack.board.model.truth())
                os.write(may_go, b".")

        threading.Thread(target=note_truths, daemon=True).start()
        each, trap, broken = Trial(bench, run, chance, timeout), None, []
        if kind == "wrong_entry":
            each.wrong_entry()
        elif "inject" in SCENARIOS[scenario][1]:
            trap = bench.network.trap(rb"VOLT 5\.3", lambda name: None)
            strike, skip = getattr(each, kind), chance.randrange(10)
            trap.action = lambda name: bench.network.trap(_SETTING, strike, skip)
        else:
            skip = chance.randrange(int(0.9 * _settings_in(scenario)))
            trap = bench.network.trap(_SETTING, getattr(each, kind), skip)
        os.write(may_go, b".")
        try:
            wait_for(lambda: psutil.Process(run).status() == psutil.STATUS_ZOMBIE, _LONGEST_RUN)
        except TimeoutError:
            broken.append("hung")
            os.kill(run, signal.SIGKILL)
        has_struck = trap is None or bench.network.traps[-1].sprung.is_set()
        if has_struck:
            each.is_over.wait()
        os.waitpid(run, 0)
        time.sleep(0.5)
        try:
            wait_for(bench.is_dark, _TIME_TO_DARK)
            wait_for(lambda: not bench.live_pins() or time.sleep(1), _TIME_TO_DARK)
        except TimeoutError:
            broken.append(f"left on: {bench.live_pins()}")
        status, message, results = "refused", "", 0
        if (folder / "run" / "run.json").exists():
            summary = synbench.load_run(folder / "run").summary()
            status, message = summary["status"], summary["message"]
            results, wrong = _judge(bench, truths)
            broken += wrong
        broken += [f"damaged: {bench.damage}"] * bool(bench.damage)
        broken += [f"crashed: {path.read_text()}" for path in folder.glob("crash")]
    facts = {"kind": kind, "note": each.note, "struck": has_struck, "status": status}
    return {"run": number, **facts, "message": message, "results": results, "broken": broken}


def _judge(bench: ServedBench, truths: list[dict]) -> tuple[int, list[str]]:
    """How many passing results have a truth, and those that are off by two half-widths."""
    count, wrong = 0, []
    for step, truth in zip(bench.record()["steps"], truths, strict=False):
        true = model_of(bench.wiring.chip).true_results(truth, step["settings"])
        for name, found in step["results"].items():
            if step["status"] == "pass" and name in true:
                count += 1
                if not abs(found["value"] - true[name]) <= found["high"] - found["low"]:
                    wrong.append(f"wrong: {name} = {found}, and is {true[name]}")
    return count, wrong


def _report(number: int, timeout: float, keep: Path, outcomes) -> None:
    try:
        outcome = trial(number, timeout, keep / str(number))
    except Exception:
        outcome = {"run": number, "kind": "", "broken": [traceback.format_exc()]}
    outcomes.put(outcome)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the number of the first run")
    parser.add_argument("--together", type=int, default=20, help="how many run side by side")
    parser.add_argument("--timeout", type=float, default=1.0, help="of each instrument")
    parser.add_argument("--keep", type=Path, help="a folder for the runs")
    given, forking = parser.parse_args(), multiprocessing.get_context("fork")
    warnings.simplefilter("ignore")
    PROCEDURES[Inject.name] = Inject
    waiting = list(range(given.first, given.first + given.runs))
    outcomes, done = forking.SimpleQueue(), []
    with TemporaryDirectory() as scratch:
        keep = (given.keep or Path(scratch)).resolve()
        os.environ.update(private_places(keep))
        for scenario, (chip, _, _) in enumerate(SCENARIOS):  # Once, for all the forks.
            _settings_in(scenario), _unverified(chip)
        while len(done) < given.runs:
            if waiting and given.runs - len(waiting) - len(done) < given.together:
                arguments = waiting.pop(0), given.timeout, keep, outcomes
                forking.Process(target=_report, args=arguments).start()
            else:
                done.append(outcomes.get())
                print(json.dumps(done[-1]), flush=True)
    struck = [each for each in done if each.get("struck")]
    for kind in KINDS:
        print(kind, dict(Counter(each["status"] for each in struck if each["kind"] == kind)))
    broken = sum(bool(each["broken"]) for each in done)
    print(f"{sum(each['results'] for each in struck)} passing results were held to the truth")
    print(f"{len(done)} runs, {len(struck)} struck by their fault, and {broken} broke a rule")
    return int(broken > 0)


if __name__ == "__main__":
    sys.exit(main())
