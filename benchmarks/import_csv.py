"""Time and peak memory of importing a scope's CSV, against `pandas.read_csv` on the same file.

python benchmarks/import_csv.py [ROWS]
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

LIMIT = 1.5

_READERS = {
    "pandas": "import pandas; rows = len(pandas.read_csv(path, skiprows=[1]))",
    "synbench": "from synbench.importing import read_file; "
    "rows = read_file(path).summary()['rows']",
}
# A fresh process each, timed from before its imports. On Linux `ru_maxrss` would count the parent.
_CHILD = """
import json, pathlib, resource, sys, time
path, start = sys.argv[1], time.perf_counter()
{read}
seconds, status = time.perf_counter() - start, pathlib.Path("/proc/self/status")
if status.exists():
    peak = 1024 * int(status.read_text(encoding="utf-8").split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps(dict(rows=rows, seconds=seconds, cpu=time.process_time(), bytes=peak)))
"""


def write_scope_csv(path: Path, rows: int) -> None:
    """Two 8-bit channels, as a Keysight scope writes them."""
    levels = [f"{(code - 128) / 51.2:+.5E}" for code in range(256)]
    random = np.random.default_rng(0)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("x-axis,1,2\nsecond,Volt,Volt\n")
        for first in range(0, rows, 100_000):
            codes = random.integers(256, size=(min(100_000, rows - first), 2)).tolist()
            file.writelines(
                f"{index * 1e-9:+.7E},{levels[a]},{levels[b]}\n"
                for index, (a, b) in enumerate(codes, first)
            )


def measure(rows: int = 10_000_000, repeats: int = 3) -> dict[str, float]:
    """Each reader's best of some alternating runs, and synbench's ratios to pandas."""
    runs: dict[str, list[dict[str, float]]] = {name: [] for name in _READERS}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scope.csv"
        write_scope_csv(path, rows)
        for _ in range(repeats):
            for name, read in _READERS.items():
                command = [sys.executable, "-c", _CHILD.format(read=read), str(path)]
                run = json.loads(subprocess.check_output(command))
                if run["rows"] != rows:
                    raise RuntimeError(f"{name} read {run['rows']} of {rows} rows")
                runs[name].append(run)
    figures = {
        f"{name}_{key}": min(run[key] for run in runs[name])
        for name in runs
        for key in ("seconds", "cpu", "bytes")
    }
    return {
        "rows": rows,
        **figures,
        "time_ratio": figures["synbench_seconds"] / figures["pandas_seconds"],
        "memory_ratio": figures["synbench_bytes"] / figures["pandas_bytes"],
    }


if __name__ == "__main__":
    result = measure(*map(int, sys.argv[1:]))
    print(json.dumps(result, indent=2))
    sys.exit(max(result["time_ratio"], result["memory_ratio"]) > LIMIT)
