import csv
import hashlib
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from synbench import Refused, analyze_file, load_table, overlay
from synbench.importing import read_file
from synbench.procedures import AgcSettling, ImportedIv

FILES = Path(__file__).parents[3] / "shared/field/files"
measured = pytest.mark.skipif(not FILES.exists(), reason="no field files")
GATE = np.linspace(0, 1, 51)
CURRENT = 1e-6 * np.logaddexp(0, 0.7 * (GATE - 0.7) / 0.051704) ** 2


@pytest.fixture
def unplotted(monkeypatch):
    """Saving plots takes most of an import's time."""
    monkeypatch.setattr("synbench.reports.publishing.publish", lambda run: None)


def write(columns, name="file.csv"):
    pd.DataFrame(columns).to_csv(name, index=False, encoding="utf-8")
    return name


def sweep(gate="Vg (mV)", current="Id (nA)", name="file.csv"):
    noise = np.random.default_rng(1).normal(0, 1e-3, (2, len(GATE)))
    return write({"Ig (nA)": noise[0], gate: GATE * 1e3, current: CURRENT * 1e9 + noise[1]}, name)


def indexed(file, key):
    with (FILES / "INDEX.tsv").open(encoding="utf-8") as index:
        row = next(row for row in csv.DictReader(index, delimiter="\t") if row["file"] == file)
    return float(dict(pair.split("=", 1) for pair in row["extra"].split("; "))[key])


def values(step):
    return {name: result.value for name, result in step.results.items()}


def test_json_is_the_summary_alone_and_nothing_is_written(cli, tmp_path):
    done = cli("import", write({"v": [1, 9.9e37, 3], "t (ms)": [0, 1, 2]}), "--json")
    assert done.json == {
        "format": "table",
        "rows": 3,
        "columns": [
            {"name": "time", "unit": "s", "first": 0, "last": 0.002, "min": 0, "max": 0.002},
            {"name": "v", "unit": "V", "first": 1, "last": 3, "min": 1, "max": 3},
        ],
    }
    assert "Overflow" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["file.csv"]


def test_the_terminal_shows_guesses_and_options_settle_them(cli):
    Path("file.csv").write_text("0,000;1,250\n1,000;2,500\n2,500;3,750\n", encoding="utf-8")
    assert "time (guessed)" in cli("import", "file.csv", "--decimal", ",").stdout
    shown = cli("import", "file.csv", "--decimal", ",", "--columns", "t (ms),I (nA)").stdout
    assert "3.75 nA" in shown
    assert "guessed" not in shown.lower()


def test_the_clean_csv_reads_back_the_same(cli):
    assert cli("import", sweep(), "--csv", "clean.csv").returncode == 0
    assert list(pd.read_csv("clean.csv")) == ["Ig (A)", "Vg (V)", "Id (A)"]
    np.testing.assert_allclose(read_file("clean.csv").data, read_file("file.csv").data, rtol=1e-12)


@pytest.mark.parametrize(
    ("words", "why"),
    [
        ("--csv file.csv", "is the file that is read"),
        ("--out run", "--analyze"),
        ("--block 2", "no block 2"),
        ("--analyze ivv", "Did you mean 'iv'"),
        ("--analyze iv --set gait=Vg", "Did you mean 'gate'"),
        ("--analyze iv --set gate=Vx", "unknown column"),
        ("--analyze iv --set gate=Id", "must be in V"),
        ("--analyze iv --set temperature=5V", "wrong unit"),
        ("--analyze spikes", "no column fits as the time"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_nothing(cli, tmp_path, words, why):
    done = cli("import", sweep(), *words.split())
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert why in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["file.csv"]


@pytest.mark.usefixtures("blank_pictures")
def test_an_import_is_an_ordinary_run_that_outlives_its_file(cli):
    digest = hashlib.sha256(Path(sweep()).read_bytes()).hexdigest()
    done = cli("import", "file.csv", "--analyze", "iv", "--out", "runs/a", "--die", "W3")
    page = Path("runs/a/report.html").read_text(encoding="utf-8")
    for shown in (done.stdout, page):
        assert "Guessed that the current is" in shown
        assert digest in shown
        assert "simulated" not in shown.lower()
    assert "data:image/png" in page
    stored = json.loads(Path("runs/a/run.json").read_bytes())
    assert (stored["format"], stored["simulated"]) == (1, False)
    assert stored["steps"][0]["facts"]["source"]["name"] == "file.csv"
    Path("file.csv").unlink()
    again = cli("analyze", "runs/a", "--json").json["steps"][0]
    assert again["results"] == stored["steps"][0]["results"]
    assert again["results"]["kappa"]["value"] == pytest.approx(0.7, rel=0.01)
    assert "W3" in cli("runs").stdout
    assert list(load_table("runs")["imported-iv.kappa"]) == [again["results"]["kappa"]["value"]]
    assert overlay("runs").axes[0].lines[0].get_xdata() == pytest.approx(GATE)


def test_named_columns_are_no_guess(unplotted):
    run = analyze_file(sweep(), "iv", {"gate": "vg", "current": "ID"})
    assert "Guess" not in "".join(run.summary()["events"])
    assert "guess" not in run.steps[0].figure().axes[0].get_ylabel()


def test_kappa_is_taken_at_the_temperature_that_the_file_states(unplotted):
    hot = 1e-6 * np.logaddexp(0, 0.7 * (GATE - 0.7) / (0.051704 * 398.15 / 300)) ** 2
    rows = "".join(f"{gate} {current:.4e}\n" for gate, current in zip(GATE, hot, strict=True))
    header = 'BEGIN_HEADER\nICCAP_VALUES\nTEMP " 125.000 "\nEND_HEADER\n'
    Path("hot.mdm").write_text(f"{header}BEGIN_DB\n#vg id\n{rows}END_DB\n", encoding="utf-8")
    run = analyze_file("hot.mdm", "iv")
    assert values(run.steps[0])["kappa"] == pytest.approx(0.7, rel=0.01)
    assert any("398.15 K" in event for event in run.summary()["events"])


def test_an_overlay_of_both_polarities_shows_weak_inversion(unplotted):
    runs = [
        analyze_file(write({"Vg": sign * GATE, "Id": sign * (CURRENT - 1e-12)}), "iv")
        for sign in (1, -1)
    ]
    [axes] = overlay(runs, "Imported-I?").axes
    assert (axes.get_yscale(), axes.get_ylabel()) == ("log", "|current| (A)")
    for curve in axes.containers:
        assert curve[0].get_ydata() == pytest.approx(np.abs(CURRENT - 1e-12), rel=1e-6, abs=0)


def test_an_overlay_does_not_mix_units(unplotted):
    runs = [analyze_file(write({"t": GATE, f"x ({unit})": CURRENT}), "settling") for unit in "VA"]
    with pytest.raises(Refused, match="signal in A and in V"):
        overlay(runs)


def test_a_bench_does_not_run_a_file_analysis(simulate):
    with pytest.raises(Refused, match="imported"):
        simulate("mosfet").run(ImportedIv())


def test_a_files_text_stays_text(cli):
    hostile = "<script>alert(1)</script>[bold]$x^$\x1b[2J"
    name = "=$x^$.csv" if sys.platform == "win32" else "=<script>$x^$\x1b[2J.csv"
    table = pd.read_csv(sweep("=1+1 (mV)", f"{hostile} (nA)")).assign(block=1, **{"@$y^$ (V)": 1})
    both = pd.concat([table, table.assign(block=2, **{"@$y^$ (V)": 2})])
    Path(name).write_text(f"# note: {hostile}\n{both.to_csv(index=False)}", encoding="utf-8")
    shown = cli("import", name, "--csv", "clean.csv")
    done = cli("import", name, "--analyze", "iv", "--out", "run")
    assert done.returncode == 0
    assert "</script>[bold]$x^$" in done.stdout
    assert "\x1b" not in shown.stdout + done.stdout + cli("import", f"{name}x").stderr
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;alert" in page
    assert len(list(Path("run").rglob("*.png"))) == 3  # `$x^$` fails as mathematics.
    for path in [Path("clean.csv"), *Path("run").rglob("*.csv")]:
        assert not [heading for heading in pd.read_csv(path) if heading[0] in "=+-@"]


def test_the_share_of_spikes_passed(unplotted):
    passed = np.random.default_rng(1).random(400) < 0.3
    pulse = np.array([0, 0, 1, 1, 1, 0, 0, 0, 0, 0]) * 3.3
    traces = {"pre (V)": np.tile(pulse, 400), "tran (V)": np.outer(passed, pulse).ravel()}
    file = write({"t (ms)": np.arange(4000), **traces})
    step = analyze_file(file, "spikes", {"stimulus": "pre"}).steps[0]
    assert step.results["p"].value == pytest.approx(passed.mean())
    assert step.results["a1"].holds(0)
    assert step.figure()


def test_a_list_of_spike_times(unplotted):
    step = analyze_file(write({"t (ms)": np.arange(50) * 4.0}), "spikes").steps[0]
    assert step.results["rate"].value == pytest.approx(250)
    assert step.figure()


def test_a_file_s_spikes_have_their_regularity(unplotted):
    times = np.cumsum(np.random.default_rng(0).gamma(16, 0.25, 400))
    cv = analyze_file(write({"t (ms)": times}), "spikes").steps[0].results["cv"]
    assert cv.holds(0.25)
    assert cv.half_width < 0.03


def test_a_trace_with_its_stimulus(unplotted):
    times = np.arange(4000) * 1e-4
    since, heights = times[:, None] - (0.02005 + 0.05 * np.arange(7)), 0.7 ** np.arange(7)
    trace = (heights * (since > 0) * np.exp(-np.abs(since) / 0.005)).sum(axis=1)
    trace += np.random.default_rng(2).normal(0, 0.002, 4000)
    pulses = 3.3 * ((since > 0) & (since < 1e-3)).sum(axis=1)
    file = write({"t (s)": times, "CH1 (V)": pulses, "CH2 (V)": trace})
    step = analyze_file(file, "train", {"stimulus": "CH1"}).steps[0]
    true = {"first": 1, "paired_pulse_ratio": 0.7, "steady_ratio": heights[-5:].mean()}
    assert values(step) == pytest.approx(true, rel=0.03)
    assert step.figure()


def test_settling_of_a_benchs_own_points_agrees_with_its_run(simulate, unplotted):
    run = simulate("agc").run(AgcSettling(interval=2))
    file, down = run.folder / "points.csv", run.points.query("phase == 'down'")["time"].min()
    assert "more than one step" in analyze_file(file, "settling").steps[0].message
    step = analyze_file(file, "settling", {"stop": down - 0.1}).steps[0]
    assert step.results["lock"].value == pytest.approx(run.results["lock_up"].value, rel=0.02)
    assert step.figure()


@pytest.mark.parametrize("analysis", ["iv", "train", "spikes", "settling", "injection"])
@pytest.mark.parametrize("current", [[0.0] * 30, [1.0, *[np.nan] * 29], [2.0]], ids=len)
def test_a_column_with_nothing_in_it_is_inconclusive(unplotted, analysis, current):
    axis = np.arange(len(current))
    file = write({"t (s)": axis, "v (V)": axis, "i (A)": current})
    settings = {"iv": {"gate": "v", "current": "i"}, "injection": {"time": "time", "current": "i"}}
    named = settings.get(analysis, {"time": "time", "signal": "i"})
    step = analyze_file(
        file, analysis, named | ({"form": "trace"} if analysis == "train" else {})
    ).steps[0]
    assert step.status == "inconclusive"
    assert step.figure()


@measured
@pytest.mark.parametrize(
    "file", ["iv_csv/nmos_a.csv", "keithley/kickstart.csv", "mdm/nmos.mdm", "mdm/pmos.mdm"]
)
def test_measured_swings(cli, unplotted, file):
    swing = cli("import", FILES / file, "--analyze", "iv", "--json").json["steps"][0]["results"]
    assert 1e3 * swing["swing"]["value"] == pytest.approx(indexed(file, "swing_mV_dec"), rel=0.1)


@measured
@pytest.mark.parametrize("file", ["iv_csv/nmos_b.csv", "pymeasure/a.csv"])
def test_measured_curves_without_a_swing(cli, unplotted, file):
    done = cli("import", FILES / file, "--analyze", "iv", "--json")
    assert (done.returncode, done.json["status"]) == (1, "inconclusive")


@measured
def test_each_block_is_a_step_unless_one_is_chosen(unplotted):
    whole = analyze_file(FILES / "mdm/nmos.mdm", "iv")
    assert [step.varied for step in whole.steps] == [{"VD": 0.1}, {"VD": 1.8}]
    (alone,) = analyze_file(FILES / "mdm/nmos.mdm", "iv", block=2).steps
    assert (alone.settings["current"], alone.results) == ("ID", whole.steps[1].results)


@measured
def test_the_measured_injection_curve(unplotted):
    step = analyze_file(FILES / "floating_gate/a.data", "injection").steps[0]
    true = {"i_spec": 1.22e-6, "rate": 11_600, "vinj": 0.05, "i_start": 0.79e-9}
    assert values(step) == pytest.approx(true, rel=0.01, abs=0)
    assert "16 % rms over 4.5 decades" in step.message
    assert step.figure()


@measured
def test_measured_trains(unplotted):
    file = "depression/train_20hz.dat"
    found = values(analyze_file(FILES / file, "train").steps[0])
    for name, key in ("paired_pulse_ratio",) * 2, ("steady_ratio", "mean_last5_over_first"):
        assert found[name] == pytest.approx(indexed(file, key), rel=1e-3)
    step = analyze_file(FILES / "dpi/synapse.csv", "train").steps[0]
    assert list(pd.read_csv(step.folder / "amplitudes.csv")["time"]) == pytest.approx([0, 0.2])
    assert step.results["first"].value == pytest.approx(1.773 - 1.320, rel=0.02)
    # Five equal pulses on a baseline that flickers by a code.
    step = analyze_file(FILES / "tek_tds/a.csv", "train").steps[0]
    assert step.message.startswith("5 responses")
    assert step.results["paired_pulse_ratio"].holds(1)


@measured
@pytest.mark.parametrize(
    ("file", "settings", "key"),
    [
        ("dpi/neuron.csv", {}, "resets"),
        ("saleae/a.csv", {}, "channel2_falling"),
        ("saleae/b.csv", {"signal": "CLK", "edge": "rising"}, "CLK_rising"),
    ],
)
def test_measured_spikes(unplotted, file, settings, key):
    step = analyze_file(FILES / file, "spikes", settings).steps[0]
    assert len(pd.read_csv(step.folder / "spikes.csv")) == indexed(file, key)
    if key == "resets":
        assert step.results["interval"].holds(indexed(file, "mean_interval_s"))


def there_and_back(shift, seed=3):
    gate = np.concatenate([GATE, GATE[-2::-1]])
    drive = gate - shift * (np.arange(len(gate)) >= len(GATE))
    current = 1e-6 * np.logaddexp(0, 0.7 * (drive - 0.7) / 0.051704) ** 2
    noise = np.random.default_rng(seed).normal(0, 1, (2, len(gate)))
    return {"Vg (V)": gate, "Id (A)": current * (1 + 0.01 * noise[0]) + 1e-13 * noise[1]}


def test_the_ways_there_and_back_are_fitted_apart(unplotted):
    step = analyze_file(write(there_and_back(0.03)), "iv").steps[0]
    i0 = 1e-6 * np.exp(-0.7 * np.array([0.7, 0.73]) / 0.025852)
    true = {"i0": i0[0], "i0_back": i0[1], "kappa": 0.7, "kappa_back": 0.7, "hysteresis": 0.03}
    assert {name: values(step)[name] for name in true} == pytest.approx(true, rel=0.05, abs=0)
    assert step.results["hysteresis"].half_width < 1e-3
    assert (step.status, "up and comes back down" in step.message) == ("pass", True)
    assert step.figure()


@pytest.mark.parametrize("order", [np.tile(np.arange(51), 2), np.arange(51) * 20 % 51], ids=len)
def test_repeated_or_shuffled_levels_are_no_way_back(unplotted, order):
    step = analyze_file(write({"Vg": GATE[order], "Id": CURRENT[order]}), "iv").steps[0]
    assert list(step.results) == ["swing", "kappa", "i0"]


def test_a_counter_is_not_guessed_to_be_the_gate(unplotted):
    with pytest.raises(Refused, match=r"'Item' only counts the rows.*--set gate="):
        analyze_file(write({"Item": np.arange(51) + 1, "Id (A)": CURRENT}), "iv")
    file = write({"Item": np.arange(51) + 1, "bias": GATE, "Id (A)": CURRENT})
    assert analyze_file(file, "iv").steps[0].settings["gate"] == "bias"


def test_a_trace_without_times_needs_its_interval(cli, unplotted):
    Path("vm.csv").write_text("0.1\n0.4\n0.9\n" * 5, encoding="utf-8")
    assert "--interval" in cli("import", "vm.csv", "--analyze", "spikes").stderr
    for words in (["--interval", "1ms"], ["--set", "interval=1ms"]):
        [step] = cli("import", "vm.csv", "--analyze", "spikes", "--json", *words).json["steps"]
        assert step["results"]["rate"]["value"] == pytest.approx(1000 / 3)
