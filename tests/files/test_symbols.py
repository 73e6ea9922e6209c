import pytest

from riskfuse.schemas.errors import BadInputError
from tests.files.samples import CALL, ORDER, jsonl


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
        ("SPY 2026-01-16 C 00600000", "--scale strike="),
        ("SPY260116C0060000", "an OSI symbol"),
        ("KO260116C70000", "an OSI symbol"),
        ("US.KO260116C7000", "an OSI symbol"),
        ("SPY", "--only"),
    ],
)
def test_options_that_are_not_guessed(read, text, cause):
    with pytest.raises(BadInputError, match=f"^events:1: instrument: .*{cause}"):
        read(jsonl(ORDER | {"instrument": text}))


@pytest.mark.parametrize(
    "strategy", ["SPY-260116-600-605-C", "SPY 16JAN26 600 605 C", "SPY_VERT_JAN26_600_C"]
)
def test_a_replace_may_name_a_strategy_and_leave_out_its_market(read, strategy):
    assert read(jsonl(ORDER | {"action": "replace", "instrument": strategy}))[0].instrument == strategy
