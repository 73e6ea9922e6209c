"""The API of a real console, over stories whose figures are known. The expected values are model-labelled."""

import csv
import io
import json
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from openapi_spec_validator import validate

from riskfuse._console import sender
from riskfuse._console.api import BODY_BYTES_MAX, Api
from riskfuse._console.auth import Guard, User
from riskfuse._console.lists import LISTS
from riskfuse.schemas.avro import wire
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.text import format_ts
from tests.console.running import Client, Console, in_force, status_of, write_users
from tests.support import played
from tests.support.deployment import Deployment, until
from tests.support.played import END, MS, ODD_FIRM, change, fill, order

FORMULA = '=HYPERLINK("x");@SUM(1),<b>'
USERS = (
    ("desk-1", "help_desk"),
    ("audit-1", "viewer"),
    ("maple-1", "member", "MAPLE"),
    ("yew-1", "member", "YEW"),
    ("fir-1", "member", FORMULA),
    ("lone-1", "member", "LONE"),  # an MPID that no firm lists
    ("impostor", "member", "MAP1"),  # no such firm, though MAPLE has an MPID of that name
)
MORE_SETTINGS = {
    "firm": [{"id": FORMULA, "mpids": ["FIR1"]}],
    "rpm": [{"group": "WOOD", "counts": "orders", "limit": 1, "period_ms": 5_000, "action": "block"}],
}


@pytest.fixture(scope="module")
def site(broker, tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    deployment = Deployment(broker.bootstrap, "test-console-api", folder, 2)
    try:
        deployment.worker()
        tokens = write_users(folder / "users.toml", *USERS)
        options = "--credentials", folder / "users.toml", "--allow-host", "desk.test"
        desk = Console(deployment, *options, token=tokens["desk-1"])
        for part in (
            played.before_the_move(),
            [played.MOVE],
            played.after_the_move(),
            [change(END, played.BEYOND_MIAX), change(END, MORE_SETTINGS)],
            [*played.beyond_miax(END), *(fill(END + 400 * MS, "FIR1", f"r{n}", 6, 10) for n in (1, 2))],
        ):
            deployment.publish(part)
            deployment.wait()
        desk.catch_up().catch_up()
        clients = {name.partition("-")[0]: Client(desk.url, token) for name, token in tokens.items()}
        yield SimpleNamespace(deployment=deployment, users=folder / "users.toml", **clients | {"desk": desk})
    finally:
        deployment.close()
        deployment.delete_topics()


def only(rows):
    (row,) = rows
    return row


def story_of(client, **query):
    return client.get(f"triggers/{only(client.items('triggers', **query))['trigger_id']}")


def requests_on(deployment, topic):
    found = (wire.decode_event(stored.value) for stored in deployment.stored(topic))
    return sorted(found, key=lambda request: request.source_seq)


def test_the_description_is_valid_and_names_every_route(site):
    document = Client(site.desk.url).call("GET", "/openapi.json")[1]
    validate(document)
    routes = Api(site.deployment.cluster, None, Guard([], User("a", "viewer"))).application().router.routes()
    served = {(route.method.lower(), route.resource.canonical) for route in routes if route.method != "HEAD"}
    served = {
        (m, path) for m, path in served if path not in ("/", "/openapi.json") and "/static/" not in path
    }
    assert served == {(method, path) for path, methods in document["paths"].items() for method in methods}
    for name in (*LISTS, "summary", "activity", "status"):  # the client checks each answer's shape
        site.desk.get(name)
    for trigger in site.desk.items("triggers"):
        site.desk.get(f"triggers/{trigger['trigger_id']}")


def test_it_serves_the_table_of_protections(site):
    rows = {row["name"]: row for row in site.maple.get("protections")["items"]}
    assert list(rows) == list(PROTECTIONS)
    arm = rows["arm"]
    assert (arm["title"], arm["scope"], arm["unit"]) == (
        "Aggregate Risk Manager (ARM)",
        ["mpid", "class"],
        "%",
    )
    resetters = [rows[name].get("reset_by") for name in ("arm", "ssp", "rpm", "disconnect")]
    assert resetters == ["member", "member", "help_desk", None]


@pytest.mark.parametrize("query", [{}, {"firm": "MAPLE"}, {"class": "QQQ"}])
def test_blocks_and_pauses_equal_status(site, query):
    flags = [f"--{key}={value}" for key, value in query.items()]
    assert in_force(site.desk, **query) == status_of(site.deployment, *flags) != []


def test_stacked_blocks_give_their_resets_in_order(site):
    arm = only(site.desk.items("blocks", mpid="MAP1", protection="arm", **{"class": "SPY"}))
    resets = site.desk.get(f"triggers/{arm['trigger_id']}")["resets_needed"]
    assert [(block["protection"], block["reset_by"]) for block in resets] == [
        ("firm", "help_desk"),
        ("class", "help_desk"),
        ("arm", "member"),
    ]


def test_a_story_runs_from_the_count_to_the_reset(site):
    story = story_of(site.desk, mpid="MAP2", protection="arm")
    assert [step["count"] for step in story["steps"]] == ["66 2/3", "33 1/3", "50", "100"]
    assert [step["value"] for step in story["steps"]] == [66.6667, 33.3333, 50, 100]
    assert (story["state"], story["blocked_ms"], story["reset"]["operator"]) == ("lifted", 4_000, "gw-2")
    leaked = [(leak["execution_id"], leak["delay_ns"]) for leak in story["leaked"]]
    assert leaked == [("f5", 2 * MS), ("f6", 2_001 * MS)]
    assert only(site.desk.items("time-blocked", mpid="MAP2"))["blocked_ms"] == 4_000
    assert site.desk.items("time-blocked", mpid="MAP2", until=format_ts(played.MOVED_AT))[0]["blocked_now"]


def test_other_venues_limits_the_kill_switch_and_a_disconnect(site):
    timed = story_of(site.desk, mpid="YEW1", protection="arm")
    assert timed["why"] == "52.5 notional (premium, no multiplier) in 1 s, limit 50, 2 fills"
    assert [step["value"] for step in timed["steps"]] == [26.25, 52.5]
    assert (timed["reset"]["type"], timed["blocked_ms"]) == ("tick", 200)
    kills = site.desk.items("blocks", protection="kill")
    assert sorted(kill["what"] for kill in kills) == ["orders", "quotes"]
    assert [site.desk.get(f"triggers/{k['trigger_id']}")["asked"]["operator"] for k in kills] == ["gw-1"] * 2
    lost = story_of(site.desk, protection="disconnect")
    assert (lost["state"], lost["cancelled"]) == ("no_block", {"commands": 1, "orders": 1})


def test_repeats_are_alerts_and_triggers_are_totalled(site):
    repeat = only(alert for alert in site.desk.items("alerts") if alert["kind"] == "repeat")
    assert (repeat["mpid"], repeat["class"], repeat["count"]) == ("MAP1", "SPY", 3)
    totals = {row["name"]: row["count"] for row in site.desk.get("activity", firm="MAPLE")["by_protection"]}
    assert totals == {"arm": 5, "class": 1, "firm": 1}  # one is MAP2's, from before it moved


def test_nearness_comes_from_the_workers(site):
    long = {"arm": [{"mpid": "NEAR", "percent": 200, "period_ms": 15_000, "contracts": 5}]}
    site.deployment.publish([change(END, long)])
    site.deployment.wait()
    site.deployment.publish([fill(END + 500 * MS, "NEAR", "n1", 4, 10)])
    windows = until(lambda: site.desk.items("usage", q="near"), "a reading")
    assert [(w.get("counts"), w["observed"], w["limit"], w["used_percent"]) for w in windows] == [
        ("contracts", 4, 5, 80),
        (None, 40, 200, 20),
    ]


def test_a_search_for_a_class_finds_what_covers_every_class(site):
    assert [block["protection"] for block in site.desk.items("blocks", q="maple qqq")] == ["firm", "arm"]
    assert {block["member"] for block in site.desk.items("blocks", q="o'neil")} == {ODD_FIRM}
    assert site.desk.items("blocks", q="nobody") == []


def test_an_unknown_name_never_looks_clean(site):
    def refusal(**query):
        return site.desk.get("blocks", 400, **query)["error"]

    assert refusal(firm="maple") == "unknown firm 'maple'; did you mean 'MAPLE'?"
    assert refusal(firm="MAP1") == "unknown firm 'MAP1'; 'MAP1' is an MPID of the firm 'MAPLE'"
    slip = "unknown MPID 'map1'; did you mean 'MAP1'?"
    assert (
        site.desk.post("reset", {"protection": "arm", "mpid": "map1", "class": "SPY"}, 409)["warning"] == slip
    )
    site.desk.catch_up()
    assert refusal(mpid="map1") == slip
    assert site.desk.post("kill", {"mpid": "map1", "exact_name": True})["warning"] == slip
    assert "warning" not in site.desk.post("reset", {"protection": "kill", "mpid": "map1"})
    assert site.desk.catch_up().get("blocks", mpid="map1")["warning"] == slip
    assert (
        site.desk.get("blocks", **{"class": "spy"})["warning"] == "unknown class 'spy'; did you mean 'SPY'?"
    )
    assert "warning" not in site.desk.get("blocks", **{"class": "SPY"})


@pytest.mark.parametrize(
    ("route", "body", "hint"),
    [
        ("kill", {"mpid": "MAPLE"}, "'MAPLE' is a firm, and 'MAP1' is an MPID of it"),
        ("kill", {"mpid": "map1"}, "did you mean 'MAP1'?"),  # though it has been killed before
        ("kill", {"mpid": "WOOD"}, "'WOOD' is a group"),
        ("kill", {"firm": "MAP1", "exact_name": True}, "'MAP1' is an MPID of the firm 'MAPLE'"),
        ("kill", {"firm": "MAPEL"}, "did you mean 'MAPLE'?"),
        ("rpm", {"action": "pause", "firm": "YEW1"}, "'YEW1' is an MPID of the firm 'YEW'"),
        ("rpm", {"action": "pause", "firm": "WOOD"}, "'WOOD' is a group"),
        ("rpm", {"action": "pause", "firm": "yew"}, "did you mean 'YEW'?"),
        ("rpm", {"action": "clear", "group": "YEW"}, "'YEW' is a firm"),
    ],
)
def test_a_request_for_the_wrong_name_is_refused_as_its_preview_says(site, route, body, hint):
    refusal = site.desk.post(route, body, 400)["error"]
    assert hint in refusal
    owner = {key: body[key] for key in body.keys() & {"mpid", "firm", "group"}}
    assert site.desk.get("covered", **owner)["mistake"] == refusal


def test_a_preview_names_what_is_covered_and_what_is_not(site):
    mpid, firm = site.desk.get("covered", mpid="ONE1"), site.desk.get("covered", firm="YEW")
    assert (mpid["firms"], mpid["mpids"], mpid["other_mpids"]) == ([ODD_FIRM], ["ONE1"], ["ONE2"])
    assert (firm["mpids"], firm["rates"], firm["other_rates_of"]) == (["YEW1"], [], [{"group": "WOOD"}])
    group = site.desk.get("covered", group="WOOD")
    assert (group["mpids"], [rate["limit"] for rate in group["rates"]]) == (["ELM1", "YEW1"], [1])
    near = site.desk.get("covered", mpid="MAP3")  # spelt like MAP1, and yet it may be right
    assert (near["listed"], near["seen"], "mistake" in near) == (False, False, False)
    site.yew.get("covered", 403, firm="YEW")


def test_names_are_offered_and_a_member_gets_only_its_own(site):
    def offered(client, **query):
        return [(row["kind"], row["name"]) for row in client.get("names", **query)["items"]]

    assert offered(site.desk, kind="firm", q="e")[0] == ("firm", "ELM")  # before those that only contain it
    assert offered(site.desk, q="yew") == [("firm", "YEW"), ("mpid", "YEW1")]
    assert offered(site.yew) == [("group", "WOOD"), ("firm", "YEW"), ("mpid", "YEW1")]
    site.impostor.get("names", 403)


def test_an_unlisted_mpid_is_known_once_it_has_been_seen(site):
    site.desk.get("blocks", 400, mpid="LONE")
    site.lone.get("blocks", 403)
    site.deployment.publish(fill(END + 450 * MS, "LONE", f"l{n}", 6, 10) for n in (1, 2))
    site.deployment.wait()
    assert only(site.desk.catch_up().items("blocks", firm="LONE", mpid="LONE")) == only(
        site.lone.items("blocks")
    )


def test_a_member_sees_only_its_own_firm(site):
    def all_seen_by(client, **query):
        stories = [client.get(f"triggers/{row['trigger_id']}") for row in client.items("triggers", **query)]
        lists = [client.call("GET", f"/api/{name}?format=csv")[1] for name in LISTS]
        return json.dumps([stories, lists, [client.get(name, **query) for name in (*LISTS, "activity")]])

    names = ("MAP1", "MAP2", "ONE1", "HAZ", "YEW1", "ELM1", "FIR1")
    for client, own in ((site.audit, names), (site.maple, ("MAP1", "MAP2")), (site.yew, ("YEW1",))):
        seen = all_seen_by(client)
        assert tuple(name for name in names if name in seen) == own
    for name in (*LISTS, "summary", "activity"):
        site.impostor.get(name, 403)
        for key, rivals in (("firm", "YEW"), ("mpid", "YEW1")):  # it cannot tell which names exist
            assert site.maple.get(name, 400, **{key: rivals}) == site.maple.get(name, 400, **{key: "NOBODY"})
    assert site.maple.items("blocks", firm="MAPLE", mpid="MAP1") != []
    assert site.yew.items("triggers", q="elm1") == []  # its group's trigger, found by a rival's MPID
    group = story_of(site.yew, protection="rpm")
    assert (group["mpids"], [step["id"] for step in group["steps"]]) == (["YEW1"], ["o2"])
    site.maple.get(f"triggers/{group['trigger_id']}", 404)


def test_who_may_ask_for_what(site):
    arm = {"protection": "arm", "mpid": "MAP1", "class": "SPY"}
    before = [requests_on(site.deployment, topic) for topic in ("control", "admin")]
    for client, name, body, status in (
        (Client(site.desk.url), "reset", arm, 401),
        (Client(site.desk.url, "guess"), "reset", arm, 401),
        (site.audit, "reset", arm, 403),
        (site.yew, "reset", arm, 403),
        (site.impostor, "reset", arm, 403),
        (site.maple, "reset", arm | {"protection": "class"}, 403),
        (site.maple, "reset", arm | {"requested_by": "YEW"}, 403),
        (site.maple, "rpm", {"action": "pause", "firm": "MAPLE"}, 403),
        (site.maple, "kill", {"firm": "MAPLE"}, 403),
        (site.maple, "reset", arm | {"by": "help_desk"}, 400),
        (site.desk, "reset", arm | {"operator": "desk-2"}, 400),
        (site.desk, "reset", arm | {"side": "buy"}, 400),
    ):
        client.post(name, body, status)
    assert [requests_on(site.deployment, topic) for topic in ("control", "admin")] == before

    assert site.maple.post("reset", arm | {"id": "m1"}, 409)["reason"] == "firm_protection_engaged"
    sent = only(each for each in requests_on(site.deployment, "control") if each.id == "m1")
    assert (sent.by, sent.operator, sent.requested_by) == ("member", "maple-1", "MAPLE")
    assert requests_on(site.deployment, "admin") == before[1]
    block = only(site.desk.catch_up().items("blocks", protection="arm", q="map1 spy"))
    refusal = only(site.desk.get(f"triggers/{block['trigger_id']}")["refusals"])
    assert refusal["request"]["operator"] == "maple-1"


def test_the_help_desk_pauses_clears_and_resumes_and_a_resend_does_nothing(site):
    def ask(action):
        return site.desk.post("rpm", {"action": action, "firm": ODD_FIRM, "id": action})

    def paused():
        return [pause["firm"] for pause in site.desk.catch_up().items("pauses")]

    asked = ask("pause")["request"]
    assert (asked["by"], asked["operator"]) == ("help_desk", "desk-1")
    assert paused() == ["HAZEL", ODD_FIRM]
    assert [ask(action)["repeat"] for action in ("clear", "resume", "pause")] == [False, False, True]
    assert paused() == ["HAZEL"]
    assert "pause" in [getattr(each, "id", None) for each in requests_on(site.deployment, "admin")]


def test_a_member_edits_only_its_own_limits_and_sees_only_their_history(site):
    def edit(client, mpid, status=200, **values):
        return client.post("settings", {"edit": [{"table": "arm", "mpid": mpid, "set": values}]}, status)

    assert edit(site.maple, "YEW1", 409, percent=150)["reason"] == "owner_only"
    assert "must be from 100" in edit(site.maple, "MAP1", 409, percent=99.5)["detail"]
    assert "did you mean 'MAP1'?" in edit(site.desk, "map1", 400, percent=150)["error"]
    assert edit(site.desk, "MAP9", percent=150)["warning"] == "no firm lists the MPID 'MAP9'"
    edit(site.audit, "MAP1", 403, percent=150)
    site.maple.post("settings", {"edit": [{"table": "ssp", "mpid": "YEW1"}], "requested_by": "YEW"}, 403)
    version = edit(site.maple, "MAP1", percent=110.5)["version"]
    until(lambda: site.maple.items("settings")[0]["stored"], "the console to read the change")

    rows = site.maple.items("settings")
    assert [row["table"] for row in rows] == ["arm", "class_protection", "firm_protection"]
    assert (rows[0]["values"], rows[0]["inherited"]["period_ms"]) == ({"percent": 110.5}, 1_000)
    assert not any(row["may_edit"] for row in site.audit.items("settings"))
    last, *earlier = site.maple.items("settings-history")
    assert (last["version"], last["new"], last["by"], last["operator"]) == (
        version,
        110.5,
        "member",
        "maple-1",
    )
    assert {row["member"] for row in earlier} == {"MAPLE"}
    assert "new members" not in str(earlier)  # a note on several firms' entries
    assert "new members" in str(site.desk.items("settings-history", firm="MAPLE"))


def test_reports_are_made_one_at_a_time_and_for_a_member_only_of_its_own_firm(site):
    site.yew.get("report", 400, firm="MAPLE")
    site.impostor.get("report", 403)
    with ThreadPoolExecutor() as pool:
        answers = dict(pool.map(lambda _: site.maple.call("GET", "/api/report?format=csv"), range(2)))
    assert "another report" in answers[429]["error"]
    for block in site.maple.items("blocks"):
        assert block["trigger_id"] in answers[200]
    assert "YEW1" not in answers[200]


def test_a_formula_stays_text_in_a_spreadsheet(site):
    site.fir.post("reset", {"protection": "arm", "mpid": "FIR1", "class": "SPY", "note": "\t-1+2\r\n=3"})
    text = site.desk.catch_up().call("GET", "/api/triggers?format=csv&mpid=FIR1")[1]
    row = only(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"), newline="")))
    assert row["member"] == row["reset_requested_by"] == f"'{FORMULA}"
    assert row["reset_note"] == "'\t-1+2\r\n=3"
    assert (row["observed"], row["state"], row["reset_operator"]) == ("120", "lifted", "fir-1")
    for_people = site.desk.call("GET", "/api/triggers?format=spreadsheet&mpid=FIR1")[1]
    assert row["trigger_id"][0].isdigit()
    assert f'"\'{row["trigger_id"]}"' in for_people


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "other.test"}, 421),
        ({"Host": "localhost.other.test"}, 421),
        ({"Host": "localhost@other.test"}, 421),
        ({"Host": "other.test", "X-Forwarded-Host": "localhost"}, 421),
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Host": "desk.test", "Origin": "https://desk.test"}, 400),  # let in, and found wanting
    ],
)
def test_forged_hosts_and_other_sites_are_refused(site, headers, status):
    assert site.desk.call("POST", "/api/reset", {}, headers)[0] == status


def test_probes_need_no_token_and_no_known_host(site):
    anybody, host = Client(site.desk.url), {"Host": "pod.test"}
    assert [anybody.call("GET", path, None, host)[0] for path in ("/livez", "/readyz", "/")] == [
        200,
        200,
        421,
    ]
    assert {anybody.call("GET", f"/api/{name}")[0] for name in (*LISTS, "status", "events")} == {401}
    assert urlsplit(site.desk.url).hostname == "127.0.0.1"


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("blocks?frim=A", None, 400, "firm"),
        ("triggers?since=soon", None, 400, "since"),
        ("triggers?since=" + "9" * 5_000, None, 400, "since"),
        ("triggers?limit=10001", None, 400, "limit"),
        ("triggers?offset=-1", None, 400, "offset"),
        ("triggers?q=" + "x" * 257, None, 400, "256"),
        ("triggers?firm=A&firm=B", None, 400, "firm"),
        ("triggers?protection=amr", None, 400, "arm"),
        ("triggers/%3Cb%3E", None, 404, "no trigger"),
        ("reset", b"[]", 400, "object"),
        ("reset", b"{", 400, "JSON"),
        ("reset", b"\xff", 400, "UTF-8"),
        ("reset", b"[" * 20_000, 400, "nest"),
        ("reset", b" " * (BODY_BYTES_MAX + 1), 413, "size"),
        ("reset", {"protection": ["arm"]}, 400, "protection"),
        ("kill", {"firm": "\ud800"}, 400, "firm"),
        ("kill", {"firm": "A", "mpid": "B"}, 400, "firm"),
        ("kill", {"firm": "A", "note": "x" * 1_001}, 400, "note"),
        ("kill", {"mpid": "A", "note": " \t\u200b"}, 400, "note: is blank"),
        ("kill", {"mpid": "A", "exact_name": "yes"}, 400, "exact_name"),
        ("settings", {"edit": []}, 400, "edit"),
        ("settings", {"edit": [{"table": "arm", "mpid": "A", "set": {"percnt": 1}}]}, 400, "percent"),
        ("settings?format=csv", None, 400, "format"),
        ("report", None, 400, "firm"),
        ("report?firm=maple", None, 400, "did you mean 'MAPLE'?"),
        ("report?firm=MAPLE&format=pdf", None, 400, "html"),
        ("report?firm=MAPLE&since=2026-01-06T00:00:00Z&until=2026-01-05T00:00:00Z", None, 400, "later"),
        ("names?kind=desk", None, 400, "kind"),
        ("names?q=" + "x" * 257, None, 400, "at most"),
        ("covered?firm=A&mpid=B", None, 400, "exactly one"),
        ("rpm", {"action": "pause", "firm": {"a": 1}}, 400, "firm"),
    ],
    ids=lambda value: str(value)[:24].encode("ascii", "replace").decode(),
)
def test_bad_input_is_refused_with_its_cause(site, path, body, status, words):
    found, answer = site.desk.call("GET" if body is None else "POST", f"/api/{path}", body)
    assert (found, words in answer["error"]) == (status, True), answer


def test_a_withdrawn_token_ends_its_stream(site):
    before = site.users.read_text()
    try:
        with site.audit.open("GET", "/api/events") as stream:
            assert stream.readline() == b"event: change\n"
            site.users.write_text("[[user]]".join(e for e in before.split("[[user]]") if "audit-1" not in e))
            stream.read()
        site.audit.get("blocks", 401)
        site.desk.get("blocks")
    finally:
        site.users.write_text(before)


@pytest.mark.slow
def test_with_no_worker_a_request_waits_in_its_topic(deploy):
    deployment = deploy(1)
    console = Console(deployment).catch_up()
    answer = console.post("kill", {"mpid": "MM1", "what": "orders"}, 504)
    assert f"no worker answered in {sender.ANSWER_TIMEOUT_S} s" in answer["error"]
    waiting = only(console.get("status")["waiting"])
    assert (waiting["mpid"], waiting["request"]["what"], waiting["cause"]["offset"]) == ("MM1", "orders", 0)
    deployment.worker()
    deployment.publish([order(END, "MM1", "o1")])
    deployment.wait()
    assert only(console.catch_up().items("blocks"))["protection"] == "kill"
    assert console.get("status")["waiting"] == []
