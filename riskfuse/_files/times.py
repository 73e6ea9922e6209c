"""Reads times in the many forms that files write them, exactly to the nanosecond."""

import re
import zoneinfo
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import Final

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import LONG_MAX, TS_MIN, shown

DAY_NS: Final = 86_400 * 10**9

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_SECOND: Final = timedelta(seconds=1)
_NUMBER: Final = re.compile(r"(\d{1,19})(?:[.,](\d+))?", re.ASCII)
_EXPONENT: Final = re.compile(r"[\d.,]+E\+?\d+", re.ASCII | re.IGNORECASE)
_OFFSET: Final = re.compile(r"([+-])([01]\d|2[0-3])(?::?([0-5]\d))?", re.ASCII)
_DATE: Final = re.compile(
    r"""(?: (?P<year>\d{4}) (?: [-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?) | (?P<month_day>\d{4}) )
          | (?P<first>\d\d?) (?P<mark>[-/.]) (?P<second>\d\d?) (?P=mark) (?P<last>\d{4}|\d\d(?!\d)) )""",
    re.ASCII | re.VERBOSE,
)
_TIME: Final = re.compile(
    _DATE.pattern
    + r"""(?P<joint> [TD_-] | [,;]\s* | \s+ )
        (?: (?P<h>\d\d?) : (?P<m>\d\d) (?: :(?P<s>\d\d) )? | (?P<hms>\d{6}) )
        (?: (?: [.,] | :(?=\d{3}) ) (?P<fraction>\d+) )?
        (?: \s*(?P<half>[AP])M (?!\w*/) )?
        \s* (?: (?:UTC|GMT)(?=[+-]) )?
        (?P<zone> [A-Z]+(?:/\w+){0,2} | [+-][\d:]+ )?""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
WITH_FRACTION: Final = re.compile(r"([^:]{9,16}:\d\d:[0-5]\d)\.(\d{1,9})(Z?|[+-]\d\d:\d\d)", re.ASCII)
_MONTHS: Final = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MONTH: Final = rf"(?P<month>{'|'.join(_MONTHS)})[A-Z]{{0,6}}"
_NAMED_DATES: Final = tuple(
    re.compile(rf"{start},?[ /-]?'?(?P<year>\d{{4}}|\d\d)(?![\d:])", re.ASCII | re.IGNORECASE)
    for start in (rf"(?P<day>\d\d?)[ /-]?{_MONTH}", rf"{_MONTH}[ /-]?(?P<day>\d\d?+)(?!\d)")
)
_REWRITES: Final = (
    (re.compile("[\xa0\u202f]"), " "),
    (re.compile(r"(?<=[+-]\d\d:\d\d)\[[\w/+-]+\]$"), ""),  # Java names the zone after its offset
    (re.compile(r"^(20\d{6})(\d{6})$"), r"\1T\2"),  # no count since 1970 has 14, 17, 20 or 23 digits
    (re.compile(r"^(20\d{6})(\d{6})\.?((?:\d{3}){1,3})$"), r"\1T\2.\3"),
)
_UTC_NAMES: Final = ("Z", "UTC", "GMT")
_US_ZONES: Final = {
    "EST": "-05",
    "EDT": "-04",
    "CDT": "-05",
    "PST": "-08",
    "PDT": "-07",
    "ET": "America/New_York",
    "CT": "America/Chicago",
}
_MIDNIGHT: Final = re.compile(r"[ T]00:00:00(?:\.0+)?Z?$")
_ISO: Final = re.compile(r"\d{4}-\d\d-\d\dT", re.ASCII)
_BEYOND_MICROSECONDS: Final = re.compile(r"(?<=[.,:]\d{6})\d+", re.ASCII)
_LAST_NS: Final = 10**9 - 1
_TEXT_CHARS_MAX: Final = 100
_NEAR_MISSES: Final = (
    (_EXPONENT, "has an exponent, so digits may be lost; save the time in full, as text"),
    (re.compile(r"\d\d:\d\d\.\d"), "is what a spreadsheet left of a time; save the column as text"),
    (
        re.compile(r"\d\d?:\d\d:[\d.,:]+ ?[A-Za-z]*"),
        "has no date; join two columns, as in --column ts=Date+Time",
    ),
    (_DATE, "has no time of day; join two columns, as in --column ts=Date+Time"),
)
_WANTED: Final = "must be ISO 8601 (2026-01-05T14:30:00.011Z) or a number since 1970"


def read_time(
    value: object, zone: tzinfo = UTC, date_order: str | None = None, form: str | None = None
) -> int:
    """Reads a time. `zone` applies if it states none, and `date_order` (dmy, mdy or ymd) settles 01/02/26.

    `form` is a format of `strptime`. ISO 8601 and integers are read as well, as other files may have them.
    """
    if value is None:
        raise BadInputError("ts", f"missing; it {_WANTED}")
    if isinstance(value, (str, int, Decimal)) and len(text := str(value)) <= _TEXT_CHARS_MAX:
        if form is not None and (ts := _formatted_time(text, zone, form)):
            return ts
        if form is not None and not isinstance(value, int) and not _ISO.match(text):
            raise _refused(text, f"does not fit {shown(form)}; check --time-format")
        if (match := WITH_FRACTION.fullmatch(text)) and (
            ts := _second(match[1] + match[3], zone, date_order)
        ):
            return ts + int(match[2].ljust(9, "0"))
        number = _NUMBER.fullmatch(text)
        if number and (ts := _epoch_time(int(number[1]), number[2] or "")):
            return ts
        if match := _TIME.fullmatch(text) or _TIME.fullmatch(_respelt(text, date_order)):
            return _calendar_time(match, zone, date_order)
        if number:
            raise _refused(text, "is no time from 2000 to 2262, in s, ms, us or ns since 1970")
        for pattern, cause in _NEAR_MISSES:
            if pattern.fullmatch(text):
                raise _refused(text, cause)
    raise BadInputError("ts", f"{_WANTED}, not {shown(value)}")


def is_date(text: str) -> bool:
    """Whether text is written like a date, even if it is no real one, or may be several."""
    return _date_parts(text, None) is not None


def _date_parts(text: str, date_order: str | None) -> re.Match[str] | None:
    text = f"20{text}" if len(text) == len("YYMMDD") and text.isdigit() else _MIDNIGHT.sub("", text)
    return _DATE.fullmatch(_respelt(text, date_order))


def read_date(field: str, text: str, date_order: str | None = None) -> date:
    """Reads an expiry. It may be a time at midnight, as a data frame holds a date, or OSI's six digits."""
    match = _date_parts(text, date_order)
    if match is None:
        raise BadInputError(field, f"must have a date such as 2026-01-16, not {shown(text)}")
    try:
        return date(*_date(match, date_order))
    except BadInputError as error:
        raise BadInputError(field, error.cause) from None
    except ValueError as error:
        raise BadInputError(field, f"{shown(text)} is no real date: {error}") from None


def is_time_format(form: str) -> bool:
    """Whether a format of `strptime` gives the date, hour and minute. It would ignore a zone's name, %Z."""
    moment = datetime(2031, 11, 23, 17, 45, tzinfo=UTC)
    try:
        return "%Z" not in form and datetime.strptime(f"{moment:{form}}", form).replace(tzinfo=UTC) == moment
    except (ValueError, re.error):
        return False


def _formatted_time(text: str, zone: tzinfo, form: str) -> int | None:
    finer = _BEYOND_MICROSECONDS.search(text) if "%f" in form else None
    try:
        moment = datetime.strptime(_BEYOND_MICROSECONDS.sub("", text, 1) if finer else text, form)  # noqa: DTZ007
    except ValueError:
        return None
    ns = moment.microsecond * 1_000 + _fraction(finer[0] if finer else "", 3)
    return _instant(moment.replace(tzinfo=moment.tzinfo or zone), ns, text)


def _respelt(text: str, date_order: str | None) -> str:
    """Rewrites the rarer spellings into forms that `_TIME` and `_DATE` match."""
    for pattern, plain in _REWRITES:
        text = pattern.sub(plain, text)
    for pattern in _NAMED_DATES:
        if named := pattern.match(text):
            month = _MONTHS.index(named["month"].upper()) + 1
            year, day = named["year"], named["day"]
            if date_order == "ymd" and len(year) == 2 and named.start("day") == 0:
                year, day = day, year
            return f"{_full_year(year)}-{month}-{day}{text[named.end() :]}"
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


def zone_named(text: str) -> tzinfo | None:
    """Returns the zone for `Z`, `UTC`, an offset such as -05:00 or a name such as America/New_York."""
    if text.upper() in _UTC_NAMES:
        return UTC
    if match := _OFFSET.fullmatch(text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return zoneinfo.ZoneInfo(text)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _refused(text: str, cause: str) -> BadInputError:
    return BadInputError("ts", f"{shown(text)} {cause}")


def _fraction(digits: str, places: int) -> int:
    """Drops the digits that are finer than a nanosecond."""
    return int(digits[:places].ljust(places, "0") or 0)


def _epoch_time(number: int, fraction: str) -> int | None:
    """Reads a count of s, ms, us or ns. Only one of those units can put it between 2000 and 2262."""
    for places in (0, 3, 6, 9):
        ts: int = number * 10**places
        if TS_MIN <= ts <= LONG_MAX:
            return ts + _fraction(fraction, places)
    return None


def _calendar_time(match: re.Match[str], zone: tzinfo, date_order: str | None) -> int:
    text = match[0]
    name = match["zone"]
    stated = _zone_in_time(name) if name else zone
    if stated is None:
        cure = "write an offset like -05:00, or give --time-format with the zone as text, and --timezone"
        raise _refused(text, f"has no valid offset or zone; {cure}")
    day, (hour, minute, second) = _date(match, date_order), _clock(match)
    is_leap = second == 60
    try:
        moment = datetime(*day, hour, minute, second - is_leap, tzinfo=stated)
    except ValueError as error:
        raise _refused(text, f"is no real time: {error}") from None
    # A count since 1970 has no leap seconds. As the day's last nanosecond, one keeps its place in order.
    ts = _instant(moment, _LAST_NS if is_leap else _fraction(match["fraction"] or "", 9), text)
    if is_leap and (ts + 1) % DAY_NS:
        raise _refused(text, "is no real time: a leap second comes only at 23:59:60 UTC")
    return ts


def _zone_in_time(name: str) -> tzinfo | None:
    """Other abbreviations are not looked up, as many are ambiguous: CST is Chicago's and China's."""
    if name.isalpha() and name.upper() not in _UTC_NAMES:
        return zone_named(_US_ZONES[name.upper()]) if name.upper() in _US_ZONES else None
    return zone_named(name)


def _instant(moment: datetime, ns: int, text: str) -> int:
    """Returns the time that is `ns` after the start of a moment's second."""
    if not isinstance(moment.tzinfo, timezone):
        _check_unique(moment, text)
    ts = (moment - _EPOCH) // _SECOND * 10**9 + ns
    if not TS_MIN <= ts <= LONG_MAX:
        raise _refused(text, "is not between the years 2000 and 2262")
    return ts


def _date(match: re.Match[str], order: str | None) -> tuple[int, int, int]:
    if match["month"]:
        return int(match["year"]), int(match["month"]), int(match["day"])
    if match["month_day"]:
        return int(match["year"]), *divmod(int(match["month_day"]), 100)
    first, second, year = int(match["first"]), int(match["second"]), _full_year(match["last"])
    dates = {"dmy": (year, second, first), "mdy": (year, first, second)}
    if len(match["first"]) == len(match["last"]):
        dates["ymd"] = _full_year(match["first"]), second, int(match["last"])
    if order in dates:
        return dates[order]
    possible = {name: day for name, day in dates.items() if 1 <= day[1] <= 12 and 1 <= day[2] <= 31}
    if len(set(possible.values())) > 1:
        raise _refused(match[0], f"may be more than one date; give --date-order {' or '.join(possible)}")
    return next(iter(possible.values()), dates["mdy"])


def _full_year(digits: str) -> int:
    return int(digits) + (2000 if len(digits) <= 2 else 0)


def _clock(match: re.Match[str]) -> tuple[int, int, int]:
    if hms := match["hms"]:
        hour, minute, second = int(hms[:2]), int(hms[2:4]), int(hms[4:])
    else:
        # Spreadsheets drop the seconds on saving, which would make each minute's fills one burst.
        if match["s"] is None and (match["fraction"] or match["joint"].upper() != "T"):
            raise _refused(
                match[0],
                "has no seconds; if a spreadsheet cut them, export it again; if not, give --time-format",
            )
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
