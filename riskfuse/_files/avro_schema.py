"""Checks an Avro file's schema, and rewrites it so that its records decode to what a JSON row would hold.

Some Avro values, such as nulls and empty records, take no bytes. A schema is refused if it lets a small file
decode to an unlimited number of them.
"""

import json
from collections.abc import Callable
from datetime import date, timedelta
from decimal import Decimal
from typing import Any, Final, NamedTuple

import fastavro

from riskfuse._files.values import DEPTH_MAX, from_single
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import shown
from riskfuse.schemas.text import format_ts

_VALUES_A_BYTE: Final = 2  # an optional record of one field is two values in two bytes, so this is ample
_FREE_VALUES_MAX: Final = 1_000  # in a record, beyond the two that each of its bytes allows
_PRIMITIVES: Final = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_DECIMAL_BYTES_MAX: Final = 32
_NS_IN: Final = {"millis": 10**6, "micros": 10**3, "nanos": 1}
_OURS: Final = "riskfuse-"


def _decimal(data: bytes, schema: Record) -> object:
    if len(data) > _DECIMAL_BYTES_MAX or abs(scale := schema.get("scale", 0)) > 3 * _DECIMAL_BYTES_MAX:
        return data
    return Decimal(f"{int.from_bytes(data, 'big', signed=True)}e{-scale}")


def _local_time(number: int, schema: Record) -> str:
    """Returns the time as text with no zone, so that `--timezone` applies to it."""
    return format_ts(number * _NS_IN[schema["logicalType"].rpartition("-")[2]]).removesuffix("Z")


def _time_of_day(number: int, schema: Record) -> str:
    return _local_time(number, schema).partition("T")[2]


# fastavro's own readers would round a decimal and put a time in this machine's zone. A timestamp needs none.
_LOGICAL: Final[dict[tuple[str, str], Callable[[Any, Record], object]]] = {
    ("bytes", "decimal"): _decimal,
    ("fixed", "decimal"): _decimal,
    ("float", "float"): lambda number, _: from_single(number),
    ("int", "date"): lambda days, _: str(date(1970, 1, 1) + timedelta(days)),
    ("int", "time-millis"): _time_of_day,
    ("long", "time-micros"): _time_of_day,
    **{("long", f"local-timestamp-{unit}"): _local_time for unit in _NS_IN},
}
for (_kind, _logical), _read in _LOGICAL.items():
    fastavro.read.LOGICAL_READERS[f"{_kind}-{_OURS}{_logical}"] = (
        lambda value, schema, _, read=_read: read(value, schema)  # type: ignore[misc]
    )


class _Checked(NamedTuple):
    schema: Any
    free_values: int  # the most values that it can hold, beyond those that its bytes allow
    depth: int = 0


def record_types(text: bytes) -> tuple[list[Record], bool]:
    """Returns the parsed schema of each kind of record in a file, and whether they form a union."""
    try:
        raw = json.loads(text)
        checked = _Checker().type(raw, "", 0)
        branches = checked.schema if isinstance(raw, list) else [checked.schema]
        if not all(isinstance(each, dict) and each["type"] == "record" for each in branches):
            raise BadInputError("", "holds Avro values that are not records")
        if checked.free_values > _FREE_VALUES_MAX:
            raise _unbounded()
        named: Record = {}
        parsed: list[Any] = [fastavro.parse_schema(each, named) for each in branches]
    except BadInputError:
        raise
    except Exception as error:  # a schema can be malformed in any way
        raise BadInputError("", f"has no valid Avro schema ({type(error).__name__})") from None
    return parsed, isinstance(raw, list)


def _unbounded() -> BadInputError:
    return BadInputError("", "has an Avro schema whose values take no bytes, so nothing bounds their number")


class _Checker:
    def __init__(self) -> None:
        self._named: dict[str, _Checked] = {}

    def type(self, raw: Any, space: str, depth: int) -> _Checked:
        checked = self._type(raw, space, depth) if depth <= DEPTH_MAX else None
        if checked is None or checked.depth > DEPTH_MAX:
            raise BadInputError("", f"an Avro schema may nest at most {DEPTH_MAX} deep")
        return checked

    def _type(self, raw: Any, space: str, depth: int) -> _Checked:
        if isinstance(raw, list):
            branches = [self.type(each, space, depth + 1) for each in raw]
            free = max(each.free_values for each in branches) - _VALUES_A_BYTE
            return _Checked(
                [each.schema for each in branches], free, 1 + max(each.depth for each in branches)
            )
        raw = {"type": raw} if isinstance(raw, str) else raw
        kind = raw["type"]
        if kind in _PRIMITIVES:
            return _Checked(_logical_type(raw) or kind, 1 if kind == "null" else 1 - _VALUES_A_BYTE)
        if kind in ("array", "map"):
            part = "items" if kind == "array" else "values"
            item = self.type(raw[part], space, depth + 1)
            if item.free_values > 0:
                raise _unbounded()
            return _Checked({"type": kind, part: item.schema}, 1 - _VALUES_A_BYTE, 1 + item.depth)
        if kind in ("record", "enum", "fixed"):
            return self._define(raw, _full_name(raw["name"], raw.get("namespace", space)), depth)
        name = next((each for each in (_full_name(kind, space), kind) if each in self._named), None)
        if name is None:
            raise BadInputError("", f"has an Avro type that is unknown or holds itself, {shown(kind)}")
        return self._named[name]._replace(schema=name)

    def _define(self, raw: Record, name: str, depth: int) -> _Checked:
        schema, free, nested = {"type": raw["type"], "name": name, "namespace": ""}, 1 - _VALUES_A_BYTE, 0
        if raw["type"] == "record":
            space = name.rpartition(".")[0]
            fields = [(field["name"], self.type(field["type"], space, depth + 1)) for field in raw["fields"]]
            schema["fields"] = [{"name": key, "type": each.schema} for key, each in fields]
            free = 1 + sum(each.free_values for _, each in fields)
            nested = 1 + max((each.depth for _, each in fields), default=0)
        elif raw["type"] == "enum":
            schema["symbols"] = raw["symbols"]
        else:
            schema |= {"size": raw["size"]} | _logical_type(raw)
            free = free if raw["size"] > 0 else 1
        self._named[name] = _Checked(schema, free, nested)
        return self._named[name]


def _full_name(name: str, space: str | None) -> str:
    return f"{space}.{name}" if space and "." not in name else name


def _logical_type(raw: Record) -> Record:
    logical = "float" if raw["type"] == "float" else raw.get("logicalType", "")
    if (raw["type"], logical) not in _LOGICAL:
        return {}
    return {"type": raw["type"], "logicalType": _OURS + logical, "scale": raw.get("scale", 0)}
