"""The page in headless Chromium, against a real broker or a mock. The expected values are model-labelled.

The tests are in one file so that they share one browser and one deployment, however files are shared out.
"""

import re
import time
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from riskfuse.schemas.protections import PROTECTIONS
from tests.console.browser import confirm, opened, send, signed_in
from tests.console.mock import listing, mock_console
from tests.console.running import Client, Console, write_users
from tests.support.days import option
from tests.support.deployment import Deployment
from tests.support.driver import Driver
from tests.support.played import MS, change, fill, order

MARKUP = '<img src=x onerror="alert(1)"><b>&amp;'
SETTINGS = {
    "firm": [
        {"id": MARKUP, "mpids": ["TAG1"]},
        {"id": "MAPLE", "mpids": ["MAP1", "MAP2"]},
        {"id": "OAK", "mpids": ["OAK1"]},
    ],
    "firm_protection": [{"firm": "MAPLE", "classes": 2, "period_ms": 60_000}],
    "rpm": [{"firm": "MAPLE", "counts": "orders", "limit": 50, "period_ms": 1_000, "action": "block"}],
}
USERS = (
    ("desk-1", "help_desk"),
    ("maple-1", "member", "MAPLE"),
    ("oak-1", "member", "OAK"),
    ("ash-1", "member", "ASH"),
)
NOON = "2026-01-05T12:00:00.000000000Z"


@pytest.fixture(scope="module")
def site(broker, browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    deployment = Deployment(broker.bootstrap, "test-console-page", folder, 2)
    try:
        worker = deployment.worker()
        tokens = write_users(folder / "users.toml", *USERS)
        console = Console(deployment, "--credentials", folder / "users.toml", token=tokens["desk-1"])
        deployment.publish([change(time.time_ns(), SETTINGS)])
        deployment.wait()
        yield SimpleNamespace(
            deployment=deployment, worker=worker, console=console.catch_up(), tokens=tokens, browser=browser
        )
    finally:
        deployment.close()
        deployment.delete_topics()


@pytest.fixture
def mock():
    with mock_console() as server:
        yield server


def sweep(site, mpid, klass="SPY"):
    now = time.time_ns()
    site.deployment.publish(fill(now + n * MS, mpid, f"{klass}{n}", 4, 10, klass) for n in range(3))


def rows(page):
    return page.locator("#rows tbody tr")


def offered(field):
    return field.locator("xpath=following-sibling::datalist/option")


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
        send(member, "back up", "Refused")
        expect(member.locator("#ask-answer")).to_have_text(
            "RefusedThe Help Desk must first reset the firm protection."
        )
        desk.get_by_role("button", name="Reset firm").click()
        confirm(desk, "spoke to the member", "Granted")
        expect(member.locator("#rows .badge")).to_have_text(["ARM", "ARM"])
        member.locator("#ask-send").click()  # the same form, with the note that it kept
        expect(member.locator("#ask-answer")).to_contain_text("Granted")
        expect(member.locator("#rows .badge")).to_have_text(["ARM"])


def test_the_kill_switch_and_a_pause(site):
    with signed_in(site, "desk-1") as page:
        page.get_by_label("Search").fill("ROGUE")
        page.get_by_role("button", name="Kill switch").click()
        page.locator("#ask [name=name]").fill("ROGUE")
        confirm(page, "runaway", "Granted. Check the name")
        expect(page.locator("#rows .badge")).to_have_text(["Kill", "Kill"])
        page.locator("#rows .open").first.click()
        expect(page.locator("#story")).to_contain_text("Asked for by desk-1 (Help Desk)")
        page.locator("#story").get_by_role("button", name="Reset kill").click()
        confirm(page, "mended", "Granted")
        expect(page.locator("#rows .badge")).to_have_text(["Kill"])

        page.get_by_role("button", name="RPM counting").click()
        page.locator("#ask [name=name]").fill("ROGUE")
        confirm(page, "testing", "Counting paused")
        page.get_by_role("button", name="Resume").click()
        confirm(page, "done", "Counting resumed")
        expect(page.locator(".pause")).to_have_count(0)


def test_a_kill_or_a_pause_for_the_wrong_name_is_refused_with_the_right_one(site):
    with signed_in(site, "desk-1") as page:
        before = len(site.deployment.stored("admin"))
        name, preview = page.locator("#ask [name=name]"), page.locator("#ask-preview")
        page.get_by_role("button", name="RPM counting").click()
        name.fill("MAP1")
        send(page, "testing", "Not sentUnknown firm 'MAP1'; 'MAP1' is an MPID of the firm 'MAPLE'.")
        name.fill("MAPLE")
        expect(preview).to_contain_text("1 rate of MAPLE50 orders in 1 s, counted over MAP1, MAP2.")
        page.keyboard.press("Escape")

        page.get_by_role("button", name="Kill switch").click()
        name.fill("map")
        expect(offered(name).first).to_have_attribute("label", "MPID of MAPLE")
        name.fill("MAP1")
        expect(preview).to_contain_text(
            "quotes and orders of MAP1That is an MPID of MAPLE. It does not stop MAP2."
        )
        for typed, hint in (("MAPLE", "'MAPLE' is a firm"), ("map1", "did you mean 'MAP1'?")):
            name.fill(typed)
            expect(preview).to_contain_text(hint)
            send(page, "runaway", hint)
            expect(page.locator("#ask-answer strong")).to_have_text("Not sent")
        page.get_by_label("really trades as map1").check()
        page.get_by_label("Note for the audit trail").fill("  ")
        page.locator("#ask-send").click()
        expect(page.locator("#ask textarea:invalid")).to_be_focused()
        assert len(site.deployment.stored("admin")) == before
        confirm(page, "it does trade", "Granted. Check the name")
        expect(rows(page).filter(has_text="stops no listed MPID. Unknown MPID 'map1'")).to_have_count(2)

        pause = {"type": "rpm_control", "action": "pause", "firm": "MAP1", "by": "help_desk"}
        site.deployment.publish([pause | {"ts": time.time_ns()}])  # as any other client may
        expect(page.locator(".pause")).to_contain_text("A pause for MAP1 affects no count.")
        page.get_by_role("button", name="Resume").click()
        confirm(page, "a slip", "Counting resumed")


def test_evidence_is_in_decimals_and_history_has_room_beside_it(site):
    now = time.time_ns()
    sizes = enumerate((3, 7, 11, 13, 17, 19, 2))
    site.deployment.publish(fill(now + n * MS, "ODD", f"f{n}", 1, size) for n, size in sizes)
    with signed_in(site, "desk-1") as page:
        page.get_by_role("button", name="History", exact=True).click()
        rows(page).filter(has_text="ODD").click()
        steps = page.get_by_role("group", name="Evidence").locator("tbody tr")
        expect(steps.nth(0)).to_contain_text("1 of 250%125.55%")
        expect(steps.nth(5)).to_contain_text("1 of 714.29%47.62%")
        room, row = page.locator("#view").bounding_box(), rows(page).first.bounding_box()
        assert (room["y"] + room["height"] - row["y"]) / row["height"] >= 10


@pytest.mark.slow
def test_a_member_resets_all_its_arm_blocks_changes_a_limit_and_saves_its_report(site):
    for klass in ("SPY", "QQQ"):
        sweep(site, "OAK1", klass)
    with signed_in(site, "oak-1") as page:
        expect(rows(page)).to_have_count(2)
        page.get_by_role("button", name="Reset all ARM").click()
        mpid = page.locator("#ask [name=mpid]")
        expect(offered(mpid)).to_have_count(1)  # its own
        mpid.fill("OAK1")
        expect(page.locator("#ask-preview")).to_have_text("This lifts 2 blocks: QQQ, SPY")
        confirm(page, "quotes fixed", "Granted2 blocks lifted.")
        expect(rows(page)).to_have_count(0)

        page.get_by_role("button", name="Settings").click()
        page.get_by_role("button", name="Change Aggregate Risk Manager for OAK1, All classes").click()
        page.locator("[name='.percent']").fill("90")
        page.locator("[name='.weights']").fill("firm = 0.5")
        send(page, "wider", "must be from 100")
        meanwhile = {"table": "arm", "mpid": "OAK1", "set": {"period_ms": 2_000}}
        site.console.post("settings", {"edit": [meanwhile]})
        page.locator("[name='.percent']").fill("120.5")
        confirm(page, "wider", "Granted")
        expect(rows(page)).to_contain_text("percent = 120.5period_ms = 2000weights = firm = 0.5")

        page.get_by_role("button", name="Add a limit").click()
        page.locator("[name=table]").select_option("ssp")
        page.locator("[name='.mpid']").fill("OAK1")
        confirm(page, "try it", "Granted")
        page.get_by_role("button", name="Remove Single Side Protection").click()
        confirm(page, "not for us", "Granted")
        page.get_by_role("button", name="Show the history").click()
        expect(rows(page).first).to_contain_text("ssp.enabledtruefalseoak-1 (Member) for OAKnot for us")
        expect(rows(page).nth(2)).to_contain_text("arm.percentAll classesunset120.5")

        page.get_by_role("button", name="Report").click()
        page.get_by_label("First day").fill("2026-01-01")
        with page.expect_download() as download:
            page.locator("#ask-send").click()
        assert download.value.suggested_filename == "riskfuse-report-OAK.html"
        saved = download.value.path().read_text()
        assert ("quotes fixed" in saved, "MAP1" in saved) == (True, False)


@pytest.mark.slow
def test_stacked_blocks_limits_a_second_rate_and_a_moved_mpid_are_shown_as_they_are(site):
    rate = {"firm": "ELM", "period_ms": 10_000}
    entries = {
        "firm": [{"id": "ELM", "mpids": ["ELM1", "ELM2"]}],
        "firm_protection": [{"firm": "ELM", "classes": 1, "period_ms": 60_000}],
        "rpm": [
            rate | {"counts": "orders", "limit": 1, "action": "block"},
            rate | {"counts": "contracts", "limit": 1, "action": "block_and_cancel"},
        ],
        "arm": [{"mpid": "WIDE", "period_ms": 15_000}],
    }
    site.deployment.publish([change(time.time_ns(), entries)])
    site.deployment.wait()
    sweep(site, "ELM2")
    now = time.time_ns()
    traded = fill(now + MS, "ELM1", "e1", 2, 10) | {"source": "order", "ref": "o1", "via": "fix"}
    site.deployment.publish([order(now, "ELM1", "o1"), order(now, "ELM1", "o2"), traded])
    with signed_in(site, "desk-1") as page:
        search, story = page.get_by_label("Search"), page.locator("#story")
        for words in ("ELM1 QQQ", f"ELM1 {option('IWM')}"):  # neither has ever triggered
            search.fill(words)
            expect(page.locator("#rows .badge")).to_have_text(["Firm", "RPM"])

        search.fill("ELM1")
        page.get_by_role("button", name="History", exact=True).click()
        rows(page).filter(has_text="Blockedunder").click()
        expect(story.locator(".timeline")).to_contain_text(re.compile("already blocked.*including 2 orders"))
        story.locator(".timeline .open").click()
        expect(story.locator(".timeline")).to_contain_text("Blocked the orders of ELM1, ELM2")
        expect(story.locator(".timeline")).not_to_contain_text("Cancelled")

        site.deployment.publish(fill(time.time_ns(), "WIDE", name, 9, 10, name) for name in "ABCDEFGH")
        search.fill("WIDE")
        page.get_by_role("button", name="Limits").click()
        expect(page.locator(".gauge b")).to_have_text(["86%"] * 8)

    moved = {"firm": [{"id": "ELM", "mpids": ["ELM1"]}, {"id": "ASH", "mpids": ["ELM2"]}]}
    site.deployment.publish([change(time.time_ns(), moved)])
    site.deployment.wait()
    with signed_in(site, "ash-1") as page:
        rows(page).filter(has=page.locator(".p-arm")).click()  # the block came with the MPID
        expect(page.locator("#story h2")).to_have_text("ASH · ELM2 · SPY")
        expect(page.get_by_role("group", name="Evidence")).to_have_count(0)
        page.get_by_role("button", name="History", exact=True).click()
        expect(page.locator("#empty")).to_have_text("No triggers.")


def test_offline_no_table_stands_under_another_heading(site):
    with signed_in(site, "desk-1") as page:
        for change_place in (
            page.get_by_role("button", name="Requests").click,
            lambda: page.get_by_label("Search").fill("maple"),
        ):
            expect(rows(page).first).to_be_visible()
            page.context.set_offline(True)
            change_place()
            expect(page.locator("#rows tr")).to_have_count(0)
            expect(page.locator("#empty")).to_have_text(
                re.compile("could not be loaded|Nothing is known now")
            )
            page.context.set_offline(False)


def test_a_broken_credentials_file_is_named_and_the_token_outlasts_it(site):
    users = site.deployment.folder / "users.toml"
    good = users.read_text()
    with signed_in(site, "desk-1") as page:
        try:
            users.write_text(good + "\n[")
            expect(page.locator("#banners")).to_contain_text("cannot read its credentials file")
        finally:
            users.write_text(good)
        expect(page.locator("#console-state")).to_have_text("Live")


def test_pause_resume_and_pause_with_no_worker_ends_paused(browser, mock):
    """The mock stores each request and times out. A real engine decides them afterwards."""
    stored = []
    mock.answers["covered"] = {"kind": "firm", "name": "MAPLE", "listed": False, "firms": [], "mpids": []}
    mock.on_post = lambda _, body: stored.append(body) or (504, {"error": f"try {len(stored)} has no answer"})
    engine = Driver(SETTINGS)

    def decide(body):
        return engine.send(body | {"type": "rpm_control", "ts": time.time_ns(), "by": "help_desk"})[-1]

    with opened(browser, mock.url) as page:
        page.get_by_role("button", name="RPM counting").click()
        page.locator("#ask [name=name]").fill("MAPLE")
        for number, action in enumerate(("pause", "resume", "pause", "pause"), 1):
            page.get_by_label("Action").select_option(action)
            send(page, "testing", f"No answer: it may still take effectTry {number}")
        assert [decide(body)["repeat"] for body in stored] == [False, False, False, True]
        assert engine.engine.rpm_state(("firm", "MAPLE")).pauses.paused_at is not None

        decide({"action": "resume", "firm": "MAPLE"})  # by somebody else
        shown = ("type", "id", "ts", "request", "detail", "repeat")
        mock.on_post = lambda _, body: (200, {k: v for k, v in decide(body).items() if k in shown})
        send(page, "testing", "Already decided")
        send(page, "testing", "GrantedCounting paused.")
        assert engine.engine.rpm_state(("firm", "MAPLE")).pauses.paused_at is not None


def test_a_lost_broker_is_named_and_the_workers_are_not_blamed(browser, mock):
    silent = {"partition": 0, "state": "silent", "detail": "no heartbeat for 4 s", "members": ["MAPLE"]}
    mock.answers["covered"] = {"kind": "mpid", "name": "X", "listed": False, "firms": [], "mpids": ["X"]}
    mock.on_post = lambda *_: (503, {"error": "cannot reach Kafka", "sent": False})
    with opened(browser, mock.url) as page:
        expect(page.locator("#empty")).to_have_text("Nothing is blocked.")
        mock.status = mock.status | {"kafka_fault": "Kafka does not answer", "unprotected": [silent]}
        expect(page.locator(".banner strong")).to_have_text(["The console cannot reach Kafka."])
        expect(page.locator("#worker-state")).to_be_hidden()
        expect(page.locator("#empty")).to_contain_text("Nothing is known now")
        page.get_by_role("button", name="Kill switch").click()
        page.locator("#ask [name=name]").fill("X")
        send(page, "runaway", "Not sentCannot reach Kafka.")


def test_a_limit_shows_as_full_only_once_it_is_reached(browser, mock):
    def window(mpid, observed, limit):
        figures = {"observed": observed, "limit": limit, "used_percent": round(100 * observed / limit, 1)}
        return {"ts": NOON, "protection": "arm", "mpid": mpid, "period_ms": 1_000} | figures

    mock.answers["usage"] = listing(window("A", 200, 200), window("B", 104.999, 105), window("C", 199, 200))
    mock.answers["usage"]["left_out"] = 3
    with opened(browser, mock.url) as page:
        page.get_by_role("button", name="Limits").click()
        expect(page.locator(".gauge b")).to_have_text(["100%", "99%", "99%"])
        expect(rows(page).nth(1)).to_contain_text("104.99%105%")
        expect(page.locator("#more")).to_contain_text("left out up to 3 more")


def test_it_says_when_the_workers_or_the_console_fall_silent_and_what_is_waiting(site):
    """Last, as it ends the console."""
    with signed_in(site, "desk-1") as page:
        banners = page.locator("#banners")
        expect(page.locator("#worker-state")).to_have_text("Workers running")
        site.worker.stop()
        page.get_by_role("button", name="Kill switch").click()
        page.locator("#ask [name=name]").fill("TAG1")
        send(page, "runaway", "Waiting for the engine")
        expect(banners).to_contain_text(re.compile("1 request has no answer yet.*Kill both TAG1, by desk-1"))
        assert Client(site.console.url, site.tokens["maple-1"]).get("status")["waiting"] == []
        expect(page.locator("#worker-state")).to_have_text("2 partitions unprotected")
        expect(banners).to_contain_text("Partition 1 is silent")
        site.console.process.kill()
        expect(banners).to_contain_text("Not connected to the console.")
        expect(page.locator("#console-state")).to_have_text("Offline")
