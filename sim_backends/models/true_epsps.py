"""What `epsp-train` and `epsp-rate` should find, from an adaptive synapse's own membrane."""

import numpy as np

from synbench.sim_backends.models.mirror_integrators import History

_STEADY = 10
_AFTER = np.append(0, np.geomspace(1e-6, 0.05, 150))


def true_epsp(history: History, onset: float, period: float) -> float:
    course = history.vmem(onset + _AFTER[period > _AFTER])
    return float(course.max() - course[0])


def true_epsps(trains: list[list[History]]) -> dict[str, float]:
    """Each train is the histories of its spans. The last one counts for `epsp-train`."""
    found: dict[str, float] = {}
    steady: dict[float, float] = {}
    for spans in trains:
        # A history repeats the last event of the one before it.
        owners = {float(t): span for span in spans for t in span.events["onset"]}
        onsets = sorted(owners)
        if len(onsets) > 2 and onsets[1] - onsets[0] > 1.5 * (onsets[2] - onsets[1]):
            onsets = onsets[1:]
        if len(onsets) <= _STEADY:
            continue
        period = onsets[-1] - onsets[-2]
        counted = onsets[0], onsets[9], *onsets[-_STEADY:]
        first, tenth, *last = (true_epsp(owners[t], t, period) for t in counted)
        level = steady[float(f"{1 / period:.5g}")] = float(np.mean(last))
        found = {"first": first, "tenth": tenth, "steady": level}
        found |= {"steady_ratio": level / first} if first else {}
    if len(steady) > 1 and steady[min(steady)]:
        found["fast_over_slow"] = steady[max(steady)] / steady[min(steady)]
    return found | {f"epsp_{rate:g}hz": level for rate, level in steady.items() if rate % 1 == 0}
