"""Reads the rows of a Parquet file, with pyarrow. A row's number takes the place of a line number."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from typing import IO, Any, Final

from riskfuse._files.opening import OpenFile, bad_at
from riskfuse._files.rows import NumberedRow
from riskfuse._files.values import from_float, from_single
from riskfuse._files.warnings import FileWarnings
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import LONG_MAX, shown
from riskfuse.schemas.text import format_ts

FOOTER_BYTES_MAX: Final = 16 << 20
COLUMNS_MAX: Final = 1_000
GROUP_BYTES_MAX: Final = 1 << 30  # writers make row groups of about 128 MiB unless told otherwise
VALUE_CHARS_MAX: Final = 1_000_000

_MAGIC: Final = b"PAR1"
_BATCH_ROWS: Final = 1_024
_BUFFER_BYTES: Final = 1 << 16
_NS_IN: Final = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_PANDAS_INDEX: Final = "__index_level_"

try:
    import pyarrow
    import pyarrow.parquet
except ImportError:
    pyarrow = None


def parquet_rows(source: OpenFile, file: FileWarnings) -> Iterator[NumberedRow]:
    if pyarrow is None:
        cure = "install riskfuse with its parquet extra, as in pip install '.[parquet]'"
        raise BadInputError(source.path, f"is Parquet, which needs pyarrow; {cure}")
    number = 0
    with _seekable(source) as stream:
        try:
            table, names = _table(stream, file)
            instants = {column.path for column in table.schema if column.physical_type == "INT96"}
            for batch in table.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                columns = [_values(batch[name], name in instants) for name in names]
                for values in zip(*columns, strict=True):
                    number += 1
                    yield number, dict(zip(names, values, strict=True))
        except (BadInputError, pyarrow.ArrowException, OSError, UnicodeError, OverflowError) as error:
            cause = error if isinstance(error, BadInputError) else _damaged(shown(str(error)))
            raise bad_at(source.path, number + 1, cause) if number else cause.within(source.path) from None


@contextmanager
def _seekable(source: OpenFile) -> Iterator[IO[bytes]]:
    """Parquet is read from its end, so what comes through a pipe or gzip is first copied to a file."""
    if source.share_read() is not None:
        position = source.stored.tell()
        source.stored.seek(0)
        if source.stored.read(len(_MAGIC)) == _MAGIC:
            yield source.stored
            return
        source.stored.seek(position)
    with tempfile.TemporaryFile(prefix="riskfuse-") as copy:
        shutil.copyfileobj(source.content, copy)
        yield copy


def _table(stream: IO[bytes], file: FileWarnings) -> tuple[Any, list[str]]:
    """Checks the footer against the limits. Returns the opened file, and the columns to read."""
    stream.seek(max(stream.seek(0, 2) - 8, 0))
    length, magic = int.from_bytes(stream.read(4), "little"), stream.read(4)
    if magic != _MAGIC:
        raise BadInputError("", "the Parquet data is cut short")
    if length > FOOTER_BYTES_MAX:
        raise BadInputError("", f"a Parquet footer may have at most {FOOTER_BYTES_MAX:,} bytes")
    footer = pyarrow.parquet.read_metadata(stream)
    if footer.num_columns > COLUMNS_MAX:
        raise BadInputError("", f"a Parquet file may have at most {COLUMNS_MAX:,} columns")
    groups = [footer.row_group(index) for index in range(footer.num_row_groups)]
    if any(group.total_byte_size > GROUP_BYTES_MAX for group in groups):
        raise BadInputError("", f"a Parquet row group may have at most {GROUP_BYTES_MAX:,} bytes, unpacked")
    # Read as a dictionary, a long text that many rows repeat is held only once.
    chunks = [group.column(index) for group in groups for index in range(footer.num_columns)]
    repeating = {chunk.path_in_schema for chunk in chunks if chunk.has_dictionary_page}
    repeating -= {chunk.path_in_schema for chunk in chunks if any("DELTA" in way for way in chunk.encodings)}
    table = pyarrow.parquet.ParquetFile(
        stream,
        metadata=footer,
        read_dictionary=sorted(repeating),
        buffer_size=_BUFFER_BYTES,
        pre_buffer=False,
    )
    names: list[str] = []
    for column in table.schema_arrow:
        if column.name in names:
            raise BadInputError("", f"the column {shown(column.name)} is given twice")
        if pyarrow.types.is_nested(column.type):
            file.unused_field(column.name, "a nested Parquet column is not read")
        elif not column.name.startswith(_PANDAS_INDEX):
            names.append(column.name)
    return table, names


def _damaged(what: str) -> BadInputError:
    return BadInputError("", f"the Parquet data is damaged: {what}")


def _values(column: Any, is_instant: bool) -> list[object]:
    """Returns a column's values as a JSON row would hold them."""
    kind, types = column.type, pyarrow.types
    if types.is_dictionary(kind):
        places = column.indices.to_pylist()
        used = {at: _values(column.dictionary.slice(at, 1), is_instant)[0] for at in set(places) - {None}}
        return [used.get(at) for at in places]
    read: Callable[[Any], object] = _bounded
    if types.is_timestamp(kind) or types.is_time(kind) or types.is_date32(kind):
        # As Python's own times, they would lose their nanoseconds.
        column = column.view(pyarrow.int64() if kind.bit_width == 64 else pyarrow.int32())
        read = lambda count: _time(count, kind, is_instant)  # noqa: E731
    elif types.is_floating(kind):
        read = from_float if kind.bit_width == 64 else lambda number: from_float(from_single(number))
    return [None if value is None else read(value) for value in column.to_pylist()]


def _time(count: int, kind: Any, is_instant: bool) -> object:
    """Returns a time as text, which has no zone if the column has none, so that `--timezone` applies."""
    if pyarrow.types.is_date32(kind):
        return str(date(1970, 1, 1) + timedelta(count))
    if abs(ns := count * _NS_IN[kind.unit]) > LONG_MAX:
        return f"{count} {kind.unit}"
    local = format_ts(ns).removesuffix("Z")
    if pyarrow.types.is_time(kind):
        return local.partition("T")[2]
    return f"{local}Z" if kind.tz or is_instant else local


def _bounded(value: object) -> object:
    if isinstance(value, (str, bytes)) and len(value) > VALUE_CHARS_MAX:
        raise BadInputError("", f"a Parquet value may have at most {VALUE_CHARS_MAX:,} characters")
    if isinstance(value, bytes):  # older writers' text
        return value.decode(errors="surrogateescape")
    return value
