import shutil

import pytest
from playwright.async_api import async_playwright, expect

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
# Keeps Chromium from calling home.
FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]

expect.set_options(timeout=30_000)


@pytest.fixture
async def page(api):
    """A browser tab on the console. A script error, or a request to elsewhere, fails the test."""
    if CHROMIUM is None:
        pytest.skip("Chromium is not on PATH, so the console was not tested in a browser")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        page = await browser.new_page(base_url=api.url)
        problems = []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda r: r.url.startswith(api.url) or problems.append(r.url))
        page.on("console", lambda m: "Content Security" in m.text and problems.append(m.text))
        yield page
        await browser.close()
    assert problems == []
