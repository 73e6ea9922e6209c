"""Reads and writes the settings file, which is TOML."""

import re
import tomllib
from pathlib import Path
from typing import Final

from riskfuse._files.opening import bad_at, lines_of, opened
from riskfuse._files.values import DEPTH_MAX, DIGITS_MAX, too_deep_at
from riskfuse._text.terminal import tell
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import shown
from riskfuse.schemas.settings.checks import settings_from
from riskfuse.schemas.settings.measures import MEASURE_MEANINGS
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.settings.tables import TABLES, Check, described, toml_value

SETTINGS_CHARS_MAX: Final = 8_000_000

_SETTING_CHARS_MAX: Final = 100_000
_STRING_OR_COMMENT: Final = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+(?:"{3,5})?|"(?:[^"\\\n]|\\.)*+"?'''
    r"""|'''.*?(?:'{3,5}|\Z)|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_PASTED_SPACE: Final = re.compile(f"({_STRING_OR_COMMENT.pattern})|[\xa0\u2007\u200b\u202f]", re.DOTALL)
_WORD_KEYS: Final = ("venue", "ssp_reset_by", "netting", "basis", "counts", "action")
_QUOTED_VALUE: Final = re.compile(r"must be (a number|a whole number|true).*, not '([\d.]+|true|false)'")
_LONG_NUMBER: Final = re.compile(rf"(?<!\w)\d\w{{{DIGITS_MAX}}}")
_LONG_DOTTED_KEY: Final = re.compile(rf"(?:\.[\w \t-]*+){{{DEPTH_MAX}}}")  # tomllib's time is quadratic in it
_TOML_PLACE: Final = re.compile(r"(.*) \(at line (\d+), column \d+\)", re.DOTALL)


def read_toml(path: str) -> tuple[str, Record]:
    """Returns a TOML file's text and its parsed content."""
    text = _text_of(path)
    if not text.isascii():  # as copied from a web page, with spaces that TOML does not know
        text = _PASTED_SPACE.sub(lambda match: match[1] or " ", text)
    _check_bounds(path, text)
    return text, _parsed(path, text)


def read_settings(path: str | Path) -> Settings:
    name = str(path)
    text, raw = read_toml(name)
    if not raw:
        tell(f"warning: {name}: sets nothing, so only the default ARM protects anyone")
    _lower_words(raw)
    try:
        return settings_from(raw)
    except BadInputError as error:
        line = _line_of(error, text, raw)
        cure = "; take its quotation marks off" if _QUOTED_VALUE.fullmatch(error.cause) else ""
        raise BadInputError(f"{name}:{line}" if line else name, f"{error}{cure}") from None


def read_setting(key: str, text: str, check: Check | None) -> object:
    """Reads a value from the command line: as in the file, or without the quotes and brackets that it needs.

    The first reading that passes the key's check is taken. An unknown key has none, and is refused later.
    """
    if check is None:
        return text
    if len(text) > _SETTING_CHARS_MAX:
        raise BadInputError(key, f"may have at most {_SETTING_CHARS_MAX:,} characters")
    bare = text.lower() if key in _WORD_KEYS else text
    readings = [*_as_toml(text), bare]
    if not text.startswith("["):
        items = [item.strip() for item in text.split(",")]
        readings += [[[*_as_toml(item), item][0] for item in items], items]
    errors = []
    for value in readings:
        try:
            return check(key, value)
        except BadInputError as error:
            errors.append(error)
    raise next((error for error in errors if not error.cause.startswith("must be a list")), errors[0])


def _as_toml(text: str) -> list[object]:
    """Returns the value that the text spells in TOML, if it spells one."""
    line = f"value = {text}"
    try:
        _check_bounds("", line)
        parsed = _parsed("", line)
    except BadInputError:
        return []
    return list(parsed.values()) if len(parsed) == 1 else []


def _lower_words(value: object) -> None:
    """Puts keywords in lower case, as they may be written in any case. Names keep their case."""
    if isinstance(value, dict):
        value.update({key: value[key].lower() for key in _WORD_KEYS if isinstance(value.get(key), str)})
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        _lower_words(item)


def _text_of(path: str) -> str:
    parts, chars = [], 0
    with opened(path) as source:
        for _, line in lines_of(source):
            parts.append(line)
            chars += len(line)
            if chars > SETTINGS_CHARS_MAX:
                raise BadInputError(
                    path, f"a settings file may have at most {SETTINGS_CHARS_MAX:,} characters"
                )
    return "".join(parts)


def _check_bounds(path: str, text: str) -> None:
    code = _STRING_OR_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    key, number = _LONG_DOTTED_KEY.search(code), _LONG_NUMBER.search(code)
    for place, cause in (
        (key.start() if key else too_deep_at(code), f"TOML may nest at most {DEPTH_MAX} deep"),
        (number.start() if number else None, f"a number may have at most {DIGITS_MAX} digits"),
    ):
        if place is not None:
            raise bad_at(path, code.count("\n", 0, place) + 1, cause)


def _parsed(path: str, text: str) -> Record:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        match = _TOML_PLACE.fullmatch(str(error))
        if match is None:
            raise BadInputError(path, f"not valid TOML: {str(error)[:200]}") from None
        line = text.split("\n")[int(match[2]) - 1].strip()
        cause = "use straight quotation marks" if re.search("[\u2018-\u201e]", line) else match[1][:200]
        raise bad_at(path, int(match[2]), f"not valid TOML: {cause}, in {shown(line)}") from None


def settings_toml(settings: Settings) -> str:
    """Writes the settings as TOML that reads back to equal settings."""
    parts = [_pairs({"venue": settings.venue})]
    if settings.overrides:
        parts.append("[exchange]\n" + _pairs(settings.overrides))
    for name, table in TABLES.items():
        for entry in settings.rows(name):
            parts.append(f"[[{name}]]\n" + _pairs(table.key_of(entry) | entry))
    return "\n".join(parts)


def _pairs(entry: Record) -> str:
    return "".join(f"{key} = {toml_value(value)}{_comment(key)}\n" for key, value in entry.items())


def _comment(key: str) -> str:
    return f"  # {MEASURE_MEANINGS[key]}" if key in MEASURE_MEANINGS else ""


def _line_of(error: BadInputError, text: str, raw: Record) -> int | None:
    """Finds the line of the key or entry that an error is about, if it can. tomllib keeps no positions."""
    table, index, key = _place(error.field, raw)
    if unknown := re.match(r"unknown key '([\w-]+)'", error.cause):
        key = unknown[1]
    if not table:
        return _line(text, re.search(rf"(?m)^[ \t]*\[*[ \t]*{key}[ \t]*[]=]", text)) if key else None
    headers = list(re.finditer(rf"(?m)^[ \t]*\[\[?[ \t]*{table}[ \t]*\]", text))
    if index >= len(headers):
        return None
    next_key_or_table = re.compile(rf"(?m)^[ \t]*(?:\[|(?P<key>{key})[ \t]*=)")
    found = next_key_or_table.search(text, headers[index].end())
    return _line(text, found if found and found["key"] else headers[index])


def _line(text: str, match: re.Match[str] | None) -> int | None:
    return text.count("\n", 0, match.start()) + 1 if match else None


def _place(field: str, raw: Record) -> tuple[str, int, str]:
    """Finds the table, entry index and key in `arm[0].percent`, `arm(mpid=A).percent` or `venue`."""
    match = re.fullmatch(r"(\w+)(?:\[(\d+)\]|(\(.*\)))?(?:\.(\w+)(?:\[\d+\])?)?", field)
    if match is None or match[1] not in (*TABLES, "exchange"):
        return "", 0, match[1] if match else ""
    table, index = match[1], int(match[2] or 0)
    if match[3]:  # of two entries with one identity, the later is the duplicate
        named = (at for at, entry in enumerate(raw[table]) if described(table, entry) == table + match[3])
        index = max(named, default=0)
    return table, index, match[4] or ""
