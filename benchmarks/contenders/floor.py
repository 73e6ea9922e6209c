"""The floor: consume, journal the raw bytes in a transaction, and decode nothing.

As in riskfuse, the group's offsets are committed after the transaction and nobody waits for them.
"""

import sys
from typing import Final

from confluent_kafka import Message

from benchmarks.contenders.bare import clients

_BATCH: Final = 20_000


def main(bootstrap: str, topic: str, name: str, commit_ms: str, _folder: str) -> None:
    consumer, producer = clients(bootstrap, topic, name)
    while True:
        if messages := consumer.consume(_BATCH, int(commit_ms) / 1_000):
            producer.begin_transaction()
            producer.produce(f"{name}.journal", b"".join(filter(None, map(Message.value, messages))))
            producer.commit_transaction()
            consumer.commit(asynchronous=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
