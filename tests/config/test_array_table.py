import pytest

from synbench.config.chip_file import parse_chip
from synbench.core.errors import Refused

PINS = {"vdd": {"max": "2 V"}} | {n: {"kind": "logic", "max": "vdd"} for n in "abcde"}


def array_of(**table):
    return parse_chip({"name": "x", "pins": PINS, "array": table}).array


def test_cells_are_numbered_row_by_row():
    array = array_of(rows=2, columns=3, row="a", column=["b", "c"], enable="e")
    assert array.size == 6
    assert array.addresses(5) == [(("a",), 1), (("b", "c"), 2)]
    with pytest.raises(Refused, match="no cell 6"):
        array.addresses(6)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"rows": 2}, "'cells', or 'rows' and 'columns'"),
        ({"cells": 5, "select": ["a", "b"]}, "array: select: a, b can tell only 4 of 5 apart"),
        ({"cells": 4, "select": ["a", "a"]}, "a is named twice"),
        ({"cells": 2, "select": "vdd"}, "logic pin or register field"),
        ({"rows": 2, "columns": 2, "row": "a"}, "both 'row' and 'column'"),
        ({"rows": 100, "columns": 100}, "may have 4096 cells"),
    ],
)
def test_a_wrong_array_gets_one_line(table, said):
    with pytest.raises(Refused, match=said):
        array_of(**table)
