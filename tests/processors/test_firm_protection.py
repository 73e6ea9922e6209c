from tests.processors.market import ABC, ARM, CLASS, DEF, FIRM, SSP, Market, fields, told

TWO_IN_5_S = {"firm": "MAKER", "classes": 2, "period_ms": 5000}


def test_it_counts_distinct_classes_and_stops_every_mpid():
    market = Market(firm_protection=[TWO_IN_5_S])
    market.order("a", via="meo", mpid="MM2", instrument=DEF)
    market.sweep()
    assert told(market.sweep(mpid="MM2")) == ARM
    assert told(market.sweep(mpid="BD1", instrument=ABC)) == ARM
    trigger, *commands = market.sweep(instrument=ABC)[3:]
    assert fields([trigger], "firm", "observed", "limit") == [("MAKER", 2, 2)]
    assert fields(trigger["evidence"], "mpid", "class") == [("MM1", "XYZ"), ("MM2", "XYZ"), ("MM1", "ABC")]
    assert fields(commands, "type", "mpid", "classes", "refs") == [
        ("block", "MM1", None, None),
        ("cancel", "MM1", None, []),
        ("block", "MM2", None, None),
        ("cancel", "MM2", None, ["a"]),
    ]
    assert told(market.quote(5, mpid="MM2", instrument=DEF)) == ["reject firm"]


def test_a_class_one_period_old_has_left():
    market = Market(firm_protection=[TWO_IN_5_S])
    market.sweep(at=0)
    assert told(market.sweep(at=5000, instrument=ABC)) == ARM
    assert told(market.sweep(at=9999, instrument=DEF)) == ARM + FIRM


def test_one_fill_can_trigger_all_four_and_each_needs_its_own_reset():
    market = Market(
        firm_protection=[TWO_IN_5_S],
        class_protection=[{"mpid": "MM1", "triggers": 3, "period_ms": 60_000}],
        ssp=[{"mpid": "MM1"}],
    )
    for _ in range(2):
        market.sweep(leaves=1)
        market.reset("arm")
    market.sweep(at=6000, mpid="MM2", instrument=ABC)
    assert told(market.sweep()) == ARM + CLASS + FIRM + SSP
    assert told(market.reset("arm")) == ["refused firm_protection_engaged"]
    for protection in ("firm", "class", "arm", "ssp"):
        assert told(market.quote(5)) == [f"reject {protection}"]
        market.reset(protection)
    assert market.quote(5) == []


def test_only_narrows_the_count_the_block_and_the_refusal():
    market = Market(firm_protection=[TWO_IN_5_S | {"only": ["ABC", "XYZ"]}])
    market.sweep(instrument=DEF)
    assert told(market.sweep()) == ARM
    assert market.sweep(instrument=ABC)[4]["classes"] == ["ABC", "XYZ"]
    assert told(market.quote(5, mpid="MM2")) == ["reject firm"]
    assert market.quote(5, mpid="MM2", instrument=DEF) == []
    assert told(market.reset("arm", "XYZ")) == ["refused firm_protection_engaged"]
    assert told(market.reset("arm", "DEF")) == ["unblock arm", "ack"]


def test_a_change_of_only_can_give_a_second_block():
    market = Market(firm_protection=[TWO_IN_5_S | {"classes": 1, "only": ["XYZ"]}])
    first = market.sweep()[3]["id"]
    market.set(firm_protection=[TWO_IN_5_S | {"classes": 1, "only": ["ABC"]}])
    assert told(market.sweep(instrument=ABC)) == ARM + FIRM
    assert fields(market.reset("firm", trigger_id=first)[:-1], "mpid", "classes") == [
        ("MM1", ["XYZ"]),
        ("MM2", ["XYZ"]),
    ]
    assert market.quote(5, mpid="MM2") == []
    assert told(market.quote(5, mpid="MM2", instrument=ABC)) == ["reject firm"]


def test_narrowing_only_drops_the_other_classes_from_the_history():
    market = Market(firm_protection=[TWO_IN_5_S])
    market.sweep(instrument=DEF)
    market.set(firm_protection=[TWO_IN_5_S | {"only": ["ABC", "XYZ"]}])
    assert told(market.sweep()) == ARM


def test_an_unlisted_mpid_is_not_in_the_firm_of_its_name():
    market = Market(firm_protection=[TWO_IN_5_S | {"classes": 1}])
    assert told(market.sweep(mpid="MAKER")) == ["alert unknown_mpid", *ARM]
    assert told(market.sweep(instrument=ABC)) == ARM + FIRM
    assert market.quote(5, mpid="MAKER", instrument=ABC) == []
