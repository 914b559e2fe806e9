"""How far a measured result or curve is from a simulated one, against their intervals."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate
from synbench.procedures.drawing import spans_decades, wants_log
from synbench.results.pairing import Curve, Pair

_CLEAR = 5.0


@dataclass(frozen=True)
class Difference:
    name: str
    measured: Estimate | None
    simulated: Estimate | None

    @property
    def difference(self) -> Estimate | None:
        """Measured less simulated, with their errors taken as independent."""
        one, other = self.measured, self.simulated
        if one is None or other is None or one.unit != other.unit:
            return None
        shifted = Estimate(
            one.value - other.value, one.low - other.value, one.high - other.value, one.unit
        )
        return shifted.widened(other.high - other.value, other.value - other.low)

    @property
    def relative(self) -> float:
        if self.difference is None or not (self.simulated and self.simulated.value):
            return math.nan
        return self.difference.value / abs(self.simulated.value)

    @property
    def verdict(self) -> str:
        if (found := self.difference) is None or math.isnan(found.value + found.half_width):
            return "missing"
        return "agrees" if found.holds(0.0) else "differs"

    def texts(self) -> list[str]:
        """Its name, both values, their difference, and that as a share."""
        estimates = (self.measured, self.simulated, self.difference)
        return [self.name, *(str(each or "none") for each in estimates), percent(self.relative)]

    def summary(self) -> dict[str, Any]:
        parts = {"measured": self.measured, "simulated": self.simulated}
        parts["difference"] = self.difference
        found = {key: each and vars(each) for key, each in parts.items()}
        return found | {"relative": self.relative, "verdict": self.verdict}


class CurveDifference:
    """At each measured point that the simulated curve spans, which is interpolated there."""

    def __init__(self, measured: Curve, simulated: Curve) -> None:
        self.measured, self.simulated = measured, simulated
        own, other = measured.rows, simulated.rows
        self.is_log_x = wants_log(own[:, 0]) and bool(other[:, 0].min() > 0)
        self.is_log_y = wants_log(np.abs(other[:, 1])) or spans_decades(other[:, 1])
        self.is_log_y &= bool(np.abs(other[:, 1]).max() <= 1e4 * abs(other[:, 1].sum()))
        self.is_log_y &= measured.y[1] != "deg"
        # On a logarithmic axis sizes are compared, since a current's sign is a convention.
        self.shown = [_folded(rows) if self.is_log_y else rows for rows in (own, other)]
        own, other = self.shown
        other = other[np.argsort(other[:, 0], kind="stable")]
        slack = 1e-9 * np.ptp(other[:, 0])
        own = own[(own[:, 0] >= other[0, 0] - slack) & (own[:, 0] <= other[-1, 0] + slack)]
        self.x = own[:, 0]
        along = np.log if self.is_log_x else np.asarray
        places = along(self.x), along(other[:, 0])
        if self.is_log_y:
            value = np.exp(np.interp(*places, np.log(np.maximum(other[:, 1], 1e-300))))
        else:
            value = np.interp(*places, other[:, 1])
        reaches = (own[:, 3] - own[:, 2]) / 2, np.interp(*places, (other[:, 3] - other[:, 2]) / 2)
        self.expected, self.gaps, self.reach = value, own[:, 1] - value, np.hypot(*reaches)

    @property
    def name(self) -> str:
        at = "".join(f", {name} = {level:.6}" for name, level in self._at.items())
        return f"{self.measured.y[0]} against {self.measured.x[0]}{at}"

    def summary(self) -> dict[str, Any]:
        """`median` is of the differences as shares of the simulated values, above the noise."""
        count, sizes = len(self.x), np.abs(self.expected)
        clear = sizes > _CLEAR * self.reach
        shares = self.gaps[clear] / sizes[clear]
        return {
            "x": self.measured.x[0],
            "y": self.measured.y[0],
            "unit": self.measured.y[1],
            "at": self._at,
            "points": count,
            "agreeing": int(np.sum(np.abs(self.gaps) <= self.reach)) if self.reach.any() else None,
            "median": float(np.median(shares)) if len(shares) else math.nan,
            "largest": float(self.gaps[np.argmax(np.abs(self.gaps))]) if count else math.nan,
        }

    def sentence(self) -> str:
        found = self.summary()
        if not found["points"]:
            return f"{self.name}: the two curves share no range."
        agreeing = f"{found['agreeing']} of {found['points']} points agree within their intervals"
        if found["agreeing"] is None:
            agreeing = f"its {found['points']} points have no intervals"
        median = percent(found["median"])
        return (
            f"{self.name}: {agreeing}{f', and the median difference is {median}' * bool(median)}."
        )

    @property
    def _at(self) -> dict[str, float | str]:
        levels = {**self.simulated.at, **self.measured.at}
        return {n: level if isinstance(level, str) else float(level) for n, level in levels.items()}


class StepDifference:
    def __init__(self, pair: Pair) -> None:
        self.pair, one, other = pair, pair.measured, pair.simulated
        self.label = one.label if one.name == other.name else f"{one.label} and {other.label}"
        ours, theirs = one.results, other.results
        names = {**ours, **theirs} if one.name == other.name else [n for n in ours if n in theirs]
        self.results = [Difference(name, ours.get(name), theirs.get(name)) for name in names]
        self.curves = [CurveDifference(*each) for each in pair.curves]
        self.notes = pair.notes + [
            f"The {side} step is {step.status}{':' if step.message else '.'} {step.message}".strip()
            for side, step in (("measured", one), ("simulated", other))
            if step.status != "pass"
        ]

    def summary(self) -> dict[str, Any]:
        return {
            "procedure": self.pair.measured.name,
            "measured": self.pair.measured.record.folder,
            "simulated": self.pair.simulated.record.folder,
            "results": {each.name: each.summary() for each in self.results},
            "curves": [each.summary() for each in self.curves],
            "notes": self.notes,
        }


def percent(share: float) -> str:
    if not math.isfinite(share):
        return ""
    return f"{100 * share:+.3g} %" if abs(share) < 9 else f"a factor of {share + 1:.3g}"


def _folded(rows: Floats) -> Floats:
    return np.where(rows[:, 1:2] < 0, rows[:, [0, 1, 3, 2]] * [1, -1, -1, -1], rows)
