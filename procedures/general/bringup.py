from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from synbench.analysis.currents import Metered
from synbench.bench import continuity
from synbench.bench.bench import Bench
from synbench.core.readings import Accuracy
from synbench.procedures.drawing import label
from synbench.procedures.general import bringup_checks as checks
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TAKE_OUT = "Every output is off. Make sure that the socket is empty."
PUT_IN = "Every output is off. Put the die into the socket."

_HEADROOM = 2.0
_LEAST_LIMIT = 1e-5
"""Amps: harmless, and enough to charge a cable at once."""
_QUANTITIES = {"A": "current", "V": "voltage"}


class Bringup(Procedure):
    """Power a new die for the first time, pin by pin. Run it with `synbench bringup`."""

    name = "bringup"
    columns = checks.COLUMNS
    on_resume = "ask"

    empty_socket: Annotated[bool, Field(description="first check the board with no die")] = True
    steps: Annotated[int, Setting("", "of each pin's ramp", 2, 1000)] = 10
    leakage: Annotated[float, Setting("A", "the most that the board may draw on a pin", 0)] = 1e-6
    rail_diodes: Annotated[
        bool, Field(description="a pin whose max counts from a rail has a diode to it")
    ] = True
    least: Annotated[bool, Field(description="too little current is a surprise too")] = True

    def check(self, bench: Bench) -> None:
        continuity.require_rest(bench)
        for pin in checks.driven_pins(bench):
            for level in checks.levels_of(pin, self.steps):
                pin.set(level)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        continuity.require_rest(bench)
        continuity.keep_buses_idle(bench)
        for pin in bench.pins.values():
            if pin.spec.expect:
                most = _HEADROOM * max(map(abs, pin.spec.expect)) + self.leakage
                continuity.limit_current(pin, max(most, _LEAST_LIMIT))
        check = checks.Checks(bench, log, self.steps, self.leakage)

        def restart(request: str = "") -> None:
            bench.power_down()
            bench.require_off()
            if request:
                bench.ask(request)
            check.power_at_zero()

        try:
            if self.empty_socket:
                restart(TAKE_OUT)
                check.empty_socket()
            restart(PUT_IN if self.empty_socket else "")
            check.diodes(self.rail_diodes)
            check.ramp("ramp", self.least)
            check.at_nominal(self.least)
            check.wind_down()
        except checks.Surprise as surprise:
            bench.power_down()
            log.remember(pin=surprise.pin, surprise=str(surprise))
        log.remember(
            no_open_test=[name for name in bench.pins if name not in check.bonded],
            no_short_test=list(checks.pins_with_no_short_test(bench)),
        )

    def analyze(self, data: StepData) -> Outcome:
        if "surprise" in data.facts:
            return Outcome("fail", message=data.facts["surprise"])
        final, results = data.points[data.points["stage"] == "nominal"], {}
        for (pin, unit), rows in final.groupby(["read", "unit"], sort=False):
            mean = Metered.of(rows["value"].tolist(), Accuracy(0.0, rows["accuracy"].max()))
            results[f"{pin}_{_QUANTITIES[str(unit)]}"] = mean.estimate(str(unit))
        gaps = [
            f"{defect} on {', '.join(pins)}"
            for defect, key in (("an open bond", "no_open_test"), ("a short", "no_short_test"))
            if (pins := data.facts[key])
        ]
        return Outcome("pass", results, f"not tested for {'; nor for '.join(gaps)}." * bool(gaps))

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        diodes, ramps = figure.subplots(1, 2, width_ratios=(1, 2))
        points = data.points
        # A step that stopped with the socket empty has only that to show.
        is_empty = bool((points["stage"] == "empty").all())
        shown = points[(points["stage"] == "empty") == is_empty]
        is_diode = (shown["level_unit"] == "A") & shown["stage"].isin(("empty", "diode"))
        _draw_diodes(diodes, shown[is_diode])
        _draw_ramps(ramps, shown[~is_diode & (shown["stage"] != "nominal")])
        ramps.set_title("ramps" + ", socket empty" * is_empty, fontsize=9)


def _draw_diodes(axes: "Axes", rows: "pd.DataFrame") -> None:
    for sign in (-1, 1):
        axes.axhspan(*(sign * end for end in checks.DIODE), color="C2", alpha=0.15, linewidth=0)
    axes.errorbar(rows["pin"], rows["value"], rows["accuracy"], fmt="o", capsize=2)
    axes.set_xlim(-0.5, max(rows["pin"].nunique(), 1) - 0.5)
    axes.set_xticks(range(rows["pin"].nunique()))
    axes.tick_params("x", labelrotation=90 * (rows["pin"].nunique() > 4))
    axes.set_ylim(-1.1, 1.1)
    axes.set_title("pads; a diode lies in the green", fontsize=9)
    axes.set(xlabel="pin", ylabel="voltage at the continuity current (V)")


def _draw_ramps(axes: "Axes", rows: "pd.DataFrame") -> None:
    """Every current that was read, in the order of the steps."""
    if rows.empty:
        axes.text(0.5, 0.5, "No pin has left zero.", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    steps = (rows[["pin", "level"]] != rows[["pin", "level"]].shift()).any(axis=1).cumsum()
    for pin, own in rows[rows["unit"] == "A"].dropna(subset="value").groupby("read", sort=False):
        x, y, error = steps[own.index], own["value"], own["accuracy"]
        (line,) = axes.plot(x, y, ".-", label=str(pin))
        axes.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.15, linewidth=0)
    for step in steps[rows["flag"].notna()]:
        axes.axvline(step, color="k", linestyle="--", label="at the limit")
    turns = steps.groupby(rows["pin"], sort=False).min()
    axes.set_xticks(turns.to_numpy(), list(turns.index), rotation=90 * (len(turns) > 4))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), title="with accuracy")
    label(axes, ("steps, from where each pin starts to rise", ""), ("current", "A"))
