"""The report, the tables, and what a user may get wrong."""

import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC
from html.parser import HTMLParser
from pathlib import Path

import pytest

from riskfuse._whatif import recording
from riskfuse._whatif.recording import Days, Recording
from riskfuse._whatif.warnings import data_warnings
from riskfuse.schemas.members import EVERYTHING
from riskfuse.schemas.settings.checks import settings_from
from tests.console.browser import launched
from tests.whatif.rows import DAY, arm, event, hit

HOSTILE = '<script>&"x'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data + "\n"

    def count(self, tag, kind):
        return sum(name == tag and attrs.get("class") == kind for name, attrs in self.tags)


def test_the_report_has_the_map_the_timeline_and_the_assumptions(whatif, tmp_path):
    rows = [hit(0, 120), hit(30_000, 120), hit(DAY, 200)]

    result = whatif(rows, arm(), arm(150), "--report", tmp_path / "r.html", "--reset-after", "7s")

    page = Page(tmp_path / "r.html")
    assert page.count("rect", "cell") == 2 * len(result.all("cell")) > 0
    assert (page.count("figure", "timeline"), page.count("path", "vanishes")) == (2, 2 + 1)  # and the key's
    assert "3 → 1" in page.text
    assert "A member resets 7 s after a trigger" in page.text
    assert "The rest of the market does not react" in page.text
    assert result.one("recommendation")["toml"] in page.text


def test_the_report_fetches_nothing_and_keeps_names_as_text(whatif, tmp_path):
    rows = [hit(0, 120, mpid=HOSTILE, **{"class": "</svg><img src=x>"})]

    whatif(rows, {}, arm(150, mpid=HOSTILE), "--report", tmp_path / "r.html", "--per", "class")

    page = Page(tmp_path / "r.html")
    assert not {"script", "img", "link", "iframe"} & {name for name, _ in page.tags}
    links = {attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs}
    assert links == {f"#{attrs['id']}" for _, attrs in page.tags if "id" in attrs}
    assert not re.search(r"url\(|@import|https?:", page.text)
    assert f"{HOSTILE}, </svg><img src=x>: ARM percent" in page.text


def test_in_a_browser_the_report_loads_nothing_and_fits_a_phone(whatif, tmp_path):
    if shutil.which("chromium") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    rows, path = [hit(0, 120, mpid=HOSTILE), hit(0, 120, mpid="W" * 128)], tmp_path / "r.html"
    whatif(rows, {}, arm(150, mpid=HOSTILE), "--report", path)

    def look():
        with launched() as browser:
            page, heard = browser.new_page(viewport={"width": 400, "height": 800}), []
            page.on("request", lambda request: heard.append(request.url))
            page.on("console", lambda message: heard.append(message.text))  # whatever the policy stopped
            page.goto(path.as_uri(), timeout=120_000)
            return heard, page.evaluate("document.documentElement.scrollWidth"), page.inner_text("body")

    with ThreadPoolExecutor() as pool:  # a thread can drive one Playwright, and another test's may be open
        heard, width, text = pool.submit(look).result()

    assert (heard, width) == ([path.as_uri()], 400)
    assert f"{HOSTILE}, all classes: ARM percent" in text


def test_a_report_with_nothing_to_show_is_still_whole(whatif, tmp_path):
    whatif([hit(0, 1, kind="ioc")], arm(), arm(), "--report", tmp_path / "r.html")

    assert "Nothing triggers." in Page(tmp_path / "r.html").text


@pytest.mark.parametrize(
    ("more", "status", "message"),
    [
        (("--reset-after", "2"), 2, "must be a time with its unit"),
        (("--reset-after", "0.5ms"), 2, "whole milliseconds"),
        (("--periods", "0"), 2, "at least 1ms"),
        (("--sweep", "arm", "--limits", "1,000"), 2, "write 1000"),
        (("--sweep", "arm", "--limits", "100:999999:1"), 2, "1 to 100 rising values"),
        (("--limits", "100"), 2, "--limits needs --sweep"),
        (("--sweep", "none", "--per", "class"), 2, "takes none of a sweep's options"),
        (("--max-triggers", "nan"), 2, "must be a number"),
        (("--from", "2026-01-05T00:00:00Z"), 2, "are for the journal"),
        (("--report", "day.jsonl"), 2, "would be overwritten"),
        (("--report", "nowhere/r.html"), 1, "its folder does not exist"),
        (("--firm", "BROKER"), 1, "no order or fill in the input matches"),
    ],
)
def test_mistakes_are_named(whatif, monkeypatch, tmp_path, more, status, message):
    monkeypatch.chdir(tmp_path)

    assert message in whatif([hit(0, 1)], arm(), arm(), *more, status=status).err
    assert Path("day.jsonl").read_text().startswith("{")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (("--firm", "maker"), "unknown firm 'maker'; did you mean 'MAKER'?"),
        (("--firm", "MM1"), "'MM1' is an MPID of the firm 'MAKER'"),
        (("--mpid", "mm1"), "unknown MPID 'mm1'; did you mean 'MM1'?"),
        (("--mpid", "MAKER"), "unknown MPID 'MAKER'; 'MAKER' is a firm"),
        (("--mpid", "LONR"), "did you mean 'LONER'?"),
        (("--mpid", "MM1", "--class", "spy"), "unknown class 'spy'; did you mean 'SPY'?"),
    ],
)
def test_an_unknown_name_is_refused_with_the_nearest(whatif, review, more, message):
    rows = [hit(0, 200), hit(1, 200, mpid="LONER")]

    for refusal in (whatif(rows, arm(), arm(150), *more, status=1), review(rows, arm(), *more, status=1)):
        assert message in refusal.err
        assert refusal.out == ""


def test_an_mpid_that_only_the_input_names_is_known_as_its_own_firm(whatif):
    result = whatif([hit(0, 200, mpid="LONER")], arm(), arm(), "--firm", "LONER", "--class", "SPY")

    assert result.one("trigger")["mpid"] == "LONER"


@pytest.mark.parametrize(
    ("rows", "against", "warning"),
    [
        ([hit(0, 1)], arm(150, mpid="MM9"), "the settings of MM9 differ, but the input has no events"),
        ([hit(0, 1)], arm(150, **{"class": "SYP"}), "the settings of the class SYP differ, but the input"),
        ([hit(0, 1, mpid="mm1")], arm(150), "the events name mm1 and the settings MM1"),
        ([hit(0, 1), event("settings", 1, set={"arm": arm(5)["arm"]})], arm(), "1 refused settings change"),
    ],
)
def test_settings_that_reach_nobody_are_pointed_out(whatif, rows, against, warning):
    assert warning in whatif(rows, arm(), against).err


def test_an_empty_input_is_no_answer(whatif):
    assert "no quotes, orders or fills" in whatif([], arm(), arm(), status=1).err


def test_too_large_an_input_is_refused(whatif, monkeypatch):
    monkeypatch.setattr(recording, "KEPT_MAX", 2)

    assert "has over 2 orders, fills" in whatif([hit(at, 1) for at in range(3)], arm(), arm(), status=1).err


def test_an_idle_mpid_is_warned_of_though_another_that_is_set_differs_only_in_case():
    before = settings_from({"arm": [{"mpid": "mm1", "percent": 200}]})
    after = settings_from({"arm": [{"mpid": "mm1", "percent": 200}, {"mpid": "MM1", "percent": 300}]})
    recording = Recording(EVERYTHING, Days(UTC), [before], mpids={"mm1"})

    assert data_warnings(recording, [before, after], []) == [
        "the settings of MM1 differ, but the input has no events of that MPID"
    ]
