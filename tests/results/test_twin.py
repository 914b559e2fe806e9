import tomllib

import pytest

from synbench import Refused
from synbench.config.twin_file import expand
from synbench.procedures import (
    AgcLeak,
    AgcPredict,
    AgcSettling,
    FgErase,
    FgProgram,
    ProgramVerify,
    StdIdentify,
    StdSweep,
    SubthresholdIv,
    TuningCurve,
)
from synbench.results.twin import write_twin
from synbench.sim_backends.models.stochastic_synapse import StochasticSynapse

FILE = 'format = 1\nchip = "agc"\ndie = "W3-17"\n[parameters]\nvos = "2 mV"\nkappa = 0.6\n'


@pytest.fixture
def twin_of(simulate, tmp_path):
    """Measures a die, and opens its twin."""

    def make(chip, procedures, limits=None, pins=None, **sim):
        with simulate(chip, instruments="ideal", pins=pins, **sim) as die:
            steps = [die.run(procedure, limits=limits) for procedure in procedures]
        write_twin(die.folder, tmp_path / "twin.toml")
        options = {"instruments": "ideal", "seed": 1, "pins": pins}
        return steps, simulate(chip, twin=tmp_path / "twin.toml", **options)

    return make


@pytest.mark.parametrize(
    "procedure", [AgcSettling(high="1.8 nA", interval=2), AgcPredict(), AgcLeak(capacitance=2e-12)]
)
@pytest.mark.campaign(1)
def test_the_twin_of_a_loop_gives_its_results(twin_of, simulate, procedure):
    (measured,), twin = twin_of("agc", [procedure], die=5)
    again = twin.run(procedure).results
    for name, result in measured.results.items():
        assert again[name].value == pytest.approx(result.value, rel=0.005, abs=0)
    die = simulate("agc", die=5).truth
    for name in ("lock_up", "lock_down", "period", "duty"):
        assert twin.truth[name] == pytest.approx(die[name], rel=0.005)


def test_the_twin_of_a_synapse_gives_its_results(twin_of):
    sim = {"mismatch": "3 mV", "delta": "3 mV"}
    (measured,), twin = twin_of("stochastic-synapse", [TuningCurve()], **sim)
    truth, again = twin.truth, twin.run(TuningCurve()).results
    for name, result in measured.results.items():
        assert truth[name] == pytest.approx(result.value)
        assert again[name].value == pytest.approx(result.value, abs=2 * result.reach)


def test_the_twin_of_a_transistor_gives_its_results(twin_of):
    sweep = SubthresholdIv(polarity="p")
    (measured,), twin = twin_of("mosfet", [sweep], die=4, polarity=-1)
    again = twin.run(sweep).results
    for name, result in measured.results.items():
        assert again[name].value == pytest.approx(result.value, abs=2 * result.reach)


def test_the_twin_of_a_floating_gate_holds_its_charge(twin_of):
    (measured,), twin = twin_of("fg-transistor", [ProgramVerify(target="20 nA")], die=1)
    assert twin.truth["current"] / measured.results["current"].value == pytest.approx(1)


def test_the_twin_of_a_synapse_depresses_alike_off_the_nominal_biases(twin_of):
    identify = StdIdentify(budget=10, width="150 us")
    pins, sim = {"vr": 1.57, "vw": 0.31}, {"dv": "1.5 mV", "tau": "0.3 s"}
    (measured,), twin = twin_of("stochastic-synapse", [identify], pins=pins, **sim)
    twin.run(identify)
    expected = StochasticSynapse.true_results(twin.truth, {})
    for name in ("dv", "tau"):
        assert expected[name] == pytest.approx(measured.results[name].value, rel=0.01)


def test_the_twin_of_a_sweep_alone_depresses_alike(twin_of):
    sweep = StdSweep(rates=(400, 1000), spikes=4000)
    (measured,), twin = twin_of("stochastic-synapse", [sweep], dv="4 mV", tau="0.1 s")
    true = StochasticSynapse.true_results(twin.truth, {})
    assert true["dv_over_delta"] == pytest.approx(measured.results["dv_over_delta"].value)


def test_a_programmed_die_keeps_its_delta_and_not_its_offset(twin_of):
    steps = [TuningCurve(spikes=500), FgErase(), FgProgram(), StdSweep(rates=400, spikes=6000)]
    (curve, *_, sweep), twin = twin_of("stochastic-synapse", steps, g_plus="60 mV", delta="3 mV")
    assert curve.results["offset"].value == pytest.approx(0.06, rel=0.01)
    assert twin.truth["offset"] == 0
    delta, ratio, dv = curve.results["delta"], sweep.results["dv_over_delta"], sweep.results["dv"]
    assert twin.truth["dv"] == pytest.approx(dv.value)
    assert twin.truth["delta"] == delta.value
    assert dv.value == pytest.approx(ratio.value * delta.value, abs=ratio.reach * delta.value)


def test_a_die_that_misses_its_limits_has_a_twin(twin_of):
    (step,), twin = twin_of("agc", [AgcPredict()], {"predicted_lock_up": (None, 1)}, die=2)
    assert step.status == "fail"
    assert twin.truth["lock_up"] == pytest.approx(step.results["predicted_lock_up"].value)


def test_the_command_writes_a_file_once(simulate, cli, tmp_path):
    with simulate("agc", die=3) as bench:
        bench.run(AgcPredict())
    done = cli("twin", bench.folder, "--out", "t.toml", "--json")
    stored = tomllib.loads((tmp_path / "t.toml").read_text(encoding="utf-8"))
    expected = {"format": 1, "chip": "agc", "die": "sim-3", "parameters": done.json["parameters"]}
    assert stored == expected
    assert cli("twin", bench.folder, "--out", "t.toml").returncode == 2


def test_a_run_that_measured_nothing_has_no_twin(simulate, tmp_path):
    with simulate("agc", pins={"vdd": 1.5}) as bench:
        bench.run(AgcPredict())
    with pytest.raises(Refused, match="no step that passed"):
        write_twin(bench.folder, "t.toml")
    assert not (tmp_path / "t.toml").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_other_keys_win_over_the_file(tmp_path, encoding):
    (tmp_path / "t.toml").write_text(FILE, encoding=encoding, newline="\r\n")
    sim = expand("agc", {"kappa": "0.8", "twin": "t.toml", "die": 2})
    assert sim == {"vos": 0.002, "kappa": "0.8", "die": 2}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format = 1", "format = 2\nlayers = 3", "upgrade"),
        ('"agc"', '"mosfet"', "twin is of mosfet"),
        ("vos", "vso", "Did you mean 'vos'"),
        ("2 mV", "2 mA", "vos: .* wrong unit"),
        ("0.6", "7", "kappa: .* impossible"),
        ("0.6", "nan", "not a finite"),
        ('vos = "2 mV"\nkappa = 0.6', "", "there are none"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, old, new, cause):
    (tmp_path / "t.toml").write_text(FILE.replace(old, new), encoding="utf-8")
    with pytest.raises(Refused, match=f"t.toml: .*{cause}"):
        expand("agc", {"twin": "t.toml"})
