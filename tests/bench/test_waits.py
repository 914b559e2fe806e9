"""The bench is watched through waits, trains and pulses, on the virtual clock."""

import signal
from contextlib import suppress

import pytest

import synbench


def drop_the_rail(bench, seconds):
    rack = bench._runner.connection.rack
    connection = rack.connect("rails")
    rack.board.schedule(rack.board.now + seconds, lambda: connection.write(b"OUTP OFF,(@1)\n"))
    return rack.board.now + seconds


WAITS = {
    "wait": lambda bench: bench.sleep(3000),
    "train": lambda bench: bench.pins["pre"].send(synbench.Burst(3000, 1, 1e-4)),
    "capture": lambda bench: bench.capture(["tran"], 50, 0.01),
    "pulse": lambda bench: bench.pins["vtun"].pulse("12 V", "50 s"),
}


@pytest.mark.parametrize("seconds", [2, 37.7])
@pytest.mark.parametrize("wait", WAITS)
def test_a_rail_that_drops_is_acted_on_within_three_seconds(simulate, wait, seconds):
    bench = simulate()
    dropped = drop_the_rail(bench, seconds)
    with pytest.raises(synbench.BenchFault, match="vdd"):
        WAITS[wait](bench)
    assert 0 < bench.clock.now() - dropped < 3
    assert not any(bench.truth["pins"].values())


@pytest.mark.parametrize(("pin", "wait"), [("pre", "train"), ("vtun", "pulse")])
def test_a_latch_up_during_a_train_or_a_pulse_is_seen_in_it(simulate, pin, wait):
    bench = simulate(latchup=pin)
    with pytest.raises(synbench.BenchFault, match=r"vdd .* latch-up"):
        WAITS[wait](bench)
    assert bench.clock.now() < 10
    assert not bench.truth["damaged"]


def test_a_wait_keeps_its_length_and_its_unchanged_polls_are_counted(simulate):
    bench = simulate()
    bench.sleep(10)
    log, began = bench.folder / "traffic.log", bench.clock.now()
    lines = log.read_text().count("\n")
    bench.sleep(3e8)
    assert bench.clock.now() - began == pytest.approx(3e8, abs=1e-6)
    assert log.read_text().count("\n") == lines
    bench.close()
    assert "bench = unchanged polls: " in log.read_text()


class Deaf(synbench.Procedure):
    name, columns = "deaf", {"x": ""}

    def acquire(self, bench, log):
        with suppress(BaseException):
            self.trouble(bench)
        log.add(x=1)

    def trouble(self, bench):
        signal.raise_signal(signal.SIGINT)


def test_a_procedure_cannot_swallow_ctrl_c(simulate):
    bench, before = simulate(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            bench.run(Deaf())
    finally:
        signal.signal(signal.SIGINT, before)
    assert not any(bench.truth["pins"].values())


def test_a_procedure_cannot_swallow_a_fault_that_switched_the_bench_off(simulate, monkeypatch):
    bench = simulate()
    drop_the_rail(bench, 2)
    monkeypatch.setattr(Deaf, "trouble", lambda self, bench: bench.clock.sleep(30))
    with pytest.raises(synbench.BenchFault, match="vdd"):
        bench.run(Deaf())
