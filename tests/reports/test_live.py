import http.client
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import synbench
from synbench.api import growing_plot
from synbench.reports.live.answers import Answers
from synbench.reports.live.charts import chart_of
from synbench.reports.live.growing import GrowingPoints
from synbench.reports.live.server import PageServer
from synbench.reports.live.sheets import Sheet
from synbench.results.views import StepView

HOSTILE = "<img src=x onerror=alert(1)>$$x$$"


def test_foreign_hosts_and_paths_outside_are_refused(measure):
    pytest.importorskip("bokeh")
    with PageServer([measure("gauge").folder], 0) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

        def status(path, host="localhost:9"):  # As through ssh, on another port.
            link = http.client.HTTPConnection(*server.server_address)
            link.request("GET", path, headers={"Host": host})
            return link.getresponse().status

        assert [status("/"), status("/state", "localhost.example:80")] == [200, 403]
        assert {status(path) for path in ("/../../bench.toml", "/%2e%2e/x", "/run.json")} == {404}
        server.shutdown()


def test_it_takes_no_lock_and_loads_no_plugin(simulate, measure, tmp_path, monkeypatch):
    simulate("mosfet")
    with pytest.raises(KeyboardInterrupt):
        measure("gauge", mode="interrupted")
    monkeypatch.setattr("filelock.FileLock", None)
    monkeypatch.setattr(StepView.procedure, "func", None)  # Which would load the plugins.
    answers = Answers([tmp_path])
    runs = {run["state"]: run["key"] for run in answers.state({})["runs"]}
    assert answers.state({"run": runs["aborted"]})["plot"]["count"] == 2
    assert answers.state({})["run"]["key"] == runs["running"]
    monkeypatch.undo()


def test_a_format_1_run_and_a_grid_are_drawn(measure, plan):
    old = Answers([Path(__file__).parents[1] / "fixtures/format-1"]).state({})
    assert len(old["plot"]["curves"][0]["x"]) > 0
    run = measure(plan("repeat = { gain = [1, 2, 3], vb = [1.0, 1.1] }"))
    cells = Answers([run.folder]).state({})["plot"]["map"]["cells"]
    assert cells == pytest.approx(np.outer([1.0, 1.1], [1, 2, 3]))


def test_a_growing_file_gives_whole_rows_and_may_start_over(tmp_path):
    points = GrowingPoints(path := tmp_path / "points.csv", ["x"])
    for text, rows in (("x\n1\n2", [1]), ("x\n1\n25\n", [1, 25]), ("x\n7\n8\n9\n", [7, 8, 9])):
        path.write_bytes(text.encode())
        assert list(points.read()["x"]) == rows


def test_thinning_keeps_an_outlier():
    table = pd.DataFrame({"x": np.arange(1e5), "y": np.arange(1e5) == 54_321}, dtype=float)
    (curve,) = chart_of(Sheet(table, {}), None).curves
    assert (len(curve.x) < 5000, curve.x[curve.y.argmax()]) == (True, 54_321)


def test_without_bokeh_one_line_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    done = cli("watch", ".")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "synbench[live]" in done.stderr


def test_a_served_run_grows_on_the_page_and_its_kill_shows(served, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium")
    (runs := tmp_path / "runs").mkdir()
    words = [sys.executable, "-m", "synbench", "run", "sweep", "--bench", served.path]
    words += ["--no-rehearsal", "--die", HOSTILE, "--note", HOSTILE, "--out", runs / "one"]
    words += ["--set=pin=vw", "--set=levels=0.2:0.3:0.001", "--set=read=vdd", "--set=wait=0.4"]
    problems, requests, delays = [], [], []
    with (
        subprocess.Popen(words) as run,
        synbench.watch(runs) as watch,
        playwright.sync_playwright() as driver,
    ):
        try:
            options = {"executable_path": chromium, "args": ["--disable-background-networking"]}
            page = driver.chromium.launch(**options).new_page()
            page.on("console", lambda said: said.type == "error" and problems.append(said.text))
            for event in ("pageerror", "dialog"):
                page.on(event, lambda what: problems.append(what))
            page.on("request", lambda request: requests.append(request.url))
            page.goto(watch.url)
            drawn = "n => parseInt(document.getElementById('count').textContent) >= n"
            page.wait_for_function(drawn, arg=2, timeout=60_000)
            path = runs / "one/01-sweep/points.csv"
            for _ in range(3):
                count = path.read_bytes().count(b"\n")
                while path.read_bytes().count(b"\n") == count and run.poll() is None:
                    time.sleep(0.01)
                began = time.perf_counter()
                page.wait_for_function(drawn, arg=count)
                delays.append(time.perf_counter() - began)
            assert page.text_content("#state") == "running"
            assert "left" in page.inner_text("#summary")
            assert "vw" in page.inner_text("#levels")
        finally:
            run.kill()
        began = time.perf_counter()
        page.wait_for_selector("#banner:not([data-state=running])")
        print(f"a point showed after {delays} s, the kill after {time.perf_counter() - began} s")
        assert page.text_content("#state") in ("killed", "aborted")
        assert HOSTILE in page.inner_text("h1")
        assert page.inner_text("#note") == HOSTILE
        page.set_viewport_size({"width": 360, "height": 800})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 360")
    assert problems == []
    assert [url for url in requests if not url.startswith((watch.url, "data:"))] == []


def test_in_a_notebook_the_plot_grows_in_place(measure, monkeypatch):
    shells = pytest.importorskip("IPython")
    outputs, pictures = [], []

    def display(content, **options):
        outputs.append(content)
        return SimpleNamespace(update=lambda shown, raw: pictures.append(shown["image/png"]))

    events = SimpleNamespace(register=lambda *_: None, unregister=lambda *_: None)
    monkeypatch.setattr(shells, "get_ipython", lambda: SimpleNamespace(kernel=1, events=events))
    monkeypatch.setattr("IPython.display.display", display)
    monkeypatch.setattr(growing_plot, "_LEAST_REST", 1e-4)
    point = growing_plot.GrowingPlot.point
    monkeypatch.setattr(growing_plot.GrowingPlot, "point", lambda *a: (point(*a), a[0]._draw()))
    measure("gauge")
    assert (len(outputs), len(set(pictures))) == (1, 3)
