"""One partition of a decision topic, held record by record against what the journal gives."""

from collections.abc import Callable

from riskfuse.schemas import wire
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import BadInputError
from riskfuse.streams.audit.findings import Difference, differing
from riskfuse.streams.audit.ids import DecisionId, read_id
from riskfuse.streams.audit.moment import Moment
from riskfuse.streams.cluster import Place
from riskfuse.streams.log import Keyed
from riskfuse.streams.writer import Output


class Published:
    def __init__(self, log: Moment, place: Place) -> None:
        self.first, self._end = log.bounds(place)
        self.matched = 0
        self.removed = 0  # decisions that came before the first one kept
        self.passed_offset = -1  # of the last record matched or passed over
        self._log = log
        self._place = place
        self._records = log.read_keyed(place, self.first, self._end)
        self._head = next(self._records, None)

    @property
    def offset(self) -> int:
        """Of the next record."""
        return self._end if self._head is None else self._head.offset

    def expect(self, name: str, due: Output) -> None:
        head = self._head
        if head is not None and head.value == due.value and head.key == due.key:
            self.matched += 1
            self._advance()
        elif self._was_removed(name):
            self.removed += 1
        else:
            raise self._difference(name, due)

    def expect_end(self) -> None:
        if self._head is not None and self._head.offset < self._log.settled[self._place]:
            raise self._surplus(self._head, "the journal gives no further decision")

    def pass_over(self, is_past: Callable[[DecisionId], bool]) -> int:
        """Passes over what other rules decided, and so may have other schemas. Returns how many."""
        passed = 0
        while self._head is not None and ((name := read_id(_id_of(self._head))) is None or is_past(name)):
            passed += 1
            self._advance()
        return passed

    def _advance(self) -> None:
        self.passed_offset, self._head = self.offset, next(self._records, None)

    def _was_removed(self, name: str) -> bool:
        """Retention takes only from the start, and no more records than there were offsets."""
        if self.passed_offset >= 0 or self.removed >= self.first:
            return False
        due, kept = read_id(name), self._head and read_id(_id_of(self._head))
        return due is None or kept is None or (due != kept and not due.follows(kept))

    def _difference(self, name: str, due: Output) -> Difference:
        head = self._head
        if head is None:
            return self._found("missing", name, "the journal gives it, and the topic ends without it")
        if _id_of(head) == name:
            fields = differing(_fields(head.key, head.value), _fields(due.key, due.value))
            detail = "its fields differ" if fields else "its fields agree, but not its bytes"
            return self._found("changed", name, f"{detail} from what the journal gives", fields=fields)
        if self._earlier(head) is None and not self._comes_later(due) and _id_of(head):
            return self._found("missing", name, f"the journal gives it here, where {_id_of(head)} stands")
        return self._surplus(head, f"the journal gives {name} here")

    def _surplus(self, head: Keyed, why: str) -> Difference:
        if (earlier := self._earlier(head)) is not None:
            return self._found("repeated", _id_of(head), f"the same record is at offset {earlier}")
        published = _fields(head.key, head.value)
        return self._found("forged", _id_of(head), why, published=published)

    def _earlier(self, head: Keyed) -> int | None:
        """Reads the topic again, which spares remembering every record for the sake of one."""
        before = self._log.read(self._place, self.first, head.offset)
        return next((offset for offset, value in before if value == head.value), None)

    def _comes_later(self, due: Output) -> bool:
        return any(value == due.value for _, value in self._log.read(self._place, self.offset, self._end))

    def _found(self, kind: str, name: str, detail: str, **more: object) -> Difference:
        return Difference(self._log, self._place, self.offset, kind, detail, id=name or None, **more)


def _fields(key: bytes | None, value: bytes | None) -> Record:
    try:
        record = wire.decode(value)[1]
    except BadInputError as error:
        record = {"unreadable": error.cause}
    return record | {"key": None if key is None else key.decode(errors="backslashreplace")}


def _id_of(record: Keyed) -> str:
    return str(_fields(None, record.value).get("id") or "")
