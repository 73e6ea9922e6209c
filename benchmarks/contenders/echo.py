"""The bare transactional echo: the least that a fill's way to a committed command can take.

It consumes the whole load, but keeps no journal and decides nothing. It is told beforehand which fills
trigger, and answers each in a transaction at once.
"""

import json
import sys
import time
from pathlib import Path
from typing import Final

from confluent_kafka import Message

from benchmarks.contenders.bare import clients

ANSWERS_FILE: Final = "answers.json"

_BATCH: Final = 20_000


def main(bootstrap: str, topic: str, name: str, commit_ms: str, folder: str) -> None:
    told: dict[str, str] = json.loads(Path(folder, ANSWERS_FILE).read_text())
    answers: dict[bytes | None, str] = {bytes.fromhex(fill): command for fill, command in told.items()}
    consumer, producer = clients(bootstrap, topic, name)
    report_at: float | None = None
    while True:
        if (first := consumer.poll(0.02)) is not None:
            values = map(Message.value, [first, *consumer.consume(_BATCH, 0)])
            if commands := list(filter(None, map(answers.get, values))):
                producer.begin_transaction()
                for command in commands:
                    producer.produce(f"{name}.commands", command, partition=0)
                producer.commit_transaction()
            report_at = report_at or time.monotonic() + int(commit_ms) / 1_000
        if report_at is not None and time.monotonic() >= report_at:
            consumer.commit(asynchronous=True)
            report_at = None


if __name__ == "__main__":
    main(*sys.argv[1:])
