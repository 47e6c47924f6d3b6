"""The dashboard on Net6 in Chromium, ten open pages against the loop, and the size of a report."""

import statistics
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from benchmarks.harness import Figure
from tests.support.browser import LAPTOP, chromium, watched_page
from tests.support.guides import twin
from tests.support.paths import SHARED
from tests.support.served import Twin
from tests.support.services import free_port

NEEDS_SHARED = True
NET6, LTOWN = SHARED / "networks/Net6.inp", SHARED / "cases/ltown.yaml"
PAGES, WATCHED_S, STEPS_A_SECOND = 10, 15, 5

# From the start of navigation until the frame with the first painted map is on the screen.
NOTE_FIRST_MAP = """new PerformanceObserver((_, observer) => {
  observer.disconnect();
  requestAnimationFrame(() => setTimeout(() => (window.drawnAt = performance.now())));
}).observe({ type: "measure" })"""
# From each turn of the wheel until its frame is on the screen.
ZOOM = """async () => {
  const [map, waits] = [document.querySelector("#map"), []];
  const { x, y, width, height } = map.getBoundingClientRect();
  for (let i = 0; i < 60; i++) {
    const started = performance.now();
    const at = { clientX: x + width / 2, clientY: y + height / 2 };
    map.dispatchEvent(new WheelEvent("wheel", { deltaY: i < 30 ? -50 : 50, ...at }));
    await new Promise((shown) => requestAnimationFrame(() => setTimeout(shown)));
    waits.push(performance.now() - started);
  }
  return waits;
}"""


@contextmanager
def serve(file, out, speed):
    port = free_port()
    with Twin(file, out, f"--speed={speed}", f"--set=web.port={port}") as served:
        served.ready()
        yield f"http://127.0.0.1:{port}"


def open_page(context, address):
    page = watched_page(context)
    page.add_init_script(NOTE_FIRST_MAP)
    page.goto(address)
    page.wait_for_selector("#trend path[data-name]", state="attached")
    return page


def large_map(browser, folder):
    drawn, trend = [], []
    with serve(NET6, folder / "net6", 3600) as address:
        for _ in range(3):
            with browser.new_context(viewport=LAPTOP) as context:  # with an empty cache
                page = open_page(context, address)
                trend.append(page.evaluate("performance.now()") / 1000)
                drawn.append(page.evaluate("window.drawnAt") / 1000)
                waits = page.evaluate(ZOOM)
                assert not page.errors, page.errors
    yield Figure("Net6: the map is drawn after", statistics.median(drawn), "s", limit=2)
    yield Figure("Net6: the trend is drawn after", statistics.median(trend), "s")
    yield Figure("Net6: a zoom shows after, median", statistics.median(waits), "ms", limit=100)
    yield Figure("Net6: a zoom shows after, slowest of 60", max(waits), "ms")


def open_pages(browser, folder):
    """The browser shares the twin's cores, which an operator's would not."""
    with (
        serve(LTOWN, folder / "pages", 300 * STEPS_A_SECOND) as address,
        browser.new_context(viewport=LAPTOP) as context,
    ):
        pages = [open_page(context, address) for _ in range(PAGES)]
        pages[0].wait_for_timeout(1000 * WATCHED_S)
        with httpx.Client(base_url=address, trust_env=False) as client:
            pacing, metrics = client.get("/api/pacing").json(), client.get("/metrics").text
        assert f'twin_adapter_clients{{adapter="web"}} {PAGES}.0' in metrics
        assert not any(page.errors for page in pages)
    name = f"L-Town at {STEPS_A_SECOND} steps a second, {PAGES} pages"
    yield Figure(f"{name}: missed deadlines", pacing["overruns"], "", limit=0)
    yield Figure(f"{name}: lateness, p99", pacing["late_p99_ms"], "ms")


def report(browser, folder):
    for name, settings in (("week", []), ("week, every default tag", ["--set=record=null"])):
        twin("run", LTOWN, "--out", folder / name, *settings)
        started = time.perf_counter()
        twin("report", folder / name)
        seconds, file = time.perf_counter() - started, folder / name / "report.html"
        yield Figure(f"Report of an L-Town {name}: size", file.stat().st_size / 1e6, "MB", limit=15)
    yield Figure("  written in", seconds, "s")
    with browser.new_context(viewport=LAPTOP, offline=True) as context:
        page = watched_page(context)
        page.goto(file.as_uri())
        page.wait_for_selector("body.drawn")
        yield Figure("  every plot drawn after", page.evaluate("performance.now()") / 1000, "s")


def measure():
    with TemporaryDirectory() as folder, chromium() as browser:
        for part in (large_map, open_pages, report):
            yield from part(browser, Path(folder))
