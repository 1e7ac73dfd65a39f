import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.harness import skip_outside_ci

_OFFLINE = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
_PATIENCE_MS = 180_000  # a first job may have to wait for the kernels to compile


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        skip_outside_ci("Chromium is not on PATH")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", *_OFFLINE])


@pytest.fixture
def page(browser):
    """A tab that fails its test if a script throws, the content policy objects, or a request goes to a second host."""
    tab = browser.new_page(viewport={"width": 1400, "height": 900})
    tab.set_default_timeout(_PATIENCE_MS)
    hosts, faults = set(), []
    tab.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
    tab.on("pageerror", lambda error: faults.append(error.message))
    tab.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    yield tab
    tab.close()
    assert faults == []
    assert len(hosts - {""}) <= 1, hosts  # none if the test was skipped, or failed, before it opened a page
