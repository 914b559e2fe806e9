import pytest

import synbench
from synbench.config.target import Target
from synbench.procedures import Sweep
from synbench.run.listener import Listener
from synbench.run.requests import Request
from synbench.run.runner import Runner

pytestmark = pytest.mark.usefixtures("no_pictures")
SWEEP = Sweep(pin="vg", levels="0V:1V:0.5V", read="vd")


def test_run_steps_takes_procedures_and_settings():
    run = synbench.run_steps(SWEEP, "sim:mosfet", settings={"levels": "0V,1V"})
    assert (run.status, list(run.steps[0].points.vg)) == ("pass", [0, 1])
    assert run.report.exists()


def test_run_tray_gives_a_row_for_each_die():
    tray = synbench.run_tray([SWEEP], "sim:mosfet", ["A", "B"], out="tray", report=False)
    assert (tray.status, tray.passed, list(tray.table.die)) == ("pass", 2, ["A", "B"])
    assert (tray.folder / "dies.csv").exists()


def test_run_tray_raises_what_ended_it():
    with pytest.raises(synbench.BenchFault, match="not confirmed off"):
        synbench.run_tray([SWEEP], "sim:mosfet", ["A", "B"], sim={"fault": "noop-shutdown"})


def test_switch_off_brings_a_live_bench_down(served):
    served.rack.connect("rails").write(b"VOLT 3,(@1)\nOUTP ON,(@1)\n")
    assert served.rack.truth()["pins"]["vdd"] > 2
    assert synbench.switch_off(served.path)[-1] == "vdd"
    assert served.rack.truth()["pins"]["vdd"] == 0


def test_an_open_bench_captures_like_a_procedure(simulate):
    bench = simulate("adaptive-synapse")
    source = next(name for name, spec in bench.chip.pins.items() if spec.kind == "pulse")
    traces = bench.capture(["vmem"], 0.02, 1e-5, stimulus=(source, synbench.Burst(2, 5e-3, 1e-3)))
    assert isinstance(traces["vmem"], synbench.Trace)
    assert traces[source].values.max() > bench.pins[source].level / 2


def test_listeners_hear_of_each_step_and_point():
    heard = []

    class Ear(Listener):
        def progress(self, step, share):
            heard.extend([share] * (share in (0, 1)))

        def point(self, step, point):
            heard.append(f"vg = {point['vg']}")

        def ended(self, run):
            heard.append(run.status)

    Runner(Target.resolve("sim:mosfet"), [Request(SWEEP)], listeners=[Ear()]).carry_out()
    assert (heard[0], heard[-2:]) == (0, [1, "pass"])
    assert [line for line in heard if "vg" in str(line)] == ["vg = 0.0", "vg = 0.5", "vg = 1.0"]
