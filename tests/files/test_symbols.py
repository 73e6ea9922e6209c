import pytest

from riskfuse.schemas.errors import BadInputError
from tests.files.samples import CALL, FILL, ORDER, jsonl


@pytest.mark.parametrize(
    "text",
    [
        *(f"{prefix}{CALL}" for prefix in ("O:", "OPRA:", "US.", ".", "-")),
        *("SPY___260116C00600000", ".SPY260116C600", " -SPY260116C600", "SPY 260116C600.0", "SPY_011626C600"),
        *("SPY 2026-01-16 C 600", "spy 20260116 600.000 call", "SPY 1/16/2026 C600", "SPY 260116 600 C"),
        *("SPY 16JAN26 600 C", "SPY 16 JAN 26 600 CALL", "SPY Jan 16 '26 $600 Call", "SPY Jan16'26 600 CALL"),
        *("SPY January 16, 2026 600.0 Call", "SPY US 01/16/26 C600 Equity", "SPY $600 Call 1/16/2026"),
        *("SPY 2026-01-16 00:00:00 600 C", "SPY C 600 16JAN26"),
        *("SPY20260116C600", "SPY_20260116C600", "SPY-16JAN26-600-C", "SPY_2026-01-16_C_600"),
        *(
            f"{CALL}.US",
            f"{CALL} US Equity",
            "SPY 20260116C00600000",
            "SPY 260116 C 00600000",
            "SPY16JAN26C600",
        ),
        *("CALL SPY 01/16/26 600.000", "SPY 100 16 JAN 26 600 CALL", "SPY 100 (Weeklys) 16 JAN 26 600 CALL"),
    ],
)
def test_spellings_of_one_option(read, text):
    assert read(jsonl(ORDER | {"instrument": text}))[0].instrument == CALL


@pytest.mark.parametrize(
    ("text", "symbol"),
    [
        *((f"BRK{mark}B 260320P00500000", "BRKB260320P00500000") for mark in "./- "),
        ("BRK B 20MAR26 500 P", "BRKB260320P00500000"),
        ("O:BRK.B260320P00500000", "BRKB260320P00500000"),
        (".AAPL1260320P72.5", "AAPL1260320P00072500"),
        (".NDX260320P25000", "NDX260320P25000000"),
        ("^VIX 2026-03-18 12.500 C", "VIX260318C00012500"),
        ("C 20MAR26 70 P", "C260320P00070000"),
        ("KO\xa020MAR26\xa070\xa0C", "KO260320C00070000"),
        ("KO 260320 C 00070000", "KO260320C00070000"),
        ("KO 100 CALL 20 MAR 26", "KO260320C00100000"),
    ],
)
def test_roots_and_strikes(read, text, symbol):
    assert read(jsonl(ORDER | {"instrument": text}))[0].instrument == symbol


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("SPY 01/02/2026 C 600", "--date-order"),
        ("SPY_010226C600", "--date-order"),
        ("SPY 2026-02-30 C 600", "no real date"),
        ("SPY JAN 2026 600 CALL", "an OSI symbol"),
        ("SPY 2026-01-16 C 600.0005", "in thousandths"),
        ("SPY 2026-01-16 C 600000", "--scale strike="),
        ("SPY260116C0060000", "an OSI symbol"),
        ("KO260116C70000", "--scale strike=1 or strike=0.001"),
        ("US.KO260116C7000", "--scale strike="),
        ("SPY", "--only"),
    ],
)
def test_options_that_are_not_guessed(read, text, cause):
    with pytest.raises(BadInputError, match=f"^events:1: instrument: .*{cause}"):
        read(jsonl(ORDER | {"instrument": text}))


@pytest.mark.parametrize(
    ("strike", "thousandths"), [("72.5", 72_500), ("72,5", 72_500), ("6.000", 6_000_000)]
)
def test_a_strike_in_a_file_with_decimal_commas(read, strike, thousandths):
    (order,) = read(jsonl(ORDER | {"instrument": f"KO 20MAR26 {strike} C", "price": None}), "--decimal=comma")
    assert order.instrument == f"KO260320C{thousandths:08}"


@pytest.mark.parametrize(
    ("text", "scale", "symbol"),
    [("US.KO260116C70000", "0.001", "KO260116C00070000"), ("NDX260116C25000", "1", "NDX260116C25000000")],
)
def test_a_scale_settles_a_strike_that_is_in_doubt(read, text, scale, symbol):
    assert read(jsonl(ORDER | {"instrument": text}), f"--scale=strike={scale}")[0].instrument == symbol


@pytest.mark.parametrize(("options", "is_said"), [([], True), (["--default=class=KO"], False)])
def test_a_root_that_may_have_the_start_of_the_year_gets_a_warning(read, capsys, options, is_said):
    read(jsonl(FILL | {"instrument": "KO20260320C00070000"}), *options)
    assert ("the root ends in 20" in capsys.readouterr().err) == is_said


@pytest.mark.parametrize(
    "strategy", ["SPY-260116-600-605-C", "SPY 16JAN26 600 605 C", "SPY_VERT_JAN26_600_C"]
)
def test_a_replace_may_name_a_strategy_and_leave_out_its_market(read, strategy):
    assert read(jsonl(ORDER | {"action": "replace", "instrument": strategy}))[0].instrument == strategy
