import json
import re

import numpy as np
import pytest

from synbench.core.errors import Refused
from synbench.importing import body, read_file, source

RESAVED = {
    "as written": lambda text: text,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.replace("\n", "\r").encode("utf-16-be"),
    "german": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";")),
    "no last line end": str.rstrip,
}


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
def test_every_layout_gives_the_same_waveform(read, waveform, resave):
    name, text = waveform
    table = read(resave(text))
    assert table.format == name
    assert next(iter(table.units.items())) == ("time", "s")
    assert list(table.units.values())[1] == "V"
    assert np.diff(table.column("time")) == pytest.approx([1e-3] * 11)
    assert table.data.iloc[:, 1].tolist() == pytest.approx(np.arange(12) / 4 + 0.125)


def test_summary_is_json_with_null_for_what_is_missing(read):
    summary = read("I (nA),Time (ms)\n9.91e37,1\n2,2\n-9.9E+37,3\n4,4\n").summary()
    assert json.loads(json.dumps(summary, allow_nan=False)) == {
        "format": "table",
        "rows": 4,
        "columns": [
            {"name": "time", "unit": "s", "first": 1e-3, "last": 4e-3, "min": 1e-3, "max": 4e-3},
            {"name": "I", "unit": "A", "first": None, "last": 4e-9, "min": 2e-9, "max": 4e-9},
        ],
    }


@pytest.mark.parametrize("gap", ["", "nan", "n/a", "#DIV/0!", "inf", "OVERFLOW", "+9.9E37", "---"])
def test_a_gap_is_no_number_and_is_noted(read, gap):
    table = read(f"a,b\n{gap},1.5\n2.5,{gap}\n3.5,4.5\n")
    assert table.data.isna().to_numpy().tolist() == [[True, False], [False, True], [False, False]]
    assert "missing: 2" in table.notes[-1]


@pytest.mark.parametrize(
    ("heading", "unit", "value"),
    [
        ("Id (µA)", "A", 2e-6),
        ("Id [MA]", "A", 2e-3),
        ("R (MΩ)", "ohm", 2e6),
        ("V_s", "V", 2),
        ("TIME (S)", "s", 2),
        ("gm (mS)", "S", 2e-3),
        ("t in min", "s", 120),
        ("p (%)", "", 0.02),
        ("Channel A", "", 2),
        ("Value", "", 2),
        ("current (mA/um)", "", 2),
        ("current mA/um", "", 2),
        ("Current (nA) mean", "A", 2e-9),
        ("Trace (A) mean", "", 2),
        ("V(h)", "V", 2),
        ("v(a)", "V", 2),
        ("-i(v)", "A", 2),
        ("vdb(s)", "dB", 2),
        ("V(out)-V(a)", "", 2),
        ("I(mA)", "A", 2e-3),
        ("I(mA/um)", "", 2),
        ("Smu1.I[1][1]", "A", 2),
        ("GateV(2)", "V", 2),
    ],
)
def test_headings(read, heading, unit, value):
    table = read(f"{heading},other\n2,0.5\n3,0.5\n")
    assert (next(iter(table.units.values())), table.data.iloc[0, 0]) == (unit, value)


@pytest.mark.parametrize(
    ("header", "units"),
    [
        (
            "Model,MSO54\nVertical Units,V,,Vertical Units,A\nLabels,,\nTIME,CH1,CH2",
            {"CH1": "V", "CH2": "A"},
        ),
        (
            "Model,DPO2002B\nVertical Units,A,\nTIME,CH1,CH1 Peak Detect",
            {"CH1": "A", "CH1 Peak Detect": "A"},
        ),
        ("Model,MDO3014\nVertical Units,VV,V\nTIME,CH1,D0", {"CH1 (VV)": "", "D0": ""}),
        (
            "Record Length,Analog:2\nVertical Units,V,A,\nSource,C1,C2\nSecond,Value,Value",
            {"C1": "V", "C2": "A"},
        ),
        (
            "Record Length,Analog:2\nVertical Scale,1.0,2.0\nSecond,Volt,Volt",
            {"Volt": "V", "Volt 2": "V"},
        ),
        ("X,D0,D1,Start,Increment\nSequence,,,0,1e-3", {"D0": "", "D1": ""}),
        ("Time,Vg,Id\ns,V,mA/um", {"Vg": "V", "Id (mA/um)": ""}),
        ("Time,Out,Id\nms,V,nA\nelapsed,buffered,drain", {"Out": "V", "Id": "A"}),
        ("t (s),Out (V),Id (nA)\nnan,nan,nan", {"Out": "V", "Id": "A"}),
        ("in s,C1 in V,C2 in A", {"C1": "V", "C2": "A"}),
        ("[s],CH1[V],CH2[A]", {"CH1": "V", "CH2": "A"}),
        ("DMM-1 Time (s),a,b", {"a": "", "b": ""}),
    ],
)
def test_each_column_gets_the_unit_that_the_file_states(read, header, units):
    table = read(f"{header}\n0,0.5,1.5\n1,2.5,3.5\n")
    assert (table.units, table.guessed_units) == ({"time": "s", **units}, ())


def test_a_column_of_words_is_left_out(read):
    rows = "".join(f"{n}.5,2e-9,auto\n" for n in range(6))
    for header in ("", "Voltage (V),Current (A),Current range\n"):
        table = read(header + rows)
        assert table.data.shape == (6, 2)
        assert "text in column 3" in table.notes[0]


def test_a_second_time_axis_is_pointed_out(read):
    table = read("Time [s],Analog,Time [s],Digital\n0,0.5,0,1\n1,0.5,7,0\n")
    assert table.column("time 2").tolist() == [0, 7]
    assert "--set time='time 2'" in table.notes[0]


def test_cp1252(read):
    assert read("V;I (µA)\n0,5;2\n1,5;3\n".encode("cp1252")).column("i")[0] == 2e-6


def test_guesses_are_marked_until_the_user_names_the_columns(read):
    text = "".join(f"{n / 10} {10.0 ** (n - 12)}\n" for n in range(8))
    guessed = read(text)
    assert guessed.guessed_names == guessed.guessed_units == ("voltage", "current")
    named = read(text, columns="time (ms),I (A)")
    assert (named.guessed_names, named.guessed_units, named.notes) == ((), (), ())
    assert named.column("time")[-1] == pytest.approx(7e-4)


def test_blocks(read, samples):
    table = read(samples["iccap-mdm"])
    assert table.units == {"VG": "V", "ID": "A", "VD": "V", "block": ""}
    assert table.blocks == 2
    assert table.block(2).column("VD").tolist() == [1.8] * 12
    segments = read(samples["lecroy"].replace("1,SegmentSize,12", "3,SegmentSize,4"))
    assert segments.block(3).column("Ampl")[0] == 2.125
    record = samples["keysight-easyexpert"]
    sweeps = read(record + record.replace("12, 12", "4, 4").replace("2, 1, 1", "2, 3, 3"))
    assert sweeps.data.groupby("block").size().tolist() == [12, 4, 4, 4]
    with pytest.raises(Refused, match="no block 3"):
        table.block(3)


def test_a_buffer_keeps_its_functions_apart(read, samples):
    table = read(samples["keithley-buffer"].replace("Volt DC", "Ohm", 2))
    assert table.units == {"time": "s", "Reading Ohm": "ohm", "Reading Volt DC": "V", "Value": "A"}
    assert table.data.count().tolist() == [12, 2, 10, 12]


@pytest.mark.parametrize(
    ("stamps", "elapsed"),
    [
        (("23:59:59", "00:00:01.5"), 2.5),
        (("11:59:00 AM", "12:01:00 PM"), 120),
        (("2026-03-29T01:59:59+01:00", "2026-03-29T03:00:00+02:00"), 1),
        (("31.01.2026 23:00", "01.02.2026 01:00"), 7200),
        (("1/31/2026 23:00", "2/1/2026 1:00"), 7200),
    ],
)
def test_stamps_become_seconds(read, stamps, elapsed):
    assert read("x,when\n1,{}\n2,{}\n".format(*stamps)).column("time").tolist() == [0, elapsed]


@pytest.mark.parametrize(
    ("text", "option", "choice", "last"),
    [
        ("a;b\n1,234;1\n2,345;2\n", "decimal", ",", 2.345),
        ("a;b\n1,234;1\n2,345;2\n", "decimal", ".", 2345),
        ("0,5\n1,25\n", "decimal", ",", 1.25),
        ("0,5\n1,25\n", "decimal", ".", 1),
        ("day,x\n01/02/2026,1\n02/02/2026,2\n", "date_order", "dmy", 86_400),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, option, choice, last):
    with pytest.raises(Refused, match="--" + option.replace("_", "-")):
        read(text)
    assert read(text, **{option: choice}).data.iloc[-1, 0] == last


def test_series_can_be_chosen(read):
    assert read("0.1,0.2,0.3\n4.5,5.5,6.5\n", series="rows").data.shape == (3, 2)


def test_comments_spreadsheet_quotes_and_long_decimals(read):
    table = read('"a,b"\n"1,0.00000000000000000123"\n# paused\n\n"2,0.5"\n')
    assert table.column("b").tolist() == [1.23e-18, 0.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", "binary"),
        ("a,b\n", "no table"),
        ("Dear all,\nroom 12 is closed.\nSee you at 9\n", "no table"),
        ('{"a": [1, 2]}\n', "no table"),
        ("a,b\n1,2\n3,oops\n5,6\n", "line 3, column 2: 'oops'"),
        ("a,b\nca. 1,2\n3,4\n5,6\n", "line 2"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "more cells"),
        ("a,b\n0,5,1,5\n1,5,2,5\n", "names 2 columns"),
        ("a b c\n1 2 3\n4 6\n7 8 9\n1 2 3\n", "lacks a cell"),
        ("a,b\n1,2\n3,4\nTotal,6\n", "line 4"),
        ("V,I\n1,5 mA\n2,6 mA\n", "not a number"),
        ("1," * 2000 + "\n" + "1," * 2000, "--series|truncated|columns"),
    ],
    ids=range(13),
)
def test_bad_files_get_one_line(read, content, message):
    with pytest.raises(Refused, match=message) as refusal:
        read(content, series="columns")
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "lost"),
    [
        ("keysight", 2),
        ("keysight", 6),
        ("keysight", 15),
        ("tektronix", 26),
        ("lecroy", 26),
        ("siglent settings", 26),
        ("tektronix-tds", 32),
        ("keithley-buffer", 20),
        ("iccap-mdm", 12),
        ("keysight-easyexpert", 10),
        ("table rows", 12),
    ],
)
def test_a_truncated_file_is_refused_or_gives_its_whole_rows(read, samples, name, lost):
    text = samples[name]
    with pytest.raises(Refused, match="truncated"):
        read(text[:-lost])
    part = read(text[:-lost], partial=True).data
    assert part.equals(read(text).data[: len(part)])


def test_a_cut_in_the_first_row_is_not_passed_over(read):
    for row in ("-1", "-1.0E-06,-40"):
        with pytest.raises(Refused, match="truncated"):
            read("x-axis,1,2\nsecond,Volt,Volt\n" + row)
    assert "no line end" in read("x-axis,1\nsecond,Volt\n-1.0E-06,-40").notes[0]


def test_limits(read, monkeypatch, tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(Refused, match=re.escape(str(path))):
            read_file(path)
    monkeypatch.setattr(body, "MOST_CELLS", 3)
    with pytest.raises(Refused, match="more than 3 cells"):
        read("a,b\n1,2\n3,4\n")
    monkeypatch.setattr(source, "LARGEST_FILE", 5)
    with pytest.raises(Refused, match="larger than"):
        read("a,b\n1,2\n3,4\n")


def test_damage_far_into_a_long_file(read):
    text = "t,v\n" + "0.000125,0.25\n" * 200_000
    assert len(read(text).data) == 200_000
    for ending, message in (
        ("1,x2\n", "line 200002"),
        ("1,2\0\0\n", "damaged"),
        ("1,2,3\n", "line 200002"),
    ):
        with pytest.raises(Refused, match=message):
            read(text + ending)
