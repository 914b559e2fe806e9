"""A slice of benchmarks/coverage.py: too few dies for a percentage, enough to catch a liar."""

import math
import runpy
from collections import defaultdict
from pathlib import Path
from statistics import fmean

from scipy.stats import binom, entropy

from synbench.core.estimate import Estimate

RUNNER = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "coverage.py"))
# Each die once: with ideal and with real instruments it would draw the same noise.
DIES = {1: "ideal", 2: "ideal", 3: "real", 4: "real"}
LEAST = 0.91
FALSE_ALARMS = 1e-3


def test_intervals_hold_their_true_values():
    trials, shares = defaultdict(list), []
    for module in RUNNER["modules"]():
        for die, kind in DIES.items():
            counts = RUNNER["measure"]([module], [die], kinds=[kind])[kind]
            shares.append(fmean(held for held, _ in counts.values()))
            for name, (held, _) in counts.items():
                trials[name].append(held)
    for name, held in trials.items():
        assert binom.cdf(sum(held), len(held), LEAST) > FALSE_ALARMS / 10, f"{name}: {held}"
    # One die's results are not independent, but Chernoff's binomial bound holds for their share.
    share = min(fmean(shares), LEAST)
    surprise = len(shares) * entropy([share, 1 - share], [LEAST, 1 - LEAST])
    assert math.exp(-surprise) > FALSE_ALARMS


def test_counts_and_table(monkeypatch):
    class Module:
        @staticmethod
        def cases(die, ideal):
            return {"step.x": (Estimate(0, -1, 1), 2.0 * (ideal and die == 0))}

    monkeypatch.setitem(RUNNER["measure"].__globals__, "_module", lambda name: Module)
    counts = RUNNER["measure"](["any"], range(10))
    assert counts == {"ideal": {"step.x": [9, 10]}, "real": {"step.x": [10, 10]}}
    row = "| `step.x` | 90.0 % of 10, **off target** | 100.0 % of 10 |"
    assert RUNNER["markdown"](counts).endswith(row)
