from tempfile import mkdtemp

import numpy as np
import pytest

import synbench
from synbench.analysis import fit_hum
from synbench.config.target import shipped_bench
from synbench.core.errors import Refused
from synbench.sim_backends.options import parse_options

PLUGIN = """
from synbench.extend import Parameter, StaticModel

class Resistor(StaticModel):
    name = "plain-resistor"
    supply = "vd"
    hidden = {"hum": Parameter("V", 0.0, 0.0, 1.0), "ohms": Parameter("ohm", 1e9, 1, 1e12, lab=5e8)}

    def respond(self, levels):
        return {"vd.current": levels["vd"] / self.values["ohms"]}
"""


def bench_of(chip, tmp_path, **sim):
    sim |= {"instruments": "ideal"}
    return synbench.open_bench(f"sim:{chip}", sim=sim, out=mkdtemp(dir=tmp_path), report=False)


def test_a_key_wins_over_the_set_and_a_model_may_resize_the_bench():
    options = parse_options("fg-transistor", {"hum": "0 V", "conditions": "Lab"}, 0)
    assert (options.conditions.hum, options.conditions.room) == (0, 296)
    assert options.conditions.pad_leakage == 2e-9
    assert options.overrides["telegraph"] > 0


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ({"conditions": "dirty"}, "'lab' or 'clean'"),
        ({"hum": "-1 V"}, "hum: -1 V is impossible"),
        ({"link_speed": 0}, "100 B/s or more"),
        ({"model": "nobody"}, "plugins"),
    ],
)
def test_bad_conditions_are_refused(pairs, message):
    with pytest.raises(Refused, match=message):
        parse_options("agc", pairs, 0)


def test_a_users_model_gets_the_bench_and_keeps_its_own_keys(tmp_path):
    (tmp_path / "resistor.py").write_text(PLUGIN)
    file = tmp_path / "bench.toml"
    file.write_text(
        'plugins = ["resistor.py"]\nmains = "60 Hz"\n' + shipped_bench("mosfet").read_text()
    )
    sim = {"model": "plain-resistor", "conditions": "lab", "instruments": "ideal"}
    with synbench.open_bench(
        file, dry_run=True, sim=sim, out=mkdtemp(dir=tmp_path), report=False
    ) as bench:
        bench.set({"vd": 1.0})
        current = bench.pins["vd"].read_current(integration=1.0).value
    assert current == pytest.approx(2e-9 + 200e-12, rel=0.01)
    options = parse_options("mosfet", sim | {"hum": 0.5}, 0, mains=60)
    assert (options.overrides["hum"], options.conditions.hum) == (0.5, 0)
    assert options.conditions.mains == 60


def test_hum_is_near_the_mains_and_never_on_it(tmp_path):
    with bench_of("adaptive-synapse", tmp_path, hum=0.05, mains=60) as bench:
        trace = bench.capture(["vmem"], 2.0, 1e-3, swings={"vmem": (-0.1, 0.1)})["vmem"]
    hum = fit_hum(trace.times, trace.values)
    assert hum.amplitude == pytest.approx(0.05, rel=0.02)
    assert 0.003 < abs(hum.frequency - 60) < 0.06


def test_a_logic_output_is_rounded_and_falls_short(tmp_path):
    with bench_of("adaptive-synapse", tmp_path, edges=60e-6, droop=0.4) as bench:
        train = synbench.Burst(1, 1e-3, 5e-4)
        ack = bench.capture(["ack"], 4e-4, 1e-6, stimulus=("req", train))["ack"]
    assert ack.values[-50:].mean() == pytest.approx(3.0, rel=0.02)
    begins, ends = (ack.times[np.argmax(ack.values > share * 3)] for share in (0.1, 0.9))
    assert ends - begins == pytest.approx(60e-6, rel=0.2)


def test_each_message_takes_the_links_time(tmp_path):
    def seconds(**sim):
        with bench_of("mosfet", tmp_path, **sim) as bench:
            return bench.clock.now()

    once, twice = (seconds(link_delay=each) - seconds() for each in (1e-3, 2e-3))
    assert once > 5e-3
    assert twice == pytest.approx(2 * once, rel=0.05)
