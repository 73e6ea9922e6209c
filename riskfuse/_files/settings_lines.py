"""Finds the line of a settings file that an error is about, since tomllib keeps no positions."""

import re

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.tables import TABLES, described


def line_of(error: BadInputError, text: str, raw: Record) -> int | None:
    """The key's line, else its entry's. None for a layout that is not followed here."""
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
    """The table, the entry's index and the key in `arm[0].percent`, `arm(mpid=A).percent` or `venue`."""
    match = re.fullmatch(r"(\w+)(?:\[(\d+)\]|(\(.*\)))?(?:\.(\w+)(?:\[\d+\])?)?", field)
    if match is None or match[1] not in (*TABLES, "exchange"):
        return "", 0, match[1] if match else ""
    table, index = match[1], int(match[2] or 0)
    if match[3]:  # of two entries with one identity, the later is the duplicate
        named = (at for at, entry in enumerate(raw[table]) if described(table, entry) == table + match[3])
        index = max(named, default=0)
    return table, index, match[4] or ""
