"""Reads the rows of a file, which other programs wrote, more leniently than a program's own events.

It applies the command line's options, undoes what exports commonly do to ids and quantities, and adds to
each refusal the option that would settle it.
"""

from typing import Final

from riskfuse._files.column_options import Columns
from riskfuse._files.columns import field_named
from riskfuse._files.keywords import KEYWORDS
from riskfuse._files.rows import OPTION_ADVICE, RowReader, Spelling, read_name
from riskfuse._files.values import SCALED_FIELDS, Numbers, is_rounded_float, without_point
from riskfuse._files.warnings import FileWarnings
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event, Record
from riskfuse.schemas.fields import shown

_SIGNED: Final = ("size", "qty", "leaves", "contracts")
_CURES: Final = {
    "type": "if it is one of them, give --map type:{value}=TYPE; if not, see --only and --ignore",
    "ts": "if it is a time, give --time-format",
    "id": "see --map id:{value}=VALUE, or --ignore id to have fills numbered",
    "instrument": (
        "see --column instrument=Root+Expiry+Strike+Right, --map instrument:{value}=SYMBOL, "
        "or --only to leave out other securities"
    ),
}
_CURES_IF_MISSING: Final = {
    "ts": "see --column ts=NAME and --fill-down NAME",
    "id": "see --column id=NAME",
    "side": "see --column side=NAME, which may name a signed quantity, and --default side=VALUE",
}


class FileRowReader(RowReader):
    def __init__(
        self, spelling: Spelling, numbers: Numbers, columns: Columns, file: FileWarnings, index: int
    ) -> None:
        super().__init__(spelling, numbers, file.unused_field, self._saved_name)
        self.has_counted = False  # the last row toward a note, which the fast path could not do for its like
        self._columns, self._file, self._index = columns, file, index
        self._above: Record = {}

    def selected(self, row: Record) -> Event | None:
        """Returns the row's event, or None if --only leaves it out."""
        columns, self.has_counted = self._columns, False
        columns.meet(row)
        columns.fill_down(row, self._above)
        if not columns.keeps(row):
            self._count("note", "row", "left out by --only")
            return None
        ours = columns.renamed(row) if columns.changes_rows else row
        try:
            return self.event(ours)
        except BadInputError as error:
            cure = None if OPTION_ADVICE.search(error.cause) else _cure(error, ours)
            raise (BadInputError(error.field, f"{error.cause}; {cure}") if cure else error) from None

    def complete(self, kind: str, record: Record) -> None:
        # A quote's size is never signed, and some feeds write -1 for a size that they do not have.
        negative = [field for field in _SIGNED if record.get(field, 0) < 0 and kind != "quote"]
        if negative and record.get("side") == "sell":
            record |= {field: -record[field] for field in negative}
            self._count("note", "row", "a negative quantity on the side sell is read as a sale of that size")
        elif negative and record.get("side") == "buy":
            cause = "is negative, but the side is buy; if the row reverses a fill, leave it out with --only"
            raise BadInputError(negative[0], cause)
        if kind == "execution" and "id" not in record:
            # With the time in it, the id also differs from those of a file that is published later.
            record["id"] = f"{self._index + 1}:{self._file.line}@{record['ts']}"
            remark = "numbered for lack of an id, so a resend would count again; see --column id=NAME"
            self._count("note", "fill", remark)
        elif record.get("id", "") == self._columns.defaults.get("id"):
            remark = "given the one id of --default, so each may be taken for the one before"
            self._count("warning", "row", f"{remark}; see --column id=NAME")

    def _saved_name(self, field: str, value: object) -> object:
        """A data frame saves a column of whole numbers that has gaps as floats, so 101.0 names order 101."""
        if not isinstance(value, str):
            return read_name(field, value)
        if is_rounded_float(value):
            remark = "was saved as a float, which may have changed its last digits; save the column as text"
            self._count("warning", "name", remark)
        return read_name(field, without_point(value))

    def _count(self, level: str, noun: str, remark: str) -> None:
        self.has_counted = True
        self._file.count(level, noun, remark)


def _cure(error: BadInputError, row: Record) -> str | None:
    field = error.field
    value = next((row[key] for key in row if field_named(key) == field), None)
    if field_named(field) is None or field in ("set", "remove"):
        return None
    if error.cause.startswith("missing"):
        return _CURES_IF_MISSING.get(field, f"see --column {field}=NAME and --default {field}=VALUE")
    if error.cause.startswith("given twice"):
        return "drop one with --ignore NAME"
    if value is None or (field == "ts" and "; save " in error.cause):  # no option brings back lost digits
        return None
    if field in _CURES:
        return _CURES[field].format(value=shown(value))
    if field in KEYWORDS:
        return f"say which with --map {field}:{shown(value)}=VALUE"
    replace = f"--map {field}:{shown(value)}=VALUE"
    return f"see --scale {field}=FACTOR and {replace}" if field in SCALED_FIELDS else f"see {replace}"
