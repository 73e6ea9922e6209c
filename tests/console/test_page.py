"""The page in headless Chromium, against a real broker."""

import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from riskfuse.schemas.protections import PROTECTIONS
from tests.console.running import Console, write_users
from tests.support.deployment import PATIENCE_S, Deployment
from tests.support.played import MS, change, fill

MARKUP = '<img src=x onerror="alert(1)"><b>&amp;'
SETTINGS = {
    "firm": [{"id": MARKUP, "mpids": ["TAG1"]}, {"id": "MAPLE", "mpids": ["MAP1", "MAP2"]}],
    "firm_protection": [{"firm": "MAPLE", "classes": 2, "period_ms": 60_000}],
}

expect.set_options(timeout=PATIENCE_S * 1000)


@pytest.fixture(scope="module")
def site(broker, browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    deployment = Deployment(broker.bootstrap, "test-console-page", folder, 2)
    try:
        worker = deployment.worker()
        tokens = write_users(folder / "users.toml", ("desk-1", "help_desk"), ("maple-1", "member", "MAPLE"))
        console = Console(deployment, "--credentials", folder / "users.toml", token=tokens["desk-1"])
        deployment.publish([change(time.time_ns(), SETTINGS)])
        deployment.wait()
        yield SimpleNamespace(
            deployment=deployment, worker=worker, console=console.catch_up(), tokens=tokens, browser=browser
        )
    finally:
        deployment.close()
        deployment.delete_topics()


@contextmanager
def signed_in(site, name):
    """Afterwards: no script failed, no injected one ran, and nothing was asked of any other address."""
    faults = []
    with site.browser.new_context() as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_S * 1000)
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda request: site.console.url in request.url or faults.append(request.url))
        page.goto(site.console.url)
        page.get_by_label("Token").fill(site.tokens[name])
        page.keyboard.press("Enter")
        expect(page.locator("#user")).to_contain_text(name)
        yield page
    assert faults == []


def sweep(site, mpid, klass="SPY"):
    now = time.time_ns()
    site.deployment.publish(fill(now + n * MS, mpid, f"{klass}{n}", 4, 10, klass) for n in range(3))


def confirm(page, note, answer):
    page.get_by_label("Note for the audit trail").fill(note)
    page.locator("#ask-send").click()
    expect(page.locator("#ask-answer")).to_contain_text(answer)
    page.keyboard.press("Escape")


def test_a_trigger_appears_and_is_opened_and_reset_by_keyboard(site):
    with signed_in(site, "desk-1") as page:
        keys, story = page.keyboard, page.locator("#story")
        keys.press("/")
        keys.type("tag1")
        expect(page.locator("#empty")).to_have_text("Nothing here matches “tag1”.")
        sweep(site, "TAG1")
        expect(page.locator("#rows tbody tr")).to_contain_text([MARKUP])
        expect(page.locator("#rows")).to_contain_text("120% of a 105% limit in 1 s, 3 fills")

        keys.press("ArrowDown")
        keys.press("Enter")
        expect(story.get_by_role("img")).to_have_accessible_name(
            "The count reached 120% against a limit of 105"
        )
        expect(story.locator("tbody td:last-child")).to_have_text(["120%", "80%", "40%"])
        expect(story).to_contain_text(PROTECTIONS["arm"].statement)
        for key in ("Tab", "Tab", "Enter"):  # past Close, to Reset
            keys.press(key)
        expect(page.locator("#ask-title")).to_have_text("Reset Aggregate Risk Manager for TAG1?")
        keys.type("gw-7")
        keys.press("Enter")  # with no note, which the form refuses and turns to
        expect(page.get_by_label("Note for the audit trail")).to_be_focused()
        keys.type(MARKUP)
        for key in ("Tab", "Tab", "Enter"):
            keys.press(key)
        expect(page.locator("#ask-answer")).to_contain_text("Granted")
        keys.press("Enter")

        expect(story).to_contain_text("Reset by desk-1 (Help Desk) for gw-7")
        expect(story.locator("q")).to_have_text(MARKUP)
        expect(page.locator("#rows tbody tr")).to_have_count(0)
        block, _, unblock = (c for c in site.deployment.records("commands") if c["mpid"] == "TAG1")
        assert (unblock["type"], unblock["trigger_id"]) == ("unblock", block["trigger_id"])
        assert unblock["cause"]["topic"] == f"{site.deployment.prefix}.admin"

        for key, heading in (("7", "Answer"), ("5", "Times blocked"), ("3", "State")):
            keys.press(key)
            expect(page.locator("#rows thead")).to_contain_text(heading)
            expect(page.locator("#rows tbody")).to_contain_text(MARKUP)
            expect(page.locator("#desk img")).to_have_count(0)
        with page.expect_download() as download:
            page.get_by_role("button", name="Export CSV").click()
        assert '"gw-7","desk-1"' in download.value.path().read_text()


def test_a_member_is_refused_until_the_help_desk_has_reset_its_firm(site):
    for mpid, klass in (("OTHER", "SPY"), ("MAP1", "SPY"), ("MAP2", "QQQ")):
        sweep(site, mpid, klass)
    with signed_in(site, "maple-1") as member, signed_in(site, "desk-1") as desk:
        expect(desk.locator("#rows")).to_contain_text("OTHER")
        expect(member.locator("#rows .badge")).to_have_text(["Firm", "ARM", "ARM"])
        expect(member.locator("#rows").get_by_role("button", name="Reset")).to_have_count(2)
        expect(member.locator("#kill")).to_be_hidden()
        member.get_by_role("button", name="Reset arm").first.click()
        confirm(member, "back up", "Refused: firm_protection_engaged")
        desk.get_by_role("button", name="Reset firm").click()
        confirm(desk, "spoke to the member", "Granted")
        expect(member.locator("#rows .badge")).to_have_text(["ARM", "ARM"])
        member.get_by_role("button", name="Reset arm").first.click()
        confirm(member, "back up", "Granted")
        expect(member.locator("#rows .badge")).to_have_text(["ARM"])


def test_the_kill_switch_and_a_pause(site):
    with signed_in(site, "desk-1") as page:
        page.get_by_label("Search").fill("ROGUE")
        page.get_by_role("button", name="Kill switch").click()
        page.locator("#ask").get_by_label("Name").fill("ROGUE")
        confirm(page, "runaway", "Granted. Check the name")
        expect(page.locator("#rows .badge")).to_have_text(["Kill", "Kill"])
        page.locator("#rows .open").first.click()
        expect(page.locator("#story")).to_contain_text("Asked for by desk-1 (Help Desk)")
        page.locator("#story").get_by_role("button", name="Reset kill").click()
        confirm(page, "mended", "Granted")
        expect(page.locator("#rows .badge")).to_have_text(["Kill"])

        page.get_by_role("button", name="RPM counting").click()
        page.locator("#ask").get_by_label("Name").fill("ROGUE")
        confirm(page, "testing", "counting paused")
        page.get_by_role("button", name="Resume").click()
        confirm(page, "done", "counting resumed")
        expect(page.locator(".pause")).to_have_count(0)


def test_it_says_when_the_workers_or_the_console_fall_silent(site):
    """Last, as it ends both."""
    with signed_in(site, "desk-1") as page:
        expect(page.locator("#worker-state")).to_have_text("Workers running")
        site.worker.kill()
        expect(page.locator("#worker-state")).to_have_text("2 partitions unprotected")
        expect(page.locator("#banners")).to_contain_text("Partition 1 is silent")
        site.console.process.kill()
        expect(page.locator("#banners")).to_contain_text("Not connected to the console.")
        expect(page.locator("#console-state")).to_have_text("Offline")
