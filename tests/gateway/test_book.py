"""The indexed book, compared with a scan of all that rests."""

import random
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import patch

import pytest

from riskfuse import Book, Order, Quote, RiskfuseError
from riskfuse._gateway.state import GatewayState
from riskfuse.schemas.instruments import ORDER_FLOW, QUOTE_FLOW
from tests.support.days import option

ROOTS = ("SPX", "SPXW", "QQQ")
BID = Quote(mpid="A", instrument=option(), side="buy", size=5)
ORDER = Order(mpid="A", instrument=option(), side="buy", size=5)


def new_book(*resting):
    state = GatewayState(1, 0)
    return state, Book(SimpleNamespace(_state=state), resting)


def cancel(**scope):
    nulls = dict.fromkeys(("class", "classes", "market", "instrument", "side"))
    return {"type": "cancel", "mpid": "A", "covers": ["standard_quote"]} | nulls | scope


def reject(ts, source="quote", kind="standard", ref=None):
    place = {"market": "simple", "instrument": option(), "side": "buy", "kind": kind}
    return {"type": "reject", "ts": ts, "mpid": "A", "source": source, "ref": ref} | place


def random_entry(rng):
    terms = {"mpid": rng.choice("AB"), "side": rng.choice(("buy", "sell")), "size": rng.choice((0, 1, 1, 1))}
    terms |= {"instrument": option(rng.choice(ROOTS)), "option_class": rng.choice((None, None, *ROOTS))}
    if rng.random() < 0.1:
        terms |= {"instrument": "SPREAD", "market": "complex", "option_class": rng.choice(ROOTS)}
    if rng.random() < 0.4:
        return Order(**terms, via=rng.choice(("fix", "meo"))), f"o{rng.randrange(30)}"
    return Quote(**terms, kind=rng.choice(("standard", "day"))), rng.choice((None, "q1", "q2"))


def test_a_cancel_takes_what_a_scan_would_even_as_roots_change_class():
    rng, (state, book), taken = random.Random(1), new_book(), 0
    for ts in range(1_000):
        for entry, name in (random_entry(rng) for _ in range(4)):
            book.enter(entry, ts, name)
        if ts % 10 == 0:
            state.take_route(f"root:{rng.choice(ROOTS)}", rng.choice((None, {"class": rng.choice(ROOTS)})))
        side = {"market": "simple", "instrument": option(rng.choice(ROOTS)), "side": "buy"}
        scope = rng.choice(({}, {"class": rng.choice(ROOTS)}, {"classes": rng.choices(ROOTS, k=2)}, side))
        command = cancel(**scope, mpid=rng.choice("AB"), covers=rng.sample(QUOTE_FLOW + ORDER_FLOW, 9))
        before = set(book)
        expected = {each for each in before if state.blocks.covers(command, each.entry)}
        pulled = book.apply(command)
        assert (set(pulled), len(pulled), set(book)) == (expected, len(expected), before - expected)
        taken += len(pulled)
    assert taken > 1_000


def test_a_cancel_looks_only_at_its_own_scope():
    places = [(mpid, option(root, strike)) for mpid in "AB" for root in ROOTS for strike in range(1, 51)]
    state, book = new_book(*((replace(BID, mpid=m, instrument=symbol), 0, None) for m, symbol in places))
    for scope, size in [({"instrument": option("SPX", 7)}, 1), ({"class": "QQQ"}, 50), ({}, 99)]:
        with patch.object(state, "blocks", wraps=state.blocks) as blocks:
            assert len(book.apply(cancel(**scope))) == blocks.covers.call_count == size


def test_a_reject_takes_what_was_entered_at_its_time_and_nothing_later():
    equote = replace(BID, kind="day")
    _, book = new_book((BID, 1, "ignored"), (equote, 1, "x"), (ORDER, 1, "x"))
    book.enter(BID, 2)

    assert book.apply(reject(1)) == []
    assert book.apply(reject(1, "order", "regular", "x")) == [(ORDER, 1, "x")]
    assert book.apply(reject(1, kind="day", ref="x")) == [(equote, 1, "x")]
    assert book.get(BID) == (BID, 2, None)
    assert (book.apply(reject(2, ref="any")), len(book)) == ([(BID, 2, None)], 0)


def test_an_order_needs_its_id_and_a_time_must_be_a_number():
    with pytest.raises(RiskfuseError, match=r"^ts: must be nanoseconds"):
        new_book((BID, "2026-01-05T14:30:00Z", None))
    with pytest.raises(RiskfuseError, match=r"^id: missing"):
        new_book((ORDER, 1, None))
