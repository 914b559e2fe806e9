"""Files from real instruments, where they lie beside the checkout."""

import csv
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from synbench.importing import read_file

FILES = Path(__file__).parents[3] / "shared/field/files"
INDEX = FILES / "INDEX.tsv"
LINES = INDEX.read_text(encoding="utf-8").splitlines() if INDEX.exists() else []
# Where the index's x and y are not the first two columns.
PLACES = {
    "keithley/kickstart.csv": (1, 2),
    "mdm/nmos.mdm": (0, 2),
    "mdm/pmos.mdm": (0, 2),
    "floating_gate/a.data": (0, 4),
}


@pytest.mark.parametrize(
    "entry", list(csv.DictReader(LINES, delimiter="\t")), ids=lambda e: e["file"]
)
def test_values(entry):
    summary = read_file(FILES / entry["file"]).block(1).summary()
    x, y = (summary["columns"][place] for place in PLACES.get(entry["file"], (0, 1)))
    assert summary["rows"] == int(entry["n"])
    expected = [float(entry[key]) for key in ("x_first", "x_last", "y_min", "y_max")]
    assert [x["first"], x["last"], y["min"], y["max"]] == pytest.approx(expected, rel=1e-8, abs=0)
    assert x["unit"] == entry["x_unit"]
    unknowable = entry["y_unit"] == "logic" or y["name"].startswith("column")
    assert y["unit"] == ("" if unknowable else entry["y_unit"])


@pytest.mark.skipif(not LINES, reason="no field files")
def test_edges_and_blocks():
    levels = read_file(FILES / "saleae/a.csv").column("Channel 2")
    assert ((np.diff(levels) == 1).sum(), np.isnan(levels).sum()) == (29, 2)
    assert (np.diff(read_file(FILES / "saleae/b.csv").column("CLK")) == 1).sum() == 113
    table = read_file(FILES / "mdm/pmos.mdm")
    assert (table.blocks, len(table.data), table.column("VD")[0]) == (6, 222, -0.1)


def index_of(folder):
    index = folder / "INDEX.tsv"
    lines = index.read_text(encoding="utf-8").splitlines() if index.exists() else []
    return pytest.mark.parametrize(
        "entry", list(csv.DictReader(lines, delimiter="\t")), ids=lambda e: e["file"]
    )


extra = pytest.mark.skipif(not find_spec("RigolWFM"), reason="no extra `files`")


@extra
@index_of(FILES / "binary")
def test_binary_values(entry):
    summary = read_file(FILES / "binary" / entry["file"]).summary()
    x, y = summary["columns"][:2]
    assert (summary["rows"], x["unit"], y["unit"]) == (int(entry["n"]), "s", "V")
    expected = [float(entry[key]) for key in ("x_first", "x_last", "y_min", "y_max")]
    assert [x["first"], x["last"], y["min"], y["max"]] == pytest.approx(expected, rel=1e-8, abs=0)


TIME = ("s", 0, 0.005)
PULSE = [TIME, ("V", 0, 1)]
# The unit, least and greatest value of each column, which the index gives in words.
SMALL = {
    "cadence_family.vcsv": [TIME, ("V", 0.1, 0.15), ("V", 0.2, 0.25), ("V", 0.3, 0.35)],
    "cadence_plain.vcsv": [TIME, ("V", 0.1, 0.15), ("V", 1.2, 1.25)],
    "spice_ascii.raw": [("V", 0, 0.4), ("A", 2e-12, 2e-8)],
    "dual_sweep.csv": [("V", 0.1, 0.8), ("A", 3.9034e-14, 2.5077e-6)],
    "qcodes_loop.dat": [("", 0, 1), ("A", 11, 61)],
    "ltspice_bode.txt": [("Hz", 10, 1e5), ("dB", -50, -0.01), ("deg", -89, -2)],
    "ltspice_stepped.txt": [("V", 0, 1), ("A", 0, 6e-4), ("V", 1, 2), ("", 1, 2)],
    "labview_no_x.lvm": [("s", 0, 0.01), ("V", 0.1, 0.6), ("A", 1e-6, 6e-6)],
    "footer_settings.txt": [("V", 0.1, 0.5), ("A", 2e-9, 9e-6)],
    "ngspice_print.txt": [("V", 0, 0.4), ("A", 1e-12, 1e-8), ("", 2e-11, 2e-7)],
    "smu_dotted.csv": [("", 1, 8), ("s", 0.05, 0.75), ("V", 0.1, 0.8), ("A", 3e-12, 3e-5)],
    "vmem_one_column.csv": [("", 0.1, 0.9)],
    "infiniium.csv": [("s", 0, 5e-6), ("V", 0.01, 1.8)],
    "clarius.xlsx": [("A", 1e-11, 2e-6), ("V", 0, 0.5), ("", 1, 2)],
    **dict.fromkeys(["labview.tdms", "tek.isf", "keysight.bin", "spice_binary.raw"], PULSE),
}


@extra
@index_of(FILES.parent / "small")
def test_a_small_file_of_each_kind(entry):
    table = read_file(FILES.parent / "small" / entry["file"])
    rows, *per_sheet = entry["rows"].split()
    assert len(table.block(1).data if per_sheet else table.data) == int(rows)
    for column, (unit, *ends) in zip(table.summary()["columns"], SMALL[entry["file"]], strict=True):
        assert column["unit"] == unit
        assert [column["min"], column["max"]] == pytest.approx(ends, rel=1e-9, abs=0)
