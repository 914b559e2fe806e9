import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import synbench

EXAMPLES = Path(__file__).parents[1] / "examples"
TUTORIAL = (EXAMPLES / "README.md").read_text(encoding="utf-8")
FILES = [path for path in (EXAMPLES / "inverter").iterdir() if path.suffix in (".py", ".toml")]


def test_the_text_shows_every_file_as_it_is():
    assert len(FILES) == 6
    for path in FILES:
        assert path.read_text(encoding="utf-8") in TUTORIAL


def test_every_command_works_as_written(cli, tmp_path):
    for path in FILES:
        shutil.copy(path, tmp_path)
    commands = re.findall(r"^\$ (.*)$", TUTORIAL, re.MULTILINE)
    assert len(commands) == 6
    for program, *words in map(shlex.split, commands):
        if program == "synbench":
            done = cli(*words)
        else:
            module = [] if program == "python" else ["-m", program]
            done = subprocess.run([sys.executable, *module, *words], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    run = synbench.load_run("first-run")
    assert run.steps[1].results["trip"].holds(run.summary()["truth"]["trip"])
    assert "data:image/png" in run.report.read_text(encoding="utf-8")


def test_the_sweep_takes_at_most_15_lines():
    assert len((EXAMPLES / "inverter/sweep.py").read_text(encoding="utf-8").splitlines()) <= 15


@pytest.mark.usefixtures("blank_pictures")
def test_its_plugin_works_in_a_lot_and_for_a_twin(cli, tmp_path):
    for path in FILES:
        shutil.copy(path, tmp_path)
    lot = cli("lot", "trip-point", "--bench", "bench.toml", "--dies", 2, "--jobs", 2, "--json")
    assert (lot.returncode, lot.json["passed"]) == (0, 2)
    cli(
        "run",
        "trip-point",
        "--bench",
        "bench.toml",
        "--dry-run",
        "--sim",
        "trip=1.7V",
        "--out",
        "r",
    )
    assert abs(synbench.write_twin("r", "twin.toml")["trip"] - 1.7) < 0.01


def test_a_slip_in_its_model_is_placed(cli, tmp_path):
    for path in FILES:
        shutil.copy(path, tmp_path)
    Path("lab.py").write_text(Path("lab.py").read_text().replace("math.tanh", "math.tan_h"))
    done = cli("run", "trip-point", "--bench", "bench.toml", "--dry-run")
    assert done.returncode == 3
    assert re.search(r"AttributeError.*lab\.py, line \d+", done.stderr)
    assert "cable" not in done.stderr
