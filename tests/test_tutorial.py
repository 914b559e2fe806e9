import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import synbench

EXAMPLES = Path(__file__).parents[1] / "examples"
TUTORIAL = (EXAMPLES / "README.md").read_text(encoding="utf-8")
FILES = [path for path in (EXAMPLES / "inverter").iterdir() if path.suffix in (".py", ".toml")]


def test_the_text_shows_every_file_as_it_is():
    assert len(FILES) == 6
    for path in FILES:
        assert path.read_text(encoding="utf-8") in TUTORIAL


def test_every_command_works_as_written(tmp_path):
    for path in FILES:
        shutil.copy(path, tmp_path)
    commands = re.findall(r"^\$ (.*)$", TUTORIAL, re.MULTILINE)
    assert len(commands) == 6
    for program, *words in map(shlex.split, commands):
        module = [] if program == "python" else ["-m", program]
        done = subprocess.run([sys.executable, *module, *words], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    run = synbench.load_run("first-run")
    assert run.steps[1].results["trip"].holds(run.summary()["truth"]["trip"])
    assert "data:image/png" in run.report.read_text(encoding="utf-8")


def test_the_sweep_takes_at_most_15_lines():
    assert len((EXAMPLES / "inverter/sweep.py").read_text(encoding="utf-8").splitlines()) <= 15
