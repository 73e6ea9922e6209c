"""The fast path for rows: a row that is like an earlier one is read by copying that one's event.

Two rows are alike if they have the same fields and the same keywords, and differ only in the `VARIABLE`
fields. The first takes the general path, which applies the defaults, checks how the fields fit together and
warns of those that it ignores. For the others, only the variable values are left to check, each on its own.
A value that is not plainly valid is declined, and its row takes the general path, which words the error.
"""

from typing import Any, Final, final

from riskfuse._files.packed import Packed, is_flat, pack, position_of
from riskfuse._files.rows import NULL_WORDS, RowReader
from riskfuse._files.times import WITH_FRACTION
from riskfuse._files.values import is_rounded_float, read_json
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event
from riskfuse.schemas.instruments import NO_SERIES, numbers_of
from riskfuse.schemas.validation import SIDES

_UNIQUE: Final = ("ts", "source_seq", "id", "orig_id", "ref")
_NAMES: Final = ("mpid", "class", "id", "orig_id", "ref")
_COUNTS: Final = ("size", "qty", "contracts")
VARIABLE: Final = frozenset((*_UNIQUE, *_NAMES, *_COUNTS, "instrument", "side", "price", "leaves"))

_REMEMBERED_MAX: Final = 1 << 18  # values of one field; a venue's active series fit
_NAME_CHARS_MAX: Final[int] = fields.NAME_CHARS_MAX
_TS_MIN: Final[int] = fields.TS_MIN
_LONG_MAX: Final[int] = fields.LONG_MAX
_FRACTION_SCALES: Final[list[int]] = [10 ** (9 - digits) for digits in range(10)]


class ValueReader:
    """Reads one variable field. `is_json` says that each text is a JSON number, and not a string."""

    def __init__(self, field: str, rows: RowReader, is_json: bool, is_strategy: bool) -> None:
        self._field = field
        self._rows = rows
        self._is_json = is_json
        self._is_strategy = is_strategy
        self._repeats = field not in _UNIQUE
        self._is_name = field in _NAMES
        self._texts: dict[str, object] = {}
        self._numbers: dict[object, object] = {}  # never given a bool or a float, which could equal an int

    def read(self, value: object) -> object:
        """Returns the value as an event holds it, or None to decline it."""
        if not self._repeats:
            return self._checked(value)
        if isinstance(value, str):
            found = self._texts.get(value)
            return _remember(self._texts, value, self._checked(value)) if found is None else found
        found = self._numbers.get(value)
        return _remember(self._numbers, value, self._checked(value)) if found is None else found

    def _checked(self, value: object) -> object:
        if isinstance(value, str) and not _is_literal(value):
            return None
        try:
            return self._valid(read_json(value) if self._is_json and isinstance(value, str) else value)
        except BadInputError:
            return None

    def _valid(self, given: object) -> object:
        field = self._field
        if self._is_name and isinstance(given, str):
            if _is_plain_name(given):
                return given
            if is_rounded_float(given):  # it needs a warning
                return None
        if field == "instrument" and not self._is_strategy:
            if isinstance(given, str) and len(given) <= _NAME_CHARS_MAX:
                return fields.unpadded(given)
            return None
        value: Any = self._rows.value(field, given)
        if field == "ts":
            return value
        if field == "price":
            return value if abs(value) <= fields.PRICE_MAX else None
        if field == "side":
            return fields.choice(field, value, SIDES)
        if field in _COUNTS:  # only some rows may have a size of 0, so those get a template of their own
            return fields.whole(field, value, 1)
        if field == "leaves":
            return fields.whole(field, value, 0)
        if field == "source_seq":
            return fields.whole(field, value, 0, _LONG_MAX)
        return fields.name(field, value)


def _is_literal(text: str) -> bool:
    """Whether text stands for itself in JSON and in CSV: it is no gap, and has no padding or escape."""
    if not text or text in NULL_WORDS or text != text.strip():
        return False
    return text.isprintable() and '"' not in text and "\\" not in text


def _is_plain_name(text: str) -> bool:
    return len(text) <= _NAME_CHARS_MAX and text.isalnum() and text.isascii()


def _remember(known: dict[Any, object], key: object, value: object) -> object:
    if value is not None:
        if len(known) >= _REMEMBERED_MAX:
            known.clear()
        known[key] = value
    return value


@final
class _OptionReader(ValueReader):
    """Checks an unpadded OSI symbol afresh, which is quicker than finding it among a venue's series."""

    def read(self, value: object) -> object:
        if isinstance(value, str) and value.isalnum() and value.isupper():
            _, series = numbers_of(value)
            if series != NO_SERIES:
                return value
        return super().read(value)


@final
class _Second:
    """A whole second, and the text that stands before and after the digits of a fraction of it."""

    def __init__(self, before: str, after: str, ts: int) -> None:
        self.before = before
        self.after = after
        self.ts = ts

    def time_of(self, text: str) -> int:
        """Returns the time, or 0 unless the text is of this second."""
        start, end = len(self.before), len(text) - len(self.after)
        if not (0 < end - start <= 9 and text.startswith(self.before) and text.endswith(self.after)):
            return 0
        digits = text[start:end]
        if not _is_digits(digits):
            return 0
        ts = self.ts + int(digits) * _FRACTION_SCALES[end - start]
        return ts if ts <= _LONG_MAX else 0


def _is_digits(text: str) -> bool:
    return text.isdigit() and text.isascii()


@final
class _TimeReader(ValueReader):
    """Reads a count since 1970 directly, and reads each whole minute of a calendar time only once."""

    def __init__(self, field: str, rows: RowReader, is_json: bool, is_strategy: bool) -> None:
        super().__init__(field, rows, is_json, is_strategy)
        self._last: _Second | None = None

    def read(self, value: object) -> object:
        if not isinstance(value, str):
            return value if type(value) is int and _TS_MIN <= value <= _LONG_MAX else self._checked(value)
        last = self._last
        if last is not None and (ts := last.time_of(value)):
            return ts
        # These are counts of s, ms, us and ns from 2001 to 2033.
        if len(value) in (10, 13, 16, 19) and value.startswith("1") and _is_digits(value):
            return int(value) * _FRACTION_SCALES[len(value) - 10]
        if not value[:1].isdigit():  # a CSV row with such a time may be a second header
            return None
        parts = WITH_FRACTION.fullmatch(value)
        if parts is None:
            return self._checked(value)
        whole = f"{parts[1][:-2]}00.0{parts[3]}"
        minute = self._texts.get(whole) or _remember(self._texts, whole, self._checked(whole))
        if not isinstance(minute, int):
            return None
        self._last = last = _Second(f"{parts[1]}.", parts[3], minute + int(parts[1][-2:]) * 10**9)
        return last.time_of(value) or None


@final
class Template:
    def __init__(self, row: Packed, positions: list[int], readers: list[ValueReader]) -> None:
        self._row = row
        self._positions = positions
        self._readers = readers

    def filled(self, values: tuple[Any, ...]) -> Packed | None:
        """Returns the event of a row with these variable values, or None if one of them is declined."""
        row = self._row.copy()
        for index in range(len(values)):
            value = self._readers[index].read(values[index])
            if value is None:
                return None
            row[self._positions[index]] = value
        return row


@final
class Templates:
    """Makes the templates of one source of rows. They share what they remember of its values."""

    def __init__(self, rows: RowReader) -> None:
        self._rows = rows
        self._readers: dict[tuple[str, bool, bool], ValueReader] = {}

    def of(self, event: Event, variables: list[tuple[str, object, bool]]) -> Template | None:
        """Makes a template of an event that the general path has read, if it can.

        Each variable is a field, its value in the event's row, and whether that is a JSON number's text.
        """
        row, positions, readers = pack(event), [], []
        if not is_flat(row):
            return None
        is_complex = row[position_of("market", row) or 0] == "complex"
        for field, _, is_json in variables:
            position = position_of(field, row)
            if position is None:
                return None
            positions.append(position)
            readers.append(self._reader(field, is_json, is_complex and field == "instrument"))
        template = Template(row, positions, readers)
        # This fails if the general path ignored one of the values, as it does a new order's `orig_id`.
        return template if template.filled(tuple([value for _, value, _ in variables])) == row else None

    def _reader(self, field: str, is_json: bool, is_strategy: bool) -> ValueReader:
        key = field, is_json, is_strategy
        if key not in self._readers:
            is_option = field == "instrument" and not is_strategy
            kind = _TimeReader if field == "ts" else _OptionReader if is_option else ValueReader
            self._readers[key] = kind(field, self._rows, is_json, is_strategy)
        return self._readers[key]
