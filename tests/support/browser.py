"""Headless Chromium, driven by Playwright. It can reach loopback and files, and nothing else."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.services import environment, tool

LAPTOP = {"width": 1366, "height": 768}
TABLET = {"width": 820, "height": 1180}
PATIENCE_MS = 60_000
_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-domain-reliability",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"), args=_FLAGS, env=environment())
        try:
            yield browser
        finally:
            browser.close()


def watched_page(context):
    """A page whose `errors` gathers what its console shows in red, and `requests` what it asks for."""
    page = context.new_page()
    page.set_default_timeout(PATIENCE_MS)
    page.errors, page.requests = [], []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("request", lambda request: page.requests.append(request.url))
    return page


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser):
    """A laptop's page. The test fails if it leaves an error in `page.errors`."""
    with browser.new_context(viewport=LAPTOP) as context:
        watched = watched_page(context)
        yield watched
        assert watched.errors == []
