"""ARM in Quix Streams: exactly once, with its RocksDB state store and changelog.

Its guide to checkpointing says that a longer commit interval means less I/O, as updates to one key are
merged within it. The clients' back-offs are cut as riskfuse cuts them.
"""

import sys

from quixstreams import Application

from benchmarks.contenders.plain_arm import decide


def main(bootstrap: str, topic: str, name: str, commit_ms: str, folder: str) -> None:
    common = {"socket.nagle.disable": True}
    app = Application(
        broker_address=bootstrap,
        consumer_group=name,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=int(commit_ms) / 1_000,
        consumer_poll_timeout=min(int(commit_ms) / 1_000, 0.1),  # a due commit waits for the poll
        consumer_extra_config={**common, "fetch.wait.max.ms": 20, "fetch.queue.backoff.ms": 5},
        producer_extra_config={**common, "retry.backoff.ms": 1, "compression.type": "lz4"},
        state_dir=folder,
        loglevel="WARNING",
    )
    events = app.dataframe(app.topic(topic, value_deserializer="bytes"))
    commands = events.apply(decide, stateful=True).filter(bool)
    commands.to_topic(app.topic(f"{name}.commands", value_serializer="bytes"))
    app.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
