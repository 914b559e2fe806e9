"""Files that were first read as plain tables still answer to the names that they had then."""

import numpy as np

import synbench

LVM = (
    "LabVIEW Measurement\t\n***End_of_Header***\t\n\t\nChannels\t3\n"
    "Y_Unit_Label\tVolts\t\tg\tVolts\nX_Dimension\tTime\t\tTime\tTime\n***End_of_Header***\n"
    "X_Value\tVm\tX_Value\tvz\tUntitled\tComment\n"
)


def lvm(path, second_step):
    rows = (f"{n / 1000}\t{int(n % 10 == 5)}\t{n * second_step / 1000}\t0.5\n" for n in range(100))
    path.write_text(LVM + "".join(rows))
    return path


def test_labview_columns_keep_their_names_and_gain_units(tmp_path):
    table = synbench.read_file(lvm(tmp_path / "a.lvm", 1))
    assert table.units == {"X_Value": "s", "Vm": "V", "X_Value 2": "s", "vz": "", "Untitled": "V"}
    assert table.data["X_Value"][99] == table.column("x_value")[99] == 0.099
    assert not any("differ" in note for note in table.notes)


def test_labview_axes_that_differ_get_a_note(tmp_path):
    notes = synbench.read_file(lvm(tmp_path / "a.lvm", 2)).notes
    assert any("time='X_Value 2'" in note for note in notes)


def test_x_value_is_the_time_of_an_analysis(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for settings in ({"time": "X_Value"}, {}):
        run = synbench.analyze_file(lvm(tmp_path / "a.lvm", 1), "spikes", settings)
        assert round(run.steps[0].results["rate"].value) == 100


def test_a_qcodes_loop_answers_to_the_names_of_a_plain_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, gates = tmp_path / "a.dat", np.linspace(0, 0.4, 21)
    rows = "".join(f"{gate:.2f}\t{1e-13 * 10 ** (gate / 0.08):.4e}\t7\n" for gate in gates)
    path.write_text('# dac\tsmu\tn\n# "Dac"\t"Smu"\t"N"\n# 21\n' + rows)
    table = synbench.read_file(path)
    assert table.aliases == {"voltage": "dac", "current": "smu", "column 3": "n"}
    assert table.column("Column 3")[0] == 7
    run = synbench.analyze_file(path, "iv", {"current": "current"})
    assert round(run.steps[0].results["swing"].value, 3) == 0.08


def test_columns_need_no_name_for_the_blocks(tmp_path):
    path = tmp_path / "a.dat"
    path.write_text('# a\tb\tc\n# "A"\t"B"\t"C"\n# 2\t2\n0\t0\t1\n0\t1\t2\n\n1\t0\t3\n1\t1\t4\n')
    assert list(synbench.read_file(path, columns="x,y,z").units) == ["x", "y", "z", "block"]


def test_a_swept_gate_does_not_answer_to_time(tmp_path):
    path = tmp_path / "a.dat"
    for axis, is_time in (("gate_set", False), ("time_set", True)):
        path.write_text(f'# {axis}\ty\n# "X"\t"Y"\n# 3\n0.1\t5\n0.2\t6\n0.3\t7\n')
        assert ("time" in synbench.read_file(path).aliases) == is_time


def test_numbers_under_labviews_comment_are_kept(tmp_path):
    path = tmp_path / "a.lvm"
    path.write_text(LVM + "0\t1\t0\t2\t3\t4\n1\t1\t1\t2\t3\t5\n")
    assert synbench.read_file(path).data["Comment"].tolist() == [4, 5]


def test_a_label_that_is_only_a_unit_scales_its_column(tmp_path):
    path = tmp_path / "a.dat"
    path.write_text("# vg\tid\n# mV\tnA\n# 2\n100\t1\n200\t2\n")
    assert synbench.read_file(path).data.iloc[1].tolist() == [0.2, 2e-9]
