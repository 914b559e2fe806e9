import os
import subprocess
import sys
from pathlib import Path

import pytest

import synbench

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
    ],
)
def test_a_broken_plugin_gets_one_line(source, message):
    Path("mine.py").write_text(source)
    Path("own.toml").write_text(BENCH % "GPIB0::1::INSTR")
    with pytest.raises(synbench.Refused, match=message):
        synbench.open_bench("own.toml", dry_run=True)
