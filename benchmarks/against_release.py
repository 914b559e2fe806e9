"""What the careful checks cost on a clean bench, in error and in bench time, beside a release.

    OLD/bin/python benchmarks/against_release.py measure old.jsonl [--dies 10] [--only CHIP ...]
    python benchmarks/against_release.py measure new.jsonl
    python benchmarks/against_release.py compare old.jsonl new.jsonl

OLD is an environment with the release. `measure` goes on where the file ends.
"""

import argparse
import json
from collections import defaultdict
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import synbench
from synbench import procedures
from synbench.sim_backends.models.registry import model_of

FLOWS = {
    "stochastic-synapse": [
        procedures.FgErase(),
        procedures.FgProgram(),
        procedures.TuningCurve(),
        procedures.StdSweep(),
        procedures.StdCorrelation(),
        procedures.StdIdentify(),
    ],
    "agc": [procedures.AgcPredict(), procedures.AgcSettling()],
    "fg-transistor": [procedures.ProgramVerify(target=100e-9)],
    "adaptive-synapse": [procedures.EpspTrain()],
    "mosfet": [procedures.SubthresholdIv()],
}


def measure(chip, die):
    options = {"sim": {"die": die}, "seed": die, "report": False}
    with (
        TemporaryDirectory() as out,
        synbench.open_bench(f"sim:{chip}", out=out, **options) as bench,
    ):
        offset = None
        for procedure in FLOWS[chip]:
            step = bench.run(procedure)
            truth = dict(bench.truth)
            stored = json.loads((step.folder.parent / "run.json").read_text("utf-8"))["steps"][-1]
            offset = step.results.get("offset", offset)
            if "drive" in step.settings and offset:  # The release's truth lacks it.
                truth.setdefault("drive", step.settings["drive"] + offset.value - truth["offset"])
            yield {
                "chip": chip,
                "die": die,
                "step": procedure.name,
                "status": step.status,
                "seconds": stored["bench_time"] - step.settings.get("hold", 0),
                "results": {name: (r.value, r.low, r.high) for name, r in step.results.items()},
                "truth": truth,
                "settings": step.settings,
            }


def read(path):
    return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []


def medians(steps):
    """By step and figure. An offset's figures are in δ, and all others are shares of the truth."""
    found = defaultdict(list)
    for step in steps:
        true = model_of(step["chip"]).true_results(step["truth"], step["settings"])
        for name, (value, low, high) in step["results"].items():
            found[step["step"], "seconds"].append(step["seconds"])
            if name in true and (scale := abs(true["delta" if name == "offset" else name])):
                found[step["step"], f"{name}, error"].append(abs(value - true[name]) / scale)
                found[step["step"], f"{name}, interval"].append((high - low) / 2 / scale)
    return {key: median(values) for key, values in found.items()}


def compare(*paths):
    runs = [{(each["step"], each["die"]): each for each in read(path)} for path in paths]
    for key in runs[0].keys() & runs[1].keys():  # The release knew less of the same die.
        runs[0][key]["truth"] = runs[1][key]["truth"] | runs[0][key]["truth"]
    old, new = (medians(run[key] for key in runs[0] if key in runs[1]) for run in runs)
    print("| step | median | release | now | ratio |\n" + "|---" * 5 + "|")
    for key in (key for key in old if key in new):
        form = ".1f" if key[1] == "seconds" else ".3%"
        cells = (*key, format(old[key], form), format(new[key], form), f"{new[key] / old[key]:.2f}")
        print(f"| {' | '.join(cells)} |")
    for path, run in zip(paths, runs, strict=True):
        print(path, "did not pass:", [key for key, each in run.items() if each["status"] != "pass"])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=("measure", "compare"))
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--dies", type=int, default=10)
    parser.add_argument("--only", nargs="+", default=list(FLOWS), choices=list(FLOWS))
    given = parser.parse_args()
    if given.what == "compare":
        compare(*given.files)
        return
    done = {(each["chip"], each["die"]) for each in read(given.files[0])}
    for die in range(1, given.dies + 1):
        for chip in (chip for chip in given.only if (chip, die) not in done):
            lines = [json.dumps(step, default=float) + "\n" for step in measure(chip, die)]
            with given.files[0].open("a") as file:
                file.writelines(lines)


if __name__ == "__main__":
    main()
