"""The start of a ramp in each direction, from which lock times and the leak follow."""

import math
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np

from synbench.analysis.ramps import Ramp, fit_ramp
from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.checks import Check, Residuals
from synbench.core.errors import Refused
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
_FAR_SHARE, _FARTHEST, _FEWEST_FAR = 0.25, 2.0, 6
_UNSEEN = Estimate.around(0.0, 0.2)


class RampProcedure(Procedure):
    """Starts each ramp by moving `iref`, so that both are read far above the meter's offset."""

    chip: ClassVar[str | None] = loop.CHIP
    columns = {"time": "s", "isyn": "A", "phase": "", "since_step": "s", "flag": ""}
    remark: ClassVar[str]
    """What the results rest on."""
    assumption: ClassVar[str]

    level: Annotated[
        float, Setting("A", "input current during the ramps", low=1e-12), Drives("iin")
    ] = 4.5e-9
    watch: Annotated[float, Setting("s", "longest time on each ramp", 6, 1e5)] = 45.0
    points: Annotated[int, Setting("", "readings on each ramp", 8, 1000)] = 60

    def from_rate(
        self, phase: str, rate: Estimate, gain: float, curvature: Estimate, data: StepData
    ) -> tuple[str, Estimate]:
        """A result and its name, from the e-folds per second of one ramp at a mean ln(gain)."""
        raise NotImplementedError

    def farthest(self) -> float:
        """How many e-folds below its level after a reset the gain's rate is looked at too."""
        return 1.0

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
            for point in range(1, self.points + 1):
                bench.clock.sleep(stepped + point * self.watch / self.points - bench.clock.now())
                now, reading = loop.read(bench, 2 * first, min(0.1, self.watch / self.points / 2))
                log.add(
                    time=now - origin,
                    isyn=reading.value,
                    phase=phase,
                    since_step=now - stepped,
                    flag=reading.flag,
                )
                log.progress((done + point / self.points) / 2)
                # A quick loop is left before it can lock.
                if reading.flag or not _PUSH**-0.5 < reading.value / first < _PUSH**0.5:
                    break
            loop.remember_accuracy(log, **{phase: reading.accuracy})
            if reading.value <= 0:
                log.remember(stopped="dead")
                return
        if reading.flag:
            log.remember(stopped="flagged")
        else:
            self._look_far(bench, log)

    def _look_far(self, bench: Bench, log: StepLog) -> None:
        """A short rise from a much lower gain shows whether the leak depends on the gain."""
        e_folds, pins = min(self.farthest(), _FARTHEST), bench.pins
        iin = min(self.level * math.exp(e_folds), pins["iin"].reach[1])
        try:
            # Released from a reset to a higher level, the capacitor is where a long fall ends.
            with bench.holding({"vb": pins["vb"].level + e_folds * loop.E_FOLD}):
                loop.reset(bench, self.level)
        except Refused:  # vb is fixed on this board, or at its limit.
            return
        bench.set({"iin": iin})
        bench.clock.sleep(loop.SETTLE)
        first = pins["isyn"].read_current().value
        bench.set({"iref": min(max(first, 0.0) * _PUSH, pins["iref"].reach[1])})
        bench.clock.sleep(loop.SETTLE)
        taken: list[tuple[float, float]] = []
        ends = bench.clock.now() + self.watch * _FAR_SHARE
        for due in np.linspace(bench.clock.now(), ends, max(self.points // 2, _FEWEST_FAR)):
            bench.clock.sleep(due - bench.clock.now())
            now, reading = loop.read(bench, 2 * first, min(0.1, self.watch / self.points / 6))
            if reading.flag or not reading.value < first * _PUSH**0.5:
                break
            taken.append((now, reading.value))
        log.save("far", times=[each[0] for each in taken], isyn=[each[1] for each in taken])
        log.remember(far_input=iin)

    def analyze(self, data: StepData) -> Outcome:
        if stopped := loop.trouble(data):
            return stopped
        ramps = {phase: _ramp(data, phase) for phase in _SIGNS}
        results, checks = {}, loop.start_checks(data)
        for phase, ramp in ramps.items():
            if ramp is None:
                advice = "the loop is too quick for so few points. Shorten watch."
            elif ramp.bent:
                advice = f"the {phase} ramp is not exponential, so its start does not tell its "
                advice += "end. Use agc-settling."
            elif (rate := _towards_lock(ramp, phase)).low < rate.value / 2:
                advice = f"isyn hardly moved towards iref on the {phase} ramp. Lengthen watch, "
                advice += "and check that rst is low."
            else:
                name, results[name] = self._result(data, phase, ramp)
                checks.append(_form(phase, ramp, data))
                continue
            return Outcome("inconclusive", message=advice)
        assumed = [self.assumption]
        if curvature := self._curvature(data):
            found = f"The leak changes by {curvature} of itself per e-fold of gain."
            checks.append(Check("curvature", True, f"{found} That is allowed for."))
        else:
            assumed.append(f"the leak changes by at most {_UNSEEN.high:.0%} per e-fold of gain")
        return Outcome("pass", results, self.remark, checks=checks, assumed=assumed)

    def _result(self, data: StepData, phase: str, ramp: Ramp) -> tuple[str, Estimate]:
        curvature = self._curvature(data) or _UNSEEN
        if curvature.holds(0.0):  # Correcting for it would only add its noise.
            curvature = Estimate(0.0, curvature.low, curvature.high)
        gain = math.log(ramp.middle / self.level)
        return self.from_rate(phase, _towards_lock(ramp, phase), gain, curvature, data)

    def _curvature(self, data: StepData) -> Estimate | None:
        """d ln(rate) / d ln(gain). The output is alike at both gains, so offsets nearly cancel."""
        if "far_input" not in data.facts:
            return None
        raw, leakage = data.raw("far"), data.facts["leakage"]
        far, near = fit_ramp(raw["times"], raw["isyn"] - leakage, 0.0), _ramp(data, "down", 0.0)
        if not (far and near and min(far.rate.low, near.rate.low) > 0):
            return None
        apart = math.log(near.middle / self.level * data.facts["far_input"] / far.middle)
        doubts = [each.rate.half_width / each.rate.value for each in (far, near)]
        doubts.append(loop.meter_of(data, "down").offset * abs(1 / far.middle - 1 / near.middle))
        value, doubt = math.log(near.rate.value / far.rate.value), math.hypot(*doubts)
        return Estimate.around(value / apart, doubt / apart) if doubt < apart / 2 else None

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes = figure.subplots()
        for phase, colour in zip(_SIGNS, ("C1", "C2"), strict=True):
            times, isyn = _points(data, phase)
            start = data.column("time")[data.points["phase"] == phase][: len(times)]
            axes.plot(
                start, isyn, "o", color=colour, markersize=2.5, label=f"as after a step {phase}"
            )
            if outcome.results and (ramp := _ramp(data, phase)):
                name, result = self._result(data, phase, ramp)
                axes.plot(start, ramp.at(times), color=colour, label=f"{name} = {result}")
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.35 * (high - low))
        axes.legend(loc="upper center")
        label(axes, ("time", "s"), ("output current", "A"))


def _points(data: StepData, phase: str) -> tuple[Floats, Floats]:
    rows = (data.points["phase"] == phase).to_numpy() & np.isfinite(data.column("isyn"))
    return data.column("since_step")[rows], loop.output(data)[rows]


def _towards_lock(ramp: Ramp, phase: str) -> Estimate:
    rate = ramp.rate
    return rate if _SIGNS[phase] > 0 else Estimate(-rate.value, -rate.high, -rate.low)


def _ramp(data: StepData, phase: str, offset: float | None = None) -> Ramp | None:
    offset = loop.meter_of(data, phase).offset if offset is None else offset
    return fit_ramp(*_points(data, phase), offset)


def _form(phase: str, ramp: Ramp, data: StepData) -> Check:
    times, isyn = _points(data, phase)
    found = "It is exponential"
    found += f", between {ramp.jumps} jumps that are left out of its rate." if ramp.jumps else "."
    left = Residuals(times, isyn - ramp.at(times), "A")
    return Check(f"form of the {phase} ramp", True, found, left)
