"""Run a shipped bench with each single wrong entry in its file, on the virtual clock.

python benchmarks/wrong_entries.py stochastic-synapse fg-transistor

It also takes bench files for those chips. It fails if an entry harms the die, or passes a wrong
number, and `synbench check` does not list that entry as one that nothing can test.
"""

import itertools
import math
import sys
import tempfile
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import synbench
from synbench.config.bench_file import bench_file_text
from synbench.config.chip_file import chip_of
from synbench.config.target import Target
from synbench.core.wiring import Channel, Wiring
from synbench.instruments.registry import DRIVERS
from synbench.results.views import RunView
from synbench.sim_backends.models.registry import model_of

STEPS = {
    "stochastic-synapse": (["fg-erase", "tuning-curve"], {}),
    "fg-transistor": (["program-verify"], {"target": "100 nA"}),
}


def wrong_entries(true: Wiring) -> dict[str, Wiring]:
    """Each wiring that differs from `true` by one entry, or by two cables that changed places."""
    chip, wrong = chip_of(true), {}
    cables = {
        (pin, key): channel
        for pin, wire in true.pins.items()
        for key in ("channel", "sense")
        if (channel := getattr(wire, key))
    }

    def change(label: str, *entries: tuple[str, str, object]) -> None:
        pins = dict(true.pins)
        for pin, key, value in entries:
            pins[pin] = replace(pins[pin], **{key: value})
        wrong[label] = replace(true, pins=pins)

    for (one, here), (other, there) in itertools.combinations(cables.items(), 2):
        change(f"{'.'.join(one)} <> {'.'.join(other)}", (*one, there), (*other, here))
    for (pin, key), channel in cables.items():
        driver = DRIVERS.get(true.instruments[channel.instrument].driver)
        for number in range(1, driver.channels + 1) if driver and not channel.port else ():
            if (spare := Channel(channel.instrument, number)) not in cables.values():
                change(f"{pin}.{key} = {spare}", (pin, key, spare))
    for pin, wire in true.pins.items():
        if wire.channel is None:
            continue
        scales = {wire.scale * factor for factor in (0.1, 0.5, 2, 10)} | {1.0}
        for scale in sorted(scales - {wire.scale}):
            change(f"{pin}.scale = {scale:g}", (pin, "scale", scale))
        if chip.pins[pin].kind == "pulse":
            load = 50.0 if math.isinf(wire.load) else math.inf
            change(f"{pin}.load = {load:g}", (pin, "load", load))
        if wire.sense or wire.probe != 1:
            for probe in sorted({1.0, 10.0, 100.0} - {wire.probe}):
                change(f"{pin}.probe = {probe:g}", (pin, "probe", probe))
    for one, other in itertools.combinations(true.instruments, 2):
        first, second = true.instruments[one], true.instruments[other]
        exchanged = {
            one: replace(first, resource=second.resource),
            other: replace(second, resource=first.resource),
        }
        wrong[f"{one}.resource <> {other}.resource"] = replace(
            true, instruments={**true.instruments, **exchanged}
        )
    return wrong


def is_listed(label: str, unverified: dict[str, list[str]]) -> bool:
    """Whether `check` names each entry of a label from `wrong_entries` as untested."""
    entries = (each.split(".") for each in label.partition(" = ")[0].split(" <> "))
    return all(key in unverified.get(name, ()) for name, key in entries)


def outcome(true: Wiring, claimed: Wiring, folder: Path) -> tuple[str, str]:
    """What becomes of a run with the file `claimed` on a board that is wired as `true`."""
    # A simulated instrument has its name's address, so the cables move in place of the addresses.
    names = {each.resource: name for name, each in claimed.instruments.items()}
    moved = {name: names[each.resource] for name, each in true.instruments.items()}
    if any(true.instruments[a].driver != true.instruments[b].driver for a, b in moved.items()):
        return "not simulated", "another kind of instrument answers, which its driver refuses"
    pins = {
        pin: replace(wire, channel=replace(c, instrument=moved[c.instrument]))
        for pin, wire in true.pins.items()
        if (c := wire.channel)
    }
    built = replace(true, pins={**true.pins, **pins})
    for name, wiring in (("true.toml", built), ("claimed.toml", claimed)):
        (folder / name).write_text(bench_file_text(wiring), encoding="utf-8")
    words, settings = STEPS[true.chip]
    said = ""
    try:
        synbench.run_steps(
            words,
            folder / "claimed.toml",
            dry_run=True,
            sim={"wiring": str(folder / "true.toml")},
            settings=settings,
            out=folder / "run",
            report=False,
        )
    except synbench.SynbenchError as error:
        said = str(error)
        if not (folder / "run").exists():
            return "refused", said
    run = RunView.open(folder / "run")
    if run.record.truth["damaged"]:
        return "DAMAGED", run.record.truth["damage"]
    if said:
        return "stopped", said
    for step in (step for step in run.steps if step.status == "pass"):
        truths = model_of(true.chip).true_results(step.record.truth, step.record.settings)
        for name, found in step.results.items():
            if name in truths and abs(found.value - truths[name]) > found.high - found.low:
                return "WRONG", f"{name} = {found.value:.4g}, and is {truths[name]:.4g}"
    return ("right" if run.status == "pass" else "not passed"), ""


def main(benches: list[str]) -> int:
    warnings.simplefilter("ignore")
    missed = []
    for bench in (each if each.endswith(".toml") else f"sim:{each}" for each in benches):
        true, counts = Target.resolve(bench).wiring, Counter()
        unverified = synbench.check_bench(bench, dry_run=True).unverified
        for label, claimed in wrong_entries(true).items():
            with tempfile.TemporaryDirectory() as folder:
                kind, detail = outcome(true, claimed, Path(folder))
            counts[kind] += 1
            if kind in ("DAMAGED", "WRONG") and not is_listed(label, unverified):
                missed.append(label)
            print(f"{label}: {kind}. {detail:.150}", flush=True)
        print(bench, dict(counts))
    print("Harmful, and not listed by check:", ", ".join(missed) or "none")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(STEPS)))
