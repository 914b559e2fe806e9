"""Where a rising curve, which starts at the origin and is costly to measure, passes through one."""

import math

from synbench.core.estimate import Estimate

Curve = dict[float, Estimate]

_OVERSHOOT = 1.1
"""So little that a curve which is straight never rises far beyond one."""
_LONGEST_STRIDE = 4.0
_CLEAR = 10.0
"""So many half-widths apart, two points give a slope."""
_SLOPE_DOUBT = 0.3


def next_try(curve: Curve, highest: float) -> float | None:
    """Where to measure next, from the first point upwards. None once there is no more to learn."""
    below, above = _sides(curve)
    if not above:
        last, *earlier = reversed(below)
        rise = curve[last].value - (curve[earlier[0]].value if earlier else 0.0)
        run = last - (earlier[0] if earlier else 0.0)
        ahead = last + (_OVERSHOOT - curve[last].value) * run / rise if rise > 0 else math.inf
        return min(ahead, _LONGEST_STRIDE * last, highest) if last < highest else None
    if not below:
        return None
    nearest, slope = _tangent(curve)
    if abs(curve[nearest].value - 1) <= curve[nearest].half_width:
        return None
    low, high = sorted((below[-1], above[0]))
    guess = nearest + (1 - curve[nearest].value) / slope
    return guess if low < guess < high else (low + high) / 2


def crossing(curve: Curve, unit: str) -> Estimate | None:
    """None unless the curve has points on both sides."""
    if not all(_sides(curve)):
        return None
    nearest, slope = _tangent(curve)
    rest = (1 - curve[nearest].value) / slope
    half_width = math.hypot(curve[nearest].half_width / slope, _SLOPE_DOUBT * rest)
    return Estimate.around(nearest + rest, abs(half_width), unit)


def _sides(curve: Curve) -> tuple[list[float], list[float]]:
    places = sorted(curve)
    return [x for x in places if curve[x].value < 1], [x for x in places if curve[x].value >= 1]


def _tangent(curve: Curve) -> tuple[float, float]:
    """The point nearest to one, and the slope there."""
    nearest, *others = sorted(curve, key=lambda x: abs(curve[x].value - 1))
    here = curve[nearest]
    clear = (x for x in others if abs(curve[x].value - here.value) > _CLEAR * here.half_width)
    other = next(clear, others[-1])
    return nearest, (curve[other].value - here.value) / (other - nearest)
