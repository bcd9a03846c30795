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
async def page(api, tmp_path):
    """A tab that blocks third-party cookies. A script error, or a request elsewhere, fails it."""
    if CHROMIUM is None:
        pytest.skip("Chromium is not on PATH, so the pages were not tested in a browser")
    profile = tmp_path / "chromium"
    (profile / "Default").mkdir(parents=True)
    (profile / "Default" / "Preferences").write_text('{"profile": {"cookie_controls_mode": 1}}')
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch_persistent_context(
            profile, executable_path=CHROMIUM, args=FLAGS, base_url=api.url
        )
        page, problems = browser.pages[0], []
        page.origins = [api.url]
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda r: r.url.startswith((*page.origins,)) or problems.append(r.url))
        page.on("console", lambda m: "Content Security" in m.text and problems.append(m.text))
        yield page
        await browser.close()
    assert problems == []
