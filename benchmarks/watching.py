"""The live page: how soon a million points are drawn, and what watching costs a run.

    python benchmarks/watching.py [open] [slowdown]

Needs Playwright and Chromium. Exits with 1 if a target is missed. Run it on an idle machine.
"""

import json
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

import synbench

POINTS, PAIRS = 1_000_000, 3
DRAWN = "Bokeh.documents.at(-1)?.is_idle && document.querySelector('#count').textContent"


def sweep(folder: Path, levels: str, **more: str) -> synbench.Run:
    settings = {"pin": "vg", "levels": levels, "read": "vd", **more}
    return synbench.run_steps("sweep", "sim:mosfet", settings=settings, out=folder, report=False)


def opening(browser, scratch: Path) -> bool:
    """A short run's rows are replaced by a million, which the server has never seen."""
    run = sweep(scratch / "million", "0V,1V")
    points = run.steps[0].points
    points = points.iloc[np.zeros(POINTS, int)].copy()
    points["vg"] = np.linspace(0, 1, POINTS)
    points["vd_current"] = np.random.default_rng(0).normal(points["vg"], 0.01) * 1e-6
    points.to_csv(path := run.steps[0].folder / "points.csv", index=False)
    record = json.loads((run.folder / "run.json").read_bytes())
    record["steps"][0]["count"] = POINTS
    (run.folder / "run.json").write_text(json.dumps(record), "utf-8")
    with synbench.watch(run.folder) as watch, browser.new_page() as page:
        began = time.perf_counter()
        page.goto(watch.url)
        page.wait_for_function(f"() => ({DRAWN}) === '1,000,000 points'")
        took = time.perf_counter() - began
    began = time.perf_counter()
    pd.read_csv(path)
    alone = time.perf_counter() - began
    print(f"A million points are drawn in {took:.2f} s; pandas alone reads them in {alone:.2f} s.")
    return took <= 3


def slowdown(browser, scratch: Path) -> bool:
    """A simulated sweep never waits for an instrument, so it has the most to lose."""
    (runs := scratch / "runs").mkdir()
    ratios = []

    def timed(folder: Path) -> np.ndarray:
        began = np.array([time.perf_counter(), time.process_time()])
        sweep(folder, "0:1:0.002")
        return np.array([time.perf_counter(), time.process_time()]) - began

    sweep(runs / "first", "0V,1V")
    with synbench.watch(runs) as watch:
        for pair in range(PAIRS):
            alone = timed(scratch / f"alone-{pair}")
            with browser.new_page() as page:
                page.goto(watch.url)
                page.wait_for_function(f"() => {DRAWN}")
                ratios.append(timed(runs / f"watched-{pair}") / alone - 1)
    wall, cpu = (statistics.median(each) for each in zip(*ratios, strict=True))
    print(f"Watched, a run takes {wall:+.1%} of time and {cpu:+.1%} of CPU (median of {PAIRS}).")
    return wall < 0.05


def main() -> bool:
    parts = {"open": opening, "slowdown": slowdown}
    with sync_playwright() as driver, tempfile.TemporaryDirectory() as scratch:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        held = [parts[name](browser, Path(scratch)) for name in sys.argv[1:] or parts]
    return all(held)


if __name__ == "__main__":
    sys.exit(not main())
