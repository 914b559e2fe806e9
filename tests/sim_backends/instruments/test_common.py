"""What holds for every simulated instrument."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from synbench.sim_backends.instruments.base import Module
from synbench.sim_backends.instruments.registry import SIMULATORS
from synbench.sim_backends.scpi import headers

SPEAK_SCPI = [name for name in SIMULATORS if name not in ("keithley-2600", "raspberry-pi-pico")]
ARGUMENTS = [
    *b"0 1 -1 2 5 0.1 1e-9 1e-3 100 1e6 1e999 -0 MIN MAX DEF INF ON OFF (@1) (@1:2) (@9)".split(),
    *b"CH1 CHAN1 CHAN3 BUS IMM MAN PULS DC ARB USER LIST SWE CURR VOLT 'VOLT' RAW PEAK".split(),
    *b"DBM VRMS ASC WORD SING NORM ROLL TIM ZERO N I VOLATILE END a #10 #14\n\n\n\n".split(b" "),
    b"#216" + bytes(range(16)),
    b"#232" + b"\xff" * 32,
]


def spelt_headers(instrument):
    parts = {type(part): part for part in (instrument, *instrument.parts(Module))}
    written = sorted(header for part in parts for header in headers(part))
    return [header.translate(str.maketrans("", "", "[]#")).encode() for header in written]


@pytest.mark.parametrize("driver", SPEAK_SCPI)
def test_errors_queue_up_to_a_depth_and_set_the_status(source, driver):
    box = source(driver)
    assert box.number("*ESR?") == 128
    box.send("*ESE 32", *["NO:SUCH 1"] * 40)
    box.receive(timeout=0.2)
    assert box.number("*STB?") == 4 + 32
    assert [box.number("*ESR?"), box.number("*ESR?")] == [32, 0]
    box.send(*["NO:SUCH 1"] * 40)  # A second *ESR? has emptied a Tektronix's queue.
    box.receive(timeout=0.2)
    assert box.errors() == [-113] * (box.instrument.error_depth - 1) + [-350]


@pytest.mark.parametrize("driver", SPEAK_SCPI)
def test_every_setting_takes_its_own_reply(source, driver):
    box = source(driver)
    known = spelt_headers(box.instrument)
    settable = [header.decode() for header in known if header + b"?" in known]
    refused = {}
    for header in settable:
        box.send("*RST")
        before = box.ask(header + "?")
        box.send(f"{header} {before}")
        if box.errors() or box.ask(header + "?") != before:
            refused[header] = before
    # Not settings, or refused after a reset by the real instrument too.
    odd = ("OPC", "APPLy", "SELect", "SELEct", "PARAmeter", "STEP", "VOLTage:DC:RANGe:UPPer")
    assert len(settable) > 15
    assert {header: text for header, text in refused.items() if not header.endswith(odd)} == {}


@pytest.mark.parametrize("driver", SIMULATORS)
def test_no_bytes_crash_or_wedge_an_instrument(source, driver):
    known = st.sampled_from(spelt_headers(source(driver).instrument))
    plausible = st.builds(
        lambda header, arguments: header + b" " + b",".join(arguments),
        known,
        st.lists(st.sampled_from(ARGUMENTS), max_size=3),
    )
    mutated = st.builds(
        lambda line, at, junk: line[:at] + junk + line[at + 1 :],
        plausible,
        st.integers(0, 30),
        st.binary(max_size=2),
    )

    @settings(derandomize=True, max_examples=25, deadline=None, database=None)
    @given(st.lists(plausible | mutated | st.binary(max_size=40), min_size=10, max_size=40))
    def check(messages):
        box = source(driver)
        for message in messages:
            box.send(message)
            box.wait(0.003)
        box.link.clear()
        assert box.ask("*IDN?").count(",") == 3

    check()


def test_connections_share_settings_but_not_buffers(source):
    box = source("keysight-e36312a")
    other = box.instrument.connect()
    other.write(b"VOLT 2\nVOLT")
    assert box.number("VOLT?") == 2
    other.write(b"?\n")
    assert (box.link.read(), other.read()) == (b"", b"+2.00000000E+00\n")


def test_on_a_bus_a_new_message_discards_an_unread_reply(source):
    box = source("keysight-e36312a")
    box.link.sees_reads = True
    box.send("*IDN?")
    assert box.ask("OUTP?") == "0"
    assert box.errors() == [-410]


def test_errors_lie_within_the_data_sheet_and_depend_on_seed_and_range_alone(source):
    def error(seed, *before):
        smu = source("keysight-b2900", seed=seed, ideal=False)
        smu.set(*before, "VOLT:RANG 2", "VOLT 1.5", "OUTP ON")
        return smu.level() - 1.5

    errors = [error(seed) for seed in range(20)]
    assert 200e-6 < max(map(abs, errors)) < 1.5 * 0.0002 + 350e-6
    assert len(set(errors)) == 20
    assert error(3, "SOUR2:VOLT 9", "OUTP2 ON", "VOLT 0.1", "OUTP ON", "OUTP OFF") == errors[3]
