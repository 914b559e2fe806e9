"""The simulated 2636B and its Lua."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

WORDS = st.sampled_from(
    [
        "print(",
        ")",
        ",",
        "=",
        "==",
        "{",
        "}",
        ";",
        "1",
        "-2.5e-3",
        "1e999",
        "nil",
        "true",
        "'a'",
        "'%d'",
        "'%s'",
        "x",
        "smua.source.levelv",
        "smub.DISABLE",
        "smua.source.func",
        "smua.measure.iv(",
        "smua.nvbuffer1",
        "smua.nvbuffer1[1]",
        "smua.nvbuffer2.clear(",
        "reset(",
        "string.format(",
        "errorqueue.next(",
        "smua.trigger.initiate(",
        "smua.trigger.source.listv(",
        "smua.abort",
        "smua.trigger.measure.iv(",
        "trigger.timer[9].delay",
        "trigger.timer[1].EVENT_ID",
        "smua.abort(",
    ]
)


def test_values_print_with_six_digits_between_tabs(source):
    smu = source("keithley-2600")
    smu.send("smua.source.levelv = 1.2345678 smua.source.output = smua.OUTPUT_ON")
    assert smu.ask("print(smua.source.levelv, smua.source.compliance)") == "1.23457e+00\tfalse"
    amps, volts = map(float, smu.ask("print(smua.measure.iv())").split("\t"))
    assert (amps * 1e6, volts) == pytest.approx((1.2346, 1.2346), abs=1e-3)
    assert smu.ask("print(smua.measure.iv(), x)").count("\t") == 1  # Only a last call gives two.


@pytest.mark.parametrize(
    ("line", "code"),
    [(":SOUR:VOLT 1", -285), ("smua.source.volts = 1", -286), ("smua.source.levelv = 999", 1101)],
)
def test_an_error_ends_its_line(source, line, code):
    smu = source("keithley-2600")
    assert smu.ask(f"{line} print(1)") == ""
    assert float(smu.ask("print(errorqueue.next())").split("\t")[0]) == code


def test_a_pulse_that_waits_for_no_timer_never_ends(source):
    smu = source("keithley-2600")
    smu.send("smua.trigger.source.listv({5}) smua.trigger.source.action = 1 smua.source.output = 1")
    smu.send("smua.trigger.endpulse.stimulus = trigger.timer[2].EVENT_ID smua.trigger.initiate()")
    smu.wait(100)
    assert smu.level() == pytest.approx(5)


def test_no_line_crashes_or_wedges_it(source):
    @settings(derandomize=True, max_examples=60, deadline=None, database=None)
    @given(st.lists(st.lists(WORDS, max_size=6), min_size=5, max_size=20))
    def check(lines):
        smu = source("keithley-2600")
        for words in lines:
            text = " ".join(words)
            smu.send(text + ")" * text.count("("), f"print({text})", f"x = {text}")
            smu.wait(0.2)
        smu.link.clear()
        assert "2636B" in smu.ask("*IDN?")

    check()
