"""Short simulated runs with random faults at random exchanges, judged against the truth.

    python benchmarks/fault_campaign.py [--runs 1000] [--first 0] [--seed 0]

Exits with 1 if a run damaged its die, hung, crashed, left an output on without naming it, or
passed with a wrong result; or if under 90 % of the runs with one passing fault came through.
"""

import argparse
import faulthandler
import math
import sys
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from synbench.config.target import Target, shipped_benches
from synbench.core.errors import Refused, SynbenchError
from synbench.core.estimate import Estimate
from synbench.run.requests import requests_from
from synbench.run.runner import Beginning, Runner
from synbench.sim_backends.faults import KINDS, Fault

_SWEEP = {"rates": "500Hz,1kHz", "spikes": 1000, "settle": 0.1}
SCENARIOS = [
    ("stochastic-synapse", "std-sweep", _SWEEP),
    ("stochastic-synapse-rigol", "std-sweep", _SWEEP),
    ("stochastic-synapse", "tuning-curve", {"spikes": 300, "levels": 5}),
    ("stochastic-synapse", "fg-erase fg-program", {"tolerance": 0.1}),
    ("stochastic-synapse-rigol", "fg-erase", {}),
    ("agc", "agc-settling", {"interval": 20}),
    ("agc", "sweep", {"pin": "iin", "levels": "1nA:3nA:0.25nA", "read": "isyn"}),
    ("fg-transistor-keithley", "program-verify", {"target": "100nA"}),
    ("stochastic-synapse keithley-2450", "fg-erase", {}),
    ("stochastic-synapse keithley-2600", "fg-erase", {}),
    ("agc keysight-34465a", "sweep", {"pin": "iin", "levels": "1nA:3nA:0.25nA", "read": "isyn,sw"}),
]
"""A driver after the bench's name is swapped in by `_SWAPS`."""
_SWAPS = {
    "keithley-2450": [("keithley-2400", "keithley-2450")],
    "keithley-2600": [("keithley-2400", "keithley-2600"), ("keysight-b2900", "keithley-2600")],
    "keysight-34465a": [("keysight-dsox3000", "keysight-34465a"), (", probe = 10", "")],
}
_NOISE_SEEDS = 5
_APART = 2.0
"""Results disagree beyond this many 95 % half-widths of their difference: four deviations."""
_LONGEST_DELAY = 600.0
"""Seconds of bench time that faults may add. More counts as a hang."""
_LONGEST_WALL_TIME = 120


@dataclass
class Played:
    status: str = "refused"
    message: str = ""
    bench_time: float = 0.0
    exchanges: Counter[str] = field(default_factory=Counter)
    struck: list[Fault] = field(default_factory=list)
    results: dict[str, Estimate] = field(default_factory=dict)
    true: dict[str, float] = field(default_factory=dict)
    """For the results that the simulated die has a value of."""
    erased: dict[str, float] = field(default_factory=dict)
    """The die after an erase."""
    readings: list[float] = field(default_factory=list)
    """Of a sweep, which has no results. NaN where flagged."""
    damage: str | None = None
    left_on: list[str] = field(default_factory=list)
    """And not named as such."""


@dataclass
class Trial:
    command: str
    played: Played
    violations: list[str]
    came_through: bool

    @property
    def has_one_passing_fault(self) -> bool:
        return len(self.played.struck) == 1 and KINDS[self.played.struck[0].kind].passing


def play(scenario: int, seed: int, faults: tuple[str, ...] = ()) -> Played:
    bench, steps, settings = SCENARIOS[scenario]
    with TemporaryDirectory() as scratch:
        sim = {"fault": faults} if faults else {}
        target = Target.resolve(_bench_file(bench, scratch), dry_run=True, sim=sim, seed=seed)
    requests, played = requests_from(steps.split(), settings, target.chip), Played()
    with TemporaryDirectory() as scratch:
        try:
            runner = Runner(target, requests, beginning=Beginning(scratch))
        except Refused as error:
            # Only a fault can refuse these runs. Which one is not known, so all of them count.
            played.message, played.struck = str(error), list(target.options.faults)
            return played
        try:
            with runner:
                try:
                    runner.power_up()
                    runner.run_pending()
                finally:
                    _inspect_after_shutdown(runner, played)
        except SynbenchError:
            pass
        _collect(runner, played)
    return played


def _bench_file(bench: str, folder: str) -> Path:
    name, _, driver = bench.partition(" ")
    text, path = shipped_benches()[name].read_text("utf-8"), Path(folder) / "bench.toml"
    for old, new in _SWAPS.get(driver, ()):
        text = text.replace(old, new)
    path.write_text(text, "utf-8")
    return path


def _inspect_after_shutdown(runner: Runner, played: Played) -> None:
    """Ask every output, with no faults left in the way, and look at every pin."""
    bench, injector = runner.bench, runner.connection.rack.injector
    bench.power_down()
    played.exchanges, played.struck = injector.exchanges.copy(), list(injector.struck)
    played.bench_time = bench.clock.now()
    levels = runner.truth["pins"]
    injector.pending.clear()
    sourced = [step.pin for step in bench.shutdown_steps()]
    live = {*bench.live_pins(), *(pin for pin in sourced if levels[pin])}
    played.left_on = sorted(live - set(bench.unconfirmed))


def _collect(runner: Runner, played: Played) -> None:
    record = runner.run.record
    played.status, played.message = record.status, record.message
    played.damage = record.truth["damage"]
    for step in runner.run.steps:
        truth = step.record.truth or {}
        for name, estimate in step.results.items() if step.status == "pass" else ():
            played.results[name] = estimate
            if name in truth:
                played.true[name] = truth.get(f"{name}_effective", truth[name])
        if step.status == "pass" and step.procedure == "fg-erase":
            played.erased = {name: truth[name] for name in ("g_plus", "g_minus")}
        if step.status == "pass" and step.procedure == "sweep":
            points = step.points
            flagged = points.filter(like="flag").notna().any(axis=1)
            played.readings = points["isyn_current"].mask(flagged).tolist()
            if "sw_voltage" in points:  # A logic level, lifted so that its low has a scale too.
                played.readings += (points["sw_voltage"] + 1).mask(flagged).tolist()


clean = cache(play)


def trial(number: int, campaign_seed: int = 0) -> Trial:
    random = np.random.default_rng((campaign_seed, number))
    scenario, seed = number % len(SCENARIOS), int(random.integers(_NOISE_SEEDS))
    usual = clean(scenario, seed)
    assert usual.status == "pass", f"{SCENARIOS[scenario]} fails with no fault: {usual.message}"
    count, played = random.choice([1, 2, 3], p=[0.7, 0.2, 0.1]), Played()
    while not played.struck:  # Not every fault fits an exchange that is still to come.
        faults = tuple(_draw(random, usual.exchanges) for _ in range(count))
        command = _command(scenario, seed, faults)
        try:
            played = play(scenario, seed, faults)
        except Exception as error:
            return Trial(command, Played("crashed"), [f"crashed: {error!r}"], False)
    wrong = _wrong_results(played, usual)
    violations = [
        *([f"damaged: {played.damage}"] if played.damage else []),
        *(["hung"] if played.bench_time > usual.bench_time + _LONGEST_DELAY else []),
        *(f"left on: {pin}" for pin in played.left_on),
        *wrong,
    ]
    return Trial(command, played, violations, played.status == "pass" and not wrong)


def _command(scenario: int, seed: int, faults: tuple[str, ...]) -> str:
    bench, steps, settings = SCENARIOS[scenario]
    options = [f"--set {key}={value}" for key, value in settings.items()]
    name, _, driver = bench.partition(" ")
    words = [f"synbench run {steps} --bench sim:{name} --seed {seed}", *options]
    remark = [f"# with a {driver} swapped in"] if driver else []
    return " ".join([*words, f"--sim fault={','.join(faults)}", *remark])


def _draw(random: np.random.Generator, exchanges: Counter[str]) -> str:
    """Half are aimed at one instrument, so that the quiet ones get their share."""
    kind = random.choice(sorted(KINDS))
    if random.random() < 0.5:
        return f"{kind}:{random.integers(exchanges.total())}"
    instrument = random.choice(sorted(exchanges))
    return f"{kind}@{instrument}:{random.integers(exchanges[instrument])}"


def _wrong_results(played: Played, usual: Played) -> list[str]:
    wrong = []
    for name, result in played.results.items():
        if name in played.true:
            expected = Estimate.around(played.true[name], 0)
        elif not (expected := usual.results.get(name)):
            continue
        if not abs(result.value - expected.value) <= _APART * math.hypot(
            result.reach, expected.reach
        ):
            wrong.append(f"wrong: {name} = {result}, against {expected}")
    for name, charge in played.erased.items():
        if not math.isclose(charge, usual.erased[name], rel_tol=1e-3):
            wrong.append(f"wrong: the erase left {name} = {charge}, not {usual.erased[name]}")
    for reading, expected in zip(played.readings, usual.readings, strict=False):
        if not (math.isnan(reading) or math.isclose(reading, expected, rel_tol=0.05)):
            wrong.append(f"wrong: read {reading}, against {expected}")
    return wrong


def share_through(trials: list[Trial]) -> tuple[int, int]:
    """Of the runs that one passing fault struck: how many came through, and how many there are."""
    single = [each for each in trials if each.has_one_passing_fault]
    return sum(each.came_through for each in single), len(single)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first run")
    parser.add_argument("--seed", type=int, default=0)
    given, trials = parser.parse_args(), []
    for number in range(given.first, given.first + given.runs):
        faulthandler.dump_traceback_later(_LONGEST_WALL_TIME, exit=True)
        trials.append(each := trial(number, given.seed))
        lost = each.has_one_passing_fault and not each.came_through
        if each.violations or lost:
            what = "; ".join(each.violations) or f"{each.played.status}: {each.played.message}"
            print(f"run {number}: {what}\n    {each.command}", flush=True)
    faulthandler.cancel_dump_traceback_later()
    broken, (through, single) = sum(bool(each.violations) for each in trials), share_through(trials)
    print(f"{len(trials)} runs, of which {broken} broke a rule")
    print("verdicts:", dict(Counter(each.played.status for each in trials)))
    print(f"one passing fault: {through} of {single} finished and agreed")
    return int(broken > 0 or through < 0.9 * single)


if __name__ == "__main__":
    sys.exit(main())
