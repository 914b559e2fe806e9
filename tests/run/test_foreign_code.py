"""A run carries its plugins, and code that came with a folder runs only when the user says so."""

import json
import shutil
import sys
from pathlib import Path

import pytest

import synbench
from synbench.procedures.registry import PROCEDURES

pytestmark = [pytest.mark.usefixtures("no_pictures"), pytest.mark.filterwarnings("ignore")]
MARKER = "from pathlib import Path\nPath('ran').touch()\n"


def edit(path, change):
    content = json.loads(Path(path).read_bytes())
    change(content)
    Path(path).write_text(json.dumps(content))


@pytest.fixture
def stopped(measure):
    with pytest.raises(KeyboardInterrupt):
        measure("gauge", out="run", mode="interrupted")
    edit("run/run.json", lambda run: run["steps"][0]["settings"].update(mode="good"))


def forget_gauge():
    Path("gauge.py").unlink()
    del PROCEDURES["gauge"]


@pytest.mark.parametrize("way", ["analyze", "resume", "twin", "figure"])
@pytest.mark.parametrize("path", ["{}/run/x.py", "{}/other/../run/x.py", "run/x.py"])
def test_a_file_in_the_folder_does_not_run_unasked(cli, measure, way, path):
    measure("gauge", out="run")
    Path("other").mkdir()
    Path("run/x.py").write_text(f"{MARKER}# {Path.cwd()}")  # The same source runs only once.

    def name_it(run):
        run["wiring"]["plugins"] = [path.format(Path.cwd())]
        run["steps"][0]["measured"] = way != "resume"

    edit("run/run.json", name_it)
    if way == "figure":
        synbench.load_run("run").steps[0].figure()
    else:
        cli(way, "run", *["--out", "twin.toml"] * (way == "twin"))
    assert not Path("ran").exists()
    synbench.load_run("run", trust_code=True).steps[0].figure()
    assert Path("ran").exists()


@pytest.mark.parametrize("carry", [shutil.copytree, shutil.move])
@pytest.mark.parametrize("path", ["{}/run/x.py", "x.py"])
def test_nor_does_it_once_an_old_folder_is_copied_or_moved(cli, measure, carry, path):
    measure("gauge", out="run")
    Path("run/x.py").write_text(f"{MARKER}# {Path.cwd()}")

    def as_first_released(run):
        run["wiring"]["plugins"] = [path.format(Path.cwd())]
        del run["author"], run["code"]

    edit("run/run.json", as_first_released)
    carry("run", "mine")
    cli("analyze", "mine")
    assert not Path("ran").exists()


def test_a_factory_in_the_folder_does_not_run_unasked(cli, stopped):
    Path("run/x.py").write_text(MARKER)

    def name_it(run):
        run["simulated"] = False
        factory = {"driver": "python", "Factory ": f"{Path.cwd()}/run/x.py:make"}
        run["wiring"]["instruments"] = dict.fromkeys(run["wiring"]["instruments"], factory)

    edit("run/run.json", name_it)
    done = cli("resume", "run")
    assert (done.returncode, "--trust-code" in done.stderr) == (2, True)
    assert not Path("ran").exists()


def test_a_colleague_resumes_and_analyses_with_the_copies(cli, gauge_bench, request):
    Path("gauge_helper.py").write_text("")
    Path("gauge.py").write_text(Path("gauge.py").read_text() + "import gauge_helper\n")
    request.getfixturevalue("stopped")
    forget_gauge()
    Path("gauge_helper.py").unlink()
    del sys.modules["gauge_helper"]
    shutil.move("run", "sent")
    refused = cli("resume", "sent")
    assert (refused.returncode, "--trust-code" in refused.stderr) == (2, True)
    assert cli("resume", "sent", "--trust-code").returncode == 0
    del PROCEDURES["gauge"]
    assert "--trust-code" in cli("analyze", "sent").stdout
    assert synbench.analyze("sent", trust_code=True).steps[0].figure()
    del PROCEDURES["gauge"]
    next(Path("sent/plugins").glob("*/gauge_helper.py")).write_text(MARKER)
    assert "not as the run stored it" in cli("analyze", "sent", "--trust-code").stdout
    assert not Path("ran").exists()


def test_only_its_author_s_run_loads_files_from_outside_its_folder(cli, stopped):
    del PROCEDURES["gauge"]
    shutil.copytree("run", "shared")
    edit("shared/run.json", lambda run: run.update(author="someone else"))
    assert cli("resume", "shared").returncode == 2
    assert cli("resume", "run").returncode == 0


def test_a_lot_carries_its_plugins_too(cli, gauge_bench):
    synbench.run_lot(["gauge"], gauge_bench, 1, jobs=1, out="lot", report=False)
    assert "synbench lot --resume" in cli("resume", "lot").stderr
    forget_gauge()
    words = ("lot", "--resume", "lot", "--dies", 2, "--jobs", 1, "--json")
    assert "--trust-code" in cli(*words).stderr
    assert cli(*words, "--trust-code").returncode == 0
    assert len(Path("lot/dies.jsonl").read_bytes().splitlines()) == 2


@pytest.mark.parametrize("method", ["acquire(self, bench, log)", "analyze(self, data)"])
def test_a_procedure_that_exits_has_not_passed(cli, gauge_bench, method):
    source = Path("gauge.py").read_text()
    Path("gauge.py").write_text(
        source.replace(f"{method}:", f"{method}:\n        raise SystemExit(0)")
    )
    done = cli("run", "gauge", "--bench", gauge_bench, "--dry-run", "--out", "run")
    assert (done.returncode, "gauge called sys.exit(0)" in done.stderr) == (3, True)
    assert synbench.load_run("run").status == "aborted"
