"""Reads times in the many forms that files write them, exactly to the nanosecond."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import Final

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import LONG_MAX, TS_MIN, shown

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_SECOND: Final = timedelta(seconds=1)
_NUMBER: Final = re.compile(r"(\d{1,19})(?:[.,](\d+))?", re.ASCII)
_EXPONENT: Final = re.compile(r"[\d.,]+E\+?\d+", re.ASCII | re.IGNORECASE)
_OFFSET: Final = re.compile(r"([+-])([01]\d|2[0-3])(?::?([0-5]\d))?", re.ASCII)
_DATE: Final = re.compile(
    r"""(?: (?P<year>\d{4}) (?: [-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?) | (?P<month_day>\d{4}) )
          | (?P<first>\d\d?) (?P<mark>[-/.]) (?P<second>\d\d?) (?P=mark) (?P<year_last>\d{4}) )""",
    re.ASCII | re.VERBOSE,
)
_TIME: Final = re.compile(
    _DATE.pattern
    + r"""(?P<joint> [TD-] | ,?\s+ )
        (?: (?P<h>\d\d?) : (?P<m>\d\d) (?: :(?P<s>\d\d) )? | (?P<hms>\d{6}) )
        (?: (?: [.,] | :(?=\d{3}) ) (?P<fraction>\d+) )?
        (?: \s*(?P<half>[AP])M )?
        \s* (?: (?:UTC|GMT)(?=[+-]) )? (?P<zone> Z | UTC | GMT | [ECP][SD]T | [+-][\d:]+ )?""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
WITH_FRACTION: Final = re.compile(r"([^:]{9,16}:\d\d:\d\d)\.(\d{1,9})(Z?|[+-]\d\d:\d\d)", re.ASCII)
_MONTHS: Final = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MONTH: Final = rf"(?P<month>{'|'.join(_MONTHS)})[A-Z]{{0,6}}"
_NAMED_DATES: Final = tuple(
    re.compile(rf"{start},?[ /-]?(?P<year>\d{{4}})(?!\d)", re.ASCII | re.IGNORECASE)
    for start in (rf"(?P<day>\d\d?)[ /-]?{_MONTH}", rf"{_MONTH}[ /-](?P<day>\d\d?)")
)
_REWRITES: Final = (
    (re.compile("[\xa0\u202f]"), " "),
    (re.compile(r"(?<=[+-]\d\d:\d\d)\[[\w/+-]+\]$"), ""),  # Java names the zone after its offset
    (re.compile(r"^(20\d{6})(\d{6})$"), r"\1T\2"),  # no count since 1970 has 14, 17, 20 or 23 digits
    (re.compile(r"^(20\d{6})(\d{6})\.?((?:\d{3}){1,3})$"), r"\1T\2.\3"),
)
# CST is left out: it is China's too.
_US_ZONES: Final = {"EST": "-05", "EDT": "-04", "CDT": "-05", "PST": "-08", "PDT": "-07"}
_TEXT_CHARS_MAX: Final = 100
_NEAR_MISSES: Final = (
    (_EXPONENT, "has an exponent, so digits may be lost; save the time in full, as text"),
    (re.compile(r"\d\d:\d\d\.\d"), "is what a spreadsheet left of a time; save the column as text"),
    (re.compile(r"\d\d?:\d\d:.*"), "has no date; join two columns, as in --column ts=Date+Time"),
    (_DATE, "has no time of day; join two columns, as in --column ts=Date+Time"),
    (re.compile(r"\d\d?[-/.]\w{1,3}[-/.]\d\d,? .*"), "has no year of four digits; save it with one"),
)
_WANTED: Final = "must be ISO 8601 (2026-01-05T14:30:00.011Z) or a number since 1970"


def read_time(value: object, zone: tzinfo = UTC, date_order: str | None = None) -> int:
    """Reads a time. `zone` applies if it states none, and `date_order` (dmy or mdy) settles 01/02/2026."""
    if value is None:
        raise BadInputError("ts", f"missing; it {_WANTED}")
    if isinstance(value, (str, int, Decimal)) and len(text := str(value)) <= _TEXT_CHARS_MAX:
        if (match := WITH_FRACTION.fullmatch(text)) and (
            ts := _second(match[1] + match[3], zone, date_order)
        ):
            return ts + int(match[2].ljust(9, "0"))
        number = _NUMBER.fullmatch(text)
        if number and (ts := _epoch_time(int(number[1]), number[2] or "", text)):
            return ts
        if match := _TIME.fullmatch(text) or _TIME.fullmatch(_respelt(text)):
            return _calendar_time(match, zone, date_order)
        if number:
            raise _refused(text, "is no time from 2000 to 2262, in s, ms, us or ns since 1970")
        for pattern, cause in _NEAR_MISSES:
            if pattern.fullmatch(text):
                raise _refused(text, cause)
    raise BadInputError("ts", f"{_WANTED}, not {shown(value)}")


def read_date(field: str, text: str, date_order: str | None = None) -> date:
    match = _DATE.fullmatch(_respelt(text))
    if match is None:
        raise BadInputError(field, f"must have a date such as 2026-01-16, not {shown(text)}")
    try:
        return date(*_date(match, date_order))
    except BadInputError as error:
        raise BadInputError(field, error.cause) from None
    except ValueError as error:
        raise BadInputError(field, f"{shown(text)} is no real date: {error}") from None


def _respelt(text: str) -> str:
    """Rewrites the rarer spellings into forms that `_TIME` and `_DATE` match."""
    for pattern, plain in _REWRITES:
        text = pattern.sub(plain, text)
    for pattern in _NAMED_DATES:
        if named := pattern.match(text):
            month = _MONTHS.index(named["month"].upper()) + 1
            return f"{named['year']}-{month}-{named['day']}{text[named.end() :]}"
    return text


@lru_cache(maxsize=1024)
def _second(text: str, zone: tzinfo, date_order: str | None) -> int | None:
    """Reads a whole second, which many events share. On None, the slower path reads it or reports why not."""
    match = _TIME.fullmatch(text)
    try:
        ts = _calendar_time(match, zone, date_order) if match else None
    except BadInputError:
        return None
    return ts if ts and ts <= LONG_MAX - 10**9 else None


def fixed_zone(text: str) -> tzinfo | None:
    """Returns the zone for `Z`, `UTC` or an offset such as -05:00, and None for any other text."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if match := _OFFSET.fullmatch(text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    return None


def _refused(text: str, cause: str) -> BadInputError:
    return BadInputError("ts", f"{shown(text)} {cause}")


def _fraction(digits: str, places: int, text: str) -> int:
    if digits[places:].strip("0"):
        raise _refused(text, "is finer than a nanosecond")
    return int(digits[:places].ljust(places, "0") or 0)


def _epoch_time(number: int, fraction: str, text: str) -> int | None:
    """Reads a count of s, ms, us or ns. Only one of those units can put it between 2000 and 2262."""
    for places in (0, 3, 6, 9):
        ts: int = number * 10**places
        if TS_MIN <= ts <= LONG_MAX:
            return ts + _fraction(fraction, places, text)
    return None


def _calendar_time(match: re.Match[str], zone: tzinfo, date_order: str | None) -> int:
    text = match[0]
    stated = fixed_zone(_US_ZONES.get(name.upper(), name)) if (name := match["zone"]) else zone
    if stated is None:
        raise _refused(text, "has no valid offset; write it like -05:00")
    day, clock = _date(match, date_order), _clock(match)
    try:
        moment = datetime(*day, *clock, tzinfo=stated)
    except ValueError as error:
        raise _refused(text, f"is no real time: {error}") from None
    if not isinstance(stated, timezone):
        _check_unique(moment, text)
    ts = (moment - _EPOCH) // _SECOND * 10**9 + _fraction(match["fraction"] or "", 9, text)
    if not TS_MIN <= ts <= LONG_MAX:
        raise _refused(text, "is not between the years 2000 and 2262")
    return ts


def _date(match: re.Match[str], order: str | None) -> tuple[int, int, int]:
    if match["month"]:
        return int(match["year"]), int(match["month"]), int(match["day"])
    if match["month_day"]:
        return int(match["year"]), *divmod(int(match["month_day"]), 100)
    year, first, second = int(match["year_last"]), int(match["first"]), int(match["second"])
    if order is None and first != second and max(first, second) <= 12:
        raise _refused(match[0], "may have its day or its month first; give --date-order dmy or mdy")
    day_first = first > 12 if order is None else order == "dmy"
    return (year, second, first) if day_first else (year, first, second)


def _clock(match: re.Match[str]) -> tuple[int, int, int]:
    if hms := match["hms"]:
        hour, minute, second = int(hms[:2]), int(hms[2:4]), int(hms[4:])
    else:
        # Spreadsheets drop the seconds on saving, which would make each minute's fills one burst.
        if match["s"] is None and (match["fraction"] or match["joint"].upper() != "T"):
            raise _refused(match[0], "has no seconds; if a spreadsheet cut them, save the time as text")
        hour, minute, second = int(match["h"]), int(match["m"]), int(match["s"] or 0)
    if match["half"]:
        if not 1 <= hour <= 12:
            raise _refused(match[0], "is no real time: with AM or PM the hour must be in 1..12")
        hour = hour % 12 + (12 if match["half"].upper() == "P" else 0)
    return hour, minute, second


def _check_unique(moment: datetime, text: str) -> None:
    before, after = (moment.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    if before > after:
        cause = "came twice, as the clocks went back; add its offset, or give that as --timezone"
        raise _refused(text, f"in {moment.tzinfo} {cause}")
    if before < after:
        raise _refused(text, f"in {moment.tzinfo} never came, as the clocks went forward; check --timezone")
