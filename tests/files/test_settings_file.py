from pathlib import Path

import pytest

from riskfuse._files import read_settings, settings_toml
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.settings.checks import settings_from
from tests import FIXTURES
from tests.schemas.test_settings import EVERYTHING

TOML = """venue = "sapphire"  # it's [[[[[[[[[[[[[[[[[[ a comment

[[arm]]
mpid = "Zoë"
percent = 50

[[arm]]
mpid = "MM2"
period_ms = 2000
"""


def read(content):
    Path("s.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_settings("s.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_same_settings_however_they_were_saved(encoding, newline):
    assert read(TOML.replace("\n", newline).encode(encoding)).arm_rule("Zoë", "SPY").percent == 50


def test_words_in_any_case_and_spaces_from_a_web_page():
    pasted = TOML.replace("sapphire", "Sapphire").replace(" = ", "\xa0=\xa0") + 'netting = "None"'
    assert read(pasted).entries() == read(TOML + 'netting = "none"').entries()


REFUSED = {
    ":9: arm[1].period_ms: must be a whole number, not '2000'; take its": TOML.replace("2000", '"2000"'),
    ":9: arm(mpid=MM2).period_ms: must be from 1 to 15000, not 20000": TOML.replace("2000", "20000"),
    ":5: arm[0]: unknown key 'percnt'; did you mean 'percent'?": TOML.replace("percent", "percnt"),
    ":5: arm[0].percent: must be a number": TOML.replace("50", '"50%"'),
    ":7: arm[1].mpid: missing": TOML.replace('mpid = "MM2"', ""),
    ":7: arm(mpid=Zoë): duplicate entry": TOML.replace("MM2", "Zoë"),
    ":1: venue: must be one of": TOML.replace("sapphire", "pearl"),
    ":10: unknown key 'rmp'; did you mean 'rpm'?": TOML + "[[rmp]]\n",
    ":10: ssp: must be a list of tables": TOML + "[ssp]\n",
    ":11: exchange.arm_percent: must be from 100": TOML + "[exchange]\narm_percent = 99\n",
    ": ssp[0].mpid: missing": "ssp = [{}]",
    ":10: not valid TOML: Cannot overwrite a value": TOML + "period_ms = 1\n",
    ":8: not valid TOML: use straight quotation marks": TOML.replace('"MM2"', "\u201cMM2\u201d"),
    ": not valid TOML: Unclosed array": "x = [1",
    ":10: TOML may nest at most 16 deep": TOML + "x = " + "[" * 10_000,
    ":1: TOML may nest at most 16 deep": "a." * 100_000 + "a = 1",
    ":9: a number may have at most 40 digits": TOML.replace("2000", "9" * 10_000),
    ": a settings file may have at most 8,000,000 characters": ("#" * 99_999 + "\n") * 81,
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_fault_is_named_with_its_place(message):
    with pytest.raises(BadInputError) as refusal:
        read(REFUSED[message])
    assert str(refusal.value).startswith(f"s.toml{message}")


def test_an_empty_file_is_reported(capsys):
    assert read("").venue == "miax"
    assert "s.toml: sets nothing" in capsys.readouterr().err


def test_written_settings_read_back_equal():
    odd = [{"mpid": "a\"b\\c'#[ü😀", "percent": 100.0001}, {"mpid": "B", "percent": 100_000_000}]
    settings = settings_from(EVERYTHING | {"arm": EVERYTHING["arm"] + odd})
    assert read(settings_toml(settings)).entries() == settings.entries()


def test_the_released_file_with_its_inline_table_reads_back_equal():
    settings = read_settings(FIXTURES / "formats-v1/settings.toml")
    assert "weights = { " in settings_toml(settings)
    assert read(settings_toml(settings)).entries() == settings.entries()
