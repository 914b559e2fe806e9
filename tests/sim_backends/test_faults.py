from importlib.resources import files

import pytest
from pyvisa import VisaIOError

from synbench.config.bench_file import read_bench_file
from synbench.core.clock import VirtualClock
from synbench.core.errors import Refused
from synbench.sim_backends.backend import resource_manager
from synbench.sim_backends.faults import KINDS, Fault, parse_fault
from synbench.sim_backends.options import parse_options
from synbench.sim_backends.rack import Rack

WIRING = read_bench_file(files("synbench.data") / "benches/stochastic-synapse.toml")
ZERO = b"+0.00000000E+00"
READ = ":FORM:ELEM:SENS CURR,STAT;:OUTP ON", ":MEAS?"


def rack_with(faults):
    return Rack(WIRING, VirtualClock(), parse_options(WIRING.chip, {"fault": faults}, 0))


def talk(rack, link, *messages):
    """What has come 50 ms after each message, where anything has."""
    replies = []
    for message in messages:
        link.write(message.encode() + b"\n")
        rack.clock.sleep(0.05)
        rack.board.sync()
        replies.append(link.read())
    return [reply for reply in replies if reply]


SYMPTOMS = {
    "stale-reply": ("rails", ["*OPC?", "OUTP?"], [b"1\n0\n"]),
    "empty-reply": ("rails", ["*OPC?", "OUTP?"], [b"\n", b"0\n"]),
    "wedged-after-timeout": ("rails", ["*OPC?", "OUTP?"], []),
    "nul-bytes": ("rails", ["INST?", "VOLT?"], [b"CH1\n", ZERO + b"\0\n"]),
    "non-ascii-reply": ("rails", ["VOLT?", "VOLT?"], [ZERO + b"\xb5A\n", ZERO + b"\n"]),
    "nagle-coalescing": ("rails", ["OUTP?", "*CLS\nOUTP?", "OUTP?"], [b"0\n"]),
    "serial-junk": ("tunnel", ["OUTP?"], [b"\xfe\0boot\r\n0\n"]),
    "peer-closed-spin": ("rails", ["VOLT?", "VOLT?"], [b"+0.0000"]),
    "busy-after-reset": ("rails", ["*RST", "*OPC?", "*CLS", "OUTP?"], [b"0\n"]),
    "compliance-rejected": ("tunnel", [":CURR:PROT 1e-6;PROT?"] * 2, [b"1.050000E-04\n"] * 2),
    "amplitude-unit": ("gen", ["VOLT:UNIT?"], [b"VRMS\n"]),
    "load-doubling": ("gen", ["OUTP:LOAD INF;LOAD?"], [b"+5.000000000000000E+01\n"]),
    "trigger-before-armed": ("scope", [":SING;*CLS", *[":AER?"] * 5], [b"+0\n"] * 4 + [b"+1\n"]),
    "noop-shutdown": ("rails", ["OUTP ON,(@1)", "OUTP OFF,(@1)", "OUTP? (@1)"], [b"1\n"]),
    "overflow-sentinel": ("smu", READ, [b"+9.900000E+37,+0.000000E+00\n"]),
    "nan-passes-limits": ("smu", READ, [b"NAN,+0.000000E+00\n"]),
}
BLOCKS = {
    "lf-in-block": lambda reply: b"\n" in reply[:-1] and len(reply) == 1011,
    "block-trailer": lambda reply: len(reply) == 1010,
    "truncated-waveform": lambda reply: reply.startswith(b"#800000100") and len(reply) == 111,
}


def test_every_kind_has_a_test():
    others = {"in-compliance", "load-rescales-offset", "reconnect-loses-settings"}
    others.add("reply-header-mode")  # With the Tektronix driver's tests.
    assert set(KINDS) == {*SYMPTOMS, *BLOCKS, *others}


@pytest.mark.parametrize("kind", SYMPTOMS)
def test_a_fault_shows_its_symptom(kind):
    name, messages, replies = SYMPTOMS[kind]
    rack = rack_with(f"{kind}@{name}")
    assert talk(rack, rack.connect(name), *messages) == replies
    assert rack.injector.struck == [Fault(kind, name)]


@pytest.mark.parametrize("kind", BLOCKS)
def test_a_block_fault_waits_for_a_block_and_strikes_once(kind):
    rack = rack_with(kind)
    _, spoilt, clean = talk(rack, rack.connect("scope"), "*IDN?", ":WAV:DATA?", ":WAV:DATA?")
    assert BLOCKS[kind](spoilt)
    assert not BLOCKS[kind](clean)


def test_in_compliance_clamps_and_flags():
    rack = rack_with("in-compliance")
    reading, tripped = talk(rack, rack.connect("smu"), *READ, ":SENS:CURR:PROT:TRIP?")
    assert list(map(float, reading.split(b","))) == pytest.approx([1e-4, 2], rel=0.01)
    assert tripped == b"1\n"


def test_load_rescales_offset():
    rack = rack_with("load-rescales-offset@gen:2")
    (offset,) = talk(rack, rack.connect("gen"), "OUTP:LOAD INF", "VOLT:OFFS 2", "VOLT:OFFS?")
    assert float(offset) == 1


def test_through_pyvisa_a_clear_ends_a_wedge_and_a_new_link_is_slow_once():
    manager = resource_manager(rack_with("wedged-after-timeout,reconnect-loses-settings:2"))
    address = WIRING.instruments["rails"].resource
    supply = manager.open_resource(address)
    with pytest.raises(VisaIOError, match="TMO"):
        supply.query("OUTP?")
    supply.clear()
    assert supply.query("OUTP?") == "0\n"
    with pytest.raises(VisaIOError, match="CONN_LOST"):
        supply.query("OUTP?")
    supply = manager.open_resource(address, timeout=2000)
    with pytest.raises(VisaIOError, match="TMO"):
        supply.query("OUTP?")
    assert supply.read() == "0\n"
    manager.close()


@pytest.mark.parametrize(("fault", "empty"), [("empty-reply:3", 1), ("empty-reply@rails:3", 3)])
def test_messages_count_by_rack_or_by_instrument(fault, empty):
    rack = rack_with(fault)
    talk(rack, rack.connect("smu"), "*CLS", "*CLS")
    assert talk(rack, rack.connect("rails"), *["OUTP?"] * 5).index(b"\n") == empty
    assert rack.injector.exchanges == {"smu": 2, "rails": 5}


def test_a_fault_is_written_as_it_is_read():
    assert parse_fault("stale-reply@scope:120") == Fault("stale-reply", "scope", 120)
    assert str(Fault("stale-reply", "scope", 120)) == "stale-reply@scope:120"


@pytest.mark.parametrize(
    ("text", "message"),
    [("stale-replay", "stale-reply"), ("stale-reply:x", "like"), ("nul-bytes@scop", "'scope'")],
)
def test_a_mistyped_fault_is_refused(text, message):
    with pytest.raises(Refused, match=message):
        rack_with(text)
