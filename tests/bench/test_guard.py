import contextlib
import itertools
import math
import tempfile

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import synbench
from synbench import BenchFault, Refused
from synbench.procedures import FgErase, FgProgram, StdSweep, Sweep


def sent(bench):
    return (bench.folder / "traffic.log").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("before", "pin", "level", "message"),
    [
        ({}, "vdd", "5.5001 V", "above its limit of 5.5 V"),
        ({}, "vr", "5.1 V", "above its limit of vdd = 5 V"),
        ({}, "vr", "-1 mV", "below its limit"),
        ({}, "vdd", "4 V", "pre = 5 V is above its limit of vdd . 300 mV"),
        ({}, "ibias", "2 uA", "above its limit"),
        ({}, "vtun", "7 V", "only a timed pulse"),
        ({}, "tran", "1 V", "must not be driven"),
        ({}, "vr", math.nan, "not a finite"),
        ({"std_enable": "high"}, "vc", "5.3 V", "interlock"),
        ({"vc": "5.3 V"}, "std_enable", "high", "interlock"),
        ({"pre": 0, "vicm": 0, "vr": 0, "vw": 0}, "vdd", 0, "power order"),
    ],
)
def test_a_forbidden_level_sends_no_byte(simulate, before, pin, level, message):
    bench = simulate()
    bench.set(before)
    traffic = sent(bench)
    with pytest.raises(Refused, match=message):
        bench.pins[pin].set(level)
    assert sent(bench) == traffic


@pytest.mark.parametrize(
    ("before", "level", "duration"),
    [({}, 16.1, 1), ({}, 14, 61), ({}, 14, 0), ({"vc": 5.3}, 14, 1), ({"std_enable": 5}, 14, 1)],
)
def test_a_forbidden_pulse_sends_no_byte(simulate, before, level, duration):
    bench = simulate()
    bench.set(before)
    traffic = sent(bench)
    with pytest.raises(Refused):
        bench.pins["vtun"].pulse(level, duration)
    assert sent(bench) == traffic


@pytest.mark.parametrize("seed", range(3))
def test_a_level_at_its_limit_does_no_harm(simulate, seed):
    bench = simulate(seed=seed)
    bench.set({"vdd": 5.5, "vc": 5.5, "vr": 5.5, "pre": 5.8, "ibias": 1e-6, "voff": -0.5})
    bench.set({"vc": 5})
    bench.pins["vtun"].pulse(16, 60)
    assert not bench.truth["damaged"]


def test_several_changes_find_an_order(simulate):
    bench = simulate()
    bench.set({"vdd": "4 V", "pre": "4 V"})
    assert bench.truth["pins"]["vdd"] == pytest.approx(4, abs=0.01)


def test_the_supply_is_first_on_and_last_off(simulate):
    bench = simulate()
    bench.close()
    switches = [line.split(None, 1)[1] for line in sent(bench).splitlines() if "> OUTP " in line]
    assert switches[0].startswith("rails")
    assert switches[0].split(";")[0].endswith("(@1)")
    assert sent(bench).splitlines()[-2].endswith("rails > OUTP? (@1)")
    assert not any(bench.truth["pins"].values())


def test_a_closed_bench_refuses(simulate):
    bench = simulate()
    bench.close()
    with pytest.raises(Refused, match="not powered"):
        bench.pins["vdd"].set(1)


def test_a_step_leaves_the_pins_as_it_found_them(simulate):
    bench = simulate()
    before = bench.truth["pins"] | {"pre": pytest.approx(0, abs=0.01)}  # Its generator is now on.
    bench.run(StdSweep(spikes=100, rates=[1000]), pins={"vr": 1.5})
    assert bench.truth["pins"] == before


def test_a_ramp_starts_from_the_level_that_the_instrument_has(tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text(
        'format = 1\n[chip]\nname = "slow"\npins.vdd = { max = 5, nominal = 1, ramp = "10 V/s" }\n'
        '[instruments.psu]\ndriver = "keysight-e36312a"\nresource = "GPIB0::1::INSTR"\n'
        '[pins]\nvdd = "psu:1"\n'
    )
    with synbench.open_bench(path, dry_run=True, report=False) as bench:
        bench._runner.connection.rack.connect("psu").write(b"VOLT 3,(@1)\n")
        start = len(sent(bench))
        bench.pins["vdd"].set(4)
    lines = [line for line in sent(bench)[start:].splitlines() if "> VOLT " in line]
    levels = [3.0, *(float(line.split("VOLT ")[1].split(",")[0]) for line in lines)]
    assert (max(levels), levels[-1]) == (4, 0)
    assert max(abs(b - a) for a, b in itertools.pairwise(levels)) < 0.201


PINS = ["vdd", "vc", "vtun", "vicm", "vr", "vw", "voff", "ibias", "std_enable", "pre", "tran"]
EDGES = [0, 1e-6, 0.5, -0.5, 2.5, 4, 5, 5.05, 5.3, 5.5, 5.8, 6, 14.5, 16, "high", "low", math.inf]
LEVELS = st.sampled_from(EDGES) | st.floats(-1, 17)
CHANGES = st.dictionaries(st.sampled_from(PINS), LEVELS, max_size=3)
CALLS = st.one_of(
    st.builds(lambda p, v: lambda b: b.pins[p].set(v), st.sampled_from(PINS), LEVELS),
    st.builds(lambda changes: lambda b: b.set(changes), CHANGES),
    st.builds(
        lambda p, v, t: lambda b: b.pins[p].pulse(v, t),
        st.sampled_from(PINS),
        LEVELS,
        st.floats(0, 90),
    ),
    st.builds(
        lambda v, t, pins: lambda b: b.run(FgErase(voltage=v, duration=t), pins=pins),
        LEVELS,
        st.floats(0, 90),
        CHANGES,
    ),
    st.builds(
        lambda v, pins: lambda b: b.run(FgProgram(injection=v, budget=4000), pins=pins),
        LEVELS,
        CHANGES,
    ),
    st.builds(lambda v: lambda b: b.run(StdSweep(drive=v, spikes=100, rates=[2000])), LEVELS),
    st.builds(
        lambda p, v: lambda b: b.run(Sweep(pin=p, levels=[0.0, v], read="vdd")),
        st.sampled_from(PINS),
        LEVELS,
    ),
    st.just(lambda b: b.pins["pre"].send(synbench.Burst(3, 1e-3, 1e-4))),
    st.just(lambda b: b.sleep(100)),
)


def breaches(pins, peak):
    """The limits once more, from the model's side, with room for the instruments' own error."""
    room, vdd = 0.03, pins["vdd"]
    rules = {
        "supplies": max(vdd, pins["vc"]) <= 5.5 + room,
        "biases": all(-room <= pins[p] <= vdd + room for p in ("vicm", "vr", "vw", "std_enable")),
        "voff": abs(pins["voff"]) <= 0.5 + room,
        "ibias": pins["ibias"] <= 1.01e-6,
        "pre": peak <= vdd + 0.3 + 0.1,
        "vtun": pins["vtun"] <= 16 + room,
        "tunneling": pins["vtun"] <= 6 + room
        or (pins["vc"] <= 5.05 + room and pins["std_enable"] < 1),
        "injection": pins["vc"] <= 5.05 + room or pins["std_enable"] < 1,
        "order": vdd > 2.4 or max(pins["vc"], pins["vtun"]) < room,
    }
    return [name for name, holds in rules.items() if not holds]


@settings(derandomize=True, max_examples=20, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.lists(CALLS, min_size=10, max_size=20))
def test_no_sequence_of_calls_passes_a_limit_or_an_interlock(tmp_path, calls):
    out, seen = tempfile.mkdtemp(dir=tmp_path), []
    with synbench.open_bench("sim:stochastic-synapse", out=out, report=False) as bench:
        model = bench._runner.connection.rack.board.model
        advance = model.advance

        def watch(stimulus):
            peak = stimulus.pulses["pre"].peak if "pre" in stimulus.pulses else 0
            seen.extend(breaches({pin: stimulus.levels.get(pin, 0) for pin in PINS}, peak))
            return advance(stimulus)

        model.advance = watch
        for call in calls:
            with contextlib.suppress(Refused, BenchFault):
                call(bench)
    assert not seen
    assert not bench.truth["damaged"]
    assert not any(bench.truth["pins"].values())


def test_a_playing_train_keeps_its_height_and_its_supply(simulate):
    bench = simulate()
    with bench.pins["pre"].playing(synbench.Burst(100, "10 ms", "100 us")), pytest.raises(Refused):
        bench.set({"pre": 2.5, "vdd": 2.6})
    assert not bench.truth["damaged"]


def test_an_error_that_leaves_a_train_playing_makes_the_bench_safe(simulate):
    bench, train = simulate(), synbench.Burst(100, "10 ms", "100 us")
    with pytest.raises(KeyError), bench.pins["pre"].playing(train):
        raise KeyError
    with pytest.raises(Refused, match="not powered"):
        bench.set({"pre": 3, "vdd": 3})
    assert not any(bench.truth["pins"].values())


@pytest.mark.parametrize(
    "slip",
    [
        lambda bench: bench._bench.power_up(),
        lambda bench: bench.run(StdSweep),
        lambda bench: bench.pins["vr"].send(synbench.Burst(2, 1e-3, 1e-4)),
        lambda bench: bench.pins["pre"].send(synbench.Burst(2.5, 1e-3, 1e-4)),
        lambda bench: bench.pins["vdd"].read_current(integration="1 V"),
        lambda bench: bench.set({"vrr": 1}),
    ],
)
def test_a_slip_is_refused_and_leaves_the_bench_up(simulate, slip):
    bench = simulate()
    with pytest.raises(Refused):
        slip(bench)
    assert bench.pins["vdd"].read_voltage(integration="100 ms").value == pytest.approx(5, abs=0.01)
