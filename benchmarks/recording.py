"""A workload held in memory, so that every contender gets the same bytes and nobody waits for them."""

from itertools import islice
from statistics import fmean

from benchmarks import workload
from benchmarks.workload import Shape, Trigger
from riskfuse.schemas.avro import wire

Address = tuple[str, bytes, int]
"""A topic's short name, the key and the partition."""


class Recording:
    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.addresses: list[Address] = []
        self.values: list[bytes] = []
        self.triggers: list[Trigger] = []  # those that the workload is built to cause
        self._records = workload.records(shape, None, self.triggers.append)
        self._shared: dict[Address, Address] = {}

    def extend_to(self, count: int) -> None:
        for sent in islice(self._records, max(0, count - len(self.values))):
            address = sent[:3]
            self.addresses.append(self._shared.setdefault(address, address))
            self.values.append(sent[3])

    def triggers_in(self, indexes: range) -> list[Trigger]:
        return [trigger for trigger in self.triggers if self.shape.index_of(trigger[2]) in indexes]

    def sides_a_record(self, indexes: range) -> float:
        """Estimates the mean number of quote sides in a record of any kind, from a sample of the quotes."""
        quotes = [index for index in indexes if self.addresses[index][0] == "quotes"]
        sample = quotes[:: len(quotes) // 1_000 + 1]
        sides = fmean(len(wire.decode(self.values[index])[1]["sides"]) for index in sample)
        return sides * len(quotes) / len(indexes)
