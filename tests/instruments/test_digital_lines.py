"""The B2900's digital port."""

import pytest

from synbench.core.errors import InstrumentError, Refused
from synbench.core.wiring import Channel


def volts(it, number):
    drive = it.rack.board.terminal(Channel("it", number, "dio")).applied
    return drive and drive.level


def test_a_line_is_open_until_set_up_and_then_follows(lab):
    it = lab("keysight-b2900")
    line = it.driver.line(3)
    assert volts(it, 3) is None
    assert not line.is_on()
    line.source_logic()
    assert volts(it, 3) == 0
    it.sent.clear()
    line.set_logic(True)
    assert it.sent == [":SOUR:DIG:DATA 4", ":SOUR:DIG:DATA?;:SYST:ERR?"]
    assert [volts(it, n) for n in (2, 3, 4)] == [None, line.high_level, None]


def test_a_line_of_another_program_keeps_its_level(lab):
    it = lab("keysight-b2900")
    it.meddle(":source:digital:external5:function DIO", ":DIG:EXT5:POL POS", ":DIG:DATA 16")
    it.driver.line(1).source_logic()
    it.driver.line(1).set_logic(True)
    assert (volts(it, 1), volts(it, 5)) == (5, 5)


def test_an_output_left_at_negative_polarity_is_found_on_and_switched_off(lab):
    it = lab("keysight-b2900")
    it.meddle(":SOUR:DIG:EXT2:FUNC DIO")
    line = it.driver.line(2)
    assert volts(it, 2) == 5
    assert line.is_on()
    how = line.how_to_switch_off()
    assert it.meddle(*how.commands, how.query) in how.off_replies
    assert volts(it, 2) == 0


def test_a_lost_word_is_sent_again_and_a_stuck_line_is_named(lab):
    it = lab("keysight-b2900")
    line = it.driver.line(2)
    line.source_logic()
    it.lose(":SOUR:DIG:DATA 2")
    line.set_logic(True)
    assert volts(it, 2) == 5
    it.answer(":SOUR:DIG:DATA?", b"+2\n", times=9)
    with pytest.raises(InstrumentError, match="dio2 does not follow"):
        line.set_logic(False)


@pytest.mark.parametrize("number", [0, 15])
def test_there_are_fourteen_lines(lab, number):
    with pytest.raises(Refused, match="Use dio1 to dio14"):
        lab("keysight-b2900").driver.line(number)
