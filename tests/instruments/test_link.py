"""The link through pyvisa-py, against scripted peers on loopback sockets."""

import socket
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyvisa.constants import StatusCode
from pyvisa.errors import VisaIOError

from synbench.core.errors import LinkError, Refused
from synbench.instruments import scpi
from synbench.instruments.driver import Driver


def test_opening_sends_nothing_and_traffic_is_logged(peer):
    p = peer({b"A?": b"1.5\n", b"B?": b"#12AB\n"})
    assert not p.connections
    p.link.open()
    p.link.write("GO")
    assert p.link.query("A?") == "1.5"
    p.link.query_block("B?")
    assert p.heard == [b"GO", b"A?", b"B?"]
    block = f"<block of 2 bytes, crc32 {zlib.crc32(b'AB'):08x}>"
    assert [entry[1:] for entry in p.log] == [
        (">", "GO"), (">", "A?"), ("<", "1.5"), (">", "B?"), ("<", block),
    ]  # fmt: skip


def test_a_refused_connection_is_named_on_opening(peer):
    p = peer({})
    p.close()
    with pytest.raises(LinkError, match=r"peer \(TCPIP::127.*cannot be opened.*Check its power"):
        p.link.open()


def test_a_command_is_one_line(peer):
    with pytest.raises(Refused, match="one line"):
        peer({}).link.write("VOLT 1\nOUTP ON")


def test_stale_reply(peer):
    p = peer({b"*IDN?": b"1\nMaker,Model,1,1.0\n", b"A?": b"2\n"}, timeout=0.2)
    with pytest.raises(LinkError, match=r"peer .*no answer to '\*OPC\?'"):
        p.link.query("*OPC?")
    assert p.link.query("A?") == "2"
    assert ("peer", "!", "skipped '1'") in p.log


def test_a_stale_identity_does_not_end_the_resync(peer):
    p = peer({b"*IDN?": b"Maker,Model,1,1.0\n" * 2, b"A?": b"2\n"})
    p.link.recover()
    assert p.link.query("A?") == "2"


def test_empty_reply(peer):
    with pytest.raises(LinkError, match=r"peer .*'A\?' got an empty reply"):
        peer({b"A?": b"\n"}).link.query("A?")


def test_wedged_after_timeout(lab):
    it = lab("keysight-b2900", resource="USB0::1::2::3::INSTR")
    visa, wedged = it.manager.visalib, [True]
    clear = visa.clear
    visa.clear = lambda session: wedged.clear() or clear(session)
    it.on_write = lambda data: b"" if wedged else data
    assert it.driver.channel(1).is_on() is False
    assert it.sent[:2] == [":OUTP1?;:SYST:ERR?", "*IDN?"]


def test_a_mute_instrument_still_gets_its_off(peer):
    p = peer({b"*IDN?": b""}, timeout=0.1)
    with pytest.raises(LinkError):
        p.link.query("A?")
    p.link.write("OUTP OFF")
    with pytest.raises(LinkError):
        p.link.query("OUTP?")
    assert p.heard.count(b"OUTP OFF") == 1


@pytest.mark.parametrize("payload", [b"\x01\n\x02\n", b"\n" * 3_000_000], ids=["short", "long"])
def test_lf_in_block(peer, payload):
    p = peer({b"B?": b"#8%08d%s\n" % (len(payload), payload), b"A?": b"2\n"})
    assert p.link.query_block("B?") == payload
    assert p.link.query("A?") == "2"


@pytest.mark.parametrize(
    ("block", "next_reply"), [(b"#12AB\n", b"2\n"), (b"#12AB", b"2\n"), (b"#12AB", b"\n2\n")]
)
def test_block_trailer(peer, block, next_reply):
    p = peer({b"B?": block, b"A?": next_reply})
    assert p.link.query_block("B?") == b"AB"
    assert p.link.query("A?") == "2"


@pytest.mark.parametrize("separator", [b",", b";"])
def test_multi_block(peer, separator):
    p = peer({b"B?": b"#12AB%s#12CD\n" % separator, b"A?": b"2\n"})
    with pytest.raises(LinkError, match="after its block"):
        p.link.query_block("B?")
    assert p.link.query("A?") == "2"


def test_binary_upload(lab):
    it = lab("keysight-33500b")
    it.driver.link.write_block("DATA:ARB:DAC LINES,", b"\n" * 16)
    it.driver.link.write("FUNC:ARB LINES")
    assert it.driver.ask("FUNC:ARB:POIN?", scpi.integer) == 8
    assert not it.faults


@pytest.mark.parametrize("reply", [b"1.25\0", b"1.25\0\n", b"\0\x001.25\r\n"])
def test_nul_bytes(peer, reply):
    assert Driver(peer({b"A?": reply}).link).ask("A?", scpi.number) == 1.25


@pytest.mark.parametrize("reply", [b"1.\x0025\n", b"1,25\n", b"1_25\n", b"9.9E37\n"])
def test_what_is_not_a_number_is_not_read_as_one(peer, reply):
    with pytest.raises(LinkError, match="got the reply"):
        Driver(peer({b"A?": reply}).link).ask("A?", scpi.number)


def test_non_ascii_reply(peer):
    p = peer({b"A?": b"5\xb5A\n"})
    assert p.link.query("A?") == "5µA"
    with pytest.raises(LinkError, match=r"5\\xb5A"):
        Driver(p.link).ask("A?", scpi.number)


def test_nagle_coalescing(peer):
    p = peer({b"A?": lambda connection: connection.shutdown(socket.SHUT_RDWR)})
    p.link.open()
    assert p.link._port._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
    assert p.link.gap == 0
    with pytest.raises(LinkError):
        p.link.query("A?")
    assert p.link.gap > 0


@pytest.mark.parametrize(("fragment", "read"), [(b"1.2", "query"), (b"#15AB", "query_block")])
def test_peer_closed_spin(peer, fragment, read):
    def hang_up(connection):
        connection.sendall(fragment)
        connection.shutdown(socket.SHUT_RDWR)

    p = peer({b"X?": hang_up, b"A?": b"2\n"}, timeout=600)
    with pytest.raises(LinkError, match="closed the connection"):
        getattr(p.link, read)("X?")
    assert p.link.query("A?") == "2"


def test_reconnect_loses_settings(lab):
    it = lab("keysight-b2900", resource="TCPIP::smu::5025::SOCKET")
    it.answer(":OUTP1?", VisaIOError(StatusCode.error_connection_lost))
    assert it.driver.channel(1).is_on() is False
    (reopened,) = it.manager.list_opened_resources()
    assert (reopened.timeout, reopened.read_termination) == (5000, "\n")
    assert it.driver.link.clears == 1


def test_another_instrument_at_the_same_address_is_not_used(lab):
    it = lab("keysight-b2900")
    it.answer("*IDN?", b"Keysight Technologies,B2902A,OTHER,1\n", times=9)
    with pytest.raises(LinkError, match="no other instrument has taken its address"):
        it.driver.link.recover()


def test_an_interrupted_exchange_is_resynced(lab):
    it = lab("keysight-b2900", resource="TCPIP::smu::5025::SOCKET")

    def interrupt(data):
        it.on_write = lambda data: data
        it.manager.visalib.write(it.manager.list_opened_resources()[0].session, data)
        raise KeyboardInterrupt

    it.on_write = interrupt
    with pytest.raises(KeyboardInterrupt):
        it.driver.link.query(":SOUR1:FUNC:MODE?")
    assert it.driver.link.query(":OUTP1?") == "0"


def test_shared_link_threads(peer):
    def slow(reply):
        return lambda connection: time.sleep(0.002) or connection.sendall(reply)

    p = peer({b"%d?" % n: slow(b"%d\n" % n) for n in range(4)})
    asked = list(range(4)) * 10
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda n: int(p.link.query(f"{n}?")), asked)) == asked


@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from([b"", b"#", b"#1", b"#2", b"#9", b"#0", b"#13"]), st.binary(max_size=24))
def test_any_bytes_give_a_block_or_an_error(peer, head, tail):
    def reply(connection):
        connection.sendall(head + tail)
        connection.shutdown(socket.SHUT_RDWR)

    p = peer({b"B?": reply})
    try:
        payload = p.link.query_block("B?")
    except LinkError:
        return
    finally:
        p.close()
    data = head + tail
    start = 2 + int(data[1:2])
    assert payload == data[start : start + int(data[2:start])]
