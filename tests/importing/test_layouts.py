"""Simulators' output, and the exports that are more than one plain table."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from synbench.core.errors import Refused
from synbench.importing import read_file

TIMES = np.arange(8) / 800
VOLTS = np.arange(8) / 4 + 0.125


def rows(form, times=TIMES):
    points = enumerate(zip(times, VOLTS, strict=False))
    return "".join(form.format(n=n, t=f"{t:.6e}", v=f"{v:.6e}") + "\n" for n, (t, v) in points)


def page(names, body):
    return f"   circuit\n   Transient Analysis\n{'-' * 60}\nIndex   {names}\n{'-' * 60}\n{body}\n"


def segment(start, names, body):
    return (
        f"\t\nChannels\t1\t\nSamples\t8\t\nY_Unit_Label\tVolts\t\nX_Dimension\tTime\t\n"
        f"X0\t{start}\t\nDelta_X\t0.001250\t\n***End_of_Header***\t\t\nX_Value\t{names}\n{body}"
    )


RAW = "Plotname: Transient Analysis\nFlags: real\nNo. Variables: 2\nNo. Points: 8\nVariables:"
LVM = "LabVIEW Measurement\t\nWriter_Version\t2\n***End_of_Header***\t\n"
VCSV = ";Version, 1, 0\n;{},;{}\n;X, Y,;X, Y\n;Re, Re,;Re, Re\n;time, V,;time, V\n;s, V,;s, V\n"
INFINIIUM = "Points:,8\nXInc:,1.25E-03\nXOrg:,0.0E+00\nXUnits:,second\nYUnits:,Volt\nData:\n"
# Each has the same trace first. The key's first word is the format.
LAYOUTS = {
    "cadence-vcsv": VCSV.format("/a", "/b") + rows("{t},{v},{t},1"),
    "spice-raw": f"Title: t\n{RAW}\n\t0\ttime\ttime\n\t1\tv(a)\tvoltage\nValues:\n"
    + rows(" {n}\t{t}\n\t{v}\n"),
    "spice-raw spectre": f"Title: t\n{RAW}\t0\ttime\ts\n\t\t1\tout\tV plot=0\nValues:\n"
    + rows(" {n}\t{t}\t{v}"),
    "ngspice": page("time   v(a)", rows("{n}\t{t}\t{v}\t"))
    + page("time   vd#branch", rows("{n}\t{t}\t{v}\t")),
    "ltspice": "time\tV(a)\nStep Information: R=1.5K  (Run: 1/1)\n" + rows("{t}\t{v}"),
    "labview-lvm": LVM + segment("0.0E+0", "Vm\tComment", rows("\t{v}")),
    "labview-lvm with x": LVM + segment("0.0E+0", "Vm\tComment", rows("{t}\t{v}\tfine")),
    "qcodes": '# time_set\tdmm_v\n# "Time (s)"\t"Out (V)"\n# 8\n' + rows("{t}\t{v}"),
    "keysight-infiniium": INFINIIUM + rows("{t},{v}"),
    "keysight-infiniium without x": INFINIIUM.replace(":,", ":  ") + rows("{v}"),
    "table footer": "t (s)\tV (V)\n" + rows("{t}\t{v}") + "\nV_DS =\t0.25\nWidth\t10\n",
}


def delimited(text, mark):
    return text.replace("\t" if "\t" in text else ",", mark)


def commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


RESAVED = {
    "as written": lambda text: text,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: delimited(text, "\t").encode("utf-16"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "commas": lambda text: delimited(text, ","),
    "german": lambda text: commas(delimited(text, ";")),
    "no last line end": lambda text: text.rstrip("\n"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_its_trace_however_it_is_saved(read, name):
    for how, resave in RESAVED.items():
        if (name, how) == ("keysight-infiniium without x", "german"):
            with pytest.raises(Refused, match="do not fit"):  # One column shows no delimiter.
                read(resave(LAYOUTS[name]))
            continue
        table = read(resave(LAYOUTS[name]))
        assert (table.format, table.blocks) == (name.split()[0], 1), how
        assert list(table.units.values())[:2] == ["s", "V"], how
        assert pytest.approx(np.array([TIMES, VOLTS])) == table.data.iloc[:, :2].to_numpy().T, how


@pytest.mark.parametrize("name", [name for name in LAYOUTS if "footer" not in name])
def test_a_cut_or_damaged_row_is_not_passed_over(read, name):
    text = LAYOUTS[name]
    with pytest.raises(Refused):
        read(text.replace("6.250000e-01", "6.25?000e-01"))
    cut = text[: text.rindex("1.875000e+00") + 4]
    with pytest.raises(Refused, match="truncated"):
        read(cut)
    assert read(cut, partial=True).data.iloc[:, 1].tolist() == VOLTS[:7].tolist()


def test_a_family_with_an_axis_for_each_member_has_a_block_for_each(read):
    body = rows("{t},{v},{n},{v}", TIMES[:6]) + "1,2,,\n"
    table = read(VCSV.format("Vm (Ib=1e-09|Vw=0.3)", "Vm (Ib=2e-09|Vw=0.3)") + body)
    assert list(table.units) == ["time", "Vm", "Ib", "Vw", "block"]
    assert table.data.groupby("Ib").size().to_dict() == {1e-9: 7, 2e-9: 6}


def test_the_steps_of_ltspice_are_blocks_with_their_values(read):
    steps = (f"Step Information: I={i}  (Step: 1/3)\n0\t1\n1\t2\n" for i in ("200µ", "1Meg"))
    table = read(("vd\tIx(M1:D)\n" + "".join(steps)).encode("cp1252"))
    assert table.column("I").tolist() == pytest.approx([2e-4, 2e-4, 1e6, 1e6])
    assert (table.blocks, table.units["Ix(M1:D)"]) == (2, "A")
    assert "2 of the simulation's 3 steps" in table.notes[0]


@pytest.mark.parametrize(
    ("cell", "unit", "size"),
    [("(-3.0e+00dB,-4.5e+01°)", "dB", -3), ("1.0e+00,-1.0e+00", "V", 2**0.5)],
)
def test_a_complex_value_is_a_size_and_a_phase(read, cell, unit, size):
    table = read(f"Freq.\tV(out)\n1.0e+01\t{cell}\n")
    assert table.units == {"Freq.": "Hz", "V(out)": unit, "V(out) phase": "deg"}
    assert table.data.iloc[0].tolist() == pytest.approx([10, size, -45])


@pytest.mark.parametrize(("start", "blocks"), [("1.0E-2", 1), ("0.0E+0", 2)])
def test_segments_of_labview_join_if_their_time_goes_on(read, start, blocks):
    table = read(LAYOUTS["labview-lvm"] + segment(start, "Vm\tComment", rows("\t{v}")))
    assert (table.blocks, len(table.data)) == (blocks, 16)
    assert table.column("time")[8] == float(start)


def test_a_loop_in_a_loop_has_a_block_for_each_outer_level(read):
    table = read('# a_set\tb_set\ty\n# "A"\t"B"\t"Y"\n# 3\t2\n1\t0\t5\n1\t1\t6\n\n2\t0\t7\n')
    assert table.column("block").tolist() == [1, 1, 2]
    assert "3 of its 6 points" in table.notes[0]


def test_settings_below_the_rows_are_kept_even_in_a_long_file(read):
    assert read(LAYOUTS["table footer"]).metadata == {"V_DS": "0.25", "Width": "10"}
    table = read("t,v\n" + "0.000125,0.25\n" * 80_000 + "Gain: 3\n")
    assert (len(table.data), table.metadata) == (80_000, {"Gain": "3"})


@pytest.mark.parametrize("cell", ["(3dB;40°)", "1.2k", "1+2j", "0x1F", "tensor(0.5)"])
def test_numbers_in_an_unknown_form_are_a_question(read, cell):
    text = f"x,gain,y\n1,{cell},5\n2,{cell},6\n"
    with pytest.raises(Refused, match="--skip 2"):
        read(text)
    assert read(text, skip="2").data.to_dict("list") == {"x": [1, 2], "y": [5, 6]}


def test_rows_of_alternating_widths_are_no_table(read):
    with pytest.raises(Refused, match="layout is not known"):
        read(rows("{n}\t\t{t}\n\t{v}"))


def test_a_comma_within_a_name_shifts_no_names(read):
    assert list(read("t,V(a,b),I(R1)\n0,1,2\n1,2,3\n").units) == ["time", "V(a,b)", "I(R1)"]


def test_an_interval_gives_each_block_its_times(read):
    table = read("Vm (V),block\n1,1\n2,1\n3,2\n4,2\n", interval="2 ms")
    assert table.column("time").tolist() == [0, 0.002, 0, 0.002]


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"interval": 1}, "without times"),
        ({"interval": "0 s"}, "--interval"),
        ({"interval": "1 V"}, "--interval"),
        ({"skip": 3}, "no column 3"),
        ({"skip": "b"}, "numbers of columns"),
        ({"sheet": "Run1"}, "for workbooks"),
    ],
)
def test_an_option_that_does_not_fit_is_refused(read, options, why):
    with pytest.raises(Refused, match=why):
        read("t,v\n0,1\n1,2\n", **options)


DECK = """divider
v1 a 0 0 ac 1
v2 c 0 0
r1 a s 1k
r2 s c 1k
c1 s 0 1u
.control
dc v1 0 1 0.025 v2 0 1 1
print v(a) v(c) i(v1) i(v2) v(s) > dc.txt
write dc.raw
set filetype=ascii
write dc.ascii
ac dec 3 10 10k
print v(s) > ac.txt
write ac.ascii
set filetype=binary
write ac.raw
.endc
.end
"""


@pytest.mark.skipif(not shutil.which("ngspice"), reason="no ngspice")
def test_what_ngspice_writes_obeys_the_circuit(tmp_path):
    (tmp_path / "deck.cir").write_text(DECK, encoding="utf-8")
    subprocess.run(["ngspice", "-b", "deck.cir"], cwd=tmp_path, capture_output=True, check=False)
    for form in ("txt", "raw", "ascii"):
        dc, ac = (read_file(tmp_path / f"{name}.{form}") for name in ("dc", "ac"))
        assert (dc.blocks, len(dc.data), dc.units["v(a)"], dc.units["i(v1)"]) == (2, 82, "V", "A")
        assert dc.block(2).column("v(s)") == pytest.approx(np.linspace(0.5, 1, 41))
        gain = 1 / (2 + 2j * np.pi * ac.column("frequency") * 1e-3)
        assert ac.column("v(s)") == pytest.approx(np.abs(gain), rel=1e-5)
        assert ac.column("v(s) phase") == pytest.approx(np.angle(gain, deg=True), rel=1e-5)
