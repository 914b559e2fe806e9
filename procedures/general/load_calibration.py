from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from synbench.bench.bench import Bench, is_simulated
from synbench.core.errors import Refused
from synbench.procedures.procedure import Outcome, Procedure
from synbench.records.die_record import Calibration, DieRecord
from synbench.records.run_folder import RunFolder
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LoadCalibration(Procedure):
    """Set the levels that calibrate found for this die in an earlier run, and keep them."""

    name = "load-calibration"
    columns = {"control": "", "level": "", "unit": "", "run": "", "found": ""}

    source: Annotated[str, Field(description="a run's folder; else the die's record")] = ""

    def check(self, bench: Bench) -> None:
        bench.set(_merged(self._calibrations(bench)))

    def acquire(self, bench: Bench, log: StepLog) -> None:
        calibrations = self._calibrations(bench)
        bench.set(levels := _merged(calibrations))
        origins = {name: each for each in calibrations for name in each.levels}
        for name, each in origins.items():
            unit = bench.controls[name].unit
            log.add(control=name, level=levels[name], unit=unit, run=each.run, found=each.found)
        used = [each for each in calibrations if any(each is o for o in origins.values())]
        log.remember(loaded=[each.model_dump(exclude={"levels"}) for each in used])
        log.keep(levels, for_die=False)

    def analyze(self, data: StepData) -> Outcome:
        notes = [
            f"loaded the calibration of {each['found'][:10]} from {each['run']}"
            + ("." if each["status"] == "pass" else f", whose verdict was {each['status']}.")
            for each in data.facts["loaded"]
        ]
        return Outcome(message=" ".join(notes))

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        axes, controls = figure.subplots(), data.points["control"]
        axes.plot(data.column("level"), "o")
        ticks = range(0, len(controls), max(len(controls) // 8, 1))
        axes.set_xticks(ticks, controls[list(ticks)])
        axes.set_ylabel("level, in the control's own unit")

    def _calibrations(self, bench: Bench) -> list[Calibration]:
        chip, die, is_served = bench.die
        if not self.source:
            if not die:
                raise Refused("the die has no name. Give --die, or a run with --set source=DIR.")
            if not (found := DieRecord.of(chip, die, is_served).calibrations):
                raise Refused(
                    f"the record of die {die} has no calibration; a dry run leaves none. "
                    "Run calibrate, or name a run with --set source=DIR."
                )
            return found
        run = RunFolder.peek(folder := Path(self.source).absolute()).record
        if (run.chip, run.die.casefold()) != (chip, die.casefold()):
            its, ours = (
                f"{c} die {d or 'with no name'}" for c, d in ((run.chip, run.die), (chip, die))
            )
            raise Refused(f"{self.source} is a run of {its}, and this is {ours}. Name another.")
        if run.simulated and not is_simulated(bench):
            raise Refused(
                f"{self.source} is a simulated run, so its levels are not this die's. "
                "Name a run on the real bench, or calibrate."
            )
        if not (
            found := [Calibration.of(s, run, folder) for s in run.steps if s.kept and s.measured]
        ):
            raise Refused(
                f"{self.source} holds no calibration. Name a run that has a calibrate step."
            )
        return found


def _merged(calibrations: list[Calibration]) -> dict[str, float]:
    return {name: level for each in calibrations for name, level in each.levels.items()}
