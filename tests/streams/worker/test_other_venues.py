"""The other venues' limits, the timed block, the kill switch and cancel on disconnect, on Kafka."""

from riskfuse.schemas.avro import wire
from riskfuse.schemas.text import format_ts
from tests.support.days import OPEN
from tests.support.deployment import decided_alone, substance, until
from tests.support.played import BEYOND_MIAX, MS, beyond_miax, fill, run


def test_a_backlog_is_decided_as_a_file_is_and_every_trigger_can_be_explained(deployment, capsys):
    deployment.set_up(BEYOND_MIAX)
    deployment.publish(rows := list(beyond_miax(OPEN)))
    deployment.worker()
    deployment.wait()

    decisions = deployment.records()
    assert substance(decisions) == substance(decided_alone(BEYOND_MIAX, rows))
    run(capsys, "verify", *deployment.options)
    triggers = [d["id"] for d in decisions if d["type"] == "trigger"]
    stories = " ".join(" ".join(run(capsys, "explain", t, *deployment.options)[0].split()) for t in triggers)
    for words in (
        "The notional figure, 52.5, has reached the limit of 50.",
        "The notional limit is a premium: price times contracts, without the contract multiplier.",
        "the block lifted by itself after 200 ms",
        "It was pulled by the member (entered by gw-1).",
        "pull 1 open order: o2",  # on another partition than its trigger
        "This trigger blocked nothing",
    ):
        assert words in stories
    assert "the kill switch was pulled on its orders" in run(capsys, "status", *deployment.options)[0]

    deployment.cli("reset", "kill", "--firm", "YEW", "--by", "help_desk")
    deployment.wait()
    assert "kill switch" not in run(capsys, "status", *deployment.options)[0].lower()
    assert deployment.jsonl("kill", "orders", "--mpid", "YEW1")[0]["detail"] == "killed"
    assert deployment.jsonl("kill", "both", "--firm", "YEU", status=1)[0]["reason"] == "unknown_firm"


def test_a_timed_block_lifts_on_a_silent_stream_even_after_a_crash(deployment, capsys):
    worker = deployment.worker()
    deployment.apply_settings({"arm": [{"mpid": "YEW1", "auto_reset_ms": 3_000}]})
    deployment.publish([fill(OPEN, "YEW1", "f1", 20, 10)])
    until(lambda: deployment.records("commands"), "the block")
    worker.kill()
    deployment.worker()

    unblocks = until(
        lambda: [c for c in deployment.records("commands") if c["type"] == "unblock"], "the tick"
    )
    assert [unblock["ts"] for unblock in unblocks] == [format_ts(OPEN + 3_000 * MS)]
    run(capsys, "verify", *deployment.options)


def test_usage_shows_the_fullest_windows_and_then_that_they_have_emptied(deploy):
    deployment = deploy(partitions=1)
    deployment.worker()
    deployment.apply_settings({"arm": [{"mpid": "YEW1", "period_ms": 4_000, "contracts": 10}]})
    deployment.publish([fill(OPEN, "YEW1", "f1", 9, 20)])

    def readings():
        return [wire.decode(stored.value)[1]["windows"] for stored in deployment.stored("usage")]

    windows = until(lambda: next(filter(None, readings()), None), "a reading")
    assert [(w["firm"], w["counts"], w["used_percent"]) for w in windows] == [
        ("YEW1", "contracts", 90),
        ("YEW1", None, 42.9),
    ]
    until(lambda: readings()[-1] == [], "the windows to empty")
