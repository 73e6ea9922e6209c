"""Halts and mass cancels. A cancel's `refs` and a fill's size show what is left on the book."""

import pytest

from riskfuse.schemas.errors import BadInputError
from tests.processors.market import ABC, CALL, Market, told

XYZ = {"class": "XYZ"}


def open_orders(market):
    cancels = [d for mpid in ("MM1", "BD1") for d in market.send({"type": "kill", "mpid": mpid})]
    return " ".join(sorted(ref for cancel in cancels for ref in cancel.get("refs", ())))


@pytest.mark.parametrize(
    ("purge", "left"),
    [
        ({"reason": "halt", "what": "both"} | XYZ, "abc"),
        ({"reason": "halt", "what": "quotes"} | XYZ, "abc gtc other"),
        ({"reason": "mass_cancel", "what": "orders", "mpid": "MM1"} | XYZ, "abc meo other"),
        ({"reason": "mass_cancel", "what": "both", "mpid": "MM1"}, "other"),
        ({"reason": "mass_cancel", "what": "both", "mpid": "MM2"}, "abc gtc meo other"),
    ],
)
def test_a_purge_takes_what_it_names_off_the_book_and_sends_nothing(purge, left):
    market = Market()
    market.order("gtc", tif="gtc")
    market.order("abc", instrument=ABC)
    market.order("meo", via="meo")
    market.order("other", mpid="BD1")

    assert market.send({"type": "purge"} | purge) == []
    assert open_orders(market) == left


def test_a_halt_takes_quotes_and_day_equotes_but_changes_no_count():
    market = Market()
    market.quote(10)
    market.quote(90, kind="day")
    market.fill(5)
    market.send({"type": "purge", "reason": "halt", "what": "quotes"} | XYZ)

    alert, trigger, *_ = market.fill(10)

    assert (told([alert]), trigger["observed"]) == (["alert unknown_size"], 105)


def test_a_day_equote_is_purged_in_the_class_that_its_root_has_moved_to():
    market = Market()
    market.quote(90, kind="day")
    market.set(**{"class": [{"id": "NEW", "roots": [CALL[:3]]}]})
    market.send({"type": "purge", "reason": "halt", "what": "quotes", "class": "NEW"})

    assert market.sweep()[0]["observed"] == 200


@pytest.mark.parametrize(
    ("purge", "missing"),
    [({"reason": "halt", "mpid": "MM1"}, "class"), ({"reason": "mass_cancel"} | XYZ, "mpid")],
)
def test_a_name_that_is_left_out_does_not_widen_it(purge, missing):
    with pytest.raises(BadInputError, match=f"{missing}: missing"):
        Market().send({"type": "purge", "what": "both"} | purge)
