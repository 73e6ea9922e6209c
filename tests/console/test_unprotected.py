"""`status`, the API and the page all say who is not protected. The expected values are model-labelled."""

import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from riskfuse._console.query import CAUSES_FOR_MEMBERS
from riskfuse.schemas.coverage import COVERAGE_STATES
from riskfuse.schemas.routes import partition_of
from tests.console.browser import signed_in
from tests.console.running import Client, Console, write_users
from tests.console.test_page import MARKUP, sweep
from tests.faults.damage import leave_open
from tests.support.deployment import PATIENCE_S, Deployment, until
from tests.support.played import change, fill, jsonl, run

WELL, FAULTY = 0, 1
SETTINGS = {
    "firm": [
        {"id": "ALDER", "mpids": ["ALD1"]},
        {"id": "MAPLE", "mpids": ["MAP1"]},
        {"id": MARKUP, "mpids": ["TAG1"]},
    ]
}
USERS = (
    ("desk-1", "help_desk"),
    ("alder-1", "member", "ALDER"),
    ("maple-1", "member", "MAPLE"),
    ("typo-1", "member", "maple"),
)


@pytest.fixture(scope="module")
def site(broker, browser, tmp_path_factory):
    assert [partition_of(firm["id"], 2) for firm in SETTINGS["firm"]] == [WELL, FAULTY, FAULTY]
    folder = tmp_path_factory.mktemp("unprotected")
    deployment = Deployment(broker.bootstrap, "test-console-unprotected", folder, 2)
    try:
        worker, tokens = deployment.worker(), write_users(folder / "users.toml", *USERS)
        console = Console(deployment, "--credentials", folder / "users.toml", token=tokens["desk-1"])
        deployment.publish([change(time.time_ns(), SETTINGS)])
        deployment.wait()
        clients = {name.partition("-")[0]: Client(console.url, token) for name, token in tokens.items()}
        shared = {"deployment": deployment, "worker": worker, "tokens": tokens, "browser": browser}
        yield SimpleNamespace(console=console.catch_up(), **shared, **clients)
    finally:
        deployment.close()
        deployment.delete_topics()


@contextmanager
def open_transaction(deployment, topic, partition):
    producer = leave_open(deployment, "hung", topic, partition=partition)
    try:
        yield
    finally:
        producer.abort_transaction(PATIENCE_S)


def faults(answer):
    return [(fault["partition"], fault["state"], fault["members"]) for fault in answer["unprotected"]]


def await_answer(ask, expected):
    """Asks again until the faults are as expected, as a busy machine can make a well partition silent."""
    return until(lambda: (answer,) if faults(answer := ask()) == expected else None, expected)[0]


def await_table(capsys, site, first_line, *args, status=0):
    def table():
        printed = run(capsys, "status", *args, *site.deployment.options, status=status).out
        return printed.startswith(f"{first_line}\n") and printed

    return until(table, first_line)


def test_a_member_has_words_for_every_fault():
    assert {"protected", *CAUSES_FOR_MEMBERS} == set(COVERAGE_STATES)


def test_an_open_transaction_shows_everywhere_until_it_ends(site, capsys):
    everyone, only_maple = [(FAULTY, "blind", [MARKUP, "MAPLE"])], [(FAULTY, "blind", ["MAPLE"])]

    def summary(*args):
        return lambda: jsonl(capsys, "status", *args, *site.deployment.options)[-1]

    with signed_in(site, "desk-1") as desk, signed_in(site, "maple-1") as member:
        expect(member.locator("#empty")).to_have_text("Nothing is blocked.")
        with open_transaction(site.deployment, "executions", FAULTY):
            sweep(site, "MAP1")  # hidden behind the transaction, so it is not blocked

            (fault,) = await_answer(summary(), everyone)["unprotected"]
            assert "transaction" in fault["detail"]
            assert f"executions[{FAULTY}]" in fault["detail"]
            await_answer(summary("--mpid", "MAP1"), only_maple)
            headline = "No block that matches was found, but members in partition 1 are NOT PROTECTED."
            assert "  who    MAPLE\n  why    blind: " in await_table(
                capsys, site, headline, "--firm", "MAPLE"
            )
            await_table(capsys, site, "Nothing that matches is blocked.", "--firm", "ALDER")

            assert await_answer(lambda: site.desk.get("status"), everyone)["silent_partitions"] == [FAULTY]
            for name in ("blocks", "summary", "usage", "activity"):
                await_answer(lambda name=name: site.desk.get(name, mpid="MAP1"), only_maple)
            await_answer(lambda: site.alder.get("blocks"), [])
            (told,) = await_answer(lambda: site.maple.get("blocks"), only_maple)["unprotected"]
            assert told["detail"] == "it cannot see some of its input"
            with site.maple.open("GET", "/api/blocks?format=csv") as exported:
                assert exported.headers["Riskfuse-Unprotected"] == str(FAULTY)

            expect(desk.locator("#banners")).to_contain_text(
                f"Not protected: {MARKUP}, MAPLE. Partition 1 is blind"
            )
            expect(desk.locator("#banners")).to_contain_text(f"executions[{FAULTY}]")
            expect(desk.locator("#worker-state")).to_have_text("1 partition unprotected")
            expect(member.locator("#banners")).to_contain_text("Not protected: MAPLE. Partition 1 is blind")
            expect(member.locator("#empty")).to_contain_text("some members are not protected")

            desk.get_by_role("button", name="List the members").first.click()
            expect(desk.locator("#rows strong")).to_have_text([MARKUP, "MAPLE"])
            expect(desk.locator("#rows tbody tr").last).to_contain_text(f"executions[{FAULTY}]")
            desk.get_by_label("Search").fill("map1")
            expect(desk.locator("#rows strong")).to_have_text(["MAPLE"])
            (row,) = until(lambda: site.maple.items("unprotected"), "the member's row")
            assert (row["member"], row["mpids"], row["detail"]) == ("MAPLE", ["MAP1"], told["detail"])

        expect(member.locator("#rows .badge")).to_have_text(["ARM"])
        expect(desk.locator("#banners")).to_be_empty()
    await_table(capsys, site, "1 block in force.")


@pytest.mark.slow
def test_a_block_hidden_by_a_transaction_on_our_own_topics_is_no_all_clear(deploy, capsys):
    deployment = deploy(1)
    deployment.worker()
    console = Console(deployment).catch_up()
    producer = leave_open(deployment, "hung", "journal", "commands")
    deployment.publish(fill(time.time_ns(), "MM1", name, 6, 10) for name in "ab")

    until(lambda: console.items("triggers") and console.get("blocks")["behind"], "the console to be behind")
    assert console.items("blocks") == []
    printed = run(capsys, "status", *deployment.options, status=1).out
    assert printed.startswith("No block was found, but partition 0 cannot be read.")
    assert "lacks at least 2 of the events" in printed

    producer.abort_transaction(PATIENCE_S)
    assert len(console.catch_up().items("blocks")) == 1
    assert jsonl(capsys, "status", *deployment.options)[-1]["blocks"] == 1


def test_a_token_for_an_unknown_firm_never_looks_clean(site):
    """Not even once that name has been killed by mistake, which makes it a name that the console has seen."""
    site.desk.post("kill", {"mpid": "maple", "exact_name": True})
    site.desk.post("reset", {"protection": "kill", "mpid": "maple"})
    site.console.catch_up()
    site.typo.post("reset", {"protection": "arm", "mpid": "maple", "class": "SPY"}, 403)
    assert "the firm 'maple', which is not known" in site.typo.get("blocks", 403)["error"]
    assert "MAPLE" not in str(site.typo.get("status"))
    with signed_in(site, "typo-1") as page:
        expect(page.locator("#banners")).to_contain_text("No such firm. Your token is for the firm 'maple'")
        expect(page.locator("#empty")).to_have_text("This could not be loaded.")
        expect(page.locator("#worker-state")).to_be_hidden()


def test_a_partition_parked_on_a_corrupt_journal_shows_and_the_other_is_still_answered(site, capsys):
    """Last, as it damages the journal."""
    site.worker.stop()
    site.deployment.produce("journal", FAULTY, b"corrupt")
    site.deployment.worker()
    sweep(site, "ALD1")
    parked = [(FAULTY, "parked", [MARKUP, "MAPLE"])]

    headline = (
        "1 block in force, but members in partition 1 are NOT PROTECTED and partition 1 cannot be read."
    )
    assert "\nALD1, SPY: Aggregate Risk Manager" in await_table(capsys, site, headline, status=1)
    summary = await_answer(lambda: jsonl(capsys, "status", *site.deployment.options, status=1)[-1], parked)
    assert (summary["partitions"], summary["unreadable"][0]["partition"]) == ([WELL], FAULTY)
    assert "is corrupt" in summary["unreadable"][0]["detail"]

    assert "is corrupt" in await_answer(lambda: site.desk.get("blocks"), parked)["unprotected"][0]["detail"]
    await_answer(lambda: site.maple.get("status"), [(FAULTY, "parked", ["MAPLE"])])
    with signed_in(site, "maple-1") as page:
        expect(page.locator("#banners")).to_contain_text("Not protected: MAPLE. Partition 1 is parked")
