"""From a designer's files to the cards that ngspice gets. None of this needs ngspice."""

from pathlib import Path

import pytest

from synbench import Refused
from synbench.core.netlist import Netlist
from synbench.sim_backends.netlist.design import read_design

CELL = ".subckt cell vin vout\nr1 vin vout 1k\nr2 vout 0 1k\n.ends\n"
XSCHEM = """** sch_path: /home/me/amp.sch
**.subckt amp vin
*+ vout
*.ipin vin
x1 vin vout half
**** begin user architecture code
.lib $MODELS/process.lib tt
.control
tran 1n 1u
.endc
**** end user architecture code
**.ends
* expanding   symbol:  half.sym # of pins=2
.subckt half a b
XR1 a b res r='2*sheet'
+ m=1
.ends
.GLOBAL GND
.end
"""
PROCESS = """.lib tt
.param sheet=100 unused=1
.lib process.lib devices
.endl tt
.lib ss
.param sheet=120
.lib process.lib devices
.endl
.lib devices
.option scale=1u reltol=1
.subckt res p n r=1
r1 p n {r}
.ends
.model spare nmos
.endl
"""


def texts(text, subckt="cell", corner=None, **keys):
    Path("top.cir").write_bytes(text.encode() if isinstance(text, str) else text)
    design = read_design(Netlist((str(Path("top.cir").resolve()),), subckt, **keys), corner)
    return [card.text for card in design.cards({})]


@pytest.mark.parametrize(
    "saved",
    [
        CELL.upper(),
        CELL.replace("\n", "\r\n").encode("utf-16"),
        CELL.replace("\n", "\r").encode("utf-8-sig"),
        ("* 5 µm\n" + CELL).encode("cp1252"),
        CELL.replace(" ", "\t ").replace("\n", " ; note\n  "),
        CELL.replace("vout 1k", "vout $ a note\n* between\n+ 1k // more"),
        CELL.replace("vout 1k", "vout \\\\\n1k"),
        f"A title\nv1 a 0 1\nx1 a b cell\n.ic v(a)=1\n.tran 1n 1u\n.end\n{CELL}.end\n",
    ],
)
def test_however_it_was_saved_it_is_the_same_circuit(saved):
    assert texts(saved) == CELL.splitlines()


def test_xschems_top_cell_loads_with_only_what_it_needs(monkeypatch, tmp_path):
    monkeypatch.setenv("MODELS", str(tmp_path))
    Path("process.lib").write_text(PROCESS)
    cards = texts(XSCHEM, "amp")
    assert {".subckt amp vin vout", ".param sheet=100", ".option scale=1u"} <= set(cards)
    assert not any(word in " ".join(cards) for word in ("unused", "spare", "reltol", "tran"))
    assert ".param sheet=120" in texts(XSCHEM, "amp", corner="ss")
    with pytest.raises(Refused, match=r"unknown corner 'fast'.*tt, ss"):
        texts(XSCHEM, "amp", corner="fast")


@pytest.mark.parametrize("card", [".inc", ".INCL", ".include", ".library"])
def test_no_spelling_of_an_include_is_left_out(card):
    Path("load.cir").write_text("r2 vout 0 1k\n")
    assert texts(CELL.replace("r2 vout 0 1k", f"{card} load.cir")) == CELL.splitlines()


def test_a_path_of_another_computer_is_found_by_its_tail(tmp_path):
    (tmp_path / "pdk/models").mkdir(parents=True)
    (tmp_path / "pdk/models/cell.spice").write_text(CELL)
    text = '.include "/home/someone else/latest/models/cell.spice"\n'
    assert texts(text, search=(str(tmp_path / "pdk"),)) == CELL.splitlines()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (".include top.cir\n", "line 1: top.cir includes itself"),
        (".subckt cell a\nr1 a 0 1\n", "line 1: the subcircuit cell has no .ends"),
        (".subckt cell a\nx1\n.ends\n", "line 2: x1 uses the unknown subcircuit"),
        (".subckt cell a\nx1 a b\n.ends\n.subckt b p q\n.ends\n", "x1 has 1 nodes, and b has 2"),
        (".subckt cell a\na1 a m\n.ends\n.model m d_process\n", "line 2: .* can run programs"),
        (".subckt cell a\nd1 a 0 m\n.ends\n.model m numd\n", "line 4: .* no element or model"),
        (".subckt cell a b\n.CONNECT a b\n.ends\n", "line 2: ngspice has no .connect"),
        (".subckt cell a\n" * 30, "line 1"),
    ],
)
def test_what_cannot_be_loaded_is_refused_at_its_place(text, message):
    with pytest.raises(Refused, match=message):
        texts(text)
