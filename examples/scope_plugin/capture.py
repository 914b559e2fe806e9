"""Capture the inverter's output through the plugin's scope, in a dry run."""

from pathlib import Path

import synbench

with synbench.open_bench(Path(__file__).with_name("bench.toml"), dry_run=True) as bench:
    trace = bench.capture(["vout"], duration=1e-3, interval=2e-6)["vout"]
    print(f"{len(trace.values)} samples, with a mean of {trace.values.mean():.1f} V")
