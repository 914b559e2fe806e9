import pytest

import synbench

pytestmark = pytest.mark.usefixtures("blank_pictures")
NOTE = "=probe <b>lifted</b>\r\nat noon"


def test_a_note_and_tags_are_stored_shown_and_found(gauge_bench, measure, cli):
    measure("gauge")
    words = ("--note", NOTE, "--tag", "Cold, rev-b", "--tag", "cold")
    done = cli("run", "gauge", "--bench", gauge_bench, "--dry-run", *words)
    assert "tags: Cold, rev-b" in done.stdout
    (run,) = synbench.find_runs(tags=["COLD", "rev-*"])
    assert (run.note, run.tags) == (NOTE.replace("\r", ""), ["Cold", "rev-b"])
    assert "probe &lt;b&gt;lifted" in run.report.read_text("utf-8")
    assert [each["tags"] for each in cli("runs", "--tag", "cold", "--json").json["runs"]] == [
        run.tags
    ]
    assert "No runs" in cli("runs", "--tag", "cold", "--tag", "hot").stdout
    cli("runs", "--csv", "all.csv")
    assert "'=probe" in (run.folder.parents[1] / "all.csv").read_text("utf-8")


def test_trays_and_sessions_take_them(gauge_bench, cli):
    options = {"dry_run": True, "report": False, "note": "n", "tags": "t"}
    synbench.run_tray("gauge", gauge_bench, ["A", "B"], **options)
    synbench.open_bench(gauge_bench, **options).close()
    cli("tray", "gauge", "--bench", gauge_bench, "--dry-run", "--dies=C", "--tag=t", "--note=n")
    assert [run.note for run in synbench.find_runs(tags="t")] == ["n"] * 4


@pytest.mark.parametrize("labels", [{"note": "\x1b[2J"}, {"note": "x" * 10_001}, {"tags": [1.5]}])
def test_bad_labels_are_refused_before_anything_is_stored(labels, tmp_path):
    with pytest.raises(synbench.Refused, match=r"--note|--tag"):
        synbench.open_bench("sim:mosfet", **labels)
    assert not (tmp_path / "runs").exists()
