import math
from typing import Annotated

from synbench.core.estimate import Estimate
from synbench.procedures.agc.loop import E_FOLD, STATED_E_FOLD, output
from synbench.procedures.agc.ramps import RampProcedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData


class AgcLeak(RampProcedure):
    """Infer the leak into the gain capacitor from the slope of each ramp."""

    name = "agc-leak"
    results = {"leak_up": "A", "leak_down": "A"}
    assumption = STATED_E_FOLD
    remark = (
        "each leak is capacitance × e_fold × the slope of ln(isyn). Those two settings are stated, "
        "not measured, and the intervals take them as exact."
    )

    capacitance: Annotated[float, Setting("F", "of the gain capacitor, as stated", 1e-18, 1e-6)] = (
        1e-12
    )
    e_fold: Annotated[float, Setting("V", "U_T/κ, as stated", 1e-3, 1)] = E_FOLD

    def from_rate(
        self, phase: str, rate: Estimate, gain: float, curvature: Estimate, data: StepData
    ) -> tuple[str, Estimate]:
        """The leak is that at the gain where the first ramp began."""
        away = gain - math.log(output(data)[0] / self.level)
        charge = self.capacitance * self.e_fold * math.exp(-curvature.value * away)
        leak = Estimate(charge * rate.value, charge * rate.low, charge * rate.high, "A")
        return f"leak_{phase}", leak.widened(abs(leak.value * curvature.half_width * away))
