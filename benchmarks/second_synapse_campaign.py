"""Whether the stochastic synapse's intervals hold on a model that the analyses were not made for.

python benchmarks/second_synapse_campaign.py [--count 40] [--direct] [--only NAME ...]

Each seed is another die, and draws each imperfection at 0.5 to 1.5 times the size below, with
either sign where it has one. With --keep FILE, each step is kept there, and a later call goes on.
"""

from pathlib import Path

import numpy as np
from stochastic_conditions import (
    CORRELATION,
    CURVE,
    IDENTIFY,
    PROGRAM,
    SHORT_SWEEP,
    SWEEP,
    campaign,
    parser_of,
)
from stochastic_direct import CHIP

from synbench.config.plugins import load_plugins
from synbench.procedures import FgErase

ORDINARY = {
    "knee": 26e-3,
    "input_hum": 1e-3,
    "lateness": 55e-6,
    "heating": 1 / 300,
    "tempco": 0.05,
    "pink": 0.2e-3,
    "echo": 0.2e-3,
    "tails": 0.8,
    "creep": 0.2e-3,
    "hop": 0.5e-3,
    "vc_shift": 6e-3,
    "crosstalk": 0.1,
}
SOUND = ORDINARY | {"pink": 30e-6, "creep": 20e-6, "hop": 50e-6}
"""A die that can hold p to ±0.02."""
SIGNED = {"knee", "heating", "echo", "creep", "vc_shift", "skew", "enable_shift"}
CASES = {
    "all together": ([FgErase(), PROGRAM, CURVE, SWEEP, CORRELATION, IDENTIFY], ORDINARY),
    "a sound die": ([FgErase(), PROGRAM, IDENTIFY], SOUND),
    "tanh recovery": ([IDENTIFY, SHORT_SWEEP], {"tanh_knee": 26e-3}),
    "skewed curve": ([CURVE, IDENTIFY], {"skew": 0.4}),
    "weak facilitation": ([IDENTIFY], {"boost": 5e-6}),
    "shift with std_enable": ([IDENTIFY], {"enable_shift": 0.5e-3}),
    "saturating step": ([IDENTIFY], {"ceiling": 0.1}),
    "slow second τ": ([IDENTIFY], {"slow_share": 0.03}),
}


def cases(seed, only, direct):
    for name in only:
        steps, sizes = CASES[name]
        random = np.random.default_rng([seed, list(CASES).index(name)])
        sim = {"model": "second-synapse", "die": seed + 1, "mains": (50, 60)[seed % 2]}
        for key, size in sizes.items():
            sign = random.choice([-1, 1]) if key in SIGNED else 1
            sim[key] = float(size * random.uniform(0.5, 1.5) * sign)
        if direct:
            sim.pop("crosstalk", None)
        if PROGRAM not in steps:
            sim |= {"gates": 0.0, "mismatch": 0.0}
        yield name, steps, sim


if __name__ == "__main__":
    load_plugins([str(Path(__file__).with_name("second_synapse.py"))])
    given = parser_of(__doc__, CASES).parse_args()
    campaign(lambda seed: cases(seed, given.only, given.direct), f"sim:{CHIP}", given)
