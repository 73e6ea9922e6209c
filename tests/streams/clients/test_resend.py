"""Dead letters that an upgrade makes readable."""

from riskfuse.streams.topics import DEAD_LETTER_HEADER
from tests.streams.worker.test_metrics import fill
from tests.support.days import OPEN

RESET = {"type": "reset", "ts": OPEN + 1, "protection": "arm", "mpid": "MM1", "class": "SPY"}


def test_fills_are_sent_again_once_each_and_a_request_only_by_name(deploy):
    deployment = deploy(1)

    def resend(*args, status=0):
        done = deployment.cli("resend", *args, status=status)
        deployment.wait()
        return done.stderr

    def commands():
        return [command["type"] for command in deployment.records("commands")]

    older = deployment.worker(module="tests.streams.clients.older")
    deployment.publish([fill("f1", qty=6), fill("f2", qty=6), RESET])
    deployment.wait()
    assert "sent 1 dead letter again" in resend(f"{deployment.prefix}.executions:0:0")  # too soon
    assert len(deployment.records("dead-letters")) == 4
    older.stop()
    deployment.worker()

    assert "no dead letter came from quotes:0:0; nothing" in resend("control:0:0", "quotes:0:0", status=1)
    assert "sent 0 dead letters" in resend("--since", "2100-01-01T00:00:00Z")
    assert commands() == []

    assert "sent 2 dead letters" in resend("--since", "2020-01-01T00:00:00Z")
    assert commands() == ["block", "cancel"]

    resend("control:0:0")
    assert commands() == ["block", "cancel", "unblock"]
    first, again = (stored.message for stored in deployment.stored("control"))
    assert (again.key(), again.value()) == (first.key(), first.value())
    assert again.headers() == [("riskfuse.resent", b"control:0:0")]


def test_a_sender_cannot_choose_the_topic_that_its_record_is_sent_to(deploy):
    deployment = deploy(1)
    deployment.worker()
    claim = [(f"{DEAD_LETTER_HEADER}topic", deployment.cluster.name("admin"))]
    deployment.produce("quotes", 0, b"unreadable", headers=claim)
    deployment.wait()

    deployment.cli("resend", "--since", "2020-01-01T00:00:00Z")

    assert [len(deployment.stored(topic)) for topic in ("quotes", "admin")] == [2, 0]
