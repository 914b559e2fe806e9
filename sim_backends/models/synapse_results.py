"""What the stochastic synapse's procedures should find, where that is no hidden parameter."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from synbench.sim_backends.models.synapse_chain import Chain

_LONGEST_TRAIN = 500
_MOST_RATES = 30
_MOST_SPIKES_PER_TAU = 5000

_steady = lru_cache(maxsize=256)(Chain.steady)


def expected_results(chain: Chain, settings: Mapping[str, Any]) -> dict[str, float]:
    """The settings tell the procedure. Poisson trains and very large steps get nothing."""

    def on_grid(period: float) -> float:
        return float(round(period / settings["width"]) * settings["width"])

    if "pairs" in settings:
        (first, second), (_, alone) = chain.course(
            2, on_grid(settings["interval"]), settings["rest"]
        )
        return {"ratio": second / first, "ratio_after_failure": alone / first} if first else {}
    if settings.get("length", np.inf) <= _LONGEST_TRAIN:
        p, _ = chain.course(settings["length"], on_grid(1 / settings["rate"]), settings["rest"])
        return {"p_first": p[0], "p_late": p[len(p) // 2 :].mean()}
    if "lags" in settings and settings["rate"] * chain.tau < _MOST_SPIKES_PER_TAU:
        return {"a1": _steady(chain, settings["rate"])[1]}
    if settings.get("train") != "regular":
        return {}
    rates = np.array(settings["rates"], float)
    if len(set(high := rates[rates >= settings["fit_from"]])) >= 2:
        rates = high
    if not 2 <= len(set(rates)) <= _MOST_RATES or rates.max() * chain.tau > _MOST_SPIKES_PER_TAU:
        return {}
    slope, intercept = np.polyfit(1 / rates, [_steady(chain, rate)[0] for rate in rates], 1)
    return {"slope": slope, "intercept": intercept}
