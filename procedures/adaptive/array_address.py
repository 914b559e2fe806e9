from typing import TYPE_CHECKING

import numpy as np

from synbench.bench.bench import Bench
from synbench.core.estimate import Estimate
from synbench.procedures.adaptive.arrays import (
    ARRAYS,
    LINES,
    ROWS,
    ArrayProcedure,
    by_cell,
    places,
    select,
)
from synbench.procedures.captures import Shot, Watch, edge_times
from synbench.procedures.cells.together import Cells
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.general.epsps import train_of
from synbench.procedures.general.membrane import USUAL_EPSP, epsp
from synbench.procedures.procedure import Outcome
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RATE = 20.0
_ONE, _INTERVAL = train_of(1, _RATE)
_CHARGING, _ = train_of(20, 200.0)
_SPAN = 1e-7
_LEAST_EPSP = 0.05
_LEAST_TAIL = 3e-12


class ArrayAddress(ArrayProcedure):
    """Pulse each address once: it must answer on ack and vmem, and each line must select."""

    name = "array-address"
    columns = {"col": "", "row": "", "ack": "", "epsp": "V", "epsp_low": "V", "epsp_high": "V"}
    results = {"acknowledged": "", "responding": "", "working_lines": ""}

    def check(self, bench: Bench) -> None:
        select(bench, len(ARRAYS) * ROWS - 1)
        bench.capture(["vmem", "ack"], _ONE.duration, _INTERVAL, stimulus=("req", _ONE))
        bench.pins["iout"].read_current(_SPAN)

    def acquire_cells(self, bench: Bench, log: StepLog, cells: Cells) -> None:
        bench.clock.sleep(self.rest)
        log.remember(
            dead_lines=[LINES[bit] for bit in range(len(LINES)) if not _selects(bench, bit)]
        )
        bench.clock.sleep(self.rest)
        watch, chosen = Watch(bench, "req", "vmem", USUAL_EPSP), places(cells)
        for cell, place in chosen.items():
            select(bench, cell)
            shot = watch.response(_ONE, _INTERVAL, 0.0, also=["ack"])
            found = epsp(shot, shot.onsets[0], _RATE).estimate()
            found = found.widened(shot.range_cells["gain_error"] * abs(found.value))
            size = {"epsp": found.value, "epsp_low": found.low, "epsp_high": found.high}
            log.add(**place, ack=int(_is_acknowledged(shot, bench.pins["vdd"].level)), **size)
            log.progress(log.count / len(chosen))

    def analyze(self, data: StepData) -> Outcome:
        dead = data.facts["dead_lines"]
        answers = {"ack": data.column("ack") > 0, "EPSP": data.column("epsp_low") > _LEAST_EPSP}
        counts = (*(each.sum() for each in answers.values()), len(LINES) - len(dead))
        results = {
            name: Estimate.around(n, 0) for name, n in zip(self.results, counts, strict=True)
        }
        faults = [f"{line} does not select another synapse" for line in dead]
        for what, answered in answers.items():
            if len(silent := np.flatnonzero(~answered)):
                col, row = (int(data.points[key][silent[0]]) for key in ("col", "row"))
                faults.append(
                    f"no {what} at {len(silent)} of {len(answered)} addresses, "
                    f"first at row {row} of the {ARRAYS[col]} array"
                )
        status = np.where(answers["ack"] & answers["EPSP"], "fail" if dead else "pass", "fail")
        own = {name: data.column(name) for name in ("ack", "epsp", "epsp_low", "epsp_high")}
        why = f"{'; '.join(faults)}. Check the wiring and the biases." * bool(faults)
        return Outcome("fail" if faults else "pass", results, why, by_cell(data, status, **own))

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes = figure.subplots()
        for col, array in enumerate(ARRAYS):
            points = data.points[data.points["col"] == col]
            found = list(map(Estimate, points["epsp"], points["epsp_low"], points["epsp_high"]))
            text = f"{array} transistors, 95 % interval"
            error_bars(axes, points["row"] + 0.2 * col - 0.1, found, fmt="os"[col], label=text)
        if len(silent := data.points[data.points["ack"] == 0]):
            axes.plot(silent["row"], silent["epsp"], "kx", markersize=8, label="no ack")
        axes.axhline(_LEAST_EPSP, color="0.4", linestyle="--", label="least that counts")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
        label(axes, ("row", ""), ("EPSP from rest", "V"))


def _selects(bench: Bench, bit: int) -> bool:
    """The current that a train leaves in synapse 0 must vanish while the line is high."""

    def read(address: int) -> float:
        select(bench, address)
        return bench.pins["iout"].read_current(_SPAN).value

    null = read(1 << bit)
    select(bench, 0)
    bench.pulse_input("req").send(_CHARGING)
    away, back = read(1 << bit), read(0)
    # The tail only falls. So on a dead line the earlier reading is the further from the null.
    return abs(back - away) > _LEAST_TAIL and abs(away - null) < abs(back - null) / 2


def _is_acknowledged(shot: Shot, supply: float) -> bool:
    ack = shot.others["ack"]
    answers = edge_times(ack, supply) - shot.onsets[0]
    in_time = len(answers) == 1 and -2 * ack.interval < answers[0] < _ONE.width
    return bool(in_time and ack.values[-1] < supply / 2)
