"""A week of `retention` at its default interval: its rehearsal's time, and its run's size."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import synbench
from synbench.config.target import Target
from synbench.procedures import Retention
from synbench.run.rehearsal import rehearse
from synbench.run.requests import Request

BENCH, WEEK = "sim:fg-transistor", Retention(duration="7 d")


def main() -> None:
    began, cpu = time.perf_counter(), time.process_time()
    lines = rehearse(Target.resolve(BENCH), [Request(WEEK)]).lines()
    wall, cpu = time.perf_counter() - began, time.process_time() - cpu
    print(*lines, f"The rehearsal took {wall:.1f} s, and {cpu:.1f} s of CPU.", flush=True)
    with TemporaryDirectory() as folder:
        run = synbench.run_steps([WEEK], BENCH, out=folder)
        sizes = {path.name: path.stat().st_size for path in Path(folder).rglob("*.*")}
        print(f"{len(run.steps[0].points)} points, {sum(sizes.values()) / 1e6:.1f} MB: {sizes}")


if __name__ == "__main__":
    main()
