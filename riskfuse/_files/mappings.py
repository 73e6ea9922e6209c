"""Turns a mapping from a Python program into a validated event, as if it were a row of a file."""

import warnings
from decimal import Decimal
from typing import Any, Final, final

from riskfuse._files.columns import FIELDS, field_named
from riskfuse._files.packed import unpack
from riskfuse._files.python_values import row_value
from riskfuse._files.rows import OPTION_ADVICE, RowReader, Spelling
from riskfuse._files.templates import VARIABLE, Template, Templates
from riskfuse._files.values import Numbers
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event, Record
from riskfuse.schemas.fields import NAME_CHARS_MAX, shown

KEYS_MAX: Final = 1_000

_FIELDS: Final = {field: field for names in FIELDS.values() for field in names}
_TEMPLATES_MAX: Final = 1_024
_FLOATS_MAX: Final = 1 << 16
_INT_MAX: Final = 1 << 62
_NAME_CHARS_MAX: Final[int] = NAME_CHARS_MAX


def _warn(field: str, why: str) -> None:
    warnings.warn(f"riskfuse ignored {shown(field)}: {why}", stacklevel=1)


@final
class MappingReader:
    """Threads may share one: whatever it remembers is replaced whole, in one step."""

    def __init__(self) -> None:
        self._rows = RowReader(Spelling(), Numbers(), _warn)
        self._templates = Templates(self._rows)
        self._by_shape: dict[tuple[object, ...], Template | None] = {}
        self._floats: dict[float, object] = {}  # prices and sizes, which repeat

    def event(self, given: object) -> Event:
        row = _as_dict(given)
        shape: list[object] = []  # the keys, each followed by its value unless that is variable or ignored
        values: list[object] = []
        for name, raw in row.items():
            key = _text(name)
            field = _FIELDS.get(key) or field_named(key)
            if field is None:
                shape.append(key if _has_value(raw) else None)
                continue
            value = raw if type(raw) is str else self._value(field, raw)
            if value is None:
                continue
            shape.append(key)
            if field in VARIABLE and _is_variable(value):
                values.append(value)
            elif _is_keyword(value):
                shape.append((value,))
            elif field == "iso" and isinstance(value, bool):
                shape.append(("true" if value else "false",))
            else:
                return self.general(row)
        known = tuple(shape)
        template = self._by_shape.get(known)
        if template is not None and (packed := template.filled(tuple(values))) is not None:
            return unpack(packed)
        event = self.general(row)
        if template is None:
            self._learn(known, row, event)
        return event

    def _value(self, field: str, raw: object) -> object:
        if raw is None or (type(raw) is int and -_INT_MAX < raw < _INT_MAX):
            return raw
        if type(raw) is not float or field == "ts":
            return row_value(field, raw)
        if raw != raw:
            return None
        value = self._floats.get(raw)
        if value is None:
            if len(self._floats) >= _FLOATS_MAX:
                self._floats.clear()
            value = self._floats[raw] = row_value(field, raw)
        return value

    def general(self, row: dict[Any, Any]) -> Event:
        """Reads a row without a template."""
        record: Record = {}
        for key, raw in row.items():
            field = field_named(_text(key))
            record[key] = row_value(field, raw) if field else _has_value(raw) or None
        try:
            return self._rows.event(record)
        except BadInputError as error:
            raise BadInputError(error.field, OPTION_ADVICE.sub("", error.cause)) from None

    def _learn(self, shape: tuple[object, ...], row: dict[Any, Any], event: Event) -> None:
        variables: list[tuple[str, object, bool]] = []
        for key, raw in row.items():
            field = field_named(key) or ""
            if field in VARIABLE and _is_variable(value := row_value(field, raw)):
                variables.append((field, value, False))
        if len(self._by_shape) >= _TEMPLATES_MAX:
            self._by_shape.clear()
        self._by_shape[shape] = self._templates.of(event, variables)


def _as_dict(given: Any) -> dict[Any, Any]:
    """Takes anything that has `items`, as a pandas Series has, though it is no Mapping."""
    if not hasattr(given, "items") or not hasattr(given, "__len__"):
        raise BadInputError(
            "", f"an event must be a mapping of its fields, not {shown(type(given).__name__)}"
        )
    if len(given) > KEYS_MAX:
        raise BadInputError("", f"an event may have at most {KEYS_MAX:,} fields")
    return given if type(given) is dict else dict(given.items())


def _text(key: object) -> str:
    if not isinstance(key, str):
        raise BadInputError("", f"a field's name must be text, not {shown(key)}")
    return key


def _has_value(raw: object) -> bool:
    """Whether an unknown field is filled in. Its value may be of any type, since it is not read."""
    try:
        value = row_value("", raw)
    except BadInputError:
        return True
    return bool(value.strip()) if isinstance(value, str) else value is not None


def _is_variable(value: object) -> bool:
    if isinstance(value, str):
        return value != "" and value != "0"
    return (type(value) is int or isinstance(value, Decimal)) and value != 0


def _is_keyword(value: object) -> bool:
    """Whether a value may be part of a shape. Two such values are equal only if they are read alike."""
    if isinstance(value, str):
        return len(value) <= _NAME_CHARS_MAX
    return type(value) is int and value == 0
