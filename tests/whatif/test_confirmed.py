"""The commands that a result prints are run as they are written, and must give its figures."""

import random
import shlex
from collections import Counter

import pytest

from riskfuse._files.times import read_time
from riskfuse._whatif.results import blocked_ms
from tests.whatif.rows import (
    FIRMS,
    PUT,
    arm,
    baskets,
    bursts,
    event,
    fill,
    hit,
    plain_day,
    quote,
    rpm,
    with_rare_events,
)

SEEDS = [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 30))]
CLASS = {"class_protection": [{"mpid": "MM1", "triggers": 3, "period_ms": 24_300_000}]}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def confirmed(cli):
    """Runs a confirmation's commands, and returns the decisions."""

    def confirmed(confirmation):
        if first := confirmation.get("first_command"):
            cli(*shlex.split(first)[1:])
        return cli(*shlex.split(confirmation["command"])[1:], "--format", "jsonl").all()

    return confirmed


def figures_of(decisions, protection):
    own = [each for each in decisions if each.get("protection") == protection]
    ends = {(each["mpid"], each["trigger_id"]): each["ts"] for each in own if each["type"] == "unblock"}
    blocks = [
        (each["mpid"], read_time(each["ts"]), read_time(ends[each["mpid"], each["trigger_id"]]))
        for each in own
        if each["type"] == "block"
    ]
    return {
        "triggers": sum(each["type"] == "trigger" for each in own),
        "contracts_spared": sum(each["qty"] for each in own if each["type"] == "leak"),
        "orders_rejected": sum(each["type"] == "reject" for each in own) * (protection == "rpm"),
        "time_out_ms": blocked_ms(blocks),
    }


def drawn_settings(rng):
    def maybe(**tables):
        return tables if rng.random() < 0.5 else {}

    more = rng.choice(({}, {}, {"netting": "none"}, {"contracts": 25}, {"reset_on_quote": True}))
    rates = rpm(3, action=rng.choice(("block", "block_and_cancel", "notify")))["rpm"]
    return (
        arm(**more)
        | maybe(ssp=[{"mpid": "MM1"}])
        | maybe(
            class_protection=[{"mpid": "MM1", "triggers": 3, "period_ms": rng.choice((9_000, 24_300_000))}]
        )
        | maybe(firm_protection=[{"firm": "MAKER", "classes": 2, "period_ms": 5_000}])
        | maybe(rpm=rates + rpm(6, counts="contracts")["rpm"] * rng.choice((0, 1)))
    )


def drawn_rows(rng, seed):
    rows = [*rng.choice((bursts, plain_day))(seed, 30), *baskets(seed, 15)]
    rows = [row for row in rows if row["type"] != "end_of_day"]  # which cuts the time blocked short
    return with_rare_events(rows, seed)


@pytest.mark.parametrize("seed", SEEDS)
def test_run_gives_the_triggers_and_escalations_of_each_recommendation(whatif, confirmed, seed):
    rng = random.Random(seed)
    budget = rng.choice((1, 3, 6))
    ask = "--max-triggers", budget, "--periods", "500ms,3s", "--reset-after", rng.choice(("300ms", "2s"))

    rows, settings = drawn_rows(rng, seed), drawn_settings(rng)
    ask += "--help-desk-after", "4s"

    result = whatif(rows, settings, None, *ask)
    decided = assert_confirmed(result, confirmed)
    if any("why_not" in each for each in result.all("confirmation")):  # the input changes the settings
        result = whatif(rows, settings, None, *ask, "--hold-settings")
        decided = assert_confirmed(result, confirmed)

    triggers = [each for each in decided.get("after", ()) if each["type"] == "trigger"]
    for best in (each for each in result.all("recommendation") if each["found"]):
        keys = ("protection", "mpid") if "mpid" in best else ("protection", "counts")
        own = [each for each in triggers if all(each.get(key) == best[key] for key in keys)]
        assert best["triggers"] == len(own) <= budget
        if "mpid" in best:
            wider = [t for t in triggers if t["protection"] in ("class", "firm")]
            assert best["escalations"] == sum(t.get("mpid") in (None, best["mpid"]) for t in wider)


@pytest.mark.parametrize("seed", SEEDS)
def test_run_gives_both_sides_of_a_comparison_whatever_the_member_changes(whatif, confirmed, seed):
    rng = random.Random(-seed)
    settings = drawn_settings(rng)
    against = settings | {"arm": [settings["arm"][0] | {"percent": 150}]}

    result = whatif(drawn_rows(rng, seed), settings, against, "--help-desk-after", "4s")

    assert list(assert_confirmed(result, confirmed)) == ["before", "after"]


def assert_confirmed(result, confirmed):
    decided = {each["of"]: confirmed(each) for each in result.all("confirmation") if "command" in each}
    assert "before" in decided
    for side, decisions in decided.items():
        triggers = [each for each in decisions if each["type"] == "trigger"]
        shown = [
            (t[side]["ts"], t["protection"], t[side].get("observed", 0))
            for t in result.all("trigger")
            if side in t
        ]
        assert sorted(shown) == sorted((t["ts"], t["protection"], t.get("observed", 0)) for t in triggers)
        for row in result.all("protection"):
            assert figures_of(decisions, row["protection"]).items() <= row[side].items()
        alerts = Counter(each["code"] for each in decisions if each["type"] == "alert")
        passed_on = {each["code"]: each["counts"].get(side, 0) for each in result.all("alerts")}
        assert alerts.keys() <= passed_on.keys()
        assert alerts["unknown_size"] == passed_on.get("unknown_size", 0)
    return decided


def test_the_table_and_the_report_print_commands_that_work_as_typed(cli, tmp_path):
    (tmp_path / "my day.csv").write_text(
        "When,id,qty\n2026-01-05 09:30:00,a,120\n2026-01-05 09:30:05,b,120\n"
    )
    defaults = "type=execution", "mpid=MM1", f"instrument={PUT}", "side=buy", "size=100"
    reading = ["my day.csv", "--column", "ts=When", "--timezone", "America/New_York"]
    reading += [word for default in defaults for word in ("--default", default)]
    (tmp_path / "recommended.toml").write_text("# the user's own")

    out = cli(
        "whatif", "--max-triggers", 0, *reading, "-X", "sasl.password=hunter2", "--report", "r.html"
    ).out

    lines = [line for line in out.splitlines() if line.startswith("riskfuse ")]
    assert lines[-1] in (tmp_path / "r.html").read_text().replace("&#39;", "'")
    before, _, after = (cli(*shlex.split(line)[1:]).out for line in lines)
    assert (before.count("120% of a 105% limit"), before.count("14:30:07"), after.count("trigger")) == (
        2,
        2,
        0,
    )
    assert "hunter2" not in out
    assert (tmp_path / "recommended.toml").read_text() == "# the user's own"


def test_it_passes_over_a_setting_that_would_set_off_single_class_protection(whatif, confirmed):
    rows, ask = [hit(at * 60_000, 200) for at in range(3)], ("--sweep", "arm", "--periods", "1s", "--limits")

    result, forced = (
        whatif(rows, arm() | CLASS, None, *ask, "200,250"),
        whatif(rows, arm() | CLASS, None, *ask, "200"),
    )

    assert result.one("recommendation")["limit"] == 250
    assert "200% in 1 s is within the budget, but is not recommended, as Single Class" in result.out
    assert "As recommended, Single Class Protection triggers 1 time" in forced.out
    assert figures_of(confirmed(forced.all("confirmation")[1]), "class")["triggers"] == 1


def test_a_cell_and_the_comparison_give_one_answer_for_the_same_settings(whatif):
    """SSP's block would have spared the second fill. It comes all the same, with its quote rejected."""
    rows, settings = [quote(0), fill(1, 100), quote(2), fill(3, 1)], arm() | {"ssp": [{"mpid": "MM1"}]}

    for more, triggers, time_out_ms in (((), 1, 2_000), (("--latency", 0), 0, 0)):
        result = whatif(rows, settings, None, "--sweep", "arm", "--limits", "105", "--periods", "1s", *more)

        compared = [
            row[side]
            for row in result.all("protection")
            if row["protection"] == "arm"
            for side in ("before", "after")
        ]
        for figures in (result.one("cell"), result.one("recommendation"), *compared):
            assert (figures["triggers"], figures["time_out_ms"]) == (triggers, time_out_ms)


def test_a_change_in_the_input_is_confirmed_unless_it_would_undo_what_is_tried(whatif, confirmed):
    other = event("settings", 1, set={"ssp": [{"mpid": "MM2"}]})

    def confirmations(mpid, *more):
        change = event("settings", 5_000, set={"arm": [{"mpid": mpid, "percent": 500}]})
        result = whatif([hit(0, 1), other, change, hit(10_000, 200)], arm(), arm(150), *more)
        return [
            figures_of(confirmed(each), "arm")["triggers"] if "command" in each else each["why_not"]
            for each in result.all("confirmation")
        ]

    assert confirmations("MM2") == confirmations("MM1", "--hold-settings") == [1, 1]
    before, after = confirmations("MM1")
    assert (before, after.endswith("add --hold-settings")) == (0, True)


def test_it_says_that_run_cannot_confirm_a_latency(cli, inputs):
    out = cli("whatif", *inputs([hit(0, 200)], FIRMS, arm(300)), "--latency", "5ms").out

    assert "Model:  a block stops fills 5 ms after its trigger" in out
    assert out.endswith(
        "cannot confirm this, as its blocks stop no fills; leave out --latency and --requote.\n"
    )


def test_every_output_passes_on_every_data_alert(cli, inputs, tmp_path):
    """The stranger's quote never trades, so no simulation sees it."""
    given = inputs([quote(0, mpid="MM9"), fill(1, 5)], arm())
    files = "--report", "r.html", "--write-settings", "best.toml"

    results = [cli("whatif", *given, *files), cli("settings", "review", *given)]
    results += [
        cli(*command, *given, "--format", "jsonl") for command in (["whatif"], ["settings", "review"])
    ]

    texts = [text for result in results for text in (result.out, result.err)]
    for text in (*texts, (tmp_path / "r.html").read_text(), (tmp_path / "best.toml").read_text()):
        assert "1 unknown_size data alert" in text
        assert "1 unknown_mpid data alert (1 logged), first at" in text


def test_the_alerts_of_the_cells_that_were_not_chosen_are_passed_on(whatif):
    rows = [quote(0), quote(0, instrument=PUT), fill(1, 100), fill(5_000, 1, PUT)]

    result = whatif(rows, arm(), None, "--sweep", "arm", "--limits", "100,105", "--max-triggers", 1)

    assert (result.all("alerts"), result.one("recommendation")["limit"]) == ([], 105)
    assert "8 of 16 cells raised up to 1 unknown_size data alert" in result.err
