import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import synbench
from synbench.config import plugins

PLUGIN = '''
from synbench import Procedure
from synbench.extend import Accuracy, Driver, Range, SwitchOff


class Hello(Procedure):
    """Says hello."""

    name = "hello"
    columns = {"vdd": "V"}

    def acquire(self, bench, log):
        log.add(vdd=bench.pins["vdd"].level)


class TinyRail:
    def __init__(self, link):
        self.link = link

    def is_on(self):
        return self.link.query("OUTP?") == "1"

    def how_to_switch_off(self):
        return SwitchOff(("OUTP OFF",), "OUTP?", ("0",))

    def voltage_range(self, span):
        return Range(0, 6, 0.001, Accuracy(0.001, 0.005))

    def source_voltage(self, setup):
        self.link.write("VOLT 0;:OUTP ON")

    def set_voltage(self, volts):
        self.link.write(f"VOLT {volts!r}")

    def voltage_setting(self):
        return float(self.link.query("VOLT?"))


class Tiny(Driver):
    name, title, channels, identity = "tiny", "tiny supply", 1, "E36312A"

    def make_channel(self, number):
        return TinyRail(self.link)
'''
BENCH = """
format = 1
plugins = "mine.py"
chip = { name = "one-pin", pins.vdd = { max = "5 V", nominal = "1 V" } }
instruments.psu = { driver = "tiny", resource = "%s" }
pins.vdd = "psu:1"
"""


def synbench_in_a_new_process(*words):
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(Path("site").absolute()), *sys.path])
    }
    command = [sys.executable, "-m", "synbench", *words]
    return subprocess.run(command, capture_output=True, text=True, env=environment)


def test_an_installed_package_adds_procedures_and_drivers():
    (info := Path("site/mine-1.0.dist-info")).mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[synbench.plugins]\nmine = mine\n")
    Path("site/mine.py").write_text(PLUGIN)
    listed = synbench_in_a_new_process("list").stdout
    assert "Says hello." in listed
    assert "tiny supply" in listed


def test_a_file_s_driver_powers_a_pin_and_has_a_stand_in_when_dry(served):
    Path("mine.py").write_text(PLUGIN)
    Path("own.toml").write_text(BENCH % served.resources["rails"])
    done = synbench_in_a_new_process("run", "hello", "--bench", "own.toml", "--out", "out")
    assert done.returncode == 0, done.stderr
    assert "rehears" in done.stderr.lower()
    assert "psu > VOLT 1.0" in Path("out/traffic.log").read_text()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\nx / 0\n", r"mine\.py, line 2 cannot be loaded: ZeroDivisionError"),
        ("def (", "SyntaxError"),
        (PLUGIN.replace('"hello"', '"fg-erase"'), "synbench has its own 'fg-erase'"),
        (PLUGIN.replace("def acquire", "def aquire"), "Hello has no acquire"),
        (PLUGIN.replace('name = "hello"', 'name: str = "hello"'), "line 6 .* no annotation"),
        (PLUGIN.replace("    columns", "    Vdd: float = 1\n    columns"), "Write vdd"),
    ],
)
def test_a_broken_plugin_gets_one_line(source, message):
    Path("mine.py").write_text(source)
    Path("own.toml").write_text(BENCH % "GPIB0::1::INSTR")
    with pytest.raises(synbench.Refused, match=message):
        synbench.open_bench("own.toml", dry_run=True)


@pytest.fixture
def forgetful():
    """What a test registers is gone after it."""
    kept = [(registry, dict(registry)) for registry in plugins._REGISTRIES]
    yield
    for registry, before in kept:
        registry.clear()
        registry.update(before)


def test_the_manual_s_model_and_driver_work_under_names_with_capitals(forgetful, served):
    docs = Path(__file__).parents[2] / "docs"
    page = "".join((docs / f"own-{name}.md").read_text("utf-8") for name in ("chip", "instrument"))
    source = "\n".join([*re.findall(r"```python\n(.*?)```", page, re.DOTALL), PLUGIN])
    source = source.replace('name = "hello"', 'name, chip = "Hello", "cell"')
    Path("mine.py").write_text(source.replace('"cell"', '"Cell"').replace("my-supply", "Mine"))
    text = BENCH.replace("one-pin", "Cell").replace("tiny", "Mine") % served.resources["rails"]
    Path("own.toml").write_text(text)
    with synbench.open_bench("own.toml", dry_run=True, report=False) as bench:
        assert bench.run(plugins.PROCEDURES["hello"]()).status == "pass"
        assert bench.pins["vdd"].read_current().value == 1e-5
    with synbench.open_bench("own.toml", report=False):
        assert served.rack.truth()["pins"]["vdd"] == pytest.approx(1, abs=0.01)
    assert served.rack.truth()["pins"]["vdd"] == 0


def test_a_misspelt_verdict_is_not_a_pass():
    with pytest.raises(ValueError, match="not 'failed'"):
        synbench.Outcome("failed")
    with pytest.raises(TypeError, match="trip is not an Estimate"):
        synbench.Outcome("pass", {"trip": 1.6})
