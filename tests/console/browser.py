"""Headless Chromium, kept off the network."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.deployment import PATIENCE_S

expect.set_options(timeout=PATIENCE_S * 1000)

_QUIET = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


@contextmanager
def launched():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)


@contextmanager
def opened(browser, url):
    """Afterwards: no script failed, no injected one ran, and nothing was asked of any other address."""
    faults = []
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_S * 1000)
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda request: url in request.url or faults.append(request.url))
        page.goto(url)
        yield page
    assert faults == []


@contextmanager
def signed_in(site, name):
    with opened(site.browser, site.console.url) as page:
        page.get_by_label("Token").fill(site.tokens[name])
        page.keyboard.press("Enter")
        expect(page.locator("#user")).to_contain_text(name)
        yield page


def send(page, note, answer):
    page.get_by_label("Note for the audit trail").fill(note)
    page.locator("#ask-send").click()
    expect(page.locator("#ask-answer")).to_contain_text(answer)


def confirm(page, note, answer):
    send(page, note, answer)
    page.keyboard.press("Escape")
