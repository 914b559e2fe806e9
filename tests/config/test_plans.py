import re
from pathlib import Path

import pytest

import synbench
from synbench.config.plans import shipped_plans
from synbench.config.target import Target
from synbench.run.connection import Connection
from synbench.run.requests import requests_from

pytestmark = pytest.mark.usefixtures("gauge_bench")


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ('{ min = "1.1 V", max = "1300 mV" }', "pass"),
        ("[1.1, 1.3]", "pass"),
        ('{ min = "1.1 V" }', "pass"),
        ('{ max = "1.205 V" }', "inconclusive"),
        ('{ min = "1.205 V" }', "inconclusive"),
        ('["1.195 V", "1.205 V"]', "inconclusive"),
        ('{ max = "1.1 V" }', "fail"),
        ('{ min = "1.3 V" }', "fail"),
    ],
)
@pytest.mark.parametrize("procedure", ["gauge", "undeclared"])
def test_a_limit_is_held_against_the_whole_interval(measure, plan, procedure, limit, status):
    run = measure(plan(f"limits.level = {limit}", procedure))
    assert (run.status, run.summary()["steps"][0]["limits"]["level"]["status"]) == (status, status)
    assert ("level is 1.2 V" in run.steps[0].message) == (status != "pass")


@pytest.mark.parametrize("mode", ["nan", "silent"])
def test_a_missing_or_non_finite_result_does_not_pass(measure, plan, mode):
    assert measure(plan("limits.level = { max = 5 }"), mode=mode).status == "inconclusive"


@pytest.mark.parametrize(
    ("limit", "why"), [("levl = [1, 2]", "no such result"), ('level.max = "2 A"', "wrong unit")]
)
def test_undeclared_results_are_judged_afterwards(measure, plan, no_pictures, limit, why):
    run = synbench.analyze(measure(plan(f"limits.{limit}", "undeclared")).folder)
    assert run.status == "inconclusive"
    assert why in run.steps[0].message


def test_a_missed_limit_goes_on_and_a_failed_step_stops(measure, plan):
    missed = measure(plan("limits.level.max = 1"), "gauge")
    assert [step.status for step in missed.steps] == ["fail", "pass"]
    stuck = measure(plan('settings.mode = "stuck"\nlimits.level.max = 1'), "gauge")
    assert [step.status for step in stuck.steps] == ["fail", "skipped"]
    assert stuck.steps[0].message == "the die is stuck."


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("limts.level = [1, 2]", "step 1: unknown key 'limts'. Did you mean 'limits'?"),
        ("limits.levl = [1, 2]", "step 1: gauge: limits: unknown result 'levl'. Did you mean"),
        ('limits.level.max = "2 A"', "limits.level: '2 A' has the wrong unit"),
        ("limits.level.maximum = 2", "unknown key 'maximum'"),
        ("limits.level = [2, 1]", "min above its max"),
        ("limits.level = 2", "is not a limit"),
        ("limits.level = {}", "is not a limit"),
        ("limits.level.max = nan", "not a finite number"),
        ("settings.gane = 2", "unknown setting 'gane'. Did you mean 'gain'?"),
        ("gain = 2", "unknown key 'gain'. A setting goes in settings"),
        ("pins.vbb = 1", "unknown pin 'vbb'"),
        ('pins.vb = "9 V"', "step 1: gauge: "),
        ('repeat.vb = ["1 V", "9 V"]', "step 1: gauge: "),
        ("repeat.gane = [1, 2]", "unknown pin or setting 'gane'"),
        ("repeat.gain = []", "the list is empty"),
        ('repeat = { gain = "1:200:1", reach = "1:60:1" }', "12,000 steps, and the most is"),
        (
            'repeat.gain = "1:10000:1"\n[[steps]]\nprocedure = "gauge"',
            "step 2: the run has more than 10,000",
        ),
        ('prompt = "Hello"', "either procedure"),
        ('[[steps]]\nprocedure = "guage"', "step 2: unknown procedure 'guage'"),
        ("[settings]\ngain = 2", "Write [steps.settings]"),
    ],
)
def test_a_mistake_is_refused_in_one_line_before_anything_is_stored(measure, plan, text, says):
    with pytest.raises(synbench.Refused, match=re.escape(says)) as refusal:
        measure(plan(text), out="out")
    assert "plan.toml" in str(refusal.value)
    assert "\n" not in str(refusal.value)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("format = 2\nfuture = 1", "upgrade"),
        ("format = 1", "'steps' is missing"),
        ('format = 1\n[steps]\nprocedure = "gauge"', "[[steps]]"),
        ('format = 1\nchip = "mosfet"\n[[steps]]\nprocedure = "gauge"', "is for mosfet"),
        ("format = 1\n[instruments.smu]", "is a bench file"),
    ],
)
def test_a_file_that_is_no_plan_for_this_chip(measure, text, says):
    Path("other.toml").write_text(text, encoding="utf-8")
    with pytest.raises(synbench.Refused, match=re.escape(says)):
        measure("other.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_plan_from_windows(measure, encoding):
    text = 'format = 1\r\n[[steps]]\r\nProcedure = “gauge”\r\nsettings.reach = "5 µV"\r\n'
    Path("plan.toml").write_bytes(text.encode(encoding))
    assert measure("plan.toml").steps[0].settings["reach"] == 5e-6


def test_set_overrides_settings_and_the_list_of_a_repeat(measure, plan):
    path = plan('settings = { reach = "1 mV" }\npins.vb = "1 V"\nrepeat.gain = [1, 2, 3]')
    run = measure(path, gain="4, 5", **{"gauge.reach": "2 mV"})
    assert [step.results["level"].high for step in run.steps] == pytest.approx([4.002, 5.002])


def test_a_prompt_is_a_step(measure, plan):
    run = measure(plan('[[steps]]\nprompt = "Close the lid."'))
    assert (run.steps[1].procedure, run.status) == ("prompt", "pass")
    assert "Close the lid." in (run.folder / "traffic.log").read_text(encoding="utf-8")


def test_limits_and_repeats_in_the_terminal_and_json(cli, plan, gauge_bench, no_pictures):
    path = plan('repeat.vb = ["1 V", "1.2 V"]\nlimits.level.max = "1.1 V"')
    done = cli("run", path, "--bench", gauge_bench, "--dry-run", "--out", "out")
    assert done.returncode == 1
    assert re.search(r"PASS gauge \(vb = 1 V\)\n +level .* at most 1.1 V: met", done.stdout)
    assert re.search(r"FAIL gauge \(vb = 1.2 V\)\n +level .* at most 1.1 V: missed", done.stdout)
    step = cli("analyze", "out", "--json").json["steps"][1]
    assert step["varied"] == {"vb": 1.2}
    assert step["limits"] == {"level": {"min": None, "max": 1.1, "status": "fail"}}


def _check(word, chip):
    target = Target.resolve(f"sim:{chip}")
    bench = Connection(target, {}).bench
    requests = requests_from([word], {}, target.chip)
    return [request.checked(bench, n) for n, request in enumerate(requests, 1)]


@pytest.mark.parametrize("chip", shipped_plans())
def test_each_shipped_plan_suits_its_bench(chip):
    assert _check(f"plan:{chip}", chip)


@pytest.mark.parametrize(
    ("chip", "procedure", "pin", "setting"),
    [
        ("stochastic-synapse", "std-sweep", "voff", "drive"),
        ("agc", "agc-settling", "iin", "low or high"),
        ("depressing-synapse", "network-table", "vbias", "bias"),
    ],
)
def test_a_level_for_a_pin_that_the_step_overrides_is_refused(plan, chip, procedure, pin, setting):
    for line in (f"repeat.{pin} = [0, 1e-9]", f"pins.{pin} = 1e-9"):
        with pytest.raises(synbench.Refused, match=f"Use its setting {setting} instead"):
            _check(str(plan(line, procedure)), chip)


def test_an_unknown_shipped_plan(measure):
    with pytest.raises(synbench.Refused, match="unknown shipped plan 'nothing'"):
        measure("plan:nothing")


def test_the_plan_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs/plans.md").read_text(encoding="utf-8")
    Path("plan.toml").write_text(re.search("```toml\n(.*?)```", manual, re.S)[1], "utf-8")
    records = _check("plan.toml", "stochastic-synapse")
    assert records[-1].pins == {"vw": 0.3, "vr": 1.59}
    assert records[-1].limits == {"slope": (5, 80)}
