"""The network whose soma fires: setting its threshold, and hearing its spikes."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from synbench.analysis.spike_trains import rate_in
from synbench.bench.bench import Bench
from synbench.core.checks import Check
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.core.trains import Burst, Train
from synbench.procedures.cells.together import Cells
from synbench.procedures.depressing.network import (
    KINDS,
    NO_THRESHOLD,
    PATTERNS,
    SHOWN,
    THRESHOLD_AT,
    Network,
    NetworkProcedure,
    after_threshold,
)
from synbench.procedures.depressing.soma_checks import soma_checks, soma_level, with_drift
from synbench.procedures.depressing.synapses import WIDTH, is_lost
from synbench.procedures.drawing import label
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.procedures.spiking import Ear, Heard, SpikeProcedure
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Case = tuple[str, str, str]
"""A kind of synapse, a pattern, and the name of a train."""

_DEAF = Outcome(
    "inconclusive",
    message="the soma does not fire even with vth at half its level. Check vth and the probe on "
    "its spikes.",
)


class FiringProcedure(NetworkProcedure, SpikeProcedure):
    """Plays each train into each pattern, and counts from the first pulse."""

    chip = "depressing-network"
    draws_cells = False
    columns = {"kind": "", "active": "", "train": "", "count": "", "rate": "Hz"}

    output: Annotated[str, Field(description="the pin that spikes")] = "spike"
    duration: Annotated[float, Setting("s", "of a train", 0.01, 1)] = 0.04

    @property
    @abstractmethod
    def patterns(self) -> Sequence[str]: ...

    @property
    @abstractmethod
    def train_names(self) -> Sequence[str]: ...

    @abstractmethod
    def trains(self, log: StepLog | None) -> Sequence[Train]:
        """One for each name. With no log, they are only checked."""

    def result_units(self) -> Mapping[str, str]:
        return {
            **{f"threshold_{kind}": "V" for kind in KINDS},
            **{f"score_{kind}": "" for kind in KINDS},
            **{"_".join(case): "Hz" for case in self.cases},
        }

    @property
    def cases(self) -> list[Case]:
        return [(k, p, train) for k in KINDS for p in self.patterns for train in self.train_names]

    def regular(self, rate: float) -> Burst:
        return Burst(max(round(self.duration * rate), 1), 1 / rate, WIDTH)

    def check(self, bench: Bench) -> None:
        if bench.levels["vrest"]:
            raise Refused("the threshold counts from 0 V, and vrest is above that. Set it to 0 V.")
        self.check_rates(bench, [THRESHOLD_AT[1]])
        bench.set({"vth": bench.levels["vdd"]})
        for train in self.trains(None):
            Ear(bench, self).check(("iin", train))

    def measure(self, bench: Bench, log: StepLog, ear: Ear, cells: Cells) -> None:
        network, highest = Network(bench, self, log), bench.levels["vdd"]
        trains = dict(zip(self.train_names, self.trains(log), strict=True))
        bench.set({"vth": highest})
        thresholds = {kind: soma_level(*network.read(kind, *THRESHOLD_AT)) for kind in KINDS}
        if any(map(is_lost, thresholds.values())):
            return

        def listen(kind: str, active: int, train: Train, share: float = 1.0) -> Heard:
            network.connect(kind, active)
            bench.set({"vth": min(share * thresholds[kind].mean.value, highest)})
            return ear.listen(cells, ("iin", train))

        # Silence says nothing until the same probe has heard the soma fire.
        sure = listen(KINDS[0], THRESHOLD_AT[0], self.regular(THRESHOLD_AT[1]), 0.5)
        log.remember(fires=len(sure.spikes.times), problem=sure.problem)
        if sure.problem or not len(sure.spikes.times):
            return
        for case in sorted(self.cases, key=lambda case: after_threshold(PATTERNS[case[1]])):
            kind, pattern, name = case
            heard = listen(kind, PATTERNS[pattern], trains[name])
            heard.save(log, "_".join(case))
            found = {"count": len(heard.spikes.times), "rate": rate_in(heard.spikes).value}
            log.add(kind=kind, active=PATTERNS[pattern], train=name, **found)
            log.progress(log.count / len(self.cases))
        bench.set({"vth": highest})
        network.return_to_thresholds()

    def analyze(self, data: StepData) -> Outcome:
        if "fires" not in data.facts:
            return NO_THRESHOLD
        heard = self.heard(data)
        if problem := next(filter(None, (each.problem for each in heard.values())), ""):
            return Outcome("inconclusive", message=problem)
        if not heard:
            problem = data.facts["problem"]
            return Outcome("inconclusive", message=problem) if problem else _DEAF
        results = {}
        for kind in KINDS:
            threshold = with_drift(soma_level(*data.facts["thresholds"][kind]), kind, data)
            results[f"threshold_{kind}"] = threshold.estimate("V")
        for kind in KINDS:
            right = sum(is_right(case, each) for case, each in heard.items() if case[0] == kind)
            results[f"score_{kind}"] = Estimate(right, right, right)
        results |= {"_".join(case): rate_in(each.spikes) for case, each in heard.items()}
        firing = Check("firing", True, "With vth at half its level, the soma is heard to fire.")
        assumed = ["the soma fires at vth, with no offset"]
        return Outcome("pass", results, checks=[*soma_checks(data), firing], assumed=assumed)

    def heard(self, data: StepData) -> dict[Case, Heard]:
        if data.points.empty:
            return {}
        return {case: Heard.stored(data, "_".join(case)) for case in self.cases}

    def draw_rasters(self, figure: "Figure", data: StepData, shown: Sequence[str]) -> None:
        """A row for each pattern and train, which is `shown` as that text."""
        heard, panels = self.heard(data), figure.subplots(1, 2, sharex=True, sharey=True)
        rows = [f"{SHOWN[pattern]}, {text}" for pattern in self.patterns for text in shown]
        for axes, kind in zip(panels, KINDS, strict=True):
            own = [(case, each) for case, each in heard.items() if case[0] == kind]
            for row, (case, each) in enumerate(own):
                color = "C0" if is_right(case, each) else "tab:red"
                axes.vlines(each.spikes.times, row - 0.3, row + 0.3, color, linewidth=0.9)
                if not len(each.spikes.times):
                    axes.text(
                        self.duration / 2, row, "silent", color=color, ha="center", va="center"
                    )
            right = sum(is_right(*each) for each in own)
            axes.set_title(f"{kind}: {right} of {len(rows)} right")
            axes.set(xlim=(-self.duration / 50, self.duration), ylim=(len(rows) - 0.5, -0.5))
            axes.grid(False)
            label(axes, ("time of the soma's spikes", "s"), ("", ""))
        panels[0].set_yticks(range(len(rows)), rows)
        panels[0].set_ylabel("only E should fire; red is wrong")


def is_right(case: Case, heard: Heard) -> bool:
    return bool(len(heard.spikes.times)) == (case[1] == "e")
