"""How a log is framed, and how a message names its member, time and option."""

import gzip
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from riskfuse._files import opening
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.validation import event_from
from tests.files.fix_samples import NO_OPTION, at, fill, message, new, report
from tests.files.samples import CALL, ORDER, T0, jsonl, unhurried

LOG = message("A") + new("A") + message("0") + fill("A", 4, 6, ms=11)
TERMS = {"mpid": "MM1", "instrument": CALL, "side": "buy", "size": 10, "price": 425_000_000, "via": "fix"}
EVENTS = [
    event_from("order", TERMS | {"ts": T0, "id": "A"}),
    event_from(
        "execution",
        TERMS | {"ts": T0 + 11_000_000, "id": "E11", "source": "order", "ref": "A", "qty": 4, "leaves": 6},
    ),
]


def each_line(form):
    return "".join(form(line) + "\n" for line in LOG.splitlines())


SAVED_AS = {
    "soh": LOG,
    **{mark: LOG.replace("\x01", mark) for mark in ("|", " | ", "^A", "<SOH>", "\\x01", "\\001", "␁", ";")},
    **{
        mark: LOG.replace("\x01", mark) for mark in ("^", " ", "\t", ",", "~", ", ", "%01", "&#x1;", "<0x01>")
    },
    "no last delimiter": LOG.replace("\x01\n", "\n"),
    "quickfix": each_line(lambda line: f"20260105-14:30:00.000000000 : {line}"),
    "quickfix/j": each_line(lambda line: f"<20260105-14:30:00, FIX.4.2:MM1->EXCH, incoming> ({line})"),
    "log4j": each_line(lambda line: f"[2026-01-05 09:30:00,000] INFO | seq=7 | {line} took=3ms"),
    "a logger's json": each_line(lambda line: json.dumps({"ts": 1, "msg": line})),
    "chatter": "Starting up\n" * 200 + LOG + "Connection closed\n",
    "one line": LOG.replace("\n", ""),
    "utf-16, crlf, gzip": gzip.compress(LOG.replace("\n", "\r\n").encode("utf-16")),
    "typed by hand": "".join(
        "|".join(field for field in line.split("\x01") if not field.startswith(("9=", "10="))) + "\n"
        for line in LOG.splitlines()
    ),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_the_same_events_however_the_log_was_kept(read, capsys, form):
    assert read(SAVED_AS[form], "--timezone=America/New_York") == EVENTS
    assert "warning" not in capsys.readouterr().err


def test_a_store_with_no_line_ends_may_be_longer_than_a_line(stream, monkeypatch):
    monkeypatch.setattr(opening, "LINE_CHARS_MAX", 500)
    store = "".join(new(f"O{n}").rstrip() for n in range(20)) + "\n" + new("last")
    seen = [(order.id, cause["line"]) for order, cause in stream(store)]
    assert seen == [*((f"O{n}", 1) for n in range(20)), ("last", 2)]


def test_an_event_may_quote_a_message(read):
    assert read(jsonl(ORDER | {"raw": new("B")}))[0].id == "A"


@pytest.mark.parametrize(
    "tags",
    [
        {"t55": "SPY   260116C00600000"},
        {"t55": "SPY", "t48": CALL},
        {"t55": f"O:{CALL}"},
        {"t55": "SPY", "t541": "20260116", "t201": 1, "t202": "600.000"},
        {"t55": "SPY", "t200": "20260116", "t461": "OCXXXX", "t202": 600},
    ],
)
def test_ways_to_name_an_option(read, tags):
    assert read(new("A", **NO_OPTION | tags))[0].instrument == CALL


@pytest.mark.parametrize(
    ("symbol", "suffix"), [("BRK", "B"), ("BRK", ".b"), ("BRK.B", None), ("BRK/B", "B"), ("BRKB", "B")]
)
def test_a_share_class_is_part_of_the_root(read, symbol, suffix):
    assert read(new("A", t55=symbol, t65=suffix))[0].instrument == "BRKB260116C00600000"


@pytest.mark.parametrize(("symbol", "root"), [("BRK", "BRKB"), ("BRKB  ", "BRKB"), ("BRKB1 ", "BRKB1")])
def test_a_share_class_beside_a_whole_symbol(read, symbol, root):
    (order,) = read(new("A", **NO_OPTION | {"t55": f"{symbol}260116C00600000", "t65": "B"}))
    assert order.instrument == f"{root}260116C00600000"


@pytest.mark.parametrize("mark", [" ", "^", ","])
def test_an_unusual_delimiter_may_also_stand_in_a_value(read, capsys, mark):
    text = new("A", t58="late, ^VIX up", **NO_OPTION | {"t55": "SPY   260116C00600000"})
    assert read(text.replace("\x01", mark))[0].instrument == CALL
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize("mark", ["\x01", "|", "^A", "^"])
@pytest.mark.parametrize("tags", [(212, 213), (354, 355), (93, 89)])
@pytest.mark.parametrize(
    "data", ["x|38=500|10=000|", "Zoë|44=9", new("B").rstrip().replace("\x01", "|")], ids=range(3)
)
def test_a_data_field_may_hold_the_delimiter(read, capsys, mark, tags, data):
    text = new("A", groups=f"{tags[0]}={len(data.encode())}|{tags[1]}={data}|59=1|")
    (order,) = read(text.replace("\x01", mark))
    assert (order.id, order.size, order.price, order.tif) == ("A", 10, 425_000_000, "gtc")
    assert "warning" not in capsys.readouterr().err


def test_a_data_field_of_a_false_length_hides_nothing(read):
    assert read(new("A", groups="354=6|355=abc|59=1|"))[0].tif == "gtc"


def test_every_side(read, capsys):
    orders = read("".join(new(side, t54=side) for side in "123456BC789ADEFG"))
    assert "".join(order.id for order in orders if order.side == "buy") == "13B78DG"
    assert "8 messages, first on line 9: has a Side (54) that is no buy or sell" in capsys.readouterr().err


def test_a_quotes_side_is_not_guessed(read):
    with pytest.raises(BadInputError, match=r"Side \(54\): .* say which with --map 54:'8'=1 or 2"):
        read(fill("A", 4, 6, t54=8), "--fix-fills=quote")
    assert read(fill("A", 4, 6, t54=8), "--fix-fills=quote", "--map=54:8=2")[0].side == "sell"


def test_every_time_in_force(read):
    tifs = [order.tif for order in read("".join(new(tif, t59=tif) for tif in "0123456789"))]
    assert tifs == ["day", "gtc", "opg", "ioc", "fok", "day", "gtc", "day", "day", "aoc"]


def test_a_venues_own_values_and_units(read, capsys):
    options = "--map=59:R=0", "--map=167:OPTION=OPT", "--scale=price=0.0001", "--scale=strike=1e-3"
    (order,) = read(new("A", t59="R", t167="OPTION", t44=42500, t202=600000), *options)
    assert (order.tif, order.price, order.instrument) == ("day", 425_000_000, CALL)
    assert "warning" not in capsys.readouterr().err


def test_a_leap_second_keeps_its_place_and_picoseconds_are_dropped(read):
    times = "20161231-23:59:59.999999998999", "20161231-23:59:60.250", "20170101-00:00:00"
    orders = read("".join(new(f"O{n}", t52=time) for n, time in enumerate(times)))
    assert [order.ts - 1_483_228_800 * 10**9 for order in orders] == [-2, -1, 0]


def test_a_put_at_a_fraction_early_in_the_month(read):
    assert read(new("A", t201=0, t202="12.5", t205=2))[0].instrument == "SPY260102P00012500"


def test_the_terms_of_an_order(read):
    (order,) = read(new("A", t54=5, t59=3, t18="G f", t38="1000.00", t44=None))
    assert (order.side, order.tif, order.iso, order.size, order.price) == ("sell", "ioc", True, 1000, None)


@pytest.mark.parametrize(
    ("tags", "ms"),
    [
        ({}, 500),
        ({"t60": at(7)}, 7),
        ({"t60": "20260105-14:30:00"}, 500),
        ({"t60": "20260105-14:29:59"}, -1000),
        ({"t43": "Y", "t122": at(7)}, 7),
    ],
)
def test_which_time_is_the_events(read, tags, ms):
    assert read(new("A", 500, **tags))[0].ts == T0 + ms * 10**6


PARTIES = "453=2|448=desk-1|447=D|452=11|448=PTY|447=D|452=1|"
MANY_NAMES = new("A", t50="SUB", t115="OBO", t1="ACCT", groups=PARTIES) + fill(
    "A", 1, 9, t50="PROD", t57="SUB", t128="OBO", t1="ACCT", groups=PARTIES
)


@pytest.mark.parametrize(
    ("place", "mpid"),
    [
        ("49", "MM1"),
        ("50", "SUB"),
        ("57", "SUB"),
        ("50/57", "SUB"),
        ("115", "OBO"),
        ("1", "ACCT"),
        ("party:1", "PTY"),
    ],
)
def test_an_option_says_which_tag_is_the_mpid_in_both_directions(read, place, mpid):
    assert [event.mpid for event in read(MANY_NAMES, "--fix-mpid", place)] == [mpid, mpid]


def test_several_names_for_the_member_are_not_guessed_or_skipped(read):
    choices = "--fix-mpid 49 for 'MM1' or --fix-mpid 50 for 'SUB' or --fix-mpid 115 for 'OBO' or .*'PTY'"
    with pytest.raises(BadInputError, match=f"^events:1: mpid: .*{choices}, or --default mpid=NAME"):
        read(MANY_NAMES, "--skip-bad")
    assert {event.mpid for event in read(MANY_NAMES, "--default=mpid=X")} == {"X"}


REFUSED = {
    "the message has no CheckSum (10)": new("B")[:-20],
    "part of a FIX message": new("B")[30:],
    "OrderQty (38): given twice": new("B", t58="see|38=500"),
    "OrderQty (38): must be digits": new("B", t38="1,000"),
    "OrderQty (38): must be a whole number, not '1.5'": new("B", t38="1.5"),
    "OrderQty (38): missing": new("B", t38=None),
    "ClOrdID (11): missing": new(None),
    "Side (54): must be one of": new("B", t54="Z"),
    "Symbol (55): must be an OSI symbol, or a root with": new(
        "B", **NO_OPTION | {"t55": "SPY", "t167": "OPT"}
    ),
    "Symbol (55): must be an OSI symbol, or": new(
        "B", **NO_OPTION | {"t55": "SPY", "t48": "81734", "t22": 8}
    ),
    "TimeInForce (59): must be one of": new("B", t59="R"),
    "MaturityMonthYear (200): '202601' has no day": new("B", t205=None),
    "PutOrCall (201): missing; to leave out such messages, give --skip-bad": new("B", t201=None),
    "TransactTime (60): must be": new("B", t60="14:30:00"),
    "LastQty (32): must be a whole number from 1": fill("A", 0, 10),
    "ExecType (150): 'Z' is no type": fill("A", 1, 9, t150="Z"),
}


@pytest.mark.parametrize("said", REFUSED)
def test_a_bad_message_is_named_with_its_line_and_tag_before_any_event(stream, read, said):
    with pytest.raises(BadInputError) as refusal:
        next(stream(new("A") + REFUSED[said]))
    assert str(refusal.value).startswith(f"events:2: {said}")
    assert len(read(new("A") + REFUSED[said], "--skip-bad")) == 1


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (message("AE"), "warning: events: 1 35=AE message, first on line 2: skipped; trade capture"),
        (
            message("3") * 2,
            "warning: events: 2 35=3 messages, first on line 2: skipped; the message that",
        ),
        (message("9", t11="A", t41="A"), "warning: events: 1 35=9 message, first on line 2: skipped"),
        (report("D", "A"), "note: events: 1 restatement, first on line 2: not applied"),
        (report("0", "A", t32=4), "warning: events: 1 report, first on line 2: has LastQty (32), but"),
        (
            report("0", "A", t60="20260105-09:30:00"),
            "warning: events: 1 message, first on line 2: TransactTime (60), which is read, is an hour",
        ),
        (
            new("B", t167="CS"),
            "note: events: 1 message, first on line 2: skipped, as the security is not",
        ),
        (
            new("A", t65="WI", t43="Y"),
            "warning: events: 1 message, first on line 2: has the SymbolSfx (65) 'WI'",
        ),
        (message("j", t372="E", t379="L"), "warning: events: 1 35=j message, first on line 2: skipped"),
        ("# " + new("B"), "warning: events: 1 comment, first on line 2: skipped"),
        (message("0").replace("MM1", "XXX"), "warning: events: 1 wrong CheckSum, first on line 2"),
        ("", "note: events: 1 message, first on line 1: took 'MM1' as the MPID"),
    ],
)
def test_what_is_skipped_or_assumed_is_told(read, capsys, text, said):
    assert len(read(new("A") + text)) == 1
    assert f"riskfuse: {said}" in capsys.readouterr().err


def test_many_notes_hide_no_warning(read, capsys):
    read("".join(new("A", t49=f"M{n}") for n in range(60)) + message("AE"))
    said = capsys.readouterr().err
    assert "10 more rows, first on line 51: with notes of other kinds" in said
    assert "1 35=AE message" in said


def test_any_value_of_any_tag_gives_events_or_one_line(read):
    tags = sorted({field.partition("=")[0] for field in LOG.split("\x01")[2:] if "\n" not in field})
    values = st.text("0123456789.-|=8DFGYé\x00", max_size=3) | st.just("9" * 30)

    @unhurried
    @given(
        st.dictionaries(
            st.sampled_from([*tags, "14", "19", "20", "41", "65", "442", "555", "600", "687"]),
            values,
            max_size=2,
        )
    )
    def check(changes):
        changed = {f"t{tag}": value for tag, value in changes.items()}
        try:
            outcome = str(len(read(new("A", **changed) + fill("A", 1, 9, **changed))))
        except BadInputError as error:
            outcome = str(error)
        assert outcome.isprintable()

    check()
