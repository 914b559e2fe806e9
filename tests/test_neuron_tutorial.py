import re
import shlex
import shutil
from pathlib import Path

import pytest

import synbench

FOLDER = Path(__file__).parents[1] / "examples/neurons"
TUTORIAL = (FOLDER / "README.md").read_text(encoding="utf-8")
FILES = [path for path in FOLDER.iterdir() if path.suffix in (".py", ".toml")]


def test_the_text_shows_every_file_as_it_is():
    assert len(FILES) == 4
    for path in FILES:
        assert path.read_text(encoding="utf-8") in TUTORIAL


@pytest.mark.usefixtures("blank_pictures")
def test_every_command_works_as_written(cli, tmp_path):
    for path in FILES:
        shutil.copy(path, tmp_path)
    commands = re.findall(r"^\$ synbench (.*)$", TUTORIAL, re.MULTILINE)
    assert len(commands) == 5
    for command in commands:
        done = cli(*shlex.split(command))
        assert done.returncode == 0, done.stdout + done.stderr
        assert not command.startswith("overlay") or "3 steps" in done.stdout
    before, after = (synbench.load_run(name).steps[-1].results for name in ("before", "after"))
    assert before["rate_mismatch"].value > 0.1
    assert after["rate_mismatch"].value < 0.01
    for die in ("01-A", "02-B", "03-C"):
        points = synbench.load_run(f"dies/{die}").steps[1].points
        assert list(points.loc[points["i_in"].between(99e-12, 101e-12), "rate"]) == pytest.approx(
            [90] * 8, rel=0.02
        )
