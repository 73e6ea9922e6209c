"""The fast path for rows: a row that is like an earlier one is read by copying that one's event.

Two rows are alike if they have the same fields and the same keywords, and differ only in the `VARIABLE`
fields. The first takes the general path, which applies the defaults, checks how the fields fit together and
warns of those that it ignores. For the others, only the variable values are left to check, each on its own.
A value that is not plainly valid is declined, and its row takes the general path, which words the error.
"""

from typing import Any, Final, final

from riskfuse._files.packed import Packed, is_flat, pack, position_of
from riskfuse._files.rows import NULL_WORDS, RowReader
from riskfuse._files.values import read_json
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event
from riskfuse.schemas.validation import SIDES

_UNIQUE: Final = ("ts", "source_seq", "id", "orig_id", "ref")
_COUNTS: Final = ("size", "qty", "contracts")
VARIABLE: Final = frozenset((*_UNIQUE, *_COUNTS, "mpid", "instrument", "side", "price", "leaves", "class"))

_REMEMBERED_MAX: Final = 1 << 18  # values of one field; a venue's active series fit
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
        self._texts: dict[str, object] = {}
        self._numbers: dict[tuple[type, object], object] = {}  # by type too, since 1 == 1.0 == True

    def read(self, value: object) -> object:
        """Returns the value as an event holds it, or None to decline it."""
        if not self._repeats:
            return self._checked(value)
        if isinstance(value, str):
            found = self._texts.get(value)
            return _remember(self._texts, value, self._checked(value)) if found is None else found
        key = type(value), value
        found = self._numbers.get(key)
        return _remember(self._numbers, key, self._checked(value)) if found is None else found

    def _checked(self, value: object) -> object:
        if isinstance(value, str) and (not value or value != value.strip() or value in NULL_WORDS):
            return None
        try:
            return self._valid(read_json(value) if self._is_json and isinstance(value, str) else value)
        except BadInputError:
            return None

    def _valid(self, given: object) -> object:
        field = self._field
        if field == "instrument" and not self._is_strategy:
            if isinstance(given, str) and len(given) <= fields.NAME_CHARS_MAX:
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


def _remember(known: dict[Any, object], key: object, value: object) -> object:
    if value is not None:
        if len(known) >= _REMEMBERED_MAX:
            known.clear()
        known[key] = value
    return value


@final
class _TimeReader(ValueReader):
    """Reads a count since 1970 directly, and reads each whole second of a calendar time only once."""

    def read(self, value: object) -> object:
        if not isinstance(value, str):
            return value if type(value) is int and _TS_MIN <= value <= _LONG_MAX else self._checked(value)
        if not value[:1].isdigit():  # a CSV row with such a time may be a second header
            return None
        point = value.find(".")
        if point >= 6 and value[point - 3] == ":" and value[point - 6] == ":":
            return self._with_fraction(value, point)
        # These are counts of s, ms, us and ns from 2001 to 2033.
        if len(value) in (10, 13, 16, 19) and value[0] == "1" and value.isascii() and value.isdigit():
            return int(value) * _FRACTION_SCALES[len(value) - 10]
        return self._checked(value)

    def _with_fraction(self, text: str, point: int) -> object:
        end = len(text)
        if text.endswith("Z"):
            end -= 1
        elif end > point + 6 and text[end - 6] in "+-":
            end -= 6
        digits = text[point + 1 : end]
        if not (len(digits) <= 9 and digits.isascii() and digits.isdigit()):
            return self._checked(text)
        whole = text[:point] + ".000000000" + text[end:]
        second = self._texts.get(whole) or _remember(self._texts, whole, self._checked(whole))
        if not isinstance(second, int):
            return None
        ts = second + int(digits) * _FRACTION_SCALES[len(digits)]
        return ts if ts <= _LONG_MAX else None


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
            kind = _TimeReader if field == "ts" else ValueReader
            self._readers[key] = kind(field, self._rows, is_json, is_strategy)
        return self._readers[key]
