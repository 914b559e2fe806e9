import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from synbench.sim_backends.scpi import CommandTable, Part, command, setting
from synbench.sim_backends.scpi_syntax import (
    LONGEST_MESSAGE,
    Framer,
    ScpiError,
    Unit,
    parse_message,
)
from synbench.sim_backends.scpi_values import BOOLEAN, TEXT, Choice, Dialect, Number, channel_list


class Box(Part):
    dialect = Dialect("g")
    level = setting("[SOURce#]:VOLTage[:LEVel]", Number(-2, 10), 1.0)
    on = setting("OUTPut[:STATe]", BOOLEAN, False)
    shape = setting("FUNCtion", Choice("PULSe DC"), "DC")
    label = setting("LABel", TEXT, "")
    load = setting("LOAD", Number(1, 100, infinite=True), 50.0)

    @command("SUM?", Number(), Number(), optional=1)
    def add(self, first, second=0.0):
        return first + second


TABLE = CommandTable([Box])


def play(message):
    """The replies, ending with the code of the error that stopped the message, if one did."""
    box, replies = Box(), []
    box.reset()
    try:
        for unit in parse_message(message):
            if unit.error:
                raise ScpiError(unit.error)
            target = TABLE.resolve(unit.header)
            replies.append(target.run(box, target.name, unit.arguments))
    except ScpiError as error:
        replies.append(error.code)
    return [reply for reply in replies if reply is not None]


@pytest.mark.parametrize(
    ("message", "replies"),
    [
        (b"VOLT?", ["1"]),
        (b":source1:voltage:level 2.5;:VOLT?", ["2.5"]),
        (b"SOUR:VOLT 3; VOLT?;", ["3"]),
        (b"SOUR:VOLT 3;OUTP?", [-113]),
        (b"VOLTA?", [-113]),
        (b"VOLT 5 mV;VOLT?\r", ["0.005"]),
        (b"VOLT MAX;VOLT?;VOLT? MIN;VOLT? DEF;VOLT DEF;VOLT?", ["10", "-2", "1", "1"]),
        (b"VOLT 11", [-222]),
        (b"VOLT 1e999", [-222]),
        (b"VOLT nan", [-104]),
        (b"VOLT 5 furlongs", [-131]),
        (b"VOLT", [-109]),
        (b"VOLT 1,2", [-108]),
        (b"VOLT?(@1)", [-103]),
        (b"OUTP on;OUTP?;OUTP 0;OUTP?", ["1", "0"]),
        (b"FUNC pulse;FUNC?;FUNC PUL", ["PULS", -224]),
        (b"LAB 'a;b''\"';LAB?", ['"a;b\'"""']),
        (b"LAB 'open", [-151]),
        (b"LOAD INF;LOAD?", ["9.9e+37"]),
        (b"SUM? 1;SUM? 1 , 2;\xff", ["1", "3", -101]),
    ],
)
def test_a_message_is_read_by_the_standard(message, replies):
    assert play(message) == replies


def test_a_common_command_leaves_the_path_alone():
    headers = [unit.header for unit in parse_message(b"A:B 1;:*RST;C?")]
    assert headers == ["A:B", "*RST", "A:C?"]


def test_a_suffix_is_reported():
    assert [TABLE.resolve(h).suffix for h in ("SOUR2:VOLT", "SOURCE:VOLT")] == [2, None]


def test_channel_lists():
    assert channel_list("(@1, 2:3)", 3) == [1, 2, 3]
    assert channel_list("5", 3) is None
    with pytest.raises(ScpiError, match="-222"):
        channel_list("(@1:999999999999)", 3)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.binary(max_size=30) | st.just(b"\n;'#15\n"), st.integers(1, 12))
def test_a_block_is_framed_by_its_length_however_the_stream_is_cut(payload, size):
    stream = b"LAB '#19'\nDATA x,#2%02d%b\n*OPC?\n" % (len(payload), payload)
    framer = Framer(b"\n")
    pieces = (stream[at : at + size] for at in range(0, len(stream), size))
    units = [parse_message(message) for piece in pieces for message in framer.feed(piece)]
    assert units == [(Unit("LAB", ("'#19'",)),), (Unit("DATA", ("x", payload)),), (Unit("*OPC?"),)]


def test_an_endless_line_is_dropped_and_the_next_one_is_read():
    framer = Framer(b"\n")
    for _ in range(math.ceil(LONGEST_MESSAGE / 3e6)):
        assert framer.feed(b"A" * 3_000_000) == []
    assert framer.feed(b"A\n*IDN?\n") == [None, b"*IDN?"]
