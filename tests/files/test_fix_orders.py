"""What the messages of an order's life add up to."""

from pathlib import Path

import pytest

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Order
from tests.files.fix_samples import NO_OPTION, at, brief, cancel, fill, message, new, replace, report
from tests.files.samples import CALL, QUOTE, T0, jsonl

SENT = [new("A", 10), replace("B", "A", 30, t38=20), cancel("C", "B", 50)]
REPORTED = [
    report("A", "A", 11),
    report("0", "A", 12),
    fill("A", 4, 6, 20),
    report("E", "B", 31, t41="A"),
    report("5", "B", 32, t41="A", t38=20, t151=16),
    fill("B", 1, 15, 40, t38=20),
    report("6", "C", 51, t41="B"),
    report("4", "C", 52, t41="B"),
]
LIFE = [
    ("new", "A", None, 10),
    ("fill", "A", 4, 10),
    ("replace", "B", "A", 16),
    ("fill", "B", 1, 16),
    ("cancel", "C", "B", None),
]


@pytest.mark.parametrize(
    "logs",
    [
        [SENT + REPORTED],
        [REPORTED],
        [REPORTED, SENT],
        [SENT + REPORTED, REPORTED],
        [SENT + REPORTED, SENT + REPORTED],
        [SENT + [each for each in REPORTED if "150=F" in each]],
    ],
    ids=["session", "drop copy", "apart", "session and drop copy", "both ends", "no acknowledgements"],
)
def test_an_order_counts_once_whichever_logs_hold_it(read, capsys, logs):
    Path("more").write_text("".join(logs[1] if logs[1:] else ()))
    assert brief(read("".join(logs[0]), "more")) == LIFE
    assert ("holds no events" in capsys.readouterr().err) == (len(logs) == 1)


@pytest.mark.parametrize(("log", "sent"), [("session-4.2.fix", {"M2", "K3"}), ("drop-copy-4.4.fix", set())])
def test_logs_that_quickfixj_wrote(read, capsys, log, sent):
    """By 2.3.1, with a gap and its resends. The replaces M2 and K3, and a cancel of K, were refused."""
    events = brief(read((Path(__file__).parent / "quickfixj" / log).read_bytes(), "--fix-mpid=50"))
    assert [each for each in events if each[1] not in sent] == [
        ("new", "A", None, 10),
        ("fill", "A", 4, 10),
        ("replace", "A2", "A", 16),
        ("new", "M", None, 5),
        ("fill", "M", 5, 5),
        ("new", "K", None, 7),
        ("new", "C", None, 1),
        ("cancel", "C2", "C", None),
        ("new", "Z", None, 100),
        ("fill", "Z", 100, 100),
    ]
    assert [each[0] for each in events if each[1] in sent] == ["new", "cancel"] * len(sent)
    assert "CheckSum" not in capsys.readouterr().err


def test_the_members_own_message_wins_even_if_its_clock_is_ahead(stream):
    ((order, cause),) = stream(report("0", "A", 5) + new("A", 9))
    assert (order.ts, cause["line"]) == (T0 + 9 * 10**6, 2)


@pytest.mark.parametrize("last", [fill("A", 10, 0, 5), report("4", "A", 5)], ids=["fill", "cancel"])
@pytest.mark.parametrize("first", [new("A", 9), new("A", 5), report("0", "A", 9)], ids=["late", "tie", "ack"])
def test_nothing_happens_to_an_order_before_it_is_sent(read, capsys, first, last):
    Path("more").write_text(first)
    order, end = read(last, "more")[-2:]
    assert (order.action, end.ts - order.ts) in (("new", 0), ("new", 1))
    assert brief([end]) in ([("fill", "A", 10, 10)], [("cancel", "A", None, None)])
    assert ("dated before its order" in capsys.readouterr().err) == (end.ts > T0 + 6 * 10**6)


@pytest.mark.parametrize(
    "refusal",
    [message("9", 3, t11="B", t41="A"), message("j", 3, t379="B"), report("8", "B", 3, t41="A")],
    ids=["cancel reject", "business reject", "execution report"],
)
def test_a_refused_request_leaves_its_order_open(read, refusal):
    sent, expired = ("new", "A", None, 10), ("cancel", "A", None, None)
    assert brief(read(new("A", 1) + cancel("B", "A", 2) + refusal + report("C", "A", 4))) == [sent, expired]
    events = read(new("A", 1) + replace("B", "A", 2, t38=20, **NO_OPTION) + refusal)
    assert brief(events) == [sent, ("new", "B", None, 20), ("cancel", "B", None, None)]


def test_a_refusal_is_of_one_members_request_unless_it_names_none(read):
    log = cancel("B", "A", t1="X") + cancel("B", "A", t1="Y", t49="MM2") + message("9", t11="B", t41="A")
    assert [event.mpid for event in read(log)] == ["MM2"]
    assert read(log, "--fix-mpid=1") == []


def test_a_replace_may_be_accepted_at_the_second_try(read):
    refused = replace("B", "A", 1) + message("9", 2, t11="B", t41="A")
    log = new("A") + refused + replace("B", "A", 3) + report("5", "B", 4, t41="A")
    assert brief(read(log))[-1] == ("replace", "B", "A", 10)


def test_a_drop_copy_may_have_two_orders_of_one_id(read):
    assert len(read(report("0", "A", t37=1) + report("0", "A", t37=2) * 2)) == 2


@pytest.mark.parametrize("flag", ["t43", "t97"])
def test_a_resend_counts_only_if_the_original_is_missing(read, capsys, flag):
    again = {flag: "Y", "t122": at(1)}
    log = new("A", 1) + fill("A", 4, 6, 2) + new("A", 9000, **again) + new("B", 9000, **again) * 2
    log += fill("A", 4, 6, 9000, t17="E2", **again)
    assert brief(read(log)) == [("new", "A", None, 10), ("new", "B", None, 10), ("fill", "A", 4, 10)]
    assert "3 repeated messages, first on line 3" in capsys.readouterr().err


def test_a_runaway_that_repeats_its_id_counts_every_time(read):
    log = new("A") + report("0", "A") + new("A") + report("8", "A", t103=6)
    assert brief(read(log)) == [("new", "A", None, 10)] * 2


def test_an_id_may_come_again_on_another_day(read):
    tomorrow = {"t52": "20260106-14:30:00"}
    log = report("0", "A") + fill("A", 4, 6) + report("0", "A", **tomorrow) + fill("A", 4, 6, **tomorrow)
    assert brief(read(log)) == [("new", "A", None, 10), ("fill", "A", 4, 10)] * 2


def test_an_exec_id_may_serve_both_sides_but_not_two_fills(read):
    assert len(read(fill("A", 4, 6) + fill("A", 4, 6, t54=2), "--fix-fills=quote")) == 2
    with pytest.raises(BadInputError, match=r"^events:2: ExecID \(17\): .* different fill at events:1"):
        read(fill("A", 4, 6) + fill("A", 4, 2), "--fix-fills=quote")


@pytest.mark.parametrize(
    ("last", "ends"),
    [
        (report("4", "B", 3), True),
        (report("4", "B", 3, t41="A"), True),
        (report("C", "B", 3), True),
        (report("3", "B", 3), True),
        (report("3", "B", 3, t59=1), False),
        (report("8", "C", 3, t41="B"), False),
        (report("4", "B", 3, t41="B"), True),
        (report("2", "B", 3, t20=3, t32=10), False),
    ],
)
def test_reports_that_end_an_order(read, last, ends):
    events = read(new("A", 1) + replace("B", "A", 2) + last)
    assert brief(events[2:]) == [("cancel", "B", None, None)] * ends


@pytest.mark.parametrize(
    "log", [report("8", "A"), report("8", "A", t41="A"), new("A") + message("j", t379="A")], ids=range(3)
)
def test_a_rejected_order_was_sent_and_is_not_open(read, log):
    assert brief(read(log)) == [("new", "A", None, 10), ("cancel", "A", None, None)]


def test_a_fill_of_no_known_order_is_not_guessed_or_skipped(read):
    with pytest.raises(BadInputError, match=r"^events:1: source: .*give --fix-fills quote"):
        read(fill("A", 4, 6), "--skip-bad")


@pytest.mark.parametrize(
    ("log", "fills", "meaning"),
    [
        (fill("A", 4, 6), "quote", [("quote", None)]),
        (fill("A", 4, 6), "order", [("order", "fix")]),
        (fill(None, 4, 6, t117="Q"), None, [("quote", None)]),
        (report("0", "A") + fill("A", 4, 6), "quote", [("quote", None)]),
        (report("0", "A") + fill("A", 4, 6), "meo", [("new", "meo"), ("order", "meo")]),
        (new("A") + fill("A", 4, 6), "quote", [("new", "fix"), ("order", "fix")]),
    ],
)
def test_whose_fill_it_is(read, log, fills, meaning):
    events = read(log, *["--fix-fills", fills] * bool(fills))
    assert [(e.action if isinstance(e, Order) else e.source, e.via) for e in events] == meaning


def test_a_quotes_fill_has_what_arm_and_ssp_need(read):
    log = fill("Q", 4, 2, 1, t38=None, t14=8) + fill("R", 4, 6, 2, t59=3)
    seen = [(each.size, each.leaves, each.kind) for each in read(log, "--fix-fills=quote")]
    assert seen == [(10, 2, "standard"), (10, 6, "ioc")]


def test_a_fill_takes_its_option_from_its_order(read):
    assert read(new("A") + fill("A", 4, 6, **NO_OPTION | {"t55": "SPY"}))[1].instrument == CALL


def test_ties_with_other_files_keep_the_order_given(stream):
    Path("more").write_text(jsonl(QUOTE))
    assert [cause["file"] for _, cause in stream(new("A"), "more")] == ["events", "more"]


REFUSED_B = new("A", 1) + replace("B", "A", 2) + message("9", 4, t11="B", t41="A")


@pytest.mark.parametrize(
    "answer", [report("5", "C", 5, t41="A"), report("5", "C", 5, t41="B"), ""], ids=range(3)
)
def test_a_replace_of_a_refused_replace_takes_the_order_that_is_open(read, answer):
    assert brief(read(REFUSED_B + replace("C", "B", 3) + answer))[-1] == ("replace", "C", "A", 10)


def test_a_cancel_of_a_refused_replace_takes_the_order_that_is_open(read):
    assert brief(read(REFUSED_B + cancel("C", "B", 3)))[-1] == ("cancel", "C", "A", None)


@pytest.mark.parametrize(
    ("log", "last"),
    [
        (REFUSED_B + fill("B", 10, 0, 3), ("fill", "A", 10, 10)),
        (REFUSED_B + report("4", "B", 5, t41="A"), ("cancel", "B", "A", None)),
        (report("0", "A") + report("5", "B", 2, t41="A") + fill("A", 10, 0, 3), ("fill", "B", 10, 10)),
        (
            new("A") + replace("B", "A", 2) + fill("A", 4, 6, 3) + report("5", "B", 4, t151=6),
            ("fill", "A", 4, 10),
        ),
    ],
    ids=["fill of a refused id", "cancel of a refused id", "fill of an old id", "fill before the answer"],
)
def test_a_report_may_call_its_order_by_an_id_that_is_not_in_force(read, log, last):
    assert brief(read(log))[-1] == last


def test_the_exchange_is_believed_on_which_order_it_replaced(read):
    log = new("A", 1) + replace("C", "LOST", 3) + report("5", "C", 5, t41="A")
    assert brief(read(log))[-1] == ("replace", "C", "A", 10)


def test_a_venue_may_always_give_an_orders_first_id(read):
    log = report("0", "A") + report("5", "B", 1, t41="A") + report("5", "C", 2, t41="A")
    assert [order.orig_id for order in read(log + report("4", "D", 3, t41="A"))] == [None, "A", "B", "C"]


def test_the_end_of_the_old_order_does_not_end_the_one_that_replaced_it(read):
    events = read(new("A", 1) + replace("B", "A", 2) + report("4", "A", 3) + report("5", "B", 3, t41="A"))
    assert brief(events)[-1] == ("cancel", "A", None, None)


def test_a_fill_takes_its_option_through_replaces_that_name_none(read):
    bare = NO_OPTION | {"t55": "SPY"}
    log = new("A") + replace("B", "A", 1, **bare) + replace("C", "B", 2, **bare) + fill("C", 1, 9, 3, **bare)
    assert read(log)[-1].instrument == CALL


def test_a_report_with_only_the_exchanges_id_finds_its_order(read):
    log = new("A") + report("0", "A", 1, t37=7) + fill(None, 4, 6, 2, t37=7) + report("4", None, 3, t37=7)
    assert brief(read(log + fill("A", 4, 6, 2, t37=7)))[1:] == [
        ("fill", "A", 4, 10),
        ("cancel", "A", None, None),
    ]


def test_an_exchanges_id_that_several_orders_have_names_none(read):
    log = report("0", "A", t37=7) + report("0", "B", 1, t37=7) + fill(None, 4, 6, 2, t37=7)
    assert read(log, "--fix-fills=order")[-1].ref == "7"


def test_an_order_restated_as_cancelled_is_ended(read):
    assert brief(read(new("A") + report("D", "A", 1, t39=4, t378=6)))[-1] == ("cancel", "A", None, None)


@pytest.mark.parametrize(
    ("kind", "tags", "size"),
    [
        ("0", {"t14": 0, "t151": 7}, 7),
        ("0", {"t151": 7}, 7),
        ("0", {"t14": 2, "t151": 7}, 9),
        ("8", {"t151": 0}, 1),
    ],
)
def test_a_report_need_not_have_the_orders_size(read, kind, tags, size):
    assert read(report(kind, "A", t38=None, **tags))[0].size == size


def test_an_order_list_is_its_orders(read):
    entries = f"11=A|67=1|55={CALL}|54=1|38=3|59=1|11=B|67=2|55=KO|54=2|38=300|"
    entries += f"11=C|67=3|55={CALL}|54=2|38=5|60={at(9)}|"
    events = read(message("E", 5, t66="L", t60=at(4), t68=3, t73=3, groups=entries) + fill("C", 5, 0, 10))
    assert brief(events) == [("new", "A", None, 3), ("new", "C", None, 5), ("fill", "C", 5, 5)]
    assert [(order.ts - T0, order.tif) for order in events[:2]] == [(4_000_000, "gtc"), (9_000_000, None)]


@pytest.mark.parametrize(
    ("tags", "said"),
    [({"t73": 3}, "NoOrders (73) is not the number"), ({"t73": "x"}, "read only from its execution reports")],
)
def test_a_malformed_order_list_gets_a_warning(read, capsys, tags, said):
    log = message("E", groups=f"11=A|55={CALL}|54=1|38=10|", **tags) + report("0", "A", 1)
    assert brief(read(log)) == [("new", "A", None, 10)]
    assert f"warning: events: 1 order list, first on line 1: {said}" in capsys.readouterr().err


@pytest.mark.parametrize(
    "tags", [{"t55": "KO"}, {"t55": "BRK", "t65": "B"}, {"t55": "KO", "t48": "191216100", "t22": 1}]
)
def test_all_of_a_stock_orders_life_is_skipped_with_a_note(read, capsys, tags):
    stock = NO_OPTION | tags
    log = new("S", 1, **stock) + report("0", "S", 2, **stock) + fill("S", 4, 6, 3, **stock)
    log += replace("T", "S", 4, **stock) + fill("T", 1, 5, 5, **stock) + cancel("U", "T", 6)
    assert brief(read(new("A") + log)) == [("new", "A", None, 10)]
    said = capsys.readouterr().err
    assert "note: events: 5 messages, first on line 2: skipped as a stock's" in said
    assert "warning" not in said


def test_a_fill_that_only_seems_a_stocks_gets_a_warning(read, capsys):
    assert read(fill("S", 4, 6, **NO_OPTION | {"t55": "KO"})) == []
    assert "warning: events: 1 fill, first on line 1: skipped as a stock's" in capsys.readouterr().err
