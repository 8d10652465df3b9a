"""Headless Chromium, with pages that fail their test on any error of their own."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    if not BROWSER:
        pytest.skip("install Chromium to test the page")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=QUIET)


@pytest.fixture
def erring_page(browser, server):
    """For a user who makes mistakes, so that some requests are refused."""
    page, errors = browser.new_page(base_url=server.url), []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("dialog", lambda dialog: dialog.accept())
    page.on(
        "request",
        lambda r: "//127.0.0.1:" in r.url or r.url.startswith("data:") or errors.append(r.url),
    )
    yield page
    page.close()
    assert errors == []


@pytest.fixture
def page(erring_page):
    errors = []
    erring_page.on("console", lambda told: told.type == "error" and errors.append(told.text))
    yield erring_page
    assert errors == []
