"""Times as files write them, read exactly to the nanosecond."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import Final

from schemas.fields import LONG_MAX, TS_MIN, BadInputError, shown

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
    + r"""(?P<joint> [T-] | ,?\s+ )
        (?: (?P<h>\d\d?) : (?P<m>\d\d) (?: :(?P<s>\d\d) )? | (?P<hms>\d{6}) )
        (?: [.,](?P<fraction>\d+) )?
        (?: \s*(?P<half>[AP])M )?
        \s* (?P<zone> Z | UTC | GMT | [+-][\d:]+ )?""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
_WITH_FRACTION: Final = re.compile(r"([^:]{9,16}:\d\d:\d\d)\.(\d{1,9})(Z?|[+-]\d\d:\d\d)", re.ASCII)
_WANTED: Final = "must be ISO 8601 (2026-01-05T14:30:00.011Z) or a number since 1970"


def read_time(value: object, zone: tzinfo = UTC, date_order: str | None = None) -> int:
    """`zone` is for a time that states none, and `date_order` (dmy or mdy) for one like 01/02/2026."""
    if value is None:
        raise BadInputError("ts", f"missing; it {_WANTED}")
    if isinstance(value, (str, int, Decimal)):
        text = str(value)
        if (match := _WITH_FRACTION.fullmatch(text)) and (
            ts := _second(match[1] + match[3], zone, date_order)
        ):
            return ts + int(match[2].ljust(9, "0"))
        if match := _TIME.fullmatch(text):
            return _calendar_time(match, zone, date_order)
        if match := _NUMBER.fullmatch(text):
            return _epoch_time(int(match[1]), match[2] or "", text)
        if _EXPONENT.fullmatch(text):
            raise _refused(text, "has an exponent, so digits may be lost; save the time in full, as text")
    raise BadInputError("ts", f"{_WANTED}, not {shown(value)}")


def read_date(field: str, text: str, date_order: str | None = None) -> date:
    match = _DATE.fullmatch(text)
    if match is None:
        raise BadInputError(field, f"must have a date such as 2026-01-16, not {shown(text)}")
    try:
        return date(*_date(match, date_order))
    except BadInputError as error:
        raise BadInputError(field, error.cause) from None
    except ValueError as error:
        raise BadInputError(field, f"{shown(text)} is no real date: {error}") from None


@lru_cache(maxsize=1024)
def _second(text: str, zone: tzinfo, date_order: str | None) -> int | None:
    """Thousands of events share a second. None leaves it to the full reading, which words any error."""
    match = _TIME.fullmatch(text)
    try:
        ts = _calendar_time(match, zone, date_order) if match else None
    except BadInputError:
        return None
    return ts if ts and ts <= LONG_MAX - 10**9 else None


def fixed_zone(text: str) -> tzinfo | None:
    """The zone of `Z`, `UTC` or an offset such as -05:00; None for any other text."""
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


def _epoch_time(number: int, fraction: str, text: str) -> int:
    """From 2000 to 2262 is less than a thousandfold, so no number fits two units."""
    for places in (0, 3, 6, 9):
        ts: int = number * 10**places
        if TS_MIN <= ts <= LONG_MAX:
            return ts + _fraction(fraction, places, text)
    raise _refused(text, "is no time from 2000 to 2262, in s, ms, us or ns since 1970")


def _calendar_time(match: re.Match[str], zone: tzinfo, date_order: str | None) -> int:
    text = match[0]
    stated = fixed_zone(match["zone"]) if match["zone"] else zone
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
