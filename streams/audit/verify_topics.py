"""Compares one partition's decisions, snapshots and block lists with what the journal gives."""

from collections.abc import Iterator

from riskfuse.processors import saved_state
from riskfuse.schemas.avro import wire
from riskfuse.schemas.decisions import read_id
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.text import text_form
from riskfuse.streams.log import Keyed, Log
from riskfuse.streams.partition import outputs, snapshot
from riskfuse.streams.partition.rebuild import Rebuild
from riskfuse.streams.partition.snapshot import Snapshot, state_part
from riskfuse.streams.topics import Output, Place


class Difference(Exception):
    """Ends the check of a partition, because most later differences would follow from the first."""

    def __init__(self, log: Log, place: Place, offset: int, kind: str, detail: str, **more: object) -> None:
        super().__init__(detail)
        self.record = finding("difference", log, place, offset) | {"kind": kind, **more, "detail": detail}


def finding(kind: str, log: Log, place: Place, offset: int) -> Record:
    return {"type": kind, "topic": f"{log.prefix}.{place[0]}", "partition": place[1], "offset": offset}


def differing(published: Record, rebuilt: Record) -> list[Record]:
    return list(_differing("", text_form(published), text_form(rebuilt)))


def _differing(path: str, published: object, rebuilt: object) -> Iterator[Record]:
    if isinstance(published, dict) and isinstance(rebuilt, dict):
        for key in rebuilt | published:
            yield from _differing(f"{path}.{key}" if path else key, published.get(key), rebuilt.get(key))
    elif isinstance(published, list) and isinstance(rebuilt, list) and len(published) == len(rebuilt):
        for index, pair in enumerate(zip(published, rebuilt, strict=True)):
            yield from _differing(f"{path}[{index}]", *pair)
    elif published != rebuilt:
        yield {"field": path, "published": published, "rebuilt": rebuilt}


def _agrees(published: bytes | None, rebuilt: bytes | None) -> bool:
    """Compares two records by their codes and figures.

    The release that published one may have had another version of its schema, and other words in `detail`.
    So the rebuilt record is given those words, and written with that schema.
    """
    if published == rebuilt or published is None or rebuilt is None:
        return published == rebuilt
    try:
        (schema, theirs), (our_schema, ours) = wire.decode(published), wire.decode(rebuilt)
        if schema == our_schema == "block_list" and len(theirs["blocks"]) == len(ours["blocks"]):
            pairs = zip(theirs["blocks"], ours["blocks"], strict=True)
            ours["blocks"] = [old if _agrees(old, new) else new for old, new in pairs]
        return (
            schema == our_schema
            and wire.encode_like(published, ours | {"detail": theirs.get("detail")}) == published
        )
    except ValueError:  # it cannot be read, or the rebuilt record has a symbol that its schema lacks
        return False


class Published:
    """One partition of a decision topic, which is compared record by record with what the journal gives."""

    def __init__(self, log: Log, place: Place, start: int) -> None:
        first, self._end = log.bounds(place)
        self.first = max(first, start)
        self.lost = self.first - start  # the offsets that retention has removed
        self.matched = 0
        self.removed = 0  # decisions that came before the first one kept
        self.passed_offset = -1  # of the last record matched
        self._log = log
        self._place = place
        self._records = log.read_keyed(place, self.first, self._end)
        self._head = next(self._records, None)

    @property
    def offset(self) -> int:
        """Of the next record."""
        return self._end if self._head is None else self._head.offset

    def is_at(self, offset: int) -> bool:
        """Whether the records matched so far lie below this offset, and the rest do not."""
        return self.passed_offset < offset <= self.offset

    def expect(self, name: str, due: Output) -> None:
        head = self._head
        if head is not None and head.key == due.key and _agrees(head.value, due.value):
            self.matched += 1
            self._advance()
        elif self._was_removed(name):
            self.removed += 1
        else:
            raise self._difference(name, due)

    def expect_none_below(self, offset: int) -> None:
        if self._head is not None and self._head.offset < offset:
            raise self._surplus(self._head, "the journal gives no further decision")

    def _advance(self) -> None:
        self.passed_offset, self._head = self.offset, next(self._records, None)

    def _was_removed(self, name: str) -> bool:
        """Retention takes only from the start, and no more records than there were offsets."""
        if self.passed_offset >= 0 or self.removed >= self.lost:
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


def state_differences(stored: Snapshot, rebuild: Rebuild) -> list[Record]:
    """Compares a snapshot or a checkpoint with the state that the journal gives at this point."""
    now = snapshot.save(rebuild.machine, rebuild.positions)
    fields = differing({key: stored.head[key] for key in now.head}, now.head)
    if stored.data != now.data and (fields or not _holds_the_same(stored, rebuild)):
        fields += differing({"digest": stored.head["digest"]}, {"digest": snapshot.digest_of([now.data])})
    return fields


def _holds_the_same(stored: Snapshot, rebuild: Rebuild) -> bool:
    """Another release may have saved the same state in other bytes, or with other words in its answers."""
    try:
        return saved_state.are_equal(stored.machine().capture(), rebuild.machine.capture())
    except (ValueError, LookupError, TypeError):  # it is no state at all
        return False


class StoredSnapshots:
    """One partition's snapshots, each of which is compared with the state that it claims to save."""

    def __init__(self, log: Log, partition: int, start: int, journal_start: int) -> None:
        """A snapshot is written some time after it is taken, so one past `start` may still be too early."""
        self.place = ("snapshots", partition)
        first, self._end = log.bounds(self.place)
        self.first, self.lost = max(first, start), first > start
        self.matched = 0
        self._log = log
        self._stored = (each for each in self._sound() if each[1].head["journal_offset"] >= journal_start)
        self._next: tuple[int, Snapshot] | None = None

    def check(self, rebuild: Rebuild, at_end: bool) -> None:
        """Checks those that were taken before the journal record in hand, or all that are left."""
        while found := self._next or next(self._stored, None):
            offset, stored = self._next = found
            if stored.head["journal_offset"] > rebuild.offset:
                if at_end:
                    raise self._wrong(offset, "forged", "it claims more of the journal than there is")
                return
            if fields := state_differences(stored, rebuild):
                raise self._wrong(offset, "changed", "it is not the state that the journal gives", fields)
            self.matched, self._next = self.matched + 1, None

    def _sound(self) -> Iterator[tuple[int, Snapshot]]:
        """Retention can cut into the first snapshot, and the moment's end into the last."""
        parts: list[Record] = []
        may_be_cut = self.first > 0
        for offset, value in self._log.read(self.place, self.first, self._end):
            try:
                part = state_part(value)
                may_be_cut = may_be_cut and part["part"] > 1
                if not may_be_cut:
                    parts.append(part)
                    if part["part"] == part["parts"] or part["part"] != len(parts):
                        yield offset, snapshot.assemble(parts)
                        parts = []
            except BadInputError as error:
                raise self._wrong(offset, "corrupt", str(error)) from None

    def _wrong(self, offset: int, kind: str, cause: str, fields: list[Record] | None = None) -> Difference:
        detail = (
            f"{cause}. A snapshot is only a cache: stop the workers, delete the topic "
            f"{self._log.prefix}.snapshots and run `riskfuse init`, and they restore from the journal"
        )
        return Difference(self._log, self.place, offset, kind, detail, fields=fields)


class BlockLists:
    """Checks the block lists part by part, because compaction may have left only parts of an old one."""

    def __init__(self, log: Log, partition: int, first_seq: int) -> None:
        self.matched = 0
        self._log = log
        self._place = ("blocks", partition)
        parts = map(self._decoded, log.read_keyed(self._place, *log.bounds(self._place)))
        self._parts = (found for found in parts if found[1]["seq"] >= first_seq)
        self._next: tuple[Keyed, Record] | None = None

    def check(self, rebuild: Rebuild, commands: Published, at_end: bool) -> None:
        """Checks those up to the last command rebuilt, or all that are left."""
        due: dict[tuple[int, int], dict[bytes | None, bytes | None]] = {}
        out = rebuild.machine.out
        while (found := self._peek()) and (at_end or found[1]["seq"] <= out.seq):
            record, part = found
            if (made_at := (out.seq, part["offset"])) not in due:
                listed = outputs.block_list(out.in_force(), out.partition, *made_at)
                due = {made_at: {output.key: output.value for output in listed}}
            if not _agrees(record.value, due[made_at].get(record.key)):
                raise self._wrong(record, "changed", f"it is not the blocks in force at seq {part['seq']}")
            if not commands.is_at(part["offset"]):
                raise self._wrong(record, "changed", f"its offset is not that after command {part['seq']}")
            self.matched, self._next = self.matched + (part["part"] == part["parts"]), None

    def _peek(self) -> tuple[Keyed, Record] | None:
        self._next = self._next or next(self._parts, None)
        return self._next

    def _decoded(self, record: Keyed) -> tuple[Keyed, Record]:
        try:
            schema, part = wire.decode(record.value)
        except BadInputError as error:
            raise self._wrong(record, "corrupt", str(error)) from None
        if schema != "block_list":
            raise self._wrong(record, "corrupt", f"a {schema} record is no list of blocks")
        return record, part

    def _wrong(self, record: Keyed, kind: str, cause: str) -> Difference:
        detail = (
            f"{cause}. A block list is only a cache: stop the workers, delete the topic "
            f"{self._log.prefix}.blocks and run `riskfuse init`, then start the workers and the gateways"
        )
        return Difference(self._log, self._place, record.offset, kind, detail)
