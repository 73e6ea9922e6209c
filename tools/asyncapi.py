"""Describes the public topics in AsyncAPI 3. `make generate` writes the result to docs/asyncapi.json."""

import json
from importlib.metadata import version
from typing import Final, NamedTuple

from riskfuse.schemas.avro import wire
from riskfuse.schemas.decisions import schemas_on
from riskfuse.schemas.events import Record
from riskfuse.streams.kafka.framing import fingerprint_in
from riskfuse.streams.topics import RECORD_BYTES_MAX, SOURCES, TOPICS

PRIVATE: Final = ("internal", "journal", "snapshots")

_BINDING: Final = {"bindingVersion": "0.5.0"}
_BY_FLOW: Final = "the quote key or the order key, from the routes topic"
_HALTS: Final = "; none for a purge without an MPID (every partition)"
_BY_MEMBER: Final = "the MPID, firm or group"
_ABOUT: Final = (
    "Read with `isolation.level=read_committed`. A value is in Avro's single-object encoding: C3 01, the "
    "8 bytes of its message's `x-fingerprint`, then the body. Keys are UTF-8 text, partitioned by murmur2. "
    "The operations are the workers'. See integration.md for ordering, resending and a Schema Registry."
)


class _Channel(NamedTuple):
    summary: str
    key: str
    messages: tuple[str, ...]


_CHANNELS: Final = {
    "quotes": _Channel(
        "Quotes, lost MEO sessions, and purges of quotes",
        f"the quote key, from the routes topic{_HALTS}",
        ("quote", "disconnect", "purge"),
    ),
    "orders": _Channel(
        "Orders, lost FIX sessions, and purges of orders", _BY_FLOW + _HALTS, ("order", "disconnect", "purge")
    ),
    "executions": _Channel("Fills, and their busts and corrections", _BY_FLOW, ("execution", "bust")),
    "control": _Channel(
        "Members' requests",
        f"{_BY_FLOW}; none for settings_edit (partition 0)",
        ("reset", "kill", "settings_edit"),
    ),
    "admin": _Channel(
        "The Help Desk's requests, settings changes and the end of the day",
        f"{_BY_FLOW}; none for settings changes (partition 0) and end_of_day (every partition)",
        ("reset", "kill", "rpm_control", "settings", "settings_edit", "end_of_day"),
    ),
    "commands": _Channel("Blocks, cancels and unblocks", "the MPID", schemas_on("commands")),
    "rejects": _Channel("Quotes and orders that a block covered", "the MPID", schemas_on("rejects")),
    "triggers": _Channel(
        "Each protection that engaged, with its evidence", _BY_MEMBER, schemas_on("triggers")
    ),
    "notices": _Channel(
        "Warnings, answers to requests, data alerts and leaks",
        f"{_BY_MEMBER}, if there is one",
        schemas_on("notices"),
    ),
    "heartbeats": _Channel(
        "Whether each partition is protected", "the partition's number", ("heartbeat", "parked")
    ),
    "holds": _Channel("Blocks that are decided and not yet committed", "the MPID", ("hold",)),
    "blocks": _Channel("The blocks in force, to start from", "the part's number", ("block_list",)),
    "usage": _Channel("How near members are to their limits", "the partition's number", ("usage",)),
    "routes": _Channel("How to key records; a null value removes a route", "TYPE:NAME", ("route",)),
    "settings": _Channel(
        "Every granted change of settings, in order", "JSON with by and received_ts", ("settings",)
    ),
    "schemas": _Channel(
        "The schemas that workers write", "a fingerprint in hex, or id:N for a registry's id", ("schema",)
    ),
    "dead-letters": _Channel("Input that could not be read", "the input's own", ("dead_letter",)),
}

_NOT_AVRO: Final[dict[str, Record]] = {
    "schema": {
        "contentType": "application/json",
        "description": "An Avro schema.",
        "payload": {"type": "object"},
    },
    "dead_letter": {
        "contentType": "application/octet-stream",
        "description": "The input's own bytes and headers, with its place and the cause in more headers.",
        "headers": {
            "type": "object",
            "properties": {
                f"__streams.errors.{name}": {"type": "string"}
                for name in ("topic", "partition", "offset", "message", "exception")
            },
        },
        "payload": {"type": "string", "format": "binary"},
    },
}


def document() -> Record:
    """Raises `KeyError` for a topic that is neither private nor described here."""
    channels = {topic: _CHANNELS[topic] for topic in TOPICS if topic not in PRIVATE}
    names = sorted({name for channel in channels.values() for name in channel.messages})
    return {
        "asyncapi": "3.1.0",
        "id": "urn:riskfuse",
        "info": {"title": "riskfuse", "version": version("riskfuse"), "description": _ABOUT},
        "defaultContentType": "application/avro",
        "servers": {"kafka": {"host": "127.0.0.1:9092", "protocol": "kafka", "summary": "riskfuse broker"}},
        "channels": {topic: _channel(topic, channel) for topic, channel in channels.items()},
        "operations": dict(map(_operation, channels)),
        "components": {
            "parameters": {"prefix": {"description": "The deployment's --prefix.", "default": "riskfuse"}},
            "messages": {name: _NOT_AVRO.get(name) or _message(name) for name in names},
        },
    }


def _channel(topic: str, channel: _Channel) -> Record:
    config = TOPICS[topic].config
    kept = {key: int(config[key]) for key in ("retention.ms", "retention.bytes") if key in config}
    policy = {"cleanup.policy": [config.get("cleanup.policy", "delete")]}
    binding: Record = {"topicConfiguration": policy | kept | {"max.message.bytes": RECORD_BYTES_MAX}}
    if not TOPICS[topic].partitioned:
        binding["partitions"] = 1
    return {
        "address": f"{{prefix}}.{topic}",
        "description": f"{channel.summary}. Key: {channel.key}.",
        "parameters": {"prefix": {"$ref": "#/components/parameters/prefix"}},
        "messages": {name: {"$ref": f"#/components/messages/{name}"} for name in channel.messages},
        "bindings": {"kafka": binding | _BINDING},
    }


def _operation(topic: str) -> tuple[str, Record]:
    action = "receive" if topic in SOURCES else "send"
    return f"{action}-{topic}", {"action": action, "channel": {"$ref": f"#/channels/{topic}"}}


def _message(name: str) -> Record:
    schema = wire.SCHEMAS[name]
    return {
        "name": f"{schema['namespace']}.{schema['name']}",
        "description": schema["doc"],
        "x-fingerprint": fingerprint_in(wire.HEADERS[name]).decode(),
        "payload": {
            "schemaFormat": "application/vnd.apache.avro;version=1.9.0",
            "schema": {"$ref": f"../schemas/{name}.avsc"},
        },
    }


def text() -> str:
    return json.dumps(document(), indent=2) + "\n"


if __name__ == "__main__":
    print(text(), end="")
