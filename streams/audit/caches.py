"""One partition's snapshots and block lists, each held against the state that it claims to save."""

from collections.abc import Iterator

from riskfuse.processors import engine
from riskfuse.schemas import wire
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import BadInputError
from riskfuse.streams import outputs, saved
from riskfuse.streams.audit.findings import Difference, differing
from riskfuse.streams.audit.published import Published
from riskfuse.streams.log import Keyed, Log, state_part
from riskfuse.streams.rebuild import Rebuild


def is_comparable(rebuild: Rebuild) -> bool:
    return rebuild.known and rebuild.rules == engine.RULES_VERSION


def head_now(rebuild: Rebuild) -> Record:
    """What the head of a snapshot or checkpoint taken here must say."""
    state = saved.save(rebuild.machine, engine.RULES_VERSION, rebuild.positions)
    return state.head | {"digest": saved.digest_of([state.data])}


def head_differences(stored: Record, rebuilt: Record) -> list[Record]:
    return differing({key: stored[key] for key in rebuilt}, rebuilt)


class Snapshots:
    def __init__(self, log: Log, partition: int) -> None:
        self.place = ("snapshots", partition)
        self.first, self._end = log.bounds(self.place)
        self.matched = 0
        self._log = log
        self._heads = self._sound_heads()
        self._next: tuple[int, Record] | None = None

    def check(self, rebuild: Rebuild, at_end: bool) -> None:
        """Checks those that were taken before the journal record in hand, or all that are left."""
        while found := self._next or next(self._heads, None):
            offset, head = self._next = found
            if head["journal_offset"] > rebuild.offset:
                if at_end:
                    raise self._wrong(offset, "forged", "it claims more of the journal than there is")
                return
            if is_comparable(rebuild):
                if fields := head_differences(head, head_now(rebuild)):
                    raise self._wrong(offset, "changed", "it is not the state that the journal gives", fields)
                self.matched += 1
            self._next = None

    def _sound_heads(self) -> Iterator[tuple[int, Record]]:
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
                        yield offset, saved.assemble(parts).head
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
    """Part by part, as compaction may have left only some parts of an old list."""

    def __init__(self, log: Log, partition: int) -> None:
        self.matched = 0
        self._log = log
        self._place = ("blocks", partition)
        self._parts = map(self._decoded, log.read_keyed(self._place, *log.bounds(self._place)))
        self._next: tuple[Keyed, Record] | None = None

    def check(self, rebuild: Rebuild, commands: Published, at_end: bool) -> None:
        """Checks those up to the last command rebuilt, or all that are left."""
        due: dict[tuple[int, int], dict[bytes | None, bytes | None]] = {}
        out = rebuild.machine.out
        while (found := self._peek()) and (at_end or found[1]["seq"] <= out.seq):
            record, part = found
            if (made_at := (out.seq, part["offset"])) not in due:
                blocks = [command for _, command in out.issued.values()]
                due = {made_at: {o.key: o.value for o in outputs.block_list(blocks, out.partition, *made_at)}}
            if due[made_at].get(record.key) != record.value:
                raise self._wrong(record, "changed", f"it is not the blocks in force at seq {part['seq']}")
            if not commands.passed_offset < part["offset"] <= commands.offset:
                raise self._wrong(record, "changed", f"its offset is not that after command {part['seq']}")
            self.matched, self._next = self.matched + (part["part"] == part["parts"]), None

    def pass_over(self, seq: int) -> None:
        while (found := self._peek()) and found[1]["seq"] <= seq:
            self._next = None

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
            f"{self._log.prefix}.blocks and run `riskfuse init`, then restart the gateways"
        )
        return Difference(self._log, self._place, record.offset, kind, detail)
