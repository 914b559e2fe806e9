from typing import Annotated

from synbench.core.estimate import Estimate
from synbench.procedures.agc.loop import E_FOLD
from synbench.procedures.agc.ramps import RampProcedure
from synbench.procedures.settings import Setting


class AgcLeak(RampProcedure):
    """Infer the leak into the gain capacitor from the slope of each ramp."""

    name = "agc-leak"
    results = {"leak_up": "A", "leak_down": "A"}
    remark = (
        "each leak is capacitance × e_fold × the slope of ln(isyn). Those two settings are stated, "
        "not measured, and the intervals take them as exact."
    )

    capacitance: Annotated[float, Setting("F", "of the gain capacitor, as stated", 1e-18, 1e-6)] = (
        1e-12
    )
    e_fold: Annotated[float, Setting("V", "U_T/κ, as stated", 1e-3, 1)] = E_FOLD

    def from_rate(self, phase: str, rate: Estimate) -> tuple[str, Estimate]:
        charge = self.capacitance * self.e_fold
        leak = Estimate(charge * rate.value, charge * rate.low, charge * rate.high, "A")
        return f"leak_{phase}", leak
