"""Binary files, each written here from its format's description."""

import io
import json
import os
import struct
import tracemalloc
import zipfile
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from synbench.core.errors import Refused
from synbench.importing import libraries

pytestmark = pytest.mark.skipif(
    not all(map(find_spec, ["RigolWFM", "nptdms", "python_calamine"])), reason="no extra `files`"
)
# The last code ends in the byte of a line feed.
CODES = np.array([0, 250, 500, 1000, 500, 10])
TIMES, VOLTS = np.arange(6) * 1e-3, CODES * 1e-3


def raw(flags="real", command="", order="<", encoding="utf-8", data=None):
    header = (
        f"Title: t\nPlotname: Transient Analysis\nFlags: {flags}\nNo. Variables: 2\nNo. Points: 6\n"
        f"{command}Variables:\n\t0\ttime\ttime\n\t1\tv(a)\tvoltage\nBinary:\n"
    )
    points = np.column_stack([TIMES, VOLTS]).astype(f"{order}f8")
    return header.encode(encoding) + (data or points.tobytes())


def ltspice(flags, data):
    return raw(flags, "Command: LTspice\n", encoding="utf-16-le", data=data)


def isf(form="Y", unit="V"):
    preamble = (
        f':WFMP:BYT_N 2;BN_F RI;BYT_O MSB;WFI "Ch1, DC";NR_P 6;PT_F {form};XUN "s";XIN 1.0E-3;'
        f'XZE 0.0;PT_O 0;YUN "{unit}";YMU 1.0E-3;YOF 0.0;YZE 0.0;:CURV #212'
    )
    return preamble.encode() + CODES.astype(">i2").tobytes()


def keysight(segments=(0,)):
    body = b"".join(
        struct.pack("<5if3d2i", 140, 1, 1, 6, 1, 0, 0, 1e-3, 0, 2, 1)
        + struct.pack("<16s16s24s16sdI", b"", b"", b"DSO:1", b"1", 0, segment)
        + struct.pack("<ihhi", 12, 1, 4, 24)
        + VOLTS.astype("<f4").tobytes()
        for segment in segments
    )
    return b"AG10" + struct.pack("<ii", 12 + len(body), len(segments)) + body


def lecroy(segments=1, unit=b"V"):
    descriptor = bytearray(346)
    for place, form, *values in (
        (0, "16s16shhi", b"WAVEDESC", b"LECROY_2_3", 1, 1, 346),
        (60, "i", 12),
        (116, "i", 6),
        (144, "i", segments),
        (156, "f", 1e-3),
        (176, "f", 1e-3),
        (196, "48s48s", unit, b"S"),
    ):
        struct.pack_into(f"<{form}", descriptor, place, *values)
    return bytes(descriptor) + CODES.astype("<i2").tobytes()


def tdms(groups=("g",)):
    from nptdms import ChannelObject, TdmsWriter

    stream, stated = io.BytesIO(), {"wf_increment": 1e-3, "unit_string": "mV"}
    with TdmsWriter(stream) as writer:
        for group in groups:
            writer.write_segment([ChannelObject(group, "Vm", CODES.astype(float), stated)])
    return stream.getvalue()


def workbook(**sheets):
    """Each sheet is a dictionary of cells, like {"A1": "time"}."""
    schema = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:

        def add(name, text):
            archive.writestr(zipfile.ZipInfo(name), text)

        def relations(kind, targets):
            links = (
                f'<Relationship Id="{i}" Type="{schema}/{kind}" Target="{t}"/>' for i, t in targets
            )
            return f"<Relationships>{''.join(links)}</Relationships>"

        add("_rels/.rels", relations("officeDocument", [("w", "xl/workbook.xml")]))
        add(
            "xl/_rels/workbook.xml.rels",
            relations("worksheet", [(n, f"worksheets/{n}.xml") for n in sheets]),
        )
        listed = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
        add("xl/workbook.xml", f'<workbook xmlns:r="{schema}"><sheets>{listed}</sheets></workbook>')
        for name, cells in sheets.items():
            body = "".join(
                f'<c r="{at}" t="{"str" if isinstance(value, str) else "n"}"><v>{value}</v></c>'
                for at, value in cells.items()
            )
            add(
                f"xl/worksheets/{name}.xml",
                f"<worksheet><sheetData><row>{body}</row></sheetData></worksheet>",
            )
    return stream.getvalue()


SHEET = {"A1": "t (ms)", "B1": "Vm (V)"}
SHEET |= {f"{c}{n + 2}": v for n in range(6) for c, v in (("A", n), ("B", float(VOLTS[n])))}
# The key's first word is the format.
FILES = {
    "spice-raw": raw,
    "spice-raw spectre": lambda: raw(order=">"),
    "spice-raw ltspice": lambda: ltspice(
        "real", b"".join(struct.pack("<df", -t, v) for t, v in zip(TIMES, VOLTS, strict=True))
    ),
    "spice-raw fast": lambda: ltspice("real fastaccess", struct.pack("<6d6f", *TIMES, *VOLTS)),
    "tektronix-binary": isf,
    "keysight-binary": keysight,
    "lecroy-binary": lecroy,
    "labview-tdms": tdms,
    "workbook": lambda: workbook(Run=SHEET),
}


@pytest.mark.parametrize("name", FILES)
def test_each_gives_its_trace_and_is_refused_when_cut(read, name):
    table = read(FILES[name]())
    assert (table.format, list(table.units.values())) == (name.split()[0], ["s", "V"])
    assert pytest.approx(np.array([TIMES, VOLTS])) == table.data.to_numpy().T
    with pytest.raises(Refused, match=r"truncated|damaged"):
        read(FILES[name]()[:-4])


def test_segments_groups_and_plots_are_blocks(read):
    for content in (keysight((1, 2)), tdms("gh"), raw() + raw()):
        assert read(content).block(2).data.iloc[:, 1].tolist() == pytest.approx(VOLTS)
    second = read(lecroy(2)).block(2)
    assert pytest.approx(np.array([TIMES[:3], VOLTS[3:]])) == second.data.to_numpy()[:, :2].T


def test_a_current_probe_gives_amperes(read):
    assert read(isf(unit="A")).units["Ch1"] == read(lecroy(unit=b"A")).units["CH1"] == "A"


def test_an_envelope_beside_its_curve_is_kept(read):
    envelope = read(isf() + isf("ENV")).block(2)
    assert envelope.column("Ch1 max").tolist() == pytest.approx([0.25, 1, 0.5])


def test_sheets_are_blocks_or_settings_and_one_can_be_chosen(read):
    good = {"Run2": SHEET, "Calc": {}, "Settings": {"A1": "Points", "B1": 6}, "Run1": SHEET}
    table = read(workbook(**good))
    assert (table.blocks, table.metadata) == (2, {"Points": "6"})
    assert "1, Run2; 2, Run1" in table.notes[-1]
    spoilt = workbook(**good, Bad=SHEET | {"B4": "oops"})
    with pytest.raises(Refused, match=r"sheet 'Bad'.*line 4.*--sheet"):
        read(spoilt)
    assert len(read(spoilt, sheet="Run1").data) == 6


def test_a_workbook_that_would_fill_the_memory_gets_one_line(read, capfd):
    with pytest.raises(Refused, match="damaged"):
        read(workbook(Run={"A1": 1, "XFD1048576": 2}))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("name", ["tektronix-binary", "labview-tdms", "workbook"])
def test_without_the_extra_one_line_says_how_to_get_it(read, monkeypatch, name):
    monkeypatch.setattr(libraries, "find_spec", lambda package: None)
    with pytest.raises(Refused, match=r'pip install "synbench\[files\]"$'):
        read(FILES[name]())


EDITS = st.tuples(
    st.integers(0, 1000),
    st.sampled_from([0, 1, 4, 4, 10_000]),
    st.sampled_from([b"", b"\xff\xff\xff\x7f", b"\xff" * 4, b"\0" * 4, b"9999"])
    | st.binary(min_size=1, max_size=4),
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_gives_a_table_or_one_line_in_little_memory(read, capfd, name):
    whole = FILES[name]()
    read(whole)  # So that what is imported does not count.
    examples = int(os.environ.get("DAMAGE_EXAMPLES", 5 if name == "workbook" else 15))

    @settings(derandomize=True, database=None, deadline=None, max_examples=examples)
    @given(st.lists(EDITS, min_size=1, max_size=3), st.booleans())
    def check(edits, partial):
        content = whole
        for thousandths, lost, piece in edits:
            place = len(content) * thousandths // 1000
            content = content[:place] + piece + content[place + lost :]
        tracemalloc.start()
        try:
            outcome = json.dumps(read(content, partial=partial).summary(), allow_nan=False)
        except Refused as refusal:
            outcome = str(refusal)
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert len(outcome.splitlines()) == 1
        assert peak < 50e6

    check()
    assert capfd.readouterr().err == ""
