"""Keeps the blocks in force from the commands, as a gateway does, and works out the pauses in force."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from riskfuse.processors.pauses import Pauses
from riskfuse.schemas.blocks_in_force import BlockInForce, PauseInForce, in_reset_order, pause_in_force
from riskfuse.schemas.decisions import Command, read_id
from riskfuse.schemas.events import Record
from riskfuse.schemas.instruments import flow_of
from riskfuse.schemas.protections import protection_named
from riskfuse.schemas.settings.model import Owner, owner_of
from riskfuse.streams.surveillance import cases
from riskfuse.streams.surveillance.cases import Case
from riskfuse.streams.surveillance.history import History


class Blocks:
    """A command does not give its trigger's figures, so a block here has none."""

    def __init__(self, history: History) -> None:
        self.by_trigger: dict[str, BlockInForce] = {}
        self.may_lack_some = False  # commands that were needed could not be read
        self._history = history
        self._ordered: list[BlockInForce] | None = None

    def apply(self, command: Command) -> None:
        name, mpid = command["trigger_id"], command["mpid"]
        block = self.by_trigger.get(name)
        if command["type"] == "block":
            block = block or self.by_trigger.setdefault(name, self._described(command))
            block["ts"], block["mpids"] = min(block["ts"], command["ts"]), [*{*block["mpids"], mpid}]
            self._history.see(command)
        elif command["type"] == "unblock" and block is not None:
            block["mpids"] = [other for other in block["mpids"] if other != mpid]
            if not block["mpids"]:
                del self.by_trigger[name]
        else:
            return
        self._ordered = None

    def _described(self, command: Command) -> BlockInForce:
        block: BlockInForce = {
            "type": "blocked",
            "trigger_id": command["trigger_id"],
            "ts": command["ts"],
            **cases.block_scope(command),
            "mpids": [],
            "observed": None,
            "limit": None,
            "counts": None,
            "what": flow_of(command["covers"]),
            "lifts_at": None,
            "reset_by": "help_desk",
            "requested_by": None,
            "after": [],
        }
        self._authorise(block)
        return block

    def _authorise(self, block: BlockInForce) -> None:
        venues_choice = self._history.settings.exchange.ssp_reset_by
        block["reset_by"] = protection_named(block["protection"]).least_authority(venues_choice)
        block["requested_by"] = self._history.ownership.last_owner(block.get("group"))

    def on_settings(self) -> None:
        self._ordered = None
        for block in self.by_trigger.values():
            self._authorise(block)

    def in_order(self) -> list[BlockInForce]:
        """Returns one record for each trigger, by firm, and then in the order that they can be reset."""
        if self._ordered is None:
            blocks = [self.by_trigger[name] for name in sorted(self.by_trigger)]
            self._ordered = in_reset_order(blocks, self._history.settings)
        return self._ordered

    def resets_needed(self, name: str) -> list[BlockInForce]:
        """Returns the blocks to reset, in order, to lift this trigger's. There are none if it has none."""
        if name not in self.by_trigger:
            return []
        self.in_order()  # which fills in `after`
        return [self.by_trigger[each] for each in (*self.by_trigger[name]["after"], name)]

    def case_of(self, name: str) -> Case | None:
        """Returns what the commands alone say of a trigger whose block is in force."""
        if (block := self.by_trigger.get(name)) is None:
            return None
        blocked = dict.fromkeys(block["mpids"], block["ts"])
        scope = cases.scope_in(block)
        return {"id": name, "ts": block["ts"], "scope": scope, "what": block["what"], "blocked": blocked}


def pauses_in_force(usage: Mapping[int, Record], answers: Iterable[Record]) -> list[PauseInForce]:
    """Starts from the pauses that the workers list, and replays those granted since, in the order granted."""
    owners: defaultdict[Owner, Pauses] = defaultdict(Pauses)
    for listed in (pause for reading in usage.values() for pause in reading["paused"]):
        owners[owner_of(listed["firm"], listed["group"])].pause(listed["ts"])
    for answer in sorted(answers, key=lambda answer: answer["order"]):
        place = read_id(answer["id"])
        listed_to = usage.get(place.partition, {}).get("events") if place else None
        if listed_to is None or answer["order"][1] > listed_to:
            pauses = owners[owner_of(answer.get("firm"), answer.get("group"))]
            apply = pauses.pause if answer["request"]["action"] == "pause" else pauses.resume
            apply(answer["ts"])
    since = {owner: pauses.paused_at for owner, pauses in owners.items()}
    return [pause_in_force(owner, ts) for owner, ts in sorted(since.items()) if ts is not None]
