"""Processor time to record one point, beside PyMeasure's recorder.

python benchmarks/record_points.py
"""

import time
from pathlib import Path
from queue import Queue
from tempfile import TemporaryDirectory

from pymeasure.experiment import Procedure, Results
from pymeasure.experiment.listeners import Recorder

from synbench.records.manifest import StepRecord
from synbench.records.step import StepLog

POINTS, ROUNDS = 20_000, 7
COLUMNS = {"voltage": "V", "current": "A"}


class Sweep(Procedure):
    DATA_COLUMNS = list(COLUMNS)


def microseconds(add) -> float:
    began = time.process_time()
    for n in range(POINTS):
        add(voltage=n * 1e-3, current=n * 1.234567e-9)
    return (time.process_time() - began) / POINTS * 1e6


def ours(folder: Path) -> float:
    record = StepRecord(procedure="sweep", folder="01-sweep", settings={}, columns=COLUMNS)
    log = StepLog(folder, record, (0,), lambda: None, lambda share: None)
    with log:
        return microseconds(log.add)


def theirs(folder: Path) -> float:
    recorder = Recorder(Results(Sweep(), str(folder / "points.csv")), Queue())
    try:
        return microseconds(lambda **point: recorder.handle(point))
    finally:
        for handler in recorder.handlers:
            handler.close()


if __name__ == "__main__":
    for name, measure in {"synbench": ours, "PyMeasure": theirs}.items():
        times = []
        for _ in range(ROUNDS):
            with TemporaryDirectory() as scratch:
                times.append(measure(Path(scratch)))
        print(f"{name:10} {min(times):.1f} µs a point")
