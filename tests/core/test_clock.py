import _thread
import signal
import threading

import pytest

from synbench.core import clock


def test_the_skipping_clock_follows_the_wall_in_ticks_and_jumps_over_waits(monkeypatch):
    wall = [50.0]
    monkeypatch.setattr(clock.time, "perf_counter", lambda: wall[0])
    skipping = clock.SkippingClock()
    wall[0] += 0.0006
    assert skipping.now() == 0
    skipping.sleep(1e-5)
    assert skipping.now() == 1e-5
    skipping.sleep(600)
    wall[0] += 0.0006
    assert skipping.now() == pytest.approx(600.00121, abs=1e-9)


def test_a_wait_ends_at_an_interrupt_that_wakes_no_system_call():
    """As Jupyter's does on Windows."""
    real = clock.RealClock()
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Timer(0.2, _thread.interrupt_main).start()
        with pytest.raises(KeyboardInterrupt):
            real.sleep(30)
    finally:
        signal.signal(signal.SIGINT, before)
    assert real.now() < 15
