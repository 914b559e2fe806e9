import synbench
from synbench.procedures import Sweep

with synbench.open_bench("bench.toml", dry_run=True) as bench:
    step = bench.run(Sweep(pin="vin", levels="0V:3.3V:0.1V", read="vout"))

print(step.points)
print("Report:", bench.folder / "report.html")
