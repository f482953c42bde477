"""How soon the page draws a large map, and how quickly it answers during a run.

python scripts/bench_app.py

It needs the `test` extra and Chromium.
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from bench_common import header, row, run_parts, shared, timed
from playwright.sync_api import Page, sync_playwright
from served import served

_ROUND_TRIPS = 20


def _answers_ms(page: Page) -> list[str]:
    """The median and the longest wait for a click that the server must answer."""
    waits = []
    for name, hint in [("Fire junctions", "a fire must"), ("Sites", "Click a reservoir")] * (
        _ROUND_TRIPS // 2
    ):
        started = time.perf_counter()
        page.get_by_role("button", name=name, exact=True).dispatch_event("click")
        page.wait_for_function("hint => document.body.textContent.includes(hint)", arg=hint)
        waits.append(1000 * (time.perf_counter() - started))
        time.sleep(0.2)
    return [f"{pick(waits):.0f}" for pick in (np.median, max)]


def large_map(folder: Path) -> None:
    model, catalog = shared("networks/dmas.inp"), shared("catalogs/wide_synthetic.csv")
    shutil.copy(model, folder)
    shutil.copy(catalog, folder)
    (folder / "study.toml").write_text(f'network = "{model.name}"\ncatalog = "{catalog.name}"\n')
    line = [sys.executable, "-m", "psdesign", "check", "study.toml"]
    _, check_s = timed(subprocess.run, line, cwd=folder, check=True, capture_output=True)
    with served(folder) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page()
        page.goto(address)
        started = time.perf_counter()
        page.get_by_role("link", name="study.toml").click()
        page.locator("path[data-kind=pipe]").wait_for()
        page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
        map_s = time.perf_counter() - started
        header("`check` (s)", "map drawn (s)", "ratio")
        row(f"{check_s:.1f}", f"{map_s:.1f}", f"{map_s / check_s:.2f}")
        page.get_by_text("Saved. Problems").wait_for()
        header("a click is answered in", "median (ms)", "longest (ms)")
        row("with no run", *_answers_ms(page))
        page.get_by_role("button", name="Design the stations").click()
        page.get_by_role("link", name="Back to").click()
        page.get_by_text("Saved. Problems").wait_for(timeout=120_000)
        row("during a run", *_answers_ms(page))
        assert '"running"' in (folder / "runs/001/run.json").read_text()
        (folder / "runs/001/stop").touch()
        while '"running"' in (folder / "runs/001/run.json").read_text():
            time.sleep(0.5)


if __name__ == "__main__":
    run_parts({"map": large_map})
