"""The dashboard, from a browser on the same machine."""

import compileall
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from playwright.sync_api import Error, sync_playwright

from tests.benchmarks.measure import row
from tests.driver import Server, Visitor, chromium, launch
from tests.support import ROOT

VISITORS = 10
# Milliseconds from the release of a key until the frame after the chart is redrawn.
REDRAW = """() => { window.redrawn = new Promise(done => addEventListener('keyup', () => {
    const start = performance.now(), plot = () => document.querySelector('.js-plotly-plot')
    const bars = () => String(plot()?._fullData?.[0].x), before = bars()
    const look = () => bars() != before && bars() != 'undefined'
        ? requestAnimationFrame(() => done(performance.now() - start)) : setTimeout(look, 2)
    look()
}, {once: true, capture: true})) }"""


def rows(options):
    if chromium() is None:
        yield "| The dashboard | Chromium is not on PATH | |"
        return
    for package in ("engine", "dashboard"):  # as installing does
        compileall.compile_dir(ROOT / package, quiet=1)
    with sync_playwright() as playwright:
        browser = launch(playwright)
        numbers, chart = map(statistics.median, zip(*(first_page(browser) for _ in range(7)), strict=True))
        yield row("From the command to the first page's answer and table", numbers, "s", most=5)
        yield row("… and to its chart", chart, "s", most=5)
        with Server() as server:
            moves = slider(Visitor(browser, server.url).open())
            yield row("From a moved slider to the redrawn chart", statistics.median(moves), "ms", most=300)
    with Server() as server, ThreadPoolExecutor(VISITORS) as pool:
        start = time.perf_counter()
        errors = sum(pool.map(tour, [server.url] * VISITORS, range(300, 300 + VISITORS)))
        yield row(f"{VISITORS} browsers at once, each through five pages", time.perf_counter() - start, "s")
        yield row("… errors", errors + server.output().count("Traceback"), "", most=0)


def first_page(browser):
    server = Server()
    user, start = Visitor(browser, server.url), time.perf_counter()
    with server:
        user.page.goto(server.url)
        taken = []
        for parts in (["h4", ".st-key-table-expected-precision td"], [".js-plotly-plot .trace"]):
            user.page.wait_for_function(
                "parts => parts.every(part => document.querySelector(part))", arg=parts
            )
            taken.append(time.perf_counter() - start)
    user.context.close()
    return taken


def slider(user):
    user.chart("efficiency")
    times = []
    for _ in range(21):
        user.page.wait_for_timeout(500)
        user.page.evaluate(REDRAW)
        user.slide("size-0-0", "ArrowRight")
        times.append(user.page.evaluate("redrawn"))
    return times


def tour(url, size):
    """One visitor with a design of their own. Returns 1 if anything goes wrong."""
    with sync_playwright() as playwright:
        user = Visitor(launch(playwright), url)
        user.context.set_default_timeout(300_000)
        try:
            user.open().part("total").locator("input").fill(str(size))
            user.page.keyboard.press("Enter")
            user.answer.filter(has_text=f"Measuring {size} of").wait_for()
            for page, words in {
                "Plan": f"Measuring {size} of 4,088 as below",
                "Simulation": "In 1,000 simulated studies",
                "Estimates": "is 3.52",
                "Bayes": "can be trusted",
                "Design": f"Measuring {size} of",
            }.items():
                user.page.get_by_role("link", name=page, exact=True).filter(visible=True).first.click()
                user.answer.filter(has_text=words).wait_for()
                assert not user.page.get_by_test_id("stException").count()
        except (AssertionError, Error) as error:
            print(error, user.page.url, user.main.inner_text()[:500])
            return 1
    return 0
