"""A sweep there and back: which points belong to which way, and how far the curves lie apart."""

import math
from itertools import pairwise

import numpy as np

from synbench.analysis.subthreshold import Subthreshold
from synbench.core.arrays import Bits, Floats
from synbench.core.estimate import Estimate

_TURN = 0.1
"""A sweep has turned when it has come back by this share of its span. Less may be noise."""
_FEWEST_STEPS = 4
_MOSTLY = 0.8


def way_back(levels: Floats) -> Bits:
    """The points that were reached against the sweep's first direction.

    None is marked where the levels only jump back to start again, or come in no order.
    """
    back = np.zeros(len(levels), bool)
    known = np.flatnonzero(np.isfinite(levels))
    if len(known) < 2 * _FEWEST_STEPS:
        return back
    values = levels[known]
    legs = [
        (start, stop, values[stop] > values[start])
        for start, stop in pairwise(_turns(values))
        if len(np.unique(values[start : stop + 1])) > _FEWEST_STEPS
    ]
    if sum(stop - start for start, stop, _ in legs) < _MOSTLY * (len(values) - 1):
        return back
    for start, stop, rising in legs:
        back[known[start + 1 : stop + 1]] = rising != legs[0][2]
    return back


def _turns(values: Floats) -> list[int]:
    """The places of the first point, of each extreme, and of the last point."""
    least = _TURN * float(np.ptp(values))
    levels: list[float] = values.tolist()
    turns, extreme, direction = [0], 0, 0.0
    for place, level in enumerate(levels):
        move = level - levels[extreme]
        if move * direction > 0:
            extreme = place
        elif abs(move) > least:
            turns += [extreme] if direction else []
            extreme, direction = place, math.copysign(1, move)
    return [*turns, len(levels) - 1]


def gate_shift(
    gate: Floats, current: Floats, back: Bits, fits: tuple[Subthreshold, Subthreshold]
) -> Estimate | None:
    """How much higher the gate must be on the way back, for the same current in weak inversion.

    The fits are of the way there and the way back. The shift is read from the points themselves:
    the two I₀ are extrapolated, and their errors would swamp it.
    """
    from scipy.special import stdtrit

    offset = (fits[0].offset + fits[1].offset) / 2
    curves = []
    for rows, fit in zip((~back, back), fits, strict=True):
        levels, which = np.unique(gate[rows][fit.region], return_inverse=True)
        sizes = np.abs(np.bincount(which, current[rows][fit.region]) / np.bincount(which) - offset)
        order = np.argsort(sizes)
        curves.append((np.log(np.maximum(sizes[order], 1e-300)), levels[order]))

    def distances(one: tuple[Floats, Floats], other: tuple[Floats, Floats]) -> Floats:
        shifts = one[1] - np.interp(one[0], *other, left=np.nan, right=np.nan)
        return np.asarray(shifts[np.isfinite(shifts)])

    # Interpolating on a bent curve errs one way for each of these, so their mean errs least.
    ways = distances(curves[1], curves[0]), -distances(curves[0], curves[1])
    count = min(map(len, ways))
    if count < 2:
        return None
    means = [float(way.mean()) for way in ways]
    # Neighbours share the points that they are interpolated from, which hides a quarter of the
    # variance.
    variance = 4 / 3 * max(float(way.var(ddof=1)) for way in ways) / count
    reach = float(stdtrit(count - 1, 0.975)) * math.sqrt(variance)
    return Estimate.around(sum(means) / 2, math.hypot(reach, (means[0] - means[1]) / 2), "V")
