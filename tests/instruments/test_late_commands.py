"""A setting whose connection fails before its answer."""

import threading

import pytest

from synbench.bench.shutdown import switching_off
from synbench.core.errors import LinkError


@pytest.mark.parametrize("is_off", [False, True])
def test_a_command_that_may_still_arrive_bars_all_but_switching_off(peer, is_off):
    released = threading.Event()
    p = peer({b"SET 1": lambda connection: released.wait(30), b"A?": b"2\n"}, timeout=0.3)
    p.link.is_switching_off = is_off
    p.link.write("SET 1")
    with pytest.raises(LinkError):
        p.link.query("A?")
    p.link.is_switching_off = False
    with pytest.raises(LinkError, match="'SET 1' was not confirmed and may still arrive"):
        p.link.query("A?")
    assert p.link.may_switch_on != is_off
    with switching_off(p.link, 30):
        assert p.link.query("A?") == "2"
    released.set()


def test_a_long_timeout_does_not_prolong_the_wait_for_a_lost_setting(peer, monkeypatch):
    monkeypatch.setattr("synbench.instruments.link._LONGEST_DRAIN", 0.1)
    released = threading.Event()
    p = peer({b"SET 1": lambda connection: released.wait(20)}, timeout=30)
    p.link.write("SET 1")
    p.link.distrust()
    released.set()
    assert p.link.stray == "SET 1"
