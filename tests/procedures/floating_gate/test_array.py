from pathlib import Path

import numpy as np
import pytest

import synbench
from synbench import Refused
from synbench.procedures import ProgramArray, ProgramVerify, Retention

FLAT = np.full((8, 8), 1e-7)


def currents(bench):
    return np.ravel(bench.truth["currents"])


def test_a_row_is_programmed_through_its_own_disturb_and_the_report_is_true(simulate):
    bench, targets = simulate("fg-array", die=3, disturb=0.003), FLAT * np.geomspace(10, 0.3, 8)
    step = bench.run(ProgramArray(targets=targets), cells="0:2")
    true, cells = currents(bench)[:3], step.cells
    assert step.status == "pass"
    assert true == pytest.approx(targets[0, :3], rel=0.01)
    assert cells["current"].to_numpy() == pytest.approx(true, rel=1e-3)
    assert set(step.points["mode"].dropna()) == {"inject"}


@pytest.fixture
def two_by_two(tmp_path):
    """The corner of the array, as a chip of its own."""
    root = Path(synbench.__file__).parent
    chip = (root / "chips/fg-array.toml").read_text().replace("= 8", "= 2")
    chip = chip.replace(', "row1", "row2"', "").replace(', "col1", "col2"', "")
    Path("chip.toml").write_text(chip.replace('"fg-array"', '"corner"'))
    bench = (root / "data/benches/fg-array.toml").read_text().replace('"fg-array"', '"chip.toml"')
    Path("bench.toml").write_text(bench)

    def run(**settings):
        sim = {"model": "fg-array", "g": "-0.15 V"}  # Every cell starts at 66 nA.
        measure = ProgramArray(targets=[[2e-8, 3e-7], [1e-6, 5e-8]], **settings)
        return synbench.run_steps(measure, "bench.toml", dry_run=True, sim=sim, report=False)

    return run


def test_cells_that_are_too_high_are_erased_once_and_first(two_by_two):
    run = two_by_two()
    modes = list(run.steps[0].points["mode"].dropna())
    assert run.status == "pass"
    assert modes[0] == "tunnel"
    assert modes == sorted(modes, reverse=True)
    true = np.array(run.summary()["truth"]["currents"])[:2, :2]
    assert true.ravel() == pytest.approx([2e-8, 3e-7, 1e-6, 5e-8], rel=0.01)


def test_without_tunneling_they_are_named(two_by_two):
    step = two_by_two(tunnel=False).steps[0]
    assert step.status == "fail"
    assert step.message.startswith("cells 0, 3: too high")
    assert list(step.cells["status"]) == ["fail", "pass", "pass", "fail"]


@pytest.mark.parametrize(("chip", "told"), [("fg-transistor", {"tunnel": False}), ("fg-array", {})])
def test_program_verify_can_be_kept_from_tunneling(simulate, chip, told):
    step = simulate(chip).run(ProgramVerify(target="0.5 nA", **told))
    assert (step.status, len(step.points)) == ("fail", 1)
    assert "only tunneling" in step.message


def test_retention_logs_its_cells_side_by_side(simulate):
    bench = simulate("fg-array", die=1, retention="1e5 s", g="-0.15 V", instruments="ideal")
    step = bench.run(Retention(duration=20, interval=5), cells=[0, 9, 63])
    assert list(step.points["cell"]) == [0, 9, 63] * 5
    assert bench.clock.now() < 30
    true = np.array(bench.truth["drift"])[[0, 9, 63]]
    assert step.cells["drift"].to_numpy() == pytest.approx(true, rel=0.05)
    assert step.to_xarray()["change"].dims == ("cell",)


def test_address_lines_follow_vdd_up_and_down(simulate):
    bench = simulate("fg-array")
    bench.select(9)
    for mode, vdd in (("inject", 6), ("read", 2.5)):
        bench.enter(mode)
        pins = bench.truth["pins"]
        assert [pins[line] for line in ("row0", "col0", "en")] == pytest.approx([vdd] * 3, rel=0.01)
        assert pins["row1"] == 0
    with pytest.raises(Refused, match=r"is 0 V or 2\.5 V"):
        bench.set({"row1": "1 V"})


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("1e-8,2.5e-7\n1e-6,3e-8\n", "utf-8"),
        ("sep=;\r\n1,00E-08;2,50E-07;\r\n1,00E-06;3,00E-08;\r\n;;\r\n", "utf-8-sig"),
        ("10 nA\t0.25 µA\n1 µA\t30 nA", "utf-16"),
        ("# weights\n10 nA  250nA\n\n1 µA  3e-8  # the last row\n", "cp1252"),
        ('"1e-8", "2,5e-7"\r"1e-6", "3e-8"\r', "utf-8"),
    ],
)
def test_targets_read_the_same_however_they_were_saved(text, encoding):
    Path("w.csv").write_bytes(text.encode(encoding))
    assert ProgramArray(targets="w.csv").targets == ((1e-8, 2.5e-7), (1e-6, 3e-8))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1e-8,1e-8\n1e-8\n", "line 2 has 1 targets"),
        ("a,b\n1e-8,1e-8\n", "line 1, entry 1"),
        ("1e-8,,1e-8\n", "line 1, entry 2"),
        ("1e-8,-1e-8\n", "too small"),
        ("1e-8,1e-8\n", "1 rows of 2, and the array has 8 rows of 8"),
        ("100,100,100,100,100,100,100,100\n" * 8, "above the limit"),
        ("", "no targets"),
    ],
)
def test_bad_targets_get_one_line_before_power(cli, text, words):
    Path("w.csv").write_text(text)
    done = cli("run", "program-array", "--bench", "sim:fg-array", "--set", "targets=w.csv")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert words in done.stderr
    assert not Path("runs").exists()
