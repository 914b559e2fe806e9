"""An order of measuring in which a slow drift favours no level."""

import math
from collections.abc import Iterable
from typing import TypeVar

from synbench.core.errors import Refused

T = TypeVar("T")

_GOLDEN = (math.sqrt(5) - 1) / 2


def interleave(levels: Iterable[T], passes: int = 2, reference: T | None = None) -> list[T]:
    """The levels, each `passes` times, in an order that keeps a slow drift from tilting a curve.

    Passes go back and forth, so a steady drift adds the same to the mean at every level. The last
    pass goes forth. An odd one, at the start, takes the levels in a mixed order. A `reference`
    level comes before and after each pass, and its readings show how far the bench has drifted.
    """
    if passes < 1:
        raise Refused(f"{passes} passes measure nothing. Ask for one or more.")
    forth = list(levels)
    places = sorted(range(len(forth)), key=lambda n: (n - len(forth) // 2) * _GOLDEN % 1)
    mixed = [forth[place] for place in places]
    home = [] if reference is None else [reference]
    order = [mixed] * (passes % 2) + [forth[::-1], forth] * (passes // 2)
    return home + [level for each in order for level in each + home]
