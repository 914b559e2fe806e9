"""A bench file that says something else than the board."""

import pytest

import synbench
from synbench import BenchFault, Burst, Refused

PRE = 'load = "high-z", sense = "scope:1", probe = 10'
WATCHED_VDD = ('vdd = "rails:1"', 'vdd = { channel = "rails:1", sense = "scope:2", probe = 10 }')
ON_THE_PIN = (PRE, f"{PRE}, sense_on_pin = true")


def swap(one, other):
    return (one, "@"), (other, one), ("@", other)


@pytest.fixture
def miswired(bench_file, tmp_path):
    """Opens a bench whose file has the `wrong` changes, which its board has not."""

    def open_bench(name, wrong, true=(), pins=None):
        built = bench_file(*true, name=name).rename(tmp_path / "true.toml")
        claimed = bench_file(*true, *wrong, name=name)
        options = {"out": tmp_path / "run", "report": False, "pins": pins}
        return synbench.open_bench(claimed, dry_run=True, sim={"wiring": str(built)}, **options)

    return open_bench


def damage(tmp_path):
    return synbench.load_run(tmp_path / "run").summary()["truth"]["damage"]


@pytest.mark.parametrize(
    ("true", "wrong", "seen"),
    [
        ((), [('load = "high-z"', 'load = "50 ohm"')], "pre .* test pulse of 1 V"),
        ([('load = "high-z"', 'load = "50 ohm"')], [('"50 ohm"', '"high-z"')], "saw (49|50).* mV"),
        ((), [(PRE, PRE.replace("10", "1"))], "saw none"),
        ((), [(PRE, PRE.replace("10", "100"))], "pre .* test pulse"),
        ((), [("gen:1", "gen:2")], "saw none"),
        ((), swap("scope:1", "scope:3"), "saw none"),
        ((), swap("smu:2", "tunnel:1"), "vtun .* sees no pad"),
        ([ON_THE_PIN], [("sense_on_pin", "scale = 0.5, sense_on_pin")], "pre .* test pulse"),
        ([WATCHED_VDD], swap("rails:1", "biases:1"), "vdd .* test step of 200 mV"),
        ([WATCHED_VDD], [('"rails:1",', '"rails:1", scale = 0.85,')], "vdd .* test step"),
    ],
)
def test_a_scope_sees_a_wrong_entry_at_a_harmless_level(miswired, tmp_path, true, wrong, seen):
    with pytest.raises(BenchFault, match=seen), miswired("stochastic-synapse", wrong, true) as b:
        b.pins["pre"].send(Burst(3, 1e-3, 1e-4))
    assert damage(tmp_path) is None


@pytest.mark.parametrize(
    ("wrong", "seen"),
    [
        (swap("rails:1", "smu:2"), "vdd .* test step"),
        (swap("smu:2", "tunnel:1"), "vtun .* a diode to a rail"),
        ([("rails:1", "rails:2")], "vdd .* test step"),
        ([('"rails:1"', '{ channel = "rails:1", scale = 0.8 }')], "vdd .* test step"),
        ([('"smu:2"', '{ channel = "smu:2", scale = 0.5 }')], "vg .* not a divider"),
    ],
)
def test_the_pads_show_a_wrong_entry_before_power(miswired, tmp_path, wrong, seen):
    with pytest.raises(BenchFault, match=seen):
        miswired("fg-transistor", wrong).close()
    assert damage(tmp_path) is None


def test_the_test_pulse_waits_for_a_pin_that_starts_with_no_height(miswired, tmp_path):
    wrong = [('load = "high-z"', 'load = "50 ohm"')]
    with miswired("stochastic-synapse", wrong, pins={"pre": 0}) as bench:
        bench.pins["pre"].set(5)
        with pytest.raises(BenchFault, match="test pulse"):
            bench.pins["pre"].send(Burst(3, 1e-3, 1e-4))
    assert damage(tmp_path) is None


@pytest.mark.parametrize(
    ("name", "true"),
    [
        ("stochastic-synapse", [WATCHED_VDD, (PRE, f"{PRE}, scale = 2, sense_on_pin = true")]),
        ("stochastic-synapse", [('"tunnel:1"', '{ channel = "tunnel:1", sense = "scope:2" }')]),
        (
            "stochastic-synapse",
            [('"biases:2"', '{ channel = "biases:2", scale = 0.1, sense = "scope:2" }')],
        ),
        ("fg-transistor", [('"smu:2"', '{ channel = "smu:2", scale = 0.5 }')]),
    ],
)
def test_a_true_file_passes(miswired, name, true):
    with miswired(name, [], true) as bench:
        assert bench.truth["pins"]["vdd"] == pytest.approx(bench.levels["vdd"], rel=0.01)
        if "pre" in bench.pins:
            trace = bench.capture([], 1e-3, 1e-5, stimulus=("pre", Burst(1, 1e-3, 5e-4)))["pre"]
            assert trace.values.max() == pytest.approx(5, abs=0.4)


def test_a_test_can_be_turned_off(miswired):
    wrong = [('"rails:1"', '{ channel = "rails:1", scale = 0.8, verify = false }')]
    with miswired("fg-transistor", wrong) as bench:
        assert bench.truth["pins"]["vdd"] == pytest.approx(2.5 / 0.8, rel=0.01)


def test_check_lists_what_nothing_can_verify(bench_file, cli):
    unverified = synbench.check_bench(bench_file(WATCHED_VDD), dry_run=True).unverified
    assert "vdd" not in unverified
    assert unverified["rails"] == unverified["biases"] == ["resource"]
    assert (unverified["pre"], unverified["tran"]) == (["scale"], ["channel", "scale", "probe"])
    shown = cli("check", "--bench", "sim:fg-transistor").stdout
    assert "vg: channel, scale" in shown
    assert "vdd: " not in shown


def test_a_scope_may_not_ground_a_floating_pin(bench_file):
    with pytest.raises(Refused, match="against ground"):
        synbench.check_bench(bench_file(("scale = 0.01", 'scale = 0.01, sense = "scope:2"')))


def test_an_empty_socket_contradicts_nothing(simulate):
    assert simulate("fg-transistor", open="vdd,vg,vd,vtun").levels["vdd"] == 2.5
