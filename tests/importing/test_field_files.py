"""Files from real instruments, where they lie beside the checkout."""

import csv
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
