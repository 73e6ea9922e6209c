"""The journal, on a real broker and exported, must give what the same events give as files."""

import pytest

from riskfuse.schemas.avro import wire
from riskfuse.schemas.routes import partition_of
from riskfuse.schemas.text import format_ts
from tests.support.days import OPEN, SETTINGS, day, write_events, write_settings
from tests.support.deployment import Deployment
from tests.support.driver import event_of
from tests.whatif.rows import CALL_2, DAY, PUT, event, fill, hit, order, order_fill, quote

LATER = 60_000  # when the random day is long over
HAZ1 = {"mpid": "HAZ1"}
ALD2 = {"mpid": "ALD2"}  # it has SSP
LOOSER = SETTINGS | {"arm": [*SETTINGS["arm"], HAZ1 | {"percent": 400}]}
MISROUTED = hit(LATER + 9_000, 200, **HAZ1)
ROWS = [
    *day(600),
    *(
        event("reset", LATER - 1, by="help_desk", **scope)
        for scope in (
            {"protection": "firm", "firm": "ALDER"},
            {"protection": "ssp"} | ALD2,
            {"protection": "arm", "class": "DIA"} | ALD2,
        )
    ),
    event("end_of_day", LATER),
    quote(LATER + 1, 10, "DIA260116C00400000", **ALD2),
    fill(LATER + 2, 4, "DIA260116C00400000", **ALD2),
    quote(LATER + 3, 10, "GLD260116C00400000", **HAZ1),
    order(LATER + 4, "m", via="meo", instrument="GLD260116C00405000", **HAZ1),
    # What follows needs the sizes and the remainder of those.
    fill(LATER + 5_000, 6, "DIA260116C00400000", **ALD2),
    fill(LATER + 5_001, 6, "GLD260116C00400000", **HAZ1),
    order_fill(LATER + 5_002, "m", 7, instrument="GLD260116C00405000", via="meo", **HAZ1),
    MISROUTED,
    event("settings", LATER + 10_000, set={"arm": [{"mpid": "ROW1", "percent": 300}]}),
    hit(DAY, 200, PUT, mpid="ROW1"),
    hit(DAY + 1, 200, CALL_2, **HAZ1),
]
CHANGED = {"arm": [{"mpid": "ROW1", "percent": 300}]}


@pytest.fixture(scope="module")
def journal(broker, tmp_path_factory):
    deployment = Deployment(broker.bootstrap, "test-whatif", tmp_path_factory.mktemp("whatif"), partitions=3)
    try:
        deployment.worker()
        deployment.apply_settings(SETTINGS)  # dated now, as a user's is
        at = ROWS.index(MISROUTED)
        deployment.publish(ROWS[:at])
        elsewhere = (partition_of("HAZEL", 3) + 1) % 3
        deployment.produce("executions", elsewhere, wire.encode_event(event_of(MISROUTED)))
        deployment.wait()
        deployment.publish(ROWS[at + 1 :])
        deployment.wait()
    finally:
        deployment.close()
    yield deployment
    deployment.delete_topics()


@pytest.fixture
def against(tmp_path):
    """What `settings show` prints, edited."""
    return write_settings(tmp_path / "edited.toml", LOOSER | {"arm": LOOSER["arm"] + CHANGED["arm"]})


def story(result):
    told = [
        (
            t["ts"],
            t["change"],
            t["protection"],
            t.get("mpid", ""),
            t.get("after", {}).get("contracts_spared", -1),
        )
        for t in result.all("trigger")
    ]
    return (
        sorted(told),
        result.all("day"),
        {side: result.one("summary")[side] for side in ("before", "after")},
    )


def test_the_journal_gives_what_the_files_give(journal, against, cli, whatif):
    result = cli("whatif", "--against", against, "--format", "jsonl", *journal.options)

    assert story(result) == story(whatif(ROWS, SETTINGS, LOOSER))
    assert result.one("summary")["vanishes"] >= 3
    assert result.one("input")["settings_changes"] == 1
    logged = [d for d in journal.records("triggers") if d["type"] == "trigger"]
    assert result.one("summary")["logged_triggers"] == len(logged)


def test_a_range_begins_with_what_was_resting(journal, against, cli):
    ends = [format_ts(OPEN + ms * 10**6) for ms in (LATER + 4_000, LATER + 6_000)]
    ask = "whatif", "--against", against, "--from", ends[0], "--to", ends[1], "--format", "jsonl"

    result = cli(*ask, *journal.options)

    ssp, arm = result.all("trigger")
    assert (ssp["protection"], ssp["mpid"], ssp["change"]) == ("ssp", "ALD2", "same")
    assert (arm["change"], arm["before"]["observed"], arm["cause"]["topic"]) == (
        "vanishes",
        130,
        "test-whatif.executions",
    )
    assert result.one("input")["events"] == 3
    blocks, caution = result.all("caution")  # and no data alert; ROW1's entry was made after the range
    assert blocks["detail"].endswith("blocks in force, which no simulation has")
    assert caution["detail"].startswith("the settings of ROW1 differ")

    local = "--from", "2026-01-05 09:31:04", "--to", "2026-01-05 09:31:06", "--timezone", "America/New_York"
    assert cli(*ask[:3], *local, *ask[-2:], *journal.options).all("trigger") == [ssp, arm]

    place = "executions:{partition}:{offset}".format(**arm["cause"])
    earlier = "executions:{}:{}".format(arm["cause"]["partition"], arm["cause"]["offset"] - 1)
    by_offset = cli(
        *ask[:3], "--from", earlier, "--to", place, "--firm", "HAZEL", *ask[-2:], *journal.options
    )
    assert by_offset.all("trigger") == [arm]


def test_a_settings_file_holds_throughout_the_journal(journal, cli, tmp_path):
    now = write_settings(tmp_path / "now.toml", SETTINGS)

    result = cli("whatif", "--settings", now, "--against", now, "--format", "jsonl", *journal.options)

    assert {t["change"] for t in result.all("trigger")} == {"same"}
    late = [t for t in result.all("trigger") if t["ts"] > "2026-01-06" and t["protection"] == "arm"]
    assert [t["mpid"] for t in late] == ["ROW1", "HAZ1"]


def test_a_review_of_the_journal_and_of_its_export(journal, cli, tmp_path):
    files = (
        write_events(tmp_path / "day.jsonl", ROWS),
        "--settings",
        write_settings(tmp_path / "now.toml", SETTINGS),
    )
    cli("export", tmp_path / "export", *journal.options)

    live, exported, expected = (
        cli("settings", "review", "--format", "jsonl", *source).all("limit")
        for source in (journal.options, ("--files", tmp_path / "export"), files)
    )

    assert live == exported == expected
    assert {limit["protection"] for limit in live} == {"rpm", "arm", "class", "firm"}
