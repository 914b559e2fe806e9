"""The start of a ramp in each direction, from which lock times and the leak follow."""

from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np

from synbench.analysis.ramps import Ramp, fit_ramp
from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate
from synbench.procedures.agc import loop
from synbench.procedures.drawing import label
from synbench.procedures.drives import Drives
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# After a step up the gain falls. iref is set this many times below or above the output for each.
_PUSH = 3.0
_SIGNS = {"up": -1, "down": 1}
_POINTS = 60


class RampProcedure(Procedure):
    """Starts each ramp by moving `iref`, so that both are read far above the meter's offset."""

    chip: ClassVar[str | None] = loop.CHIP
    columns = {"time": "s", "isyn": "A", "phase": "", "since_step": "s", "flag": ""}
    remark: ClassVar[str]
    """What the results rest on."""

    level: Annotated[
        float, Setting("A", "input current during the ramps", low=1e-12), Drives("iin")
    ] = 4.5e-9
    watch: Annotated[float, Setting("s", "longest time on each ramp", 6, 1e5)] = 45.0

    def from_rate(self, phase: str, rate: Estimate) -> tuple[str, Estimate]:
        """A result and its name, from the e-folds per second of one ramp."""
        raise NotImplementedError

    def check(self, bench: Bench) -> None:
        bench.set({"iin": self.level, "iref": self.level * _PUSH, "rst": "high"})
        bench.pins["isyn"].read_current()

    def acquire(self, bench: Bench, log: StepLog) -> None:
        origin, iref = bench.clock.now(), bench.pins["iref"]
        if not (reading := loop.start(bench, log, self.level)):
            return
        for done, (phase, sign) in enumerate(_SIGNS.items()):
            if reading.flag:
                break
            first = reading.value
            iref.set(min(first * _PUSH**sign, iref.reach[1]))
            stepped = bench.clock.now()
            for point in range(1, _POINTS + 1):
                bench.clock.sleep(stepped + point * self.watch / _POINTS - bench.clock.now())
                now, reading = loop.read(bench, 2 * first, min(0.1, self.watch / _POINTS / 2))
                log.add(
                    time=now - origin,
                    isyn=reading.value,
                    phase=phase,
                    since_step=now - stepped,
                    flag=reading.flag,
                )
                log.progress((done + point / _POINTS) / 2)
                # A quick loop is left before it can lock.
                if reading.flag or not _PUSH**-0.5 < reading.value / first < _PUSH**0.5:
                    break
            loop.remember_accuracy(log, **{phase: reading.accuracy})
            if reading.value <= 0:
                log.remember(stopped="dead")
                return
        if reading.flag:
            log.remember(stopped="flagged")

    def analyze(self, data: StepData) -> Outcome:
        if stopped := loop.trouble(data):
            return stopped
        ramps = {phase: _ramp(data, phase) for phase in _SIGNS}
        results = {}
        for phase, ramp in ramps.items():
            if ramp is None:
                advice = "the loop is too quick for so few points. Shorten watch."
            elif (rate := _towards_lock(ramp, phase)).low < rate.value / 2:
                advice = f"isyn hardly moved towards iref on the {phase} ramp. Lengthen watch, "
                advice += "and check that rst is low."
            elif ramp.bent:
                advice = f"the {phase} ramp is not exponential, so its start does not tell its "
                advice += "end. Use agc-settling."
            else:
                name, results[name] = self.from_rate(phase, rate)
                continue
            return Outcome("inconclusive", message=advice)
        return Outcome("pass", results, self.remark)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes = figure.subplots()
        for phase, colour in zip(_SIGNS, ("C1", "C2"), strict=True):
            times, isyn = _points(data, phase)
            start = data.column("time")[data.points["phase"] == phase][: len(times)]
            axes.plot(
                start, isyn, "o", color=colour, markersize=2.5, label=f"as after a step {phase}"
            )
            if outcome.results and (ramp := _ramp(data, phase)):
                name, result = self.from_rate(phase, _towards_lock(ramp, phase))
                axes.plot(start, ramp.at(times), color=colour, label=f"{name} = {result}")
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.35 * (high - low))
        axes.legend(loc="upper center")
        label(axes, ("time", "s"), ("output current", "A"))


def _points(data: StepData, phase: str) -> tuple[Floats, Floats]:
    rows = (data.points["phase"] == phase).to_numpy() & np.isfinite(data.column("isyn"))
    return data.column("since_step")[rows], data.column("isyn")[rows]


def _towards_lock(ramp: Ramp, phase: str) -> Estimate:
    rate = ramp.rate
    return rate if _SIGNS[phase] > 0 else Estimate(-rate.value, -rate.high, -rate.low)


def _ramp(data: StepData, phase: str) -> Ramp | None:
    return fit_ramp(*_points(data, phase), loop.accuracy_of(data, phase).offset)
