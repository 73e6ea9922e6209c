"""Gives a decision the form that it has after Avro: every field of its schema, and no list shared with us."""

from collections.abc import Mapping
from typing import Any, final

from riskfuse.schemas.decisions import DESTINATIONS
from riskfuse.schemas.events import Record


@final
class Layout:
    """The fields of one Avro record, with their defaults."""

    def __init__(self, schema: Record) -> None:
        self._defaults: Record = {}
        self._inner: dict[str, Layout] = {}  # of the fields that hold a record, or a list of them
        for field in schema["fields"]:
            self._defaults[field["name"]] = field.get("default")
            if (record := _record_in(field["type"])) is not None:
                self._inner[field["name"]] = Layout(record)

    def filled(self, record: Any) -> Record:
        given: Record = record
        result = self._defaults.copy()
        for name, value in given.items():
            if name in result:
                is_scalar = value is None or isinstance(value, (str, int))
                result[name] = value if is_scalar else _copied(value, self._inner.get(name))
        return result


def _copied(value: object, layout: Layout | None) -> object:
    if isinstance(value, dict):
        return value.copy() if layout is None else layout.filled(value)
    if isinstance(value, (list, tuple)):
        return list(value) if layout is None else [layout.filled(item) for item in value]
    return value


def _record_in(kind: Any) -> Record | None:
    """Finds the record type in a field's type, which may be a union or an array."""
    if isinstance(kind, list):
        return next(filter(None, map(_record_in, kind)), None)
    if isinstance(kind, dict):
        return kind if kind["type"] == "record" else _record_in(kind.get("items"))
    return None


def layouts_of(schemas: Mapping[str, Record]) -> dict[str, Layout]:
    """Returns the layout of each type of decision."""
    return {kind: Layout(schemas[to.schema]) for kind, to in DESTINATIONS.items()}
