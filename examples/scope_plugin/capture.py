"""Capture the inverter's output through the plugin's scope, in a dry run."""

from pathlib import Path

import synbench


class Look(synbench.Procedure):
    name, columns = "look", {"vout": "V"}

    def acquire(self, bench, log):
        trace = bench.capture(["vout"], duration=1e-3, interval=2e-6)["vout"]
        print(f"{len(trace.values)} samples, with a mean of {trace.values.mean():.1f} V")
        log.add(vout=trace.values.mean())


path = Path(__file__).with_name("bench.toml")
with synbench.open_bench(path, dry_run=True, report=False) as bench:
    bench.run(Look())
