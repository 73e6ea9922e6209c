"""The holds that a gateway keeps until the committed commands have taken over. It has no I/O and no clock.

A hold is dropped when its partition's commands have been read up to its `seq`. If its task died first, it is
dropped when a later task is protecting the partition: that task has decided the same fill again by then.
"""

from collections.abc import Callable, Mapping
from math import inf
from typing import Final

from riskfuse._gateway.blocks import BlocksInForce
from riskfuse._gateway.entries import Order, Quote
from riskfuse.schemas.events import Fields

HOLDS_MAX: Final = 10_000  # for one partition, in case its commands stop coming; any more are ignored

_Key = tuple[int, int]  # an epoch and a seq


class Holds:
    def __init__(self, partitions: int, class_of_root: Mapping[str, str]) -> None:
        self.count = 0
        self._kept: list[dict[_Key, Fields]] = [{} for _ in range(partitions)]
        self._lowest_seqs: list[float] = [inf] * partitions  # so that most commands cost one comparison
        self._epochs: list[float] = [0] * partitions
        # Each hold is indexed as two blocks: one for new entries, and one for those that rest.
        self._refusing, self._suspending = BlocksInForce(), BlocksInForce()
        self._refusing.class_of_root = self._suspending.class_of_root = class_of_root

    def add(self, hold: Fields, seq: int) -> bool:
        """Keeps a hold unless it is stale or a repeat. `seq` is that of its partition's last command."""
        partition, key = hold["partition"], (hold["epoch"], hold["seq"])
        kept = self._kept[partition]
        is_stale = hold["seq"] <= seq or hold["epoch"] < self._epochs[partition]
        if is_stale or key in kept or len(kept) >= HOLDS_MAX:
            return False
        kept[key], self.count = hold, self.count + 1
        self._lowest_seqs[partition] = min(self._lowest_seqs[partition], hold["seq"])
        block = {**hold, "type": "block", "trigger_id": _name_of(hold), "hold": hold}
        self._refusing.apply(block)
        self._suspending.apply(block | {"covers": hold["suspends"], "admits": []})
        return True

    def reach_seq(self, partition: int, seq: int) -> None:
        if seq >= self._lowest_seqs[partition]:
            self._drop(partition, lambda key: key[1] <= seq)

    def reach_epoch(self, partition: int, epoch: int | None) -> None:
        """Takes the epoch of a `protected` heartbeat. A worker of release 0.1.0 gives none."""
        least = self._epochs[partition] = inf if epoch is None else epoch
        self._drop(partition, lambda key: key[0] < least)

    def _drop(self, partition: int, is_over: Callable[[_Key], bool]) -> None:
        kept = self._kept[partition]
        for key in list(filter(is_over, kept)):
            hold, self.count = kept.pop(key), self.count - 1
            unblock = {"type": "unblock", "mpid": hold["mpid"], "trigger_id": _name_of(hold)}
            self._refusing.apply(unblock)
            self._suspending.apply(unblock)
        self._lowest_seqs[partition] = min((seq for _, seq in kept), default=inf)

    def has(self, hold: Fields) -> bool:
        return (hold["epoch"], hold["seq"]) in self._kept[hold["partition"]]

    def all(self) -> list[Fields]:
        return [hold for kept in self._kept for hold in kept.values()]

    def refusing(self, entry: Quote | Order, replaces: Order | None) -> Fields | None:
        block = self._refusing.blocked_by(entry, replaces=replaces)
        return None if block is None else block["hold"]

    def suspending(self, entry: Quote | Order) -> Fields | None:
        block = self._suspending.blocked_by(entry)
        return None if block is None else block["hold"]


def _name_of(hold: Fields) -> str:
    """Two tasks may give one trigger id to different blocks, so the id cannot name a hold."""
    return f"{hold['partition']} {hold['epoch']} {hold['seq']}"
