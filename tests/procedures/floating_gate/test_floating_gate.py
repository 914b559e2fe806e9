import math
from datetime import timedelta
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

import synbench
from synbench import resume
from synbench.core.clock import VirtualClock, calendar_time
from synbench.core.errors import Refused
from synbench.procedures import ProgramVerify, PulseResponse, Retention
from synbench.procedures.floating_gate import retention
from synbench.records.step import StepLog
from synbench.sim_backends.models.fg_transistor import FgTransistor

CHIP = "fg-transistor"
PACKAGE = Path(str(files("synbench")))


@pytest.fixture
def gate(simulate):
    return lambda **sim: simulate(CHIP, **{"instruments": "ideal", **sim})


@pytest.fixture
def own_bench(tmp_path):
    """The shipped chip and bench as a user's files, with some text replaced."""

    def write(*changes, more=""):
        chip, bench = (
            (PACKAGE / kind / f"{CHIP}.toml").read_text("utf-8")
            for kind in ("chips", "data/benches")
        )
        bench = bench.replace(f'chip = "{CHIP}"', 'chip = "chip.toml"') + more
        for old, new in changes:
            assert old in chip + bench
            chip, bench = chip.replace(old, new), bench.replace(old, new)
        (tmp_path / "chip.toml").write_text(chip, "utf-8")
        (tmp_path / "bench.toml").write_text(bench, "utf-8")
        return synbench.open_bench(tmp_path / "bench.toml", dry_run=True, report=False)

    return write


def interrupt_after(monkeypatch, points):
    add = StepLog.add

    def add_and_stop(log, **point):
        add(log, **point)
        if log.count == points:
            monkeypatch.setattr(StepLog, "add", add)
            raise KeyboardInterrupt

    monkeypatch.setattr(StepLog, "add", add_and_stop)


@pytest.mark.parametrize("g", [0.0, -0.46])
def test_power_and_modes_leave_a_programmed_gate_alone(gate, g):
    with gate(g=g) as session:
        for mode in ("inject", "tunnel", "read", "inject"):
            session._bench.enter(mode)
        assert session.pins["vdd"].level == 6
    assert session.truth["g"] == pytest.approx(g, abs=1e-6)
    assert not session.truth["damaged"]


def test_an_interrupt_in_a_pulse_ends_the_injection(gate, monkeypatch):
    whole, cut = gate(), gate()
    for session in (whole, cut):
        session._bench.enter("inject")
    whole.pins["vd"].pulse("2 V", "5.01 s")
    sleep, halfway_at = VirtualClock.sleep, cut.clock.now() + 5

    def halfway(clock, seconds):
        if clock.now() < halfway_at <= clock.now() + seconds:
            sleep(clock, halfway_at - clock.now())
            raise KeyboardInterrupt
        sleep(clock, seconds)

    monkeypatch.setattr(VirtualClock, "sleep", halfway)
    with pytest.raises(KeyboardInterrupt):
        cut.pins["vd"].pulse("2 V", "10 s")
    assert set(cut.truth["pins"].values()) == {0}
    assert cut.truth["current"] == pytest.approx(whole.truth["current"], rel=0.005)
    assert cut._bench.doses.used["injection"] == 10


def test_the_drain_injects_only_in_a_timed_pulse(gate):
    session = gate()
    session._bench.enter("inject")
    with pytest.raises(Refused, match="only a timed pulse"):
        session.pins["vd"].set("1 V")


@pytest.mark.parametrize(
    ("target", "sim"),
    [
        (1e-8, {"die": 1}),
        (1e-5, {"die": 2}),
        (1e-8, {"die": 3, "g": -0.55}),
        (1e-6, {"die": 4, "rate": 116_000}),
        (1e-5, {"die": 5, "rate": 1_160}),
    ],
)
@pytest.mark.campaign(3)
def test_programs_within_a_per_cent(gate, target, sim):
    session = gate(**sim)
    step = session.run(ProgramVerify(target=target))
    assert step.status == "pass"
    assert session.truth["current"] == pytest.approx(target, rel=0.01)
    assert list(step.points["pulse"]) == list(range(len(step.points)))
    assert len(step.points) - 1 <= 25
    assert ("tunnel" in set(step.points["mode"])) == ("g" in sim)


def test_finds_a_current_that_is_too_small_to_read(gate):
    session = gate(g=0.4, instruments="real")
    step = session.run(ProgramVerify(target="100 nA"))
    assert step.status == "pass"
    assert session.truth["current"] == pytest.approx(1e-7, rel=0.01)
    assert step.figure()


def test_a_meter_as_coarse_as_the_tolerance_cannot_pass(gate):
    session = gate(instruments="real")
    step = session.run(ProgramVerify(target="10 nA"))
    assert step.status == "inconclusive"
    assert "only good to ±1.06%" in step.message
    assert step.results["current"].holds(session.truth["current"])
    again = session.run(ProgramVerify(target="10 nA", tolerance=0.02))
    assert (again.status, len(again.points)) == ("pass", 1)


def test_keeps_to_its_budget_of_pulses(gate):
    step = gate().run(ProgramVerify(target="1 uA", budget=2))
    assert (step.status, len(step.points)) == ("fail", 3)
    assert "budget of 2 pulses" in step.message


def test_keeps_to_the_dies_budget_of_dose(own_bench):
    with own_bench(more='[budgets]\ninjection = "50 ms"\n') as session:
        step = session.run(ProgramVerify(target="1 uA"))
        assert step.status == "fail"
        assert "injection budget of 50 ms" in step.message
        assert step.points["width"].sum() <= 0.05


def test_gives_up_on_a_gate_that_does_not_move(gate):
    step = gate(rate=0).run(ProgramVerify(target="1 uA"))
    assert step.status == "fail"
    assert "strongest inject pulse does nothing" in step.message


def test_a_null_that_leaves_the_channel_a_little_on_widens_the_interval(own_bench):
    with own_bench(('vg = "vdd", vd', 'vg = "vdd - 0.6 V", vd')) as session:
        for _ in range(2):  # A fresh die's current is too small to show in the null.
            step = session.run(ProgramVerify(target=1e-7, tolerance=0.1, hold=0))
        current = step.results["current"]
        assert current.value < 0.995 * session.truth["current"]
        assert current.holds(session.truth["current"])


def test_works_on_a_chip_with_other_names_and_no_model(own_bench):
    names = (f'name = "{CHIP}"', 'name = "mine"'), ("vtun", "erase"), ("vdd", "well")
    with own_bench(*names) as session:
        step = session.run(PulseResponse(mode="tunnel", height="14 V", pulses=2))
        assert session._bench.doses.used["tunneling"] == 2
    assert step.status == "inconclusive"
    assert list(step.points["height"][1:]) == [14, 14]


@pytest.mark.parametrize(
    ("procedure", "words"),
    [
        (ProgramVerify(target="100 uA"), "limit of 100 µA on vd"),
        (PulseResponse(height="3 V"), "from 4 V to 6 V"),
        (PulseResponse(width="11 s"), "at most 10 s"),
        (PulseResponse(mode="tunnel", width="60 s"), "tunneling budget"),
        (Retention(duration="1 min"), "from 5 to"),
    ],
)
def test_refusals_come_before_any_pulse(gate, procedure, words):
    session = gate()
    with pytest.raises(Refused, match=words):
        session.run(procedure)
    assert not any(session._bench.doses.used.values())


def test_refuses_a_chip_without_modes(simulate):
    with pytest.raises(Refused, match="mode of agc"):
        simulate("agc").run(Retention())


def test_a_2400_cannot_pulse_the_drain_but_opens_it_too(own_bench):
    swap = ('vd = "smu:1"', 'vd = "tunnel:1"'), ('vtun = "tunnel:1"', 'vtun = "smu:1"')
    with own_bench(*swap) as session:
        with pytest.raises(Refused, match="use a B2900"):
            session.run(ProgramVerify(target="1 uA"))
        session._bench.enter("inject")
    assert session.truth["g"] == pytest.approx(0, abs=1e-6)


def test_pulse_response_meets_the_reference_times(gate):
    at_1_na = -0.25 - 0.07386 * math.log(math.expm1(math.sqrt(1e-9 / 1.22e-6)))
    session = gate(g=at_1_na)
    step = session.run(PulseResponse(height="5 V", width="9.62 ms", until="90 nA"))
    assert len(step.points) == 6
    assert step.results["current"].value == pytest.approx(1e-7, rel=0.02)  # After 48.1 ms.
    assert step.results["speed"].value == pytest.approx(math.log(100) / 0.0481, rel=0.005)
    found = {name: each.value for name, each in step.results.items()}
    twin = FgTransistor.twin_parameters(found, {}, step.settings)
    assert twin == pytest.approx(
        {key: session.truth[key] for key in ("g", "i_spec", "rate")}, rel=0.005
    )
    assert step.figure()


def test_repeats_over_height_start_from_one_current(gate):
    pulses = PulseResponse(start="2 nA", width="1 ms", pulses=6)  # One alone is good to 20 %.
    series = gate().repeat(pulses, {"height": ["4.4 V", "4.7 V"]})
    for step in series.steps:
        assert step.points.set_index("pulse")["current"][0] == pytest.approx(2e-9, rel=0.05)
    weak, strong = series.table()["speed"]
    assert strong / weak == pytest.approx(math.exp(0.3 / 0.15), rel=0.15)


def test_retention_finds_a_leaky_gates_drift(gate):
    session = gate(g=-0.2, retention=1e8)
    before = session.truth["current"]
    step = session.run(Retention(duration="1 d", interval="1 h"))
    change = session.truth["current"] / before - 1
    assert np.allclose(step.points["time"], 3600 * np.arange(25))
    assert step.results["change"].value == pytest.approx(change, rel=0.01)
    assert step.results["drift"].value == pytest.approx(change * before / 86_400, rel=0.01)
    assert step.results["drift"].low > 0
    assert step.figure()


@pytest.mark.parametrize(
    ("away", "times"), [(0, [0, 1, 2, 2, 3, 4, 5, 6]), (4.5, [0, 1, 2, 4.5, 5, 6])]
)
def test_a_resumed_retention_counts_the_time_away(gate, monkeypatch, away, times):
    interrupt_after(monkeypatch, 3)
    with pytest.raises(KeyboardInterrupt), gate() as session:
        session.run(Retention(duration="6 h", interval="1 h"))
    later = calendar_time() + timedelta(hours=away)
    monkeypatch.setattr(retention, "calendar_time", lambda: later)
    (step,) = resume(session.folder, report=False).steps
    assert step.status == "pass"
    assert list(step.points["time"] / 3600) == pytest.approx(times, abs=0.01)


def test_resuming_never_repeats_a_pulse_unasked(gate, monkeypatch):
    interrupt_after(monkeypatch, 2)
    with pytest.raises(KeyboardInterrupt), gate(g=-0.3) as session:
        session.run(ProgramVerify(target="10 nA"))
    with pytest.raises(Refused, match="--repeat-pulse"):
        resume(session.folder, report=False)
    assert resume(session.folder, pulse="repeat", report=False).status == "pass"


@pytest.mark.campaign(0)
def test_the_shipped_plan_passes(cli, monkeypatch):
    monkeypatch.setattr("synbench.reports.publishing.publish", lambda run: None)
    done = cli("run", f"plan:{CHIP}", "--bench", f"sim:{CHIP}", "--json")
    assert (done.returncode, done.json["truth"]["damaged"]) == (0, False)
    assert done.json["truth"]["current"] == pytest.approx(1e-7, rel=0.01)
