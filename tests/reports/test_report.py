import shutil
from pathlib import Path

import pytest

import synbench
from synbench.procedures import TuningCurve
from synbench.procedures.registry import PROCEDURES

pytestmark = pytest.mark.usefixtures("gauge_bench")

HOSTILE = '<script>alert(1)</script><img src="x.png">'


def _text(run):
    return run.report.read_text(encoding="utf-8")


def test_a_plot_that_raises_costs_only_itself(cli, gauge_bench):
    words = ("--bench", gauge_bench, "--dry-run", "--set", "mode=bad-plot", "--out", "out")
    done = cli("run", "gauge", *words)
    assert done.returncode == 0
    assert "no plot could be drawn" in done.stdout
    run = synbench.load_run("out")
    assert run.steps[0].results["level"].value == 1.2
    assert "RuntimeError: &lt;b&gt;no ink" in _text(run)


def test_points_of_text_alone_have_no_plot_and_no_complaint():
    class Labels(synbench.Procedure):
        name, columns = "labels", {"label": ""}

        def acquire(self, bench, log):
            log.add(label="0010")

    run = synbench.run_steps([Labels()], "sim:mosfet")
    assert run.steps[0].figure() is None
    assert "no plot" not in _text(run)


def test_an_interrupted_step_shows_its_points(measure):
    with pytest.raises(KeyboardInterrupt):
        measure("gauge", "gauge", mode="interrupted", out="out", report=True)
    run = synbench.load_run("out")
    assert "2 points so far" in _text(run)
    assert "<details open>" in _text(run)
    assert 'alt="Plot of gauge (step 1)"' in _text(run)
    assert list(run.steps[0].figure().axes[0].lines[0].get_ydata()) == [1.2, 2.4]
    assert run.steps[1].figure() is None


def test_analyze_loads_the_plugin_or_keeps_what_is_stored(measure):
    folder = measure("gauge").folder
    del PROCEDURES["gauge"]
    assert 'alt="Plot of gauge"' in _text(synbench.analyze(folder))

    del PROCEDURES["gauge"]
    Path("gauge.py").unlink()
    run = synbench.analyze(folder)
    assert (run.status, run.steps[0].results["level"].value) == ("pass", 1.2)
    assert "keeps its stored results" in _text(run)
    assert 'alt="Plot of gauge"' in _text(run)
    assert "<img" in run._repr_html_()


def test_notebooks_show_tables_and_plots_escaped(measure, plan):
    run = measure(plan(f"repeat.mode = ['good', '{HOSTILE}']\nlimits.level.max = 2"), die=HOSTILE)
    for shown, steps in ((run, 2), (run.series[0], 2), (run.steps[1], 1)):
        html = shown._repr_html_()
        assert html.count("at most 2 V") == steps
        assert html.count("<img") == html.count('<img src="data:image/png') == 1
        assert "<script" not in html
        assert "&lt;script&gt;" in html
        assert "simulated" in html


def test_a_true_value_stands_beside_its_result(simulate):
    step = simulate(delta="3 mV").run(TuningCurve(spikes=200))
    assert 'data-name="true value">3 mV<' in step._repr_html_()


def test_the_report_in_a_browser(measure, plan, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium")
    text = f"repeat.gain = [1, 2]\nlimits.level = [1, 2]\n[[steps]]\nprompt = '{HOSTILE}'"
    run = measure(plan(text), die=HOSTILE + "W" * 100, report=True)
    assert run.folder.parent == tmp_path / "runs"

    problems, requests = [], []
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, problems.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(run.report.as_uri())
        assert HOSTILE in page.inner_text("h1")
        assert page.locator("script").count() == 0
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 3
        for media, width in (("screen", 360), ("print", 680)):
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            cells = page.locator(".results td:visible")
            page.locator("td.number").first.evaluate("e => e.textContent = '85.0344 mV/dec'")
            assert cells.evaluate_all("all => all.every(e => e.scrollWidth <= e.clientWidth)")
            assert "1 V to 2 V: missed" in cells.all_inner_texts()
            for cell in cells.all():
                box = cell.bounding_box()
                assert box["x"] + box["width"] <= width
            assert page.get_by_alt_text("Plot of gauge over gain").is_visible()
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [run.report.as_uri()]
