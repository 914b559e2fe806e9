"""Finding the level of a control at which a noisy result, which moves with it, is on target."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from synbench.analysis.intervals import t95
from synbench.bench.control import Control
from synbench.core.estimate import Z95, Estimate

_FIRST_STRIDE = 0.04
"""As a share of the control's range."""
_FIRST_RATIO = 0.25
"""In e-folds, for a current, whose range is counted in decades."""
_GROWTH = 3.0


class Tuning:
    """Strides grow by steps, so that a chip is never sent far from a level that it has had."""

    def __init__(
        self, control: Control, reach: tuple[float, float], target: float, tolerance: float
    ) -> None:
        self._control, self._reach, self._target = control, reach, target
        self._allowed = abs(target) * tolerance
        self.level = self._made(control.level)
        self._by_ratio = control.unit == "A" and self.level > 0
        self._first = self._place(self.level)
        self._seen: dict[float, list[Estimate]] = defaultdict(list)
        self._blind: set[float] = set()
        """Levels that gave no result."""
        self._stay: list[Estimate] = []
        """What it gave since the search chose this level for good, and so without bias."""
        self.is_chosen = False

    @property
    def slope(self) -> float:
        """+1 if the result rises with the level, −1 if it falls, and 0 while that is not known."""
        pooled = self._pooled()
        if not pooled:
            return 0.0
        least, most = (pick(pooled, key=lambda at: pooled[at].value) for pick in (min, max))
        return math.copysign(1, most - least) if _differ(pooled[least], pooled[most]) else 0.0

    @property
    def is_decided(self) -> bool:
        """Whether more measurements would change nothing."""
        if not self._stay:
            return self.is_chosen and self.level in self._blind
        found = pooled(self._stay)
        band = self._target - self._allowed, self._target + self._allowed
        return found.within(*band) or found.low > band[1] or found.high < band[0]

    @property
    def has_missed(self) -> bool:
        found = pooled(self._stay) if self._stay else None
        return not found or abs(found.value - self._target) > self._allowed + found.half_width

    def learn(self, result: Estimate | None, hint: float, is_last: bool) -> None:
        """Take the result at `level`, and move it. `hint` is the slope that other cells show."""
        if result is None:
            self._blind.add(self.level)
        else:
            self._seen[self.level].append(result)
            self._stay += [result] * self.is_chosen
        if self.is_chosen and (is_last or (self.is_decided and not self.has_missed)):
            return
        found = self._pooled()
        best = min(found, key=lambda at: abs(found[at].value - self._target), default=self.level)
        is_near = bool(found) and abs(found[best].value - self._target) <= max(
            self._allowed / 4, min(found[best].half_width, self._allowed) / 2
        )
        wanted = best if is_near or is_last else self._next(hint)
        self.is_chosen = wanted in found or wanted in self._blind or is_last
        wanted = best if self.is_chosen else wanted
        if wanted != self.level:
            self.level, self._stay = wanted, []

    def _next(self, hint: float) -> float:
        found = self._pooled()
        places = sorted(map(self._place, {*found, *self._blind}))
        span = max(places[-1] - places[0], self._stride)
        if not (slope := self.slope):
            return self._explore(hint, places, span)
        nearest, *others = sorted(found, key=lambda at: abs(found[at].value - self._target))
        miss, here = self._target - found[nearest].value, self._place(nearest)
        way = math.copysign(1, miss * slope)
        partner = next((at for at in others if _differ(found[at], found[nearest])), others[0])
        rise = (found[partner].value - found[nearest].value) / (self._place(partner) - here)
        stride = min(abs(miss / rise) if rise else math.inf, _GROWTH * span)
        # Levels on the way are passed if they too fall short, and never if they overshoot.
        ahead = {at: way * (self._place(at) - here) for at in (*found, *self._blind)}
        short = [d for at, d in ahead.items() if at in found and self._is_short(found[at], miss)]
        start = max(short, default=0.0)
        end = min((d for d in ahead.values() if d > start), default=math.inf)
        if not start < stride < end:
            stride = (start + end) / 2 if end < math.inf else start + span
        return self._level(here + way * stride)

    def _is_short(self, result: Estimate, miss: float) -> bool:
        return (self._target - result.value) * miss > 0

    def _explore(self, hint: float, places: Sequence[float], span: float) -> float:
        """Nothing has moved the result yet: go further out, on each side in turn."""
        up, down = self._level(places[-1] + span), self._level(places[0] - span)
        goes_up = places[-1] - self._first <= self._first - places[0]
        if hint and (found := self._pooled()):
            goes_up = hint * (self._target - next(iter(found.values())).value) > 0
        new = [at for at in (up, down)[:: 1 if goes_up else -1] if at not in self._seen]
        return next((at for at in new if at not in self._blind), self.level)

    @property
    def _stride(self) -> float:
        low, high = self._reach
        step = self._control.resolution(self.level)
        if self._by_ratio:
            return max(_FIRST_RATIO, step / self.level)
        return max(_FIRST_STRIDE * (high - low), step)

    def _pooled(self) -> dict[float, Estimate]:
        return {level: pooled(results) for level, results in self._seen.items()}

    def _place(self, level: float) -> float:
        return math.log(max(level, 1e-30)) if self._by_ratio else level

    def _level(self, place: float) -> float:
        made = self._made(math.exp(min(place, 50)) if self._by_ratio else place)
        return self.level if self._by_ratio and made <= 0 else made

    def _made(self, level: float) -> float:
        low, high = self._reach
        made = self._control.made(min(max(level, low), high))
        if not low <= made <= high:  # The nearest step lies beyond the limit.
            made = self._control.made(
                made + math.copysign(self._control.resolution(made), low - made)
            )
        return float(min(max(made, low), high))


def pooled(results: Sequence[Estimate]) -> Estimate:
    """Of repeated measurements. Only as much doubt averages away as shows in their scatter."""
    if (count := len(results)) == 1:
        return results[0]
    values = np.array([each.value for each in results])
    own = float(np.mean([each.half_width for each in results]))
    scatter = float(values.std(ddof=1))
    reach = math.sqrt(own**2 - min(own, Z95 * scatter) ** 2 * (1 - 1 / count))
    if scatter > own:  # They disagree, so their own intervals are too narrow.
        reach = max(reach, t95(count - 1) * scatter / math.sqrt(count))
    return Estimate.around(float(values.mean()), reach, results[0].unit)


def _differ(first: Estimate, second: Estimate) -> bool:
    return abs(first.value - second.value) > math.hypot(first.half_width, second.half_width)
